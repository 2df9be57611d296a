"""An equality t² = e is relaxed to the cone t² ≥ e, where nothing gains from a larger t, and e never needs a smaller.

So t keeps to one side of its square's vertex, neither the objective nor another row pushes it away from there, and e
is a convex quadratic that is never below the square at t's bound.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...rows import Exact, ExactRow, RowSystem
from ...runtime.arrays import EPS, Array, absolute, symmetric
from ...runtime.clock import solve_clock
from ...runtime.components import component
from ...verify.convex.factors import square_root
from ...verify.exact_solve import Budget, is_concave
from ..exact_model import ExactModel, PresolveRow
from ..numbers import INF, is_finite, quotient
from ..presolver import when_tightening
from ..terms import Values
from .dual_fixing import is_unlocked

_FEW_TERMS = 200
_EXACT_WORK = 2e8  # rough nanoseconds


@dataclass(frozen=True)
class Root:
    """The postsolve step: t goes back toward its bound `end`, until (t − vertex)² is `rest`, a function of `others`."""

    variable: int
    vertex: Exact
    end: Exact
    others: list[int]
    rest: RowSystem

    def postsolve(self, values: Values) -> Values:
        square = self.rest.at(np.array([float(values[i]) for i in self.others]))[0] - self.rest.low[0]
        reached = values[self.variable] - self.vertex
        if square < reached**2:
            size = max(Fraction(math.sqrt(max(square, 0.0))), abs(self.end - self.vertex))
            values[self.variable] = self.vertex + (size if reached > 0 else -size)
        return values


@component("presolver", "root_equalities", applies=when_tightening, priority=170)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.low != row.high or len(row.products) < 2:
            continue
        squares = [(i, w) for (i, j), w in row.products.items() if i == j]
        for sign in (1, -1):
            alone = [i for i, w in squares if sign * w > 0]
            if len(alone) == 1 and len(squares) > 1 and _relax(model, row, alone[0]):
                model.findings.of_row("equalities on a square that are cones", row.source)
                break


def _relax(model: ExactModel, row: PresolveRow, t: int) -> bool:
    if model.is_discrete(t) or not model.is_removable(t) or model.objective.degree(t) or len(model.pairs[t]) > 1:
        return False
    weight = row.products[t, t]
    vertex = quotient(-row.linear.get(t, 0), 2 * weight)
    away = 1 if model.lower[t] >= vertex else -1
    end = model.lower[t] if away > 0 else model.upper[t]
    if not is_finite(end) or away * (end - vertex) < 0 or model.objective.direction(model.objective.cost(t)) == away:
        return False
    if not all(other is row or is_unlocked(other, t, -away) for other in model.rows_of(t)):
        return False
    others = sorted(row.variables - {t})
    place = {i: k for k, i in enumerate(others)}
    linear = {place[i]: quotient(-a, weight) for i, a in row.linear.items() if i != t}
    products = {(place[i], place[j]): quotient(-w, weight) for (i, j), w in model.paced(row.products.items()) if i != t}
    constant = quotient(row.low, weight) + vertex**2
    rest = RowSystem.of(len(others), [ExactRow(linear, products, -constant, INF)])
    is_bounded = all(is_finite(model.lower[i]) and is_finite(model.upper[i]) for i in others)
    if not _is_never_negative(ExactRow(linear, products, (end - vertex) ** 2 - constant, INF), rest, is_bounded):
        return False
    model.set_sides(row, *((row.low, INF) if weight > 0 else (-INF, row.high)))
    model.reconsider([t])
    model.postsolve_stack.append(Root(t, vertex, end, others, rest))
    return True


def _is_never_negative(row: ExactRow, floats: RowSystem, is_bounded: bool) -> bool:
    """Is Σ terms − low so? On bounded variables, what rounding may take from it is within the row's tolerance."""
    if row.low > 0:
        return False
    one = floats.a.shape[1]
    if len(row.products) > _FEW_TERMS:
        border: Array = np.append(floats.a.indices, one)[: floats.a.nnz + bool(row.low)]
        weights = np.concatenate([floats.weight, floats.a.data, [-float(row.low)] * bool(row.low)])
        ends = np.append(floats.left, border), np.append(floats.right, np.full(len(border), one))
        matrix = symmetric(one + bool(len(border)), *ends, weights)
        if (root := square_root(matrix, EPS * absolute(matrix), solve_clock())) is None:
            return False
        if is_bounded or not root.error.any():
            return True
    terms = row.products | {(i, one): a for i, a in row.linear.items()} | {(one, one): -row.low}
    return is_concave({pair: -w for pair, w in terms.items() if w}, Budget(_EXACT_WORK, solve_clock()))
