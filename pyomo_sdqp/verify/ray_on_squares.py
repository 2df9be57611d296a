"""Curved paths to infinity, for rows on squares and signs alone. ray.py checks the objective along them.

From a feasible x, each variable that moves has the square x² + t²·d², so that a linear row on the squares holds all the
way if it holds for the direction d². Such a path exists where no straight ray does, as on x² − 2y² = 1.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.convex_rows import ConvexRows
from ..model.model import Model
from ..rows import Exact, ExactRow
from ..runtime.arrays import Array
from ..tolerances import RECESSION_WOBBLE
from .exact_solve import Budget, Condition, repair_exactly

_HOMOGENEOUS = {"abs", "max", "min", "maximum", "minimum", "norm1", "norm_inf", "Pnorm", "PnormApprox", "sum_largest"}
_BILINEAR = {"multiply", "MulExpression", "DivExpression"}


class _UnknownError(Exception):
    """The slope of an atom can't be told from those of its arguments."""


def is_on_squares(model: Model) -> bool:
    """Is each row linear in the squares, or a sign constraint, or on two-valued variables alone?

    False also if no row is curved, since straight rays then suffice.
    """
    rows = model.rows
    if not rows.is_quadratic.any() and model.convex is None:
        return False
    has_other_terms = rows.per_row(rows.a.data != 0, rows.left != rows.right) > 0
    return not (has_other_terms & ~rows.is_sign & rows.uses(~model.two_valued)).any()


def feasible_growth(
    model: Model, rows: Sequence[ExactRow], x: Array, d: list[Exact], budget: Budget
) -> list[Exact] | None:
    """Rates near d² at which the squares can grow from x for ever, with d's signs. The model `is_on_squares`."""
    signs = np.array([(step > 0) - (step < 0) for step in d])
    system = model.rows
    activity = system.at(np.where(signs != 0, signs, np.sign(x)))
    if ((activity < system.low) | (activity > system.high))[system.is_sign].any():
        return None
    if signs[model.integer].any() or not model.accepts(x, lenient=True):
        return None
    conditions = [Condition({j: 1}, 0, math.inf) for j in np.flatnonzero(signs).tolist()]
    for row in rows:
        if terms := {i: weight for (i, j), weight in row.products.items() if i == j and d[i]}:
            conditions.append(Condition.of_direction(terms, row.low, row.high))
    guess = [step * step for step in d]
    squares = repair_exactly(conditions, guess, list(map(float, guess)), budget)
    if squares is None or any(step and not square for step, square in zip(d, squares, strict=True)):
        return None
    rates = np.array(list(map(float, squares)))
    convex = model.convex
    return squares if convex is None or not signs[convex.support].any() or _never_rises(convex, rates) else None


def _never_rises(rows: ConvexRows, direction: Array) -> bool:
    """Do the convex rows hold all along this direction of the squares? They do if none has a slope at infinity."""
    wobble = RECESSION_WOBBLE * np.cos(np.arange(len(direction)) * math.e)
    try:
        return all(
            (_final_slope(row, rows.matrix @ (direction * (1 + side * wobble))) <= 0).all()
            for row in rows.expressions
            for side in (1, -1)
        )
    except _UnknownError:
        return False


def _final_slope(node: Any, direction: Array) -> Array:
    """The slope far along the ray: at most this where the node is convex, and at least this where it is concave."""
    from cvxpy.atoms.affine.affine_atom import AffAtom

    if node.is_constant():
        return np.zeros(node.shape)
    if not node.args:
        return direction
    name = type(node).__name__
    slopes = [_final_slope(argument, direction) for argument in node.args]
    if name in _BILINEAR:
        slopes = [arg.value if arg.is_constant() else slope for arg, slope in zip(node.args, slopes, strict=True)]
    if name in _BILINEAR | _HOMOGENEOUS or (isinstance(node, AffAtom) and node.is_atom_affine()):
        return np.reshape(np.asarray(node.numeric(slopes), dtype=float), node.shape)
    wanted = -1 if node.is_convex() else 1
    for k, (argument, slope) in enumerate(zip(node.args, slopes, strict=True)):
        trend = 1 if node.is_incr(k) else -1 if node.is_decr(k) else 0
        if not ((wanted * trend * slope >= 0).all() if trend else argument.is_affine() and not slope.any()):
            raise _UnknownError
    return np.zeros(node.shape)
