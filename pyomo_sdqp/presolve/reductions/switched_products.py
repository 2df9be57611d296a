"""Undoing the linearised product of a two-valued b and a bounded variable, or a bounded sum as Glover writes it.

For each value of b, the auxiliary's rows and bounds are planes over the other variables' box. If one of them is the
tightest in the objective's improving direction, and crosses none of the others, the auxiliary lies on it.
"""

from collections.abc import Sequence

from ...rows import Exact
from ...runtime.components import component
from ..activity import is_rounding
from ..exact_model import ExactModel, PresolveRow
from ..numbers import between, is_finite, is_whole, quotient
from ..substitution import Substitution
from ..terms import Formula, ordered
from .binary_products import MOST_ROWS, SHORT_ROW, may_add_products


@component("presolver", "switched_products", priority=70)
def apply(model: ExactModel) -> None:
    owners: dict[int, int | None] = {}
    fresh = (y for y in model.changed_variables(apply) if _is_candidate(model, y, owners))
    found = {y: formula for y in fresh if (formula := _best_value(model, y)) is not None}
    if not found or not may_add_products(model, {number for y in found for number in model.uses[y]}):
        return
    disturbed: set[int] = set()
    for y in sorted(found, key=lambda y: (-len(model.uses[y]), -y)):
        formula = _best_value(model, y) if y in disturbed else found[y]
        if formula is not None and model.spend(formula.length):
            for row in model.rows_of(y):
                disturbed.update(row.variables)
                model.drop_row(row)
            Substitution(model, y, formula).apply()
            model.findings.of_variable("linearised products of a two-valued variable and a bounded term", y)


def _is_candidate(model: ExactModel, y: int, owners: dict[int, int | None]) -> bool:
    if model.two_valued[y] or not 0 < len(model.uses[y]) <= MOST_ROWS:
        return False
    for row in model.rows_of(y):
        if row.length > SHORT_ROW and row.number not in owners:
            owners[row.number] = _owner(model, row)
        if owners.get(row.number, y) != y:
            return False
    return True


def _owner(model: ExactModel, row: PresolveRow) -> int | None:
    """A long row's one variable that is neither two-valued nor in a product. More of these would widen Z."""
    model.spend(row.length)
    linear_only = [i for i in row.linear if not model.two_valued[i] and not model.objective.degree(i)]
    return linear_only[0] if len(linear_only) == 1 and len(row.products) <= len(row.linear) else None


def _best_value(model: ExactModel, y: int) -> Formula | None:
    rows = model.rows_of(y)
    if not rows or model.objective.degree(y) or model.pairs.get(y) or not all(row.is_exact for row in rows):
        return None
    others = {i for row in rows for i in row.variables} - {y}
    b = _switch(model, rows)
    if b is None or not model.is_removable(y) or not model.inexact.isdisjoint(others):
        return None
    if len(others) <= 2 and all(model.two_valued[i] for i in others):
        return None  # binary_products does this case better
    if any(pair.count(b) != 1 for row in rows for pair in row.products):
        return None
    model.spend(sum(row.length for row in rows))
    direction = model.objective.direction(model.objective.cost(y)) or 1
    planes = []
    for value in model.ends(b):
        plane = _best_plane(model, y, *_planes(model, rows, y, b, value), direction)
        if plane is None or (model.integral[y] and not _takes_whole_values(model, plane)):
            return None
        planes.append(plane)
    formula = _switched(model, b, *planes)
    return formula if formula.products or len(others) <= 2 else None


def _switch(model: ExactModel, rows: Sequence[PresolveRow]) -> int | None:
    """The two-valued variable that moves the shortest row most."""
    row = min(rows, key=lambda row: row.length)
    able = [i for i in row.variables if model.two_valued[i]]
    if row.products:
        able = [i for i in able if all(i in pair for pair in row.products)]
    return max(able, key=lambda i: abs(row.linear.get(i, 0)) * (model.upper[i] - model.lower[i]), default=None)


def _planes(
    model: ExactModel, rows: Sequence[PresolveRow], y: int, b: int, value: Exact
) -> tuple[list[Formula], list[Formula]]:
    """Those below y and those above it, where b has this value."""
    limits: list[tuple[Exact, Exact, dict[int, Exact]]] = [(model.lower[y], model.upper[y], {})]
    for row in rows:
        terms = dict(row.linear)
        own = terms.pop(y)
        known = terms.pop(b, 0) * value
        for pair, weight in row.products.items():
            other = sum(pair) - b
            terms[other] = terms.get(other, 0) + weight * value
        slopes = {i: quotient(-a, own) for i, a in terms.items() if a}
        limits.append((*between(row.low - known, row.high - known, own), slopes))
    floors = [Formula(low, slopes) for low, _, slopes in limits if is_finite(low)]
    ceilings = [Formula(high, slopes) for _, high, slopes in limits if is_finite(high)]
    return floors, ceilings


def _best_plane(
    model: ExactModel, y: int, floors: list[Formula], ceilings: list[Formula], direction: int
) -> Formula | None:
    """The plane that y lies on. It bounds y in the improving direction, so it may cross the others by rounding."""
    for lenient in (False,) if model.integral[y] else (False, True):
        for plane in ceilings if direction > 0 else floors:
            pairs = [(floor, plane) for floor in floors] + [(plane, ceiling) for ceiling in ceilings]
            if all(below is above or _is_below(model, below, above, lenient) for below, above in pairs):
                return plane
    return None


def _is_below(model: ExactModel, first: Formula, second: Formula, lenient: bool) -> bool:
    excess = first.constant - second.constant
    size = abs(first.constant) + abs(second.constant)
    for i in first.linear.keys() | second.linear.keys():
        if slope := first.linear.get(i, 0) - second.linear.get(i, 0):
            excess += slope * (model.upper[i] if slope > 0 else model.lower[i])
            size += abs(first.linear.get(i) or slope) * model.finite_reach(i) if lenient else 0
    return bool(excess <= 0) or (lenient and is_rounding(excess, size))


def _takes_whole_values(model: ExactModel, plane: Formula) -> bool:
    return is_whole(plane.constant) and all(model.integral[i] and is_whole(a) for i, a in plane.linear.items())


def _switched(model: ExactModel, b: int, first: Formula, second: Formula) -> Formula:
    """The first plane at b's lower end, and the second at its upper."""
    off, on = model.ends(b)
    on_b = quotient(second.constant - first.constant, on - off)
    formula = Formula(first.constant - on_b * off, {b: on_b} if on_b else {})
    for i in sorted(first.linear.keys() | second.linear.keys()):
        if on_both := quotient(second.linear.get(i, 0) - first.linear.get(i, 0), on - off):
            formula.products[ordered(i, b)] = on_both
        if slope := first.linear.get(i, 0) - on_both * off:
            formula.linear[i] = slope
    return formula
