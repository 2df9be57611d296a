"""The low-rank engine on a lifted box: the method of multipliers on V, with the equalities as normals·V = 0."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.lifted.certificate import Duals
from ...verify.lifted.lifting import Lifting
from ...verify.sdp.program import Rows, Sdp
from ..low_rank.lagrangian import Lagrangian, padded, rank_is_used_up
from .engine import EngineStart

_FIRST_RANK = 24
_MOST_RANK = 64
_PENALTY = 6.0
_STEPS = 3
_EVALUATIONS = 12
_CALL_WORK = 1.5e5  # rough nanoseconds of Python around each compiled call
_STEP_WORK = 2e8  # between looks at the clock


class LowRank:
    """An `Engine` on the augmented Lagrangian of relaxations/low_rank."""

    name = "lowrank"

    def __init__(
        self, lifting: Lifting, rows: Rows, duals: Array, start: EngineStart | None, rng: np.random.Generator
    ) -> None:
        self.lifting = lifting
        self.work = 0.0
        self._rng = rng
        self._renewals = 0
        normals = lifting.face.normals
        # Only the objective's part on the face matters, and the rest would only inflate the multipliers.
        across = normals * (np.arange(lifting.order) > 0)
        objective = lifting.objective - normals.T @ (across @ lifting.objective)
        objective -= (objective @ across.T) @ normals
        self._constant = lifting.constant + objective[0, 0]
        objective[0, 0] = 0
        self._unit = float(np.abs(objective).max()) or 1.0
        objective = (objective + objective.T) / (2 * self._unit)
        self._own = objective.diagonal().copy()
        np.fill_diagonal(objective, 0)
        self._couplings = objective
        rank = min(_FIRST_RANK, 8 * math.ceil(math.sqrt(lifting.order) / 3.9))
        if start is None:
            centre = np.append(1, lifting.face.nearest)
            spread = (
                rng.standard_normal((lifting.order, rank - 1)) * np.sqrt(np.maximum(1 - centre**2, 0) / rank)[:, None]
            )
            start = EngineStart(np.column_stack([centre, spread]))
        vectors = padded(start.vectors[:, -_MOST_RANK:], rank, rng, 0.1)
        vectors += 1e-2 * rng.standard_normal(vectors.shape) / math.sqrt(vectors.shape[1])
        vectors -= across.T @ (normals @ vectors)
        diagonal = None if start.diagonal is None else np.maximum(start.diagonal, 0) / self._unit
        self._method = Lagrangian(self._model(rows), vectors, duals / self._unit, diagonal, _PENALTY, normals)

    def _model(self, rows: Rows) -> Sdp:
        spheres = self.lifting.on_spheres
        constant = float(self._own[spheres].sum())
        order = len(spheres)
        return Sdp(self._couplings, self._own * ~spheres, constant, spheres * 1.0, np.ones(order), rows, order)

    def advance(self, effort: float, clock: Clock) -> None:
        method = self._method
        evaluations = int(np.clip(_STEP_WORK / method.work_per_evaluation, 2, _EVALUATIONS * effort))
        for _ in range(_STEPS):
            before = method.evaluations
            if clock.expired and before:
                return
            method.step(evaluations)
            self.work += (method.evaluations - before) * method.work_per_evaluation + _CALL_WORK

    def learn(self, certified: float) -> None:
        """Does nothing, since its penalty is fixed."""

    def renew(self, rows: Rows, duals: Array) -> None:
        old = self._method
        vectors = old.vectors
        self._renewals += 1
        if self._renewals % 4 == 0 and vectors.shape[1] < _MOST_RANK and rank_is_used_up(vectors):
            vectors = padded(vectors, vectors.shape[1] + 8, self._rng, 0.05)
        self._method = Lagrangian(
            self._model(rows), vectors, duals / self._unit, old.bound_multipliers, old.penalty, old.normals
        )
        self._method.plane_multipliers = padded(old.plane_multipliers, vectors.shape[1])
        self.work += 3 * _CALL_WORK

    @property
    def row_duals(self) -> Array:
        return self._method.multipliers * self._unit

    def duals(self) -> Duals:
        """The duals. Where tᵢ² = 1, yᵢ follows from stationarity."""
        method = self._method
        y = np.where(self.lifting.on_spheres, self._own + method.stationary_diagonal(), method.bound_multipliers)
        return Duals(self.row_duals, y * self._unit)

    def estimate(self) -> float:
        method = self._method
        missed = float(np.vdot(method.plane_multipliers, method.normals @ method.vectors))
        return self._constant + self._unit * (method.estimate() - missed)

    def moments(self) -> Array:
        return np.asarray((projected := self._method.on_planes()) @ projected.T)

    def mean(self) -> Array:
        return np.asarray(self._method.vectors @ self._method.vectors[0])

    def state(self) -> EngineStart:
        return EngineStart(self._method.vectors, self._method.bound_multipliers * self._unit)
