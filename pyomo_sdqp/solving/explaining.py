"""What the solver makes of a problem, in words."""

from collections import Counter

import numpy as np

from ..errors import InfeasibleError, RefusalError, listing
from ..explanation import Explanation
from ..problem import LazyNames, Problem, count_terms
from ..runtime.clock import Clock

_ENGINES = {
    "none": "none is needed: the signs alone give the optimum",
    "lowrank": "lowrank (Z = VV^T, compiled)",
    "conic": "conic (CVXPY)",
}


def explain_refusal(refusal: RefusalError) -> Explanation:
    return Explanation(
        False, None, None, [("refused", ["sdqp can't take this model"]), ("to change", list(refusal.reasons))]
    )


def explain_problem(problem: Problem, readings: Counter[tuple[str, str]] | None) -> Explanation:
    from ..presolve.chain import presolve
    from ..presolve.lift import lift
    from ..relaxation.engines import choose_engine
    from ..rounding.guarantees import RATIOS, classify
    from .proving import proves_by_default

    goal = f"{problem.sense}imise over {problem.size} variables, with {count_terms(problem)} quadratic terms"
    sections = [("read as", problem.notes), ("objective", [goal]), ("variables", _variables(problem))]
    sections.append(("constraints", _constraints(problem, readings)))
    try:
        lifted = lift(problem, Clock())
        reduced = presolve(lifted, Clock())
    except InfeasibleError as proof:
        return Explanation(True, "none", "none", [*sections, ("infeasible", [str(proof)])])
    form = reduced.form
    guarantee = classify(lifted.form, reduced, Clock())
    original = reduced.carry(np.arange(lifted.form.size) * reduced.invert(np.ones(form.size))).round().astype(int)
    ratio = RATIOS[guarantee.name]
    lines = [f"{guarantee.name}{f' ({ratio:.5g})' if ratio else ''}, since {guarantee.reason}"]
    if guarantee.cut_like_at is not None:
        lines.append("goemans-williamson holds too if the objective is not negative at the relaxation's magnitudes")
    if guarantee.colouring.conflict is not None:
        cycle = LazyNames(original[guarantee.colouring.cycle()].tolist(), lifted.name)
        lines.append(f"not exact: no signs suit every term and sign constraint around the cycle {listing(cycle)}")
    engine = choose_engine(form, guarantee.signs is not None, "auto")
    proof_line = "tried by default" if proves_by_default(form) else "on request, with prove=True"
    sections += [("guarantee", lines), ("engine", [f"{_ENGINES[engine]}; order {form.size} after presolve"])]
    sections.append(("proof", [] if guarantee.name == "exact" else [f"branch and cut is {proof_line}"]))
    if len(endless := np.flatnonzero(np.isinf(form.squares.hi))):
        names = listing(LazyNames(original[endless].tolist(), lifted.name))
        sections.append(("no bounds", [f"{names}: the solver will try to derive bounds, or to find a ray"]))
    return Explanation(True, guarantee.name, engine, sections)


def _variables(problem: Problem) -> list[str]:
    lower = problem.lower
    upper = problem.upper
    two = problem.two_valued
    ends = np.isfinite(lower).astype(int) + np.isfinite(upper)
    kinds = {
        "with one value": lower == upper,
        "binary": two & (lower == 0) & (upper == 1),
        "spin": (two & (lower == -upper)) | (problem.square_lower == problem.square_upper),
        "two-valued": two,
        "ring (l <= x^2 <= u)": problem.square_lower > 0,
        "box": (ends == 2) | np.isfinite(problem.square_upper),
        "bounded on one side": ends == 1,
        "free": ends == 0,
    }
    kind = np.argmax(list(kinds.values()), axis=0)
    labels = problem.labels or LazyNames(range(problem.size), "x[{}]".format)
    groups = [(name, np.flatnonzero(kind == k).tolist()) for k, name in enumerate(kinds)]
    return [f"{len(own)} {name}: {listing(LazyNames(own, lambda i: str(labels[i])), 5)}" for name, own in groups if own]


def _constraints(problem: Problem, readings: Counter[tuple[str, str]] | None) -> list[str]:
    if readings is not None:
        return [f"{group}: {count} read as {reading}" for (group, reading), count in readings.items()] or ["none"]
    signs = sum(map(len, (problem.same_sign, problem.opposite_sign, problem.same_side, problem.opposite_side)))
    lines = [
        f"{count} {kind}"
        for count, kind in ((len(problem.rows[1]), "linear in the squares"), (signs, "on signs"))
        if count
    ]
    return lines + ["rows that are convex in the squares"] * (problem.convex is not None) or ["none"]
