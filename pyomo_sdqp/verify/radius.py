"""Bounds that keep an optimum, for variables of the paper's form that have none.

The objective is yᵀ(couplings + Diag(diagonal))y + constant, to within |y|ᵀ·error·|y|, and y² lies in `squares`.
"""

import numpy as np

from ..model.square_set import SquareSet
from ..model.squares import box_support
from ..runtime.arrays import Array, Sparse, absolute, entry_rows, off_diagonal
from ..tolerances import RADIUS_SHARE


def bounds_from_slopes(
    couplings: Sparse, diagonal: Array, error: Sparse, squares: SquareSet, pairs: Array, anchor: int
) -> Array:
    """Upper bounds on the squares of variables that are in no row.

    If the other variables add at most 2·pull·|yᵢ|, then past pull/abs(qᵢᵢ) the objective only falls. Moving yᵢ
    towards zero breaks no sign constraint.
    """
    hi = squares.hi.copy()
    side = np.zeros(len(diagonal))
    if anchor >= 0:
        anchored = pairs[(pairs[:, :2] == anchor).any(axis=1)]
        side[anchored[:, :2].sum(axis=1) - anchor] = anchored[:, 2]
        side[anchor] = 1
    rows = entry_rows(couplings)
    losing = couplings.data * side[rows] * side[couplings.indices] < 0
    coupling_error = off_diagonal(error)
    diagonal = diagonal + error.diagonal()
    # Within its coefficient's error, a term that seems to lose may gain.
    net = np.abs(couplings.data) + np.where(losing, -1, 1) * _entries_at(coupling_error, couplings)
    losing &= net > 0
    hidden = (coupling_error - coupling_error.multiply(couplings != 0)).tocsr()  # errors where no coupling is stored
    hidden.eliminate_zeros()
    for _ in range(10):
        gains = np.abs(net) * np.sqrt(np.where(losing, 0, hi[couplings.indices]))
        losses = np.abs(net) * losing * np.sqrt(squares.lo[couplings.indices])
        slopes = gains * (1 + RADIUS_SHARE) - losses * (1 - RADIUS_SHARE)
        pull = np.bincount(rows, slopes, len(diagonal)) + hidden @ np.sqrt(hi)
        bounded = np.isinf(hi) & ~squares.coupled & np.isfinite(pull)
        bounded &= (diagonal < 0) | ((diagonal == 0) & (pull <= 0))
        if not bounded.any():
            break
        peak = np.divide(pull, -diagonal, out=np.zeros(len(diagonal)), where=bounded & (pull > 0))
        hi[bounded] = np.maximum(squares.lo, 4 * peak**2)[bounded]
    return hi


def _entries_at(matrix: Sparse, pattern: Sparse) -> Array:
    return np.asarray(matrix[entry_rows(pattern), pattern.indices]) if matrix.nnz and pattern.nnz else 0 * pattern.data


def radius_of_optima(
    couplings: Sparse,
    diagonal: Array,
    error: Sparse,
    squares: SquareSet,
    constant: float,
    concavity: float,
    duals: Array,
    attained: float,
) -> float:
    """A bound on the length r of the unbounded variables, at each point that is no worse than `attained`.

    With the rows dualized by `duals`, the matrix on those variables must be ⪯ −concavity·I. Then the objective is at
    most ceiling + 2·pull·r − concavity·r².
    """
    unbounded = np.isinf(squares.hi)
    lo, hi = (np.where(unbounded, 0, end) for end in (squares.lo, squares.hi))
    pulls = (absolute(couplings) + error) @ np.sqrt(hi)
    from_couplings = np.sqrt(hi) @ pulls
    ceiling = constant + duals @ squares.b + np.abs(duals) @ squares.slack + from_couplings
    ceiling += box_support(diagonal - squares.a.T @ duals, lo, hi)
    abs_sum = from_couplings + np.abs(duals) @ np.abs(squares.b)  # the constant may cancel these
    pull = float(np.linalg.norm(pulls[unbounded]))
    room = max(ceiling - attained, 0) + RADIUS_SHARE * max(abs(ceiling) + abs(attained), abs_sum)
    radius = 1.5 * (pull + np.sqrt(pull**2 + concavity * room)) / concavity
    return max(radius, 1.0, 2 * np.sqrt(squares.lo[unbounded].max()))
