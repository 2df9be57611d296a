"""Other solvers' option names, so that their scripts run here. docs/switching.md lists them for users.

Names are compared by their letters and digits alone, in lower case.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# The same meaning and the same unit as an option of ours.
COUNTERPARTS = {
    "time_limit": """limits/time max_time MaxTime tmlim seconds sec max_cpu_time max_wall_time reslim lim:time timelim
        maxtime_real bonmin.time_limit dparam.optimizer_max_time dparam.mio_max_time max_time_in_seconds
        MSK_DPAR_OPTIMIZER_MAX_TIME MSK_DPAR_MIO_MAX_TIME""",
    "rel_gap": """MIPGap limits/gap mip_rel_gap mip_tolerances_mipgap ratioGap ratio EpsR optcr miprelstop
        bonmin.allowable_fraction_gap allowable_fraction_gap dparam.mio_tol_rel_gap relative_gap_limit
        MSK_DPAR_MIO_TOL_REL_GAP""",
    "abs_gap": """MIPGapAbs limits/absgap mip_abs_gap mip_tolerances_absmipgap absmipgap allowableGap allow EpsA optca
        mipabsstop bonmin.allowable_gap dparam.mio_tol_abs_gap absolute_gap_limit MSK_DPAR_MIO_TOL_ABS_GAP""",
    "node_limit": """limits/nodes limits/totalnodes mip_max_nodes mip_limits_nodes maxNodes nodlim maxnode
        bonmin.node_limit""",
    "threads": """parallel/maxnthreads lp/threads num_threads iparam.num_threads num_workers mipthreads
        MSK_IPAR_NUM_THREADS""",
    "seed": "random_seed randomization/randomseedshift randomCbcSeed iparam.mio_seed MSK_IPAR_MIO_SEED",
    "warmstart": "warmstart_discrete_vars warm_start_init_point",
}


@dataclass(frozen=True)
class Special:
    """Values from `low` to `high` that don't mean what they say. `meaning` gives ours, or None for the default."""

    names: str
    low: float
    high: float
    meaning: Callable[[float], float | None] = lambda _: None


_INFINITY = 1e20  # SCIP's, Xpress's and Ipopt's; CPLEX's is 1e75, and Gurobi's 1e100
_MOSEK_TIMES = "dparam.optimizer_max_time dparam.mio_max_time MSK_DPAR_OPTIMIZER_MAX_TIME MSK_DPAR_MIO_MAX_TIME"
# The first that fits counts.
SPECIAL_VALUES = (
    Special(f"time_limit {COUNTERPARTS['time_limit']}", _INFINITY, math.inf),
    Special(f"node_limit {COUNTERPARTS['node_limit']}", 9e18, math.inf),  # CPLEX's default is just below 2⁶³
    Special("MaxTime seconds sec limits/nodes limits/totalnodes threads mipthreads randomSeed randomCbcSeed", -1, -1),
    Special(_MOSEK_TIMES, -math.inf, -math.ulp(0)),
    Special("maxtime nodlim", 0, 0),
    Special("maxtime", -_INFINITY, 0, abs),  # Xpress's limit that holds even before a point is found
    Special("randomseed", -(2**31), -1, lambda seed: seed % 2**32),  # Xpress takes any integer
    Special(f"{COUNTERPARTS['rel_gap']} {COUNTERPARTS['abs_gap']}", math.inf, math.inf, lambda _: _INFINITY),
    Special("bonmin.allowable_gap bonmin.allowable_fraction_gap allowable_fraction_gap", -_INFINITY, 0, lambda _: 0),
)

# Zero or false silences the log, and any other level shows it.
LOG_SWITCHES = """OutputFlag LogToConsole display/verblevel mip_display logLevel log PrLevel print_level outlev
    outputlog iparam.log verbose stream_solver"""
LOG_FILES = "LogFile output_file"

# These steer another solver's method, and change nothing that its answer promises.
TUNING = """MIPFocus Method NodeMethod Cuts Heuristics NoRelHeurTime NumericFocus ScaleFlag Crossover Symmetry
    PreQLinearize MIQCPMethod BarHomogeneous BarConvTol BarQCPConvTol OptimalityTol NodefileStart NodefileDir
    DisplayInterval Presolve PreSparsify Aggregate VarBranch RINS FuncNonlinear
    display/freq presolving/maxrounds separating/maxrounds separating/maxroundsroot numerics/dualfeastol
    solver parallel run_crossover simplex_strategy mip_heuristic_effort mip_detect_symmetry dual_feasibility_tolerance
    emphasis_mip emphasis_numerical lpmethod qpmethod workmem preprocessing_presolve mip_strategy_search mip_interval
    preprocess strategy fpump nopresol DoLocal NumLoc LPSol NLPSol
    tol acceptable_tol max_iter linear_solver mu_strategy mu_init hessian_approximation nlp_scaling_method bound_push
    bound_relax_factor print_user_options print_timing_statistics halt_on_ampl_error"""


@dataclass(frozen=True)
class Habit:
    """Something that sdqp always does. An option may ask for it, but not for the opposite."""

    names: str
    fact: str
    agrees: Callable[[Any], bool]


def _among(*values: object) -> Callable[[Any], bool]:
    words = {str(value) for value in values}
    return lambda value: str(value).lower().removesuffix(".0") in words


HABITS = (
    Habit("NonConvex", "takes nonconvex models", _among(-1, 2)),
    Habit("optimalitytarget", "takes nonconvex models", _among(-1, 0, 2, 3)),  # −1 is Gurobi's default
    Habit(
        """FeasibilityTol numerics/feastol primal_feasibility_tolerance mip_feasibility_tolerance primalTolerance
        simplex_tolerances_feasibility AbsConFeasTol constr_viol_tol feastol""",
        "meets rows within 1e-7, and no closer",
        lambda value: float(value) >= 1e-7,
    ),
    Habit(
        "IntFeasTol mip_tolerances_integrality integerTolerance AbsIntFeasTol miptol IntegralityFocus",
        "returns exact integers",
        lambda value: float(value) >= 0,
    ),
    Habit("DualReductions", "tells an infeasible model from an unbounded one", _among(0, 1)),
    Habit("QCPDual", "computes no duals", _among(0)),
    Habit("PoolSearchMode", "returns one point", _among(0)),
    Habit("PoolSolutions", "returns one point", lambda value: float(value) >= 1),  # a cap, and 10 by default
    Habit("NumSol", "returns one point", _among(1)),
    Habit("Presolve", "always presolves", _among(-1, 1, 2, "on", "choose", "more", "true")),
    Habit("sb", "prints no banner", _among("yes", "no")),
)
