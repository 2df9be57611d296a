"""Singleton rows: a linear or quadratic row on one variable becomes its bounds, or makes it two-valued."""

from fractions import Fraction

from ...rows import Exact
from ...runtime.arrays import EPS
from ...runtime.components import component
from ..activity import INFEASIBLE_SHARE, admits
from ..exact_model import ExactModel, PresolveRow
from ..numbers import INF, any_beyond, between, ceil, floor, is_finite, quotient, root_between, rounded_outward

_LARGEST_BOUND = 10**100  # its square, times a coefficient, must be a float
_CANCELLING = 100  # constants this much larger than the side that they left


@component("presolver", "singleton_rows", priority=40)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.length > 2 or len(row.variables) != 1:
            continue
        (i,) = row.variables
        if i in model.inexact:
            continue
        if model.two_valued[i]:
            used = _test_ends(model, row, i)
        elif row.products:
            used = row.is_exact and _use_parabola(model, row, i)
        else:
            used = not row.rel_tol and _use_line(model, row, i)
        if used:
            model.findings.of_row("constraints on one variable", row.source)
            model.drop_row(row)


def _test_ends(model: ExactModel, row: PresolveRow, i: int) -> bool:
    ends = [end for end in model.ends(i) if admits(row, {i: end})]
    return bool(ends) and model.narrow(i, ends[0], ends[-1], row.reason)


def _use_line(model: ExactModel, row: PresolveRow, i: int) -> bool:
    side_error = Fraction(row.side_error) if row.side_error else 0
    if row.decimal and row.has_continuous and row.offset_size > _CANCELLING * min(abs(row.low), abs(row.high)) > 0:
        # A bound would forget how the side was rounded.
        side_error += Fraction(min(EPS * row.offset_size, row.user_tolerance))
    low, high = between(row.low - side_error, row.high + side_error, row.linear[i])
    if any_beyond(_LARGEST_BOUND, low, high):
        return False
    if model.narrow(i, low, high, row.reason):
        return True
    nearest = model.upper[i] if low > model.upper[i] else model.lower[i]
    return not model.integral[i] and admits(row, {i: nearest}) and model.narrow(i, nearest, nearest, row.reason)


def _use_parabola(model: ExactModel, row: PresolveRow, i: int) -> bool:
    """The row says that (x − middle)² lies between two numbers."""
    a = row.products[i, i]
    middle = quotient(-row.linear.get(i, 0), 2 * a)
    inner, outer = (side + middle**2 for side in between(row.low, row.high, a))
    if outer < 0:
        if -outer > INFEASIBLE_SHARE * (middle**2 + row.offset_size / abs(a)) or not row.has_continuous:
            raise model.findings.contradiction(row.reason)
        return False
    if any_beyond(_LARGEST_BOUND, middle, outer):
        return False
    if inner == outer:
        return _keep_roots(model, row, i, middle, outer)
    if is_finite(outer):
        radius = root_between(outer)[1]
        if not _narrow(model, row, i, middle - radius, middle + radius):
            return False
    if inner > 0 and not _leave_hole(model, row, i, middle, root_between(inner)[0]):
        return False
    # An outward root may have let an integer in.
    ends = [end for end in model.ends(i) if is_finite(end)]
    return not model.integral[i] or all(admits(row, {i: end}) for end in ends)


def _narrow(model: ExactModel, row: PresolveRow, i: int, low: Exact, high: Exact) -> bool:
    if not model.integral[i] and low != high:
        low, high = rounded_outward(low, high)
    return model.narrow(i, low, high, model.reason_with_bounds(row))


def _leave_hole(model: ExactModel, row: PresolveRow, i: int, middle: Exact, radius: Exact) -> bool:
    """For |x − middle| ≥ radius: if the bounds exclude one side, keep the other. Returns whether the row then holds."""
    left, right = middle - radius, middle + radius
    if model.integral[i]:
        left, right = floor(left), ceil(right)
        if right - left == 1:
            return admits(row, {i: left}) and admits(row, {i: right})
    margin = 0 if model.integral[i] else INFEASIBLE_SHARE * (abs(middle) + radius)
    if model.lower[i] - left > margin:
        return _narrow(model, row, i, right, INF)
    return bool(right - model.upper[i] > margin) and _narrow(model, row, i, -INF, left)


def _keep_roots(model: ExactModel, row: PresolveRow, i: int, middle: Exact, square: Exact) -> bool:
    """For (x − middle)² = square, as in x² = x: make x two-valued. Roots that floats can't hold stay a row."""
    below, above = root_between(square)
    roots = [middle - below, middle + below]
    if model.integral[i]:
        roots = [root for root in roots if below == above and root == floor(root)]
    elif below != above or any(float(root) != root for root in roots):
        return False
    roots = [root for root in roots if model.lower[i] <= root <= model.upper[i]]
    if not roots and model.integral[i] and not row.has_continuous:
        raise model.findings.contradiction(model.reason_with_bounds(row), "whole point")
    if not roots or not model.narrow(i, roots[0], roots[-1], row.reason):
        return False
    model.bound_reasons[i] = model.reason_with_bounds(row)
    model.keep_ends(i)
    return True
