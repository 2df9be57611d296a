"""Coefficient tightening, which shrinks a big M to what the bounds need.

Let an inequality's maximum activity exceed its side by e. If a discrete variable's first step lowers the activity by
more than e, its coefficient is cut so that the step is e, and the side moves with it. The row admits the same points,
and fewer fractional ones.
"""

from dataclasses import replace

from ...rows import Exact
from ...runtime.components import component
from ...runtime.exact import round_up
from ..activity import INFEASIBLE_SHARE, activity_bounds
from ..exact_model import ExactModel, PresolveRow
from ..numbers import INF, exact, is_finite, is_whole, quotient
from ..presolver import when_tightening

_LEAST_GAIN = 1e-3  # of a coefficient that is not whole
_BIG_M = 1000  # times the row's smallest coefficient


@component("presolver", "coefficient_tightening", applies=when_tightening, priority=190)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.rel_tol or row.length < 2:
            continue
        if is_finite(row.low) != is_finite(row.high):
            tighten_coefficients(model, row)
        elif is_finite(row.low) and row.low != row.high and has_big_m(model, row):
            model.add_row(replace(row, high=INF, linear=dict(row.linear), products=dict(row.products)))
            model.set_sides(row, -INF, row.high)


def has_big_m(model: ExactModel, row: PresolveRow) -> bool:
    """Has a two-valued variable a huge coefficient? Such a row stays one-sided, since each side needs its own M."""
    sizes = {i: abs(a) for i, a in row.linear.items()}
    least = min((*sizes.values(), *map(abs, row.products.values())))
    return any(model.two_valued[i] and size > _BIG_M * least for i, size in sizes.items())


def tighten_coefficients(model: ExactModel, row: PresolveRow) -> bool:
    """For a one-sided row with no `rel_tol`. Returns whether it changed."""
    least, most = activity_bounds(model, row)
    sign, excess = (1, most.value - row.high) if is_finite(row.high) else (-1, row.low - least.value)
    if not is_finite(excess) or excess <= 0:
        return False
    is_termwise = not all(model.two_valued[i] for pair in row.products for i in pair)  # or the activity was sharpened
    changes = []
    for i, a in row.linear.items():
        if not model.is_discrete(i) or (model.uses[i][row.number] > 1 and not is_termwise):
            continue
        needed = quotient(excess, model.upper[i] - model.lower[i]) if model.two_valued[i] else excess
        if needed < abs(a) and (is_whole(needed) or needed < (1 - _LEAST_GAIN) * abs(a)):
            size = needed if is_whole(needed) or not row.has_continuous else exact(round_up(needed))
            changes.append((i, (size if a > 0 else -size) - a, model.upper[i] if sign * a > 0 else model.lower[i]))
    if not changes or _is_rounding(model, row, excess):
        return False
    row.reason = model.reason_with_bounds(row)
    for i, change, end in changes:
        model.add_term(row, i, change)
        model.set_sides(row, row.low + change * end, row.high + change * end)
    model.findings.of_row("constraints with smaller coefficients", row.source)
    return True


def _is_rounding(model: ExactModel, row: PresolveRow, excess: Exact) -> bool:
    """Is the row redundant but for rounding? Its coefficients would become noise."""
    sizes = [abs(a) * model.finite_reach(key) for terms in (row.linear, row.products) for key, a in terms.items()]
    return row.has_continuous and excess < INFEASIBLE_SHARE * min(sizes)
