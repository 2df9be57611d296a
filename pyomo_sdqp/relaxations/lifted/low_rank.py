"""The low-rank engine on a lifted box: the method of multipliers on V, with the equalities as normals·V = 0."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.lifted.certificate import Duals
from ...verify.lifted.lifting import Lifting
from ...verify.sdp.program import Rows, Sdp
from ..low_rank.lagrangian import CALL_WORK, MOST_NODE_RANK, Lagrangian, node_rank, node_start, with_spare_rank
from .engine import EngineStart

_PENALTY = 6.0
_STEPS = 3
_EVALUATIONS = 12
_STEP_WORK = 2e8  # rough nanoseconds between looks at the clock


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
        spheres, order = lifting.on_spheres, lifting.order
        constant = float(self._own[spheres].sum())
        sdp = Sdp(objective, self._own * ~spheres, constant, spheres * 1.0, np.ones(order), rows, order)
        if start is None:
            centre, rank = np.append(1, lifting.face.nearest), node_rank(order)
            spread = rng.standard_normal((order, rank - 1)) * np.sqrt(np.maximum(1 - centre**2, 0) / rank)[:, None]
            start = EngineStart(np.column_stack([centre, spread]))
        vectors = node_start(start.vectors[:, -MOST_NODE_RANK:], rng)
        vectors -= across.T @ (normals @ vectors)
        diagonal = None if start.diagonal is None else np.maximum(start.diagonal, 0) / self._unit
        self._method = Lagrangian(sdp, vectors, duals / self._unit, diagonal, _PENALTY, normals)

    def advance(self, effort: float, clock: Clock) -> None:
        self.work += self._method.iterate(_STEPS, self._method.affordable(_EVALUATIONS * effort, _STEP_WORK), clock)

    def learn(self, certified: float) -> None:
        """Does nothing, since its penalty is fixed."""

    def renew(self, rows: Rows, duals: Array) -> None:
        vectors = self._method.vectors
        self._renewals += 1
        if self._renewals % 4 == 0:
            vectors = with_spare_rank(vectors, 8, self._rng)
        self._method = self._method.with_rows(rows, duals / self._unit, vectors)
        self.work += 3 * CALL_WORK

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
