"""What the solver would make of a problem, in words. It takes the same turns as the pipelines, and solves nothing."""

import numpy as np

from ..errors import InfeasibleError, RefusalError, listing
from ..explanation import Explanation
from ..problem import LazyNames, Problem
from ..runtime.clock import Clock
from .describing import ENGINES, Method, describe, proof_section, without_bounds


def explain_refusal(refusal: RefusalError) -> Explanation:
    return Explanation(
        False, None, None, [("refused", ["sdqp can't take this model"]), ("to change", list(refusal.reasons))]
    )


def explain_problem(problem: Problem) -> Explanation:
    found: list[str] = []
    try:
        method = _method(problem, found)
    except InfeasibleError as proof:
        method = Method("none", "none", [("infeasible", [str(proof)])])
    sections = [*describe(problem), ("presolve", found), *method.sections]
    return Explanation(True, method.guarantee, method.engine, sections)


def _method(problem: Problem, found: list[str]) -> Method:
    """What presolve for rows on x finds is added to `found`."""
    if (method := _in_the_class(problem)) is not None:
        return method
    from ..model.canonicalize import canonicalize
    from ..presolve.chain import presolve_model
    from .explaining_rows import method_for_rows
    from .model_state import PresolvedModel

    original = canonicalize(problem)
    presolve_result = presolve_model(original, Clock())
    left = presolve_result.problem
    found += presolve_result.readings
    if (method := _in_the_class(left)) is not None:
        found.append(f"no row on x is left, so the paper's class applies; variables left: {left.size:,}")
        return method
    presolved = PresolvedModel(original, presolve_result, canonicalize(left))
    found.append(f"variables left: {left.size:,}; rows left: {len(presolved.canonical.model.rows):,}")
    return method_for_rows(presolved)


def _in_the_class(problem: Problem) -> Method | None:
    from ..paper.engines import choose_engine
    from ..paper.presolve.chain import presolve
    from ..paper.presolve.lift import lift
    from ..paper.theorems import RATIOS, classify
    from .proving import proves_by_default

    if (lifted := lift(problem, Clock())) is None:
        return None
    reduced = presolve(lifted, Clock())
    form = reduced.form
    guarantee = classify(lifted.form, reduced, Clock())
    original = reduced.carry(np.arange(lifted.form.size) * reduced.postsolve(np.ones(form.size))).round().astype(int)
    ratio = RATIOS[guarantee.name]
    lines = [f"{guarantee.name}{f' ({ratio:.5g})' if ratio else ''}, since {guarantee.reason}"]
    if guarantee.cut_like_at is not None:
        lines.append("goemans-williamson holds too if the objective is not negative at the relaxation's magnitudes")
    if guarantee.colouring.conflict is not None:
        cycle = LazyNames(original[guarantee.colouring.cycle()].tolist(), lifted.name)
        lines.append(f"not exact: no signs suit every term and sign constraint around the cycle {listing(cycle)}")
    engine = choose_engine(form, guarantee.signs is not None, "auto")
    sections = [
        ("guarantee", lines),
        ("engine", [f"{ENGINES[engine]}; order {form.size} after presolve"]),
        *([] if guarantee.name == "exact" else [proof_section(proves_by_default(form))]),
        without_bounds(LazyNames(original[np.isinf(form.squares.hi)].tolist(), lifted.name)),
    ]
    return Method(guarantee.name, engine, sections)
