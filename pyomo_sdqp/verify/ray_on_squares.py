"""Whether convex rows hold all along a ray of squares, from the way their expressions are composed."""

import math
from typing import Any

import numpy as np

from ..model.convex_rows import ConvexRows
from ..runtime.arrays import Array
from ..tolerances import RECESSION_WOBBLE

_HOMOGENEOUS = {"abs", "max", "min", "maximum", "minimum", "norm1", "norm_inf", "Pnorm", "PnormApprox", "sum_largest"}
_BILINEAR = {"multiply", "MulExpression", "DivExpression"}


class _UnknownError(Exception):
    pass


def never_rises(rows: ConvexRows, direction: Array) -> bool:
    """For a direction in the rows' own squares. A convex function with no slope at infinity has none before."""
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
