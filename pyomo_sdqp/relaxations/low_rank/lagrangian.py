"""The augmented Lagrangian on V, for programs with linear rows on Z: coupled squares, sign constraints and cuts."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import TINY, Array, compressed, squared_norms, with_data
from ...runtime.clock import Clock
from ...runtime.jit import DOUBLE_LANES, aligned_copy
from ...runtime.spectrum import axes_of
from ...verify.sdp.dual import Dual
from ...verify.sdp.program import Rows, Sdp
from .lbfgs import MEMORY, DualizedBounds, DualizedPlanes, DualizedRows, Objective, Scratch, descend, weigh_rows

CALL_WORK = 1.5e5  # rough nanoseconds of Python around each compiled call
USED_UP = 1e-4  # a rank is used up while its weakest direction has this share of the strongest
MOST_NODE_RANK = 64
_FIRST_NODE_RANK = 24
_NO_MATRIX = np.empty((0, 0))
_NO_SPARSE = (np.zeros(1, np.uint32), np.zeros(0, np.uint32), np.zeros(0))
_LEAST_NOISE = 1e-3  # of the mean length: reaches variables at zero too
_LEAST_SQUARE = 1e-12  # keeps penalties finite
_PLANE_STIFFNESS = 2.0  # of the typical one
_LEAST_STIFFNESS = 1e-3  # of the typical one: for variables that are in no term


def padded(vectors: Array, rank: int, rng: np.random.Generator | None = None, noise: float = 0.0) -> Array:
    """The vectors with at least `rank` columns. New ones hold noise, since zero columns never move."""
    extra = np.zeros((len(vectors), max(0, rank - vectors.shape[1])), vectors.dtype)
    if rng is not None and extra.size:
        lengths = np.sqrt(squared_norms(vectors))
        size = noise * (lengths + np.median(lengths) + _LEAST_NOISE * lengths.mean()) / (2 * math.sqrt(extra.shape[1]))
        extra[:] = rng.standard_normal(extra.shape, dtype=np.float32) * size[:, None].astype(np.float32)
    return np.hstack([vectors, extra])


def rank_is_used_up(vectors: Array, least: float = USED_UP) -> bool:
    """Does even the weakest direction of V carry weight? Then a higher rank may do better."""
    spectrum = axes_of(vectors)[0]
    return bool(len(spectrum) < len(vectors) and spectrum[0] > least * spectrum[-1])


def node_rank(order: int) -> int:
    """The rank at which a node of the tree starts."""
    return min(_FIRST_NODE_RANK, 8 * math.ceil(math.sqrt(order) / 3.9))


def node_start(vectors: Array, rng: np.random.Generator) -> Array:
    """The vectors with at least that rank, and with some noise in every column."""
    vectors = padded(vectors, node_rank(len(vectors)), rng, 0.1)
    return vectors + 1e-2 * rng.standard_normal(vectors.shape) / math.sqrt(vectors.shape[1])


def with_spare_rank(vectors: Array, extra: int, rng: np.random.Generator, least: float = USED_UP) -> Array:
    """A node's vectors, with `extra` more columns if their rank is used up."""
    rank = vectors.shape[1]
    if rank < MOST_NODE_RANK and rank_is_used_up(vectors, least):
        return padded(vectors, min(rank + extra, MOST_NODE_RANK), rng, 0.05)
    return vectors


