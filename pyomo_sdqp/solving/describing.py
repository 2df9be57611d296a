"""The problem as the user gave it, and as presolve has left it, in words."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..errors import listing
from ..paper.theorems import RATIOS
from ..problem import LazyNames, Problem, count_terms, origin_of
from .presolved import Presolved, PresolvedForm, PresolvedModel

Section: TypeAlias = tuple[str, list[str]]

_MOST_GROUPS = 20  # with more, rows are counted by their reading alone


def describe(problem: Problem) -> list[Section]:
    goal = f"{problem.sense}imise over {problem.size} variables, with {count_terms(problem)} quadratic terms"
    readings = origin_of(problem).readings
    constraints = _arguments(problem) if readings is None else _groups(readings)
    return [
        ("read as", problem.notes),
        ("objective", [goal]),
        ("variables", _variables(problem)),
        ("constraints", constraints or ["none"]),
    ]


def what_is_left(presolved: Presolved) -> str:
    if isinstance(presolved, PresolvedModel):
        model = presolved.canonical.model
        return f"{_counted(model.size, 'variable')} and {_counted(len(model.rows), 'constraint')}"
    assert isinstance(presolved, PresolvedForm)
    return f"{_counted(presolved.form.size, 'variable')}, with constraints on signs and squares alone"


def guarantee_reasons(presolved: Presolved) -> list[str]:
    if not isinstance(presolved, PresolvedForm):
        return ["none, since the theorems don't cover such constraints; the bound is proven all the same"]
    guarantee = presolved.guarantee
    ratio = RATIOS[guarantee.name]
    reasons = [f"{guarantee.name}{f' ({ratio:.5g})' if ratio else ''}, since {guarantee.reason}"]
    if guarantee.goemans_williamson_at is not None:
        reasons.append("goemans-williamson holds too if the objective is not negative at the relaxation's magnitudes")
    if guarantee.colouring.conflict is not None:
        cycle = names_in_form(presolved, guarantee.colouring.cycle())
        reasons.append(f"not exact: no signs suit every term and sign constraint around the cycle {listing(cycle)}")
    return reasons


def names_in_form(presolved: PresolvedForm, variables: Any) -> LazyNames:
    """The user's names for these variables of the form."""
    reduced, lifted = presolved.reduced, presolved.lifted
    original = reduced.carry(np.arange(lifted.form.size) * reduced.postsolve(np.ones(reduced.form.size)))
    return LazyNames(original.round().astype(int)[variables].tolist(), lifted.name)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _variables(problem: Problem) -> list[str]:
    lower = problem.lower
    upper = problem.upper
    two = problem.two_valued
    ends = np.isfinite(lower).astype(int) + np.isfinite(upper)
    kinds = {
        "with one value": lower == upper,
        "binary": (two | problem.integer) & (lower == 0) & (upper == 1),
        "spin": (two & (lower == -upper)) | (problem.square_lower == problem.square_upper),
        "two-valued": two,
        "integer": problem.integer,
        "ring (l <= x^2 <= u)": problem.square_lower > 0,
        "box": (ends == 2) | np.isfinite(problem.square_upper),
        "bounded on one side": ends == 1,
        "free": ends == 0,
    }
    kind = np.argmax(list(kinds.values()), axis=0)
    labels = problem.labels or LazyNames(range(problem.size), "x[{}]".format)
    groups = [(name, np.flatnonzero(kind == k).tolist()) for k, name in enumerate(kinds)]
    return [f"{len(own)} {name}: {listing(LazyNames(own, lambda i: str(labels[i])), 5)}" for name, own in groups if own]


def _groups(readings: Mapping[tuple[str, str], int]) -> list[str]:
    if len(readings) <= _MOST_GROUPS:
        return [f"{group}: {count} read as {reading}" for (group, reading), count in readings.items()]
    groups = defaultdict(list)
    counts: Counter[str] = Counter()
    for (group, reading), count in readings.items():
        groups[reading].append(group)
        counts[reading] += count
    return [f"{listing(groups[reading], 5)}: {count} read as {reading}" for reading, count in counts.items()]


def _arguments(problem: Problem) -> list[str]:
    _, low, high = problem.linear
    pairs = (problem.same_sign, problem.opposite_sign, problem.same_side, problem.opposite_side)
    counts = {
        "linear, with equality": np.count_nonzero(low == high),
        "linear, with inequality": np.count_nonzero(low != high),
        "quadratic": len(problem.quadratic),
        "linear in the squares": len(problem.rows[1]),
        "on signs": sum(map(len, pairs)),
    }
    lines = [f"{count} {kind}" for kind, count in counts.items() if count]
    return lines + ["constraints that are convex in the squares"] * (problem.convex is not None)
