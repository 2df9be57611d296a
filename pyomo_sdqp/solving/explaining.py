"""What a solve would do with a problem, in words: it runs the same presolve, and prints the same plan."""

import numpy as np

from ..errors import InfeasibleError, RefusalError, listing
from ..explanation import Explanation
from ..options import Options
from ..problem import Problem
from ..runtime.clock import Clock
from .describing import Section, describe
from .progress import Progress

_ENGINES = {
    "none": "none is needed: the signs alone give the optimum",
    "lowrank": "lowrank (a semidefinite relaxation, in factored form)",
    "conic": "conic (a semidefinite relaxation, through CVXPY)",
    "splitting": "splitting (a semidefinite relaxation with the constraints and their products, by ADMM)",
    "convex": "convex (a linear or convex relaxation, with checked multipliers)",
}


def explain_refusal(refusal: RefusalError) -> Explanation:
    return Explanation(
        False, None, None, [("refused", ["sdqp can't take this model"]), ("to change", list(refusal.reasons))]
    )


def explain_problem(problem: Problem) -> Explanation:
    # Late, since `import pyomo_sdqp` must not load Numba.
    from ..relaxations.low_rank.engine import EngineContext
    from ..runtime.threads import Team
    from ..verify.sdp.dual import RiskBudget
    from .pipeline import root_of
    from .presolving import presolved_problems
    from .state import SolveContext

    context = SolveContext(Options(), Progress(), EngineContext(Clock(), RiskBudget(np.random.default_rng(0)), Team()))
    try:
        with np.errstate(invalid="ignore"):  # variables may still have no bounds
            roots = (root_of(way, context) for way in presolved_problems(problem, context, derive_bounds=False))
            root, plan = next((root, plan) for root in roots if (plan := root.plan()) is not None)
    except InfeasibleError as contradiction:
        return Explanation(True, "none", "none", [*describe(problem), ("infeasible", [str(contradiction)])])
    exact = root.state.presolved.exact
    components = {
        "presolvers": dict.fromkeys(plan.presolvers),
        "relaxations": plan.relaxations,
        "separators": plan.separators,
        "heuristics": plan.heuristics,
        "branching": plan.branching,
    }
    proof = f"branch and cut is {'tried by default' if plan.proves_by_default else 'on request, with prove=True'}"
    unbounded = f"{listing(plan.unbounded)}: the solver will try to derive bounds, or to find a ray"
    sections: list[Section] = [
        ("presolve", [] if exact is None else [*exact.result.readings, f"left: {plan.left}"]),
        ("guarantee", list(plan.reasons)),
        ("engine", [_ENGINES[plan.engine], *plan.remarks]),
        ("components", [f"{kind}: {', '.join(names)}" for kind, names in components.items() if names]),
        ("proof", [proof] * (plan.guarantee != "exact")),
        ("no bounds", [unbounded] * bool(plan.unbounded)),
    ]
    return Explanation(True, plan.guarantee, plan.engine, [*describe(problem), *sections])