class Lagrangian:
    """The method of multipliers. Each `step` descends in V and then updates the multipliers.

    `normals` are rows with normals·V = 0: linear equalities, times every variable.
    """

    def __init__(
        self,
        sdp: Sdp,
        vectors: Array,
        multipliers: Array | None = None,
        bound_multipliers: Array | None = None,
        penalty: float = 1.0,
        normals: Array | None = None,
    ) -> None:
        n = sdp.size
        self.sdp = sdp
        self.penalty = penalty
        self.normals = np.empty((0, n)) if normals is None else np.ascontiguousarray(normals)
        self.plane_multipliers = np.zeros((len(self.normals), 0))
        self.multipliers = np.zeros(len(sdp.rows)) if multipliers is None else multipliers.copy()
        self.bound_multipliers = np.zeros(n) if bound_multipliers is None else np.where(sdp.fixed, 0, bound_multipliers)
        self.residuals = np.zeros(len(sdp.rows))
        self.diagonal = np.array([sdp.diagonal, np.zeros(n), np.zeros(n)])  # as in Objective
        couplings = sdp.couplings
        if sp.issparse(couplings) and n <= 3000 and couplings.nnz + 4 * len(sdp.rows.left) > 0.5 * n * n:
            couplings = couplings.toarray()
        if sp.issparse(couplings):
            self._terms = Objective(*compressed(couplings), _NO_MATRIX, self.diagonal)
            self._work = Scratch(_NO_MATRIX, _NO_MATRIX)
            row_squares = with_data(couplings, couplings.data**2) @ np.ones(n)
        else:
            self._terms = Objective(*_NO_SPARSE, np.ascontiguousarray(couplings), self.diagonal)
            self._work = Scratch(np.empty((n, n)), np.empty((n, n)))
            row_squares = squared_norms(couplings)
        self._stiffness = np.sqrt(row_squares + sdp.diagonal**2)
        self._typical = float(self._stiffness.mean()) or 1.0
        self.gradient = math.inf
        self.evaluations = 0
        self.restart(vectors)

    def with_rows(self, rows: Rows, multipliers: Array, vectors: Array) -> "Lagrangian":
        """The method on other rows, from these vectors. It keeps its penalty and its other multipliers."""
        sdp = replace(self.sdp, rows=rows)
        other = Lagrangian(sdp, vectors, multipliers, self.bound_multipliers, self.penalty, self.normals)
        other.plane_multipliers = padded(self.plane_multipliers, other.vectors.shape[1])
        return other

    def restart(self, vectors: Array) -> None:
        sdp = self.sdp
        vectors = padded(vectors.astype(float), -(-vectors.shape[1] // DOUBLE_LANES) * DOUBLE_LANES)
        squares = squared_norms(vectors)
        vectors[sdp.fixed & (squares == 0), 0] = 1
        stretch = np.where(sdp.fixed, np.sqrt(sdp.hi / np.where(squares > 0, squares, 1)), 1)
        self._points = aligned_copy(np.broadcast_to(vectors * stretch[:, None], (4, *vectors.shape)), np.float64)
        self.plane_multipliers = padded(self.plane_multipliers, vectors.shape[1])
        self._projected = np.empty(vectors.shape if len(self.normals) else (0, 0))
        self._history = np.empty((2 * MEMORY + 2, vectors.size), np.float32)
        self.rescale()

    def rescale(self) -> None:
        """Weigh each row by its gradient's length here, and each variable by its curvature."""
        sdp, rows = self.sdp, self.sdp.rows
        squares = squared_norms(self.vectors)
        squares = np.clip(squares, 0.1 * min(squares.mean(), 1.0) + _LEAST_SQUARE, np.maximum(sdp.hi, _LEAST_SQUARE))
        self._bound_penalty = (self._stiffness + 0.1 * self._typical) / squares
        self._row_penalty = np.empty(len(rows))
        self._row_curvature = np.zeros(sdp.size)
        entries = (rows.starts, rows.left, rows.right, rows.coefficient)
        weigh_rows(*entries, squares, self._typical, self._row_penalty, self._row_curvature)

    @property
    def vectors(self) -> Array:
        return self._points[0]

    @property
    def work_per_evaluation(self) -> float:
        """In rough nanoseconds, from sizes alone, so that budgets repeat from run to run."""
        n, rank = self.vectors.shape
        entries = len(self.sdp.rows.left) + self.normals.size * rank // 8
        if len(self._terms.dense):
            return 300 + 0.1 * n * n * (rank + 8) + 1.5 * entries + 3 * n * rank
        return 300 + 0.15 * rank * (len(self._terms.data) + 4 * entries) + 4 * n * rank

    def affordable(self, most: float, work: float, fewest: int = 2) -> int:
        """How many evaluations take this much work, kept within these limits."""
        return int(min(max(work / self.work_per_evaluation, fewest), most))

    def iterate(self, steps: int, evaluations: int, clock: Clock) -> float:
        """Takes steps while there is time, and the method's first in any case. Returns their work."""
        work = 0.0
        for _ in range(steps):
            before = self.evaluations
            if clock.expired and before:
                break
            self.step(evaluations)
            work += (self.evaluations - before) * self.work_per_evaluation + CALL_WORK
        return work

    def step(self, evaluations: int, enough: float = 0.0) -> None:
        """Descends for this many evaluations, or to a gradient under `enough`, then updates the multipliers."""
        sdp, rows = self.sdp, self.sdp.rows
        duals = np.empty(len(rows))
        bound_duals = np.zeros(sdp.size)
        curvature = self._stiffness + _LEAST_STIFFNESS * self._typical + 0.1 * self.penalty * self._row_curvature
        curvature = curvature + self.penalty * (self.bound_multipliers != 0) * self._stiffness
        row_data = (rows.starts, rows.left, rows.right, rows.coefficient, rows.rhs, rows.equal)
        plane_penalty = _PLANE_STIFFNESS * self._typical
        curvature[0] += self.penalty * plane_penalty * float(self.normals[:, 0] @ self.normals[:, 0])
        plane_duals = np.empty_like(self.plane_multipliers)
        taken, self.gradient = descend(
            self._terms,
            DualizedRows(*row_data, self.multipliers, self.penalty * self._row_penalty, duals, self.residuals),
            DualizedBounds(sdp.lo, sdp.hi, self.bound_multipliers, self.penalty * self._bound_penalty, bound_duals),
            DualizedPlanes(
                self.normals, self.plane_multipliers, self.penalty * plane_penalty, plane_duals, self._projected
            ),
            self._work,
            self._points,
            1 / np.sqrt(curvature),
            self._history,
            evaluations,
            enough,
        )
        self.evaluations += taken + 1
        row_move = (duals - self.multipliers) ** 2 / self._row_penalty
        bound_move = (bound_duals - self.bound_multipliers) ** 2 / self._bound_penalty
        plane_move = (plane_duals - self.plane_multipliers) ** 2 / plane_penalty
        # In the units of `gradient`, so that the two can be balanced.
        self.infeasibility = math.sqrt(row_move.sum() + bound_move.sum() + plane_move.sum()) / self.penalty
        self.multipliers, self.bound_multipliers, self.plane_multipliers = duals, bound_duals, plane_duals

    def balance_penalty(self) -> None:
        """A larger penalty speeds the multipliers and slows the descent, so it follows whichever lags."""
        if self.infeasibility > 3 * self.gradient:
            self.penalty = min(1.5 * self.penalty, 1e6)
        elif self.infeasibility < 0.1 * self.gradient:
            self.penalty = max(self.penalty / 1.3, 0.3)

    def on_planes(self) -> Array:
        """V projected on normals·V = 0, with its first row kept."""
        projected = self.vectors.copy()
        projected[1:] -= self.normals[:, 1:].T @ (self.normals @ projected)
        return projected

    def stationary_diagonal(self) -> Array:
        """The y with Diag(y)·V nearest to the gradient, for a program with planes."""
        couplings, diagonal = self.sdp.dualized(self.multipliers)
        own = self.sdp.diagonal - diagonal
        projected = self.on_planes()
        pull = couplings @ projected - own[:, None] * projected
        pull -= self.normals.T @ (self.normals[:, 1:] @ pull[1:] + self.plane_multipliers / 2)
        along = np.einsum("ij,ij->i", pull, self.vectors)
        return self.sdp.diagonal + along / np.maximum(squared_norms(self.vectors), TINY)

    def dual(self) -> Dual:
        return Dual(self.sdp, self.vectors, self.multipliers, self.bound_multipliers)

    def _objective(self, squares: Array) -> float:
        sdp, vectors = self.sdp, self.on_planes() if len(self.normals) else self.vectors
        return float(np.vdot(sdp.couplings @ vectors, vectors) + sdp.diagonal @ squares) + sdp.constant

    def estimate(self) -> float:
        """The Lagrangian's value: about what the dual point would give if V were optimal. It proves nothing."""
        squares = squared_norms(self.vectors)
        duals = self.bound_multipliers
        room = np.where(duals > 0, self.sdp.hi, self.sdp.lo) - squares
        return self._objective(squares) + float(duals @ room - self.multipliers @ self.residuals)

    def value(self) -> float:
        """The objective, less what its infeasibility may have gained: an estimate of the optimum from below."""
        sdp = self.sdp
        squares = squared_norms(self.vectors)
        excess = np.where(sdp.rows.equal, np.abs(self.residuals), np.maximum(self.residuals, 0))
        outside = np.abs(squares - np.clip(squares, sdp.lo, sdp.hi))
        gained = float(np.abs(self.multipliers) @ excess + np.abs(self.bound_multipliers) @ outside)
        return self._objective(squares) - 2 * gained
