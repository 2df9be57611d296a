"""Undoing linearised products of two-valued variables, and linearised cut edges.

A variable whose rows hold only two others, both two-valued, has a best value in each of their four cases. The quadratic
through those values replaces it. That covers McCormick's rows, or only the side that the objective needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ...rows import Exact
from ...runtime.components import component
from ..activity import INFEASIBLE_SHARE, is_rounding
from ..exact_model import ExactModel, PresolveRow
from ..numbers import Ends, between, in_domain, is_finite, quotient, tidy
from ..substitution import ComputedValue
from ..terms import Formula
from .binary_pairs import CASES, restrict

MOST_ROWS = 12
SHORT_ROW = 4  # terms: the auxiliary, two others and their product
# A linear model stays linear, and so with the solvers that are best at it, unless this share of its rows would go.
LEAST_ROW_SHARE = 1 / 3

Table = tuple[Exact | None, ...]  # a number for each of the CASES, or None where the rows exclude it
Coefficients = tuple[Exact, Exact, Exact, Exact]  # of 1, the first variable, the second, and their product


@dataclass(frozen=True, slots=True)
class _Auxiliary:
    """A variable that is linear in its rows, which are exact, and the one or two two-valued ones that it meets."""

    variable: int
    rows: Sequence[PresolveRow]
    others: Sequence[int]
    products: dict[int, Exact]  # in the objective


def _auxiliary(model: ExactModel, i: int) -> _Auxiliary | None:
    degree = model.objective.degree(i)
    if degree > 2 or not 0 < len(model.uses[i]) <= MOST_ROWS or model.pairs.get(i) or i in model.removed:
        return None
    rows = model.rows_of(i)
    met = set()
    for row in rows:
        if row.length > SHORT_ROW or not row.is_exact:
            return None
        met.update(row.variables)
    if len(met) > 3 or not model.is_removable(i):
        return None
    products = model.objective.products_of(i) if degree else {}
    others = sorted(met.union(products) - {i})
    if i in products or not 0 < len(others) <= 2 or not all(model.two_valued[j] for j in others):
        return None
    return _Auxiliary(i, rows, others, products)


def may_add_products(model: ExactModel, rows: set[int]) -> bool:
    """May products replace these rows? Only if the model is quadratic already, or enough of its rows go."""
    if len(rows) >= LEAST_ROW_SHARE * model.row_count:
        return True
    model.spend(model.size // 16)
    return model.objective.has_products() or any(model.pairs.values())


@component("presolver", "binary_products", priority=60)
def apply(model: ExactModel) -> None:
    found = [own for i in model.changed_variables(apply) if (own := _auxiliary(model, i))]
    if not found:
        return
    with_products = may_add_products(model, {row.number for own in found if len(own.others) == 2 for row in own.rows})
    # Where a binary and its product both qualify, the product has more rows.
    found.sort(key=lambda own: (model.is_discrete(own.variable), -len(own.rows), -own.variable))
    disturbed: set[int] = set()
    for first_seen in found:
        if not model.spend(len(first_seen.rows)):
            return
        own = _auxiliary(model, first_seen.variable) if first_seen.variable in disturbed else first_seen
        # An infeasible case may have fixed one of the others.
        if own is not None and all(model.two_valued[j] for j in own.others) and _replace(model, own, with_products):
            disturbed.update(own.others)


def _replace(model: ExactModel, own: _Auxiliary, with_products: bool) -> bool:
    y = own.variable
    i, j = own.others if len(own.others) == 2 else (own.others[0], -1)
    if any(pair != (i, j) for row in own.rows for pair in row.products):
        return False
    corners = (model.ends(i), model.ends(j) if j >= 0 else (0, 1))
    cost = model.objective.cost(y)
    slopes = [cost] * len(CASES)
    if own.products:
        on_first, on_second = own.products.get(i, 0), own.products.get(j, 0)
        slopes = [cost + on_first * corners[0][p] + on_second * corners[1][q] for p, q in CASES]
    directions = tuple(map(model.objective.direction, slopes))
    rows = tuple(
        (row.linear[y], row.linear.get(i, 0), row.linear.get(j, 0), row.products.get((i, j), 0), row.low, row.high)
        for row in own.rows
    )
    best = _best_values(rows, corners, model.ends(y), model.two_valued[y], model.integral[y], directions)
    if best is None:
        return False
    formula = gain = _formula(_through(best, corners), i, j)
    if own.products:
        gains = tuple(None if value is None else value * slope for value, slope in zip(best, slopes, strict=True))
        gain, cost = _formula(_through(gains, corners), i, j), 1
    if gain.products and cost and not with_products:
        return False
    if None in best:
        # The infeasible cases stay excluded once the rows are gone.
        allowed = [case for case, value in zip(CASES, best, strict=True) if value is not None]
        reason = tuple(map(model.reason_with_bounds, own.rows))
        restrict(model, i, own.others[-1], allowed, own.rows[0].source, reason)
    for row in own.rows:
        model.drop_row(row)
    model.objective.clear(y)
    model.objective.add(gain, cost)
    model.reconsider(own.products)
    model.remove(y, ComputedValue(y, formula, *model.ends(y)))
    finding = product_finding(best) if formula.products else "variables that follow one or two two-valued ones"
    model.findings.of_variable(finding, y)
    return True


def product_finding(best: Sequence[Exact | None]) -> str:
    """What to call a variable with these values in the four CASES."""
    is_cut = best[0] == best[3] and best[1] == best[2]
    return "linearised cut edges and differences" if is_cut else "linearised products of two-valued variables"


@lru_cache(maxsize=256)
def _best_values(
    rows: tuple[tuple[Exact, ...], ...],
    corners: tuple[Ends, Ends],
    own: Ends,
    two_valued: bool,
    integral: bool,
    directions: tuple[int, ...],
) -> Table | None:
    """The auxiliary's best value in each case. Rounding alone makes no case infeasible.

    None if some case has no best value, or is infeasible by too little to be sure.
    """
    best: list[Exact | None] = []
    for (p, q), direction in zip(CASES, directions, strict=True):
        first, second = corners[0][p], corners[1][q]
        low, high = own
        size = 0
        for a, on_first, on_second, on_both, row_low, row_high in rows:
            terms = (on_first * first, on_second * second, on_both * first * second)
            least, most = between(row_low - sum(terms), row_high - sum(terms), a)
            low, high = max(low, least), min(high, most)
            size = max(size, quotient(sum(map(abs, terms)), abs(a)))
        if two_valued or integral:
            low, high = in_domain(low, high, own, two_valued, integral)
        elif 0 < low - high <= INFEASIBLE_SHARE * (size + abs(low)):
            if not is_rounding(low - high, size + abs(low)):
                return None
            low = high = min(max(low, own[0]), own[1])
        value = high if direction > 0 else low if direction < 0 or two_valued else min(max(0, low), high)
        if low <= high and not is_finite(value):
            return None
        best.append(tidy(value) if low <= high else None)
    return tuple(best)


@lru_cache(maxsize=256)
def _through(table: Table, corners: tuple[Ends, Ends]) -> Coefficients:
    """The quadratic with these values. If a case is infeasible, it needs no product."""
    signs = (1, -1, -1, 1)
    values = [0 if value is None else value for value in table]
    interaction = sum(sign * value for sign, value in zip(signs, values, strict=True))
    if None in table:
        values[table.index(None)] = -signs[table.index(None)] * interaction
        interaction = 0
    (first, first_end), (second, second_end) = corners
    on_both = quotient(interaction, (first_end - first) * (second_end - second))
    on_first = quotient(values[2] - values[0], first_end - first) - on_both * second
    on_second = quotient(values[1] - values[0], second_end - second) - on_both * first
    constant = values[0] - on_first * first - on_second * second - on_both * first * second
    return tidy(constant), tidy(on_first), tidy(on_second), on_both


def _formula(coefficients: Coefficients, i: int, j: int) -> Formula:
    constant, on_first, on_second, on_both = coefficients
    linear = {k: a for k, a in ((i, on_first), (j, on_second)) if a}
    return Formula(constant, linear, {(i, j): on_both} if on_both else {})
