"""What a solve would do with a problem, in words: it runs the same presolve, and prints the same plan."""

import numpy as np

from ..errors import RefusalError, listing
from ..explanation import Explanation
from ..heuristics.names import heuristic_names
from ..limits import MAX_LIFTED_ORDER
from ..options import Options
from ..paper.presolve import chain as on_forms
from ..presolve import chain as in_fractions
from ..presolve.graph import chain as on_graphs
from ..problem import Problem
from ..runtime.clock import Clock
from ..runtime.threads import Team
from ..verdicts import InfeasibleError
from .describing import describe, guarantee_reasons, names_in_form, what_is_left
from .model_root.root import ModelRoot
from .penalties import has_squared_sums
from .pipeline import root_of
from .presolved import Presolved, PresolvedForm, PresolvedModel
from .presolving import presolved_problems
from .progress import Progress
from .schedule import Plan
from .state import SolveContext

_AT_A_MODELS_ROOT = (
    *("complementarity_bounds", "obbt", "big_m_tightening"),
    *("perspective_reformulation", "complementarity_factors", "knapsack_counts"),
)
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
    context = SolveContext.of(Options(prove=True), Progress(), Clock(), Team())
    try:
        with np.errstate(invalid="ignore"):  # variables may still have no bounds
            roots = (root_of(way, context) for way in presolved_problems(problem, context, derive_bounds=False))
            root = next(root for root in roots if root is not None)
    except InfeasibleError as contradiction:
        return Explanation(True, "none", "none", [*describe(problem), ("infeasible", [str(contradiction)])])
    presolved, plan = root.state.presolved, root.plan
    if isinstance(presolved, PresolvedForm):
        guarantee, remarks = presolved.guarantee.name, []
        heuristics = ["hyperplane_rounding", *heuristic_names(presolved.form)]
        unbounded = names_in_form(presolved, np.isinf(presolved.form.squares.hi))
    else:
        assert isinstance(root, ModelRoot)
        model = root.processor.model
        guarantee, remarks = "none", _remarks(plan, int(root.processor.layout.lifted.sum()), model.size)
        heuristics = ["mip_search"] * plan.searches_by_highs + ["set_dive"] * (model.sets is not None)
        heuristics += heuristic_names(model)
        unbounded = root.presolved.names(np.flatnonzero(np.isinf(model.upper - model.lower)))
    components = {
        "presolvers": _presolvers(presolved, plan) + ["exact_penalties"] * has_squared_sums(problem),
        "relaxations": plan.root.relaxations + plan.nodes.relaxations,
        "separators": plan.nodes.separators,
        "heuristics": heuristics,
        "branching": plan.nodes.branching,
    }
    proof = f"branch and cut is {'tried by default' if plan.proves_by_default else 'on request, with prove=True'}"
    if isinstance(root, ModelRoot) and not plan.proves_by_default and "linear" in plan.nodes.relaxations:
        proof += ", and is tried briefly by default if linear or convex bounds turn out the best"
    no_bounds = f"{listing(unbounded)}: the solver will try to derive bounds, or to find a ray"
    exact = presolved.exact
    sections = [
        ("presolve", [] if exact is None else [*exact.readings, f"left: {what_is_left(presolved)}"]),
        ("guarantee", guarantee_reasons(presolved)),
        ("engine", [_ENGINES[plan.engine], *remarks]),
        ("components", [f"{kind}: {', '.join(dict.fromkeys(names))}" for kind, names in components.items() if names]),
        ("proof", [proof] * (guarantee != "exact")),
        ("no bounds", [no_bounds] * bool(unbounded)),
    ]
    return Explanation(True, guarantee, plan.engine, [*describe(problem), *sections])


def _remarks(plan: Plan, order: int, size: int) -> list[str]:
    if "sparse_semidefinite" in plan.root.relaxations:
        return [f"the bound is a weaker one, with no cuts, since {order:,} variables are over {MAX_LIFTED_ORDER:,}"]
    if "semidefinite" not in plan.root.relaxations:
        return []
    first = "a linear or convex relaxation is tried first, and is kept if that gains too little"
    holds = f"the semidefinite relaxation holds {order:,} of the {size:,} variables"
    return [holds, first] if plan.root.most_products_for_lp > 0 else [holds]


def _presolvers(presolved: Presolved, plan: Plan) -> list[str]:
    if isinstance(presolved, PresolvedModel):
        return [] if presolved.convex_only else [*in_fractions.presolver_names(), "paper_class", *_AT_A_MODELS_ROOT]
    on_graph = [known.name for known in on_graphs.REDUCTIONS] * ("cycle_lp" in plan.nodes.relaxations)
    exact = in_fractions.presolver_names() if presolved.exact else []
    return [*exact, "paper_class", *on_forms.presolver_names(), "decomposition", *on_graph]
