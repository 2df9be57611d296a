"""The bound on a lifted box, from any duals.

Dualize the rows into the objective, and call its matrix M. For any y, F and X, and with t₀ = 1,

    tᵀMt = Σ yᵢtᵢ² − ‖Fᵀt‖² − 2(Et)ᵀ(Xt) − tᵀRt,   where R = Diag(y) − M − FFᵀ − EᵀX − XᵀE.

The second term is never positive, the equalities keep Et within their side error, and |tᵀRt| ≤ Σ|Rᵢⱼ|. So nothing needs
to be exact: an eigendecomposition on the face suggests F, and R, which is computed and paid for, comes out tiny.
The same sum shows that a point which beats a cutoff has a small ‖Fᵀt‖, and so lies in an ellipsoid.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import EPS, TINY, Array
from ...tolerances import ROW_ROUNDINGS
from ..bound import NO_BOUND, Narrowing
from ..certified import certified
from ..sdp.program import Rows
from .lifting import Lifting

FACTORED = "a factorisation of the dual matrix, with its residual charged"

_NEWTON_STEPS = 12
_LEAST_CURVATURE = 1e-13  # of the dual matrix's largest eigenvalue: keeps F of full rank
_LEAST_ROOM = 1e-9  # between the face and the sphere around the box
_TIGHTENING_SHARES = (0.5, 0.2, 0.05)  # of the gap, spent on making the ellipsoid rounder
_USEFUL_CUT = 0.05  # of an interval


@dataclass(frozen=True)
class Duals:
    """The duals of the rows; of tᵢ² ≤ 1; and of uᵢuⱼ ≥ 0 with u = (1 + t)/2, as a symmetric matrix or None."""

    rows: Array
    diagonal: Array
    entries: Array | None = None


def dualized_matrix(lifting: Lifting, rows: Rows, duals: Array) -> tuple[Array, Array]:
    """Σ dual·row, as a symmetric matrix on Z and as slopes on the variables outside it."""
    order = lifting.order
    right = rows.right.astype(np.int64)
    flat = np.where(right < order, rows.left.astype(np.int64) * order, order * (order - 1)) + right
    sums = np.bincount(flat, duals[rows.row_of_entry] * rows.coefficient, order * order + len(lifting.outside))
    half = sums[: order * order].reshape(order, order) / 2
    return half + half.T, sums[order * order :]


class Certificate:
    """`bound` is what these duals prove. `slack` says how far the first rows' sides may be out."""

    def __init__(self, lifting: Lifting, rows: Rows, slack: Array, duals: Duals) -> None:
        self.lifting = lifting
        self.bound = NO_BOUND
        multipliers = np.where(rows.equal, duals.rows, np.maximum(duals.rows, 0))
        matrix, slopes = dualized_matrix(lifting, rows, multipliers)
        matrix -= lifting.objective
        sizes = np.abs(multipliers)
        abs_sum = sizes[rows.row_of_entry] @ np.abs(rows.coefficient) + sizes @ np.abs(rows.rhs) + lifting.span
        if duals.entries is not None:
            abs_sum += self._subtract_entries(matrix, duals.entries)
        self._y = np.where(lifting.on_spheres, duals.diagonal, np.maximum(duals.diagonal, 0))[1:]
        matrix[np.arange(1, lifting.order), np.arange(1, lifting.order)] += self._y
        self._dual = matrix
        self._slopes = lifting.outside_objective - slopes
        terms = np.count_nonzero(multipliers) + lifting.order + len(slopes) + ROW_ROUNDINGS
        error = terms * EPS * (abs_sum + np.abs(self._y).sum()) + 4 * EPS * abs(lifting.constant)
        error += sizes[: len(slack)] @ slack
        self._offset = float(lifting.constant + multipliers @ rows.rhs + np.abs(self._slopes).sum() + error)
        if math.isfinite(self._offset) and self._decompose():
            self._shift = self._best_shift()
            self.bound = certified(self._verified(self._shift)[0], FACTORED)

    def dual_matrix(self, z: Array) -> Array:
        """Diag(y) − M, with the y₀ that makes it complementary to Z."""
        matrix = self._dual.copy()
        matrix[0, 0] -= np.vdot(matrix, z)
        return matrix

    def _subtract_entries(self, matrix: Array, given: Array) -> float:
        """Dualizes uᵢuⱼ ≥ 0 into the matrix, and returns the size of the terms added."""
        entries = np.where(self.lifting.zero_entries, given, np.maximum(given, 0))[1:, 1:]
        entries = (entries + entries.T) / 8
        sums = entries.sum(axis=1)
        matrix[1:, 1:] -= entries
        matrix[0, 1:] -= sums
        matrix[1:, 0] -= sums
        matrix[0, 0] -= sums.sum()
        return 8 * float(np.abs(entries).sum())

    def _decompose(self) -> bool:
        """The eigendecomposition of the dual matrix on the face. False if it fails."""
        face = self.lifting.face
        block = self._dual[1:, 1:]
        try:
            self._values, axes = np.linalg.eigh(face.basis.T @ block @ face.basis if len(face) else block)
        except np.linalg.LinAlgError:
            return False
        self._axes = face.basis @ axes if len(face) else axes
        self._pull = self._axes.T @ (self._dual[1:, 0] + block @ face.nearest)
        self._room = max(len(block) - float(face.nearest @ face.nearest), _LEAST_ROOM)
        return bool(np.isfinite(self._values).all())

    def _best_shift(self) -> float:
        """Raising all of y by δ costs δ·room and gains Σ pull²/(value + δ): the trust-region subproblem."""
        values = self._values
        if not len(values):
            return 0.0
        scale = max(float(np.abs(values).max()), float(np.abs(self._pull).max()), EPS * self.lifting.span, TINY**0.2)
        shift = max(-float(values[0]), -math.inf if self.lifting.on_spheres.all() else 0.0) + _LEAST_CURVATURE * scale
        for _ in range(_NEWTON_STEPS):
            squares = (self._pull / (values + shift)) ** 2
            length = float(squares.sum())
            if length <= 1.001 * self._room:
                break
            shift += (math.sqrt(length / self._room) - 1) * length / float(squares @ (1 / (values + shift)))
        return shift

    def _centre(self, shift: float) -> Array:
        return np.asarray(self.lifting.face.nearest - self._axes @ (self._pull / (self._values + shift)))

    def _verified(self, shift: float) -> tuple[float, Array]:
        """The bound with y raised by `shift`, and its F."""
        lifting = self.lifting
        face = lifting.face
        order = lifting.order
        factor = np.empty((order, len(self._values)))
        factor[1:] = self._axes * np.sqrt(self._values + shift)
        factor[0] = -self._centre(shift) @ factor[1:]
        residual = self._dual - factor @ factor.T
        inner = np.arange(1, order)
        residual[inner, inner] += shift
        abs_sum = np.abs(self._dual).sum() + float((np.abs(factor).sum(axis=0) ** 2).sum()) + order * abs(shift)
        charge = 0.0
        if len(face):
            multiplier = face.inverse.T @ residual[1:]
            multiplier -= (multiplier[:, 1:] @ face.inverse / 2) @ face.equalities
            half = face.equalities.T @ multiplier
            residual -= half + half.T
            reach = np.abs(multiplier).sum(axis=1)
            charge = 2 * float(face.side_error @ reach)
            abs_sum += 2 * float(np.abs(face.equalities).sum(axis=1) @ reach)
        y = np.append(0, self._y + shift) - residual.diagonal()
        np.fill_diagonal(residual, 0)
        support = np.where(lifting.on_spheres, y, np.maximum(y, 0)).sum()
        charge += float(np.abs(residual).sum()) + (2 * order + len(face) + ROW_ROUNDINGS) * EPS * abs_sum
        bound = float(self._offset + support + charge)
        return bound if math.isfinite(bound) else math.inf, factor

    def narrowing(self, cutoff: float) -> Narrowing:
        """Bounds on x that hold at every point of the box whose value exceeds the cutoff."""
        return Narrowing(*self.lifting.box_of(*self.ranges(cutoff)), certified(cutoff, FACTORED))

    def ranges(self, cutoff: float) -> tuple[Array, Array]:
        """For each position, an interval that holds t at every point of the box whose value exceeds the cutoff."""
        lifting = self.lifting
        order = lifting.order
        low, high = np.full((2, order + len(self._slopes)), [[-1.0], [1.0]])
        gap = self.bound - cutoff
        if not 0 < gap < math.inf:
            return low, high
        with np.errstate(divide="ignore", over="ignore"):
            depth = gap / np.abs(self._slopes) + 4 * EPS
        low[order:] = np.where(self._slopes > 0, np.maximum(1 - depth, -1), -1)
        high[order:] = np.where(self._slopes < 0, np.minimum(depth - 1, 1), 1)
        spheres = lifting.on_spheres[1:]
        for share in _TIGHTENING_SHARES if len(self._values) else ():
            shift = self._shift + share * gap / self._room
            inverse = 1 / (self._values + shift)
            rise = (shift - self._shift) * self._room + self._pull**2 @ (inverse - 1 / (self._values + self._shift))
            radius = np.sqrt((gap + max(rise, 0)) * (self._axes**2 @ inverse))
            centre = self._centre(shift)
            cut = np.maximum(centre - radius - low[1:order], high[1:order] - centre - radius)
            open_ends = (low[1:order] == -1) & (high[1:order] == 1)
            if np.where(spheres, (cut > 0) & open_ends, cut > _USEFUL_CUT * (high - low)[1:order]).any():
                radius = self._verified_radius(shift, centre, cutoff)
                low[1:order] = np.fmax(low[1:order], centre - radius)
                high[1:order] = np.fmin(high[1:order], centre + radius)
        return low, high

    def _verified_radius(self, shift: float, centre: Array, cutoff: float) -> Array:
        """t − centre = G·Fᵀt + K·Et + a residual times t, for the G and K that nearly make that residual zero."""
        face = self.lifting.face
        bound, factor = self._verified(shift)
        back = self._axes / np.sqrt(self._values + shift)
        residual = np.column_stack([-centre, np.eye(len(centre))]) - back @ factor.T
        through_face = residual[:, 1:] @ face.inverse
        residual -= through_face @ face.equalities
        abs_sum = np.abs(back) @ np.abs(factor).sum(axis=0) + np.abs(through_face) @ np.abs(face.equalities).sum(axis=1)
        noise = (len(factor) + len(face) + ROW_ROUNDINGS) * EPS
        radius = np.linalg.norm(back, axis=1) * math.sqrt(max(bound - cutoff, 0.0))
        radius += np.abs(residual).sum(axis=1) + np.abs(through_face) @ face.side_error
        return np.asarray(radius * (1 + noise) + noise * (abs_sum + 1 + np.abs(centre)))
