"""The splitting engine (Douglas–Rachford): one eigendecomposition on the face and one clipping a step.

It works on u = (1 + t)/2, where uᵢuⱼ ≥ 0 and the conflicts are bounds on single entries (Oliveira, Wolkowicz and Xu).
The other rows are met by a few warm-started passes of Dykstra's method.
"""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ..sdp import Rows
from .certificate import Prices
from .engine import Start
from .lifting import Lifting
from .splitting_steps import Cells, Iterates, flat_rows, split_steps

_STEPS = 20  # in a round
_BALANCE = 1.0  # the penalty, over the dual matrix's size beside Z's
_SINGLE_PRECISION_ORDER = 50  # from here on, discrete problems take their eigenvectors in float32
_STEP_WORK = 2e8  # rough nanoseconds between looks at the clock
_CALL_WORK = 1e5


def _congruent(matrix: Array, scale: float, offset: float) -> Array:
    """TᵀMT, where T takes (1, v) to (1, offset + scale·v)."""
    for _ in range(2):
        matrix = np.vstack([matrix[0] + offset * matrix[1:].sum(axis=0), scale * matrix[1:]]).T
    return np.ascontiguousarray(matrix)


class Splitting:
    name = "splitting"

    def __init__(
        self, lifting: Lifting, rows: Rows, prices: Array, start: Start | None, rng: np.random.Generator
    ) -> None:
        self.lifting = lifting
        self.work = 0.0
        order = lifting.order
        spanning = lifting.face.spanning
        self._basis = np.empty((0, 0))
        if spanning.shape[1] < order:
            self._basis = np.ascontiguousarray(np.linalg.qr((spanning + spanning[0]) / 2)[0])
        objective = np.append(_congruent(lifting.objective, 2, -1), 2 * lifting.outside_objective)
        self._constant = lifting.constant - float(lifting.outside_objective.sum()) + objective[0]
        objective[0] = 0
        self._unit = float(np.linalg.norm(objective)) or 1.0
        self._cells = Cells(objective / self._unit, lifting.on_spheres, lifting.zero_entries)
        self._single = order >= _SINGLE_PRECISION_ORDER and bool(lifting.layout.program.discrete[lifting.inside].all())
        self._iterates = Iterates(*np.zeros((4, len(objective))))
        vectors = np.append(1, lifting.face.nearest)[:, None] if start is None else start.vectors
        vectors = (vectors + vectors[0]) / 2
        self._iterates.on_face[:] = np.append(vectors @ vectors.T, np.full(len(lifting.outside), 0.5))
        dual = np.zeros(len(objective))
        self._penalty = _BALANCE / float(np.linalg.norm(self._iterates.on_face))
        if start is not None and start.dual is not None:
            dual[: order * order] = _congruent(start.dual, 2, -1).ravel() / self._unit
            self._penalty = self._balanced(dual) or self._penalty
        self._iterates.state[:] = self._iterates.on_face - dual / self._penalty
        self._iterates.clipped[:] = self._iterates.on_face
        self._steps = 0
        self.renew(rows, prices)

    def renew(self, rows: Rows, prices: Array) -> None:
        self._rows = flat_rows(rows, self.lifting.on_spheres, len(self._cells.objective))
        self._row_steps = prices / (self._unit * self._penalty)
        self.work += _CALL_WORK + 30 * len(rows.left)

    @property
    def _work_per_step(self) -> float:
        order = self.lifting.order
        size = self._basis.shape[1] or order
        spectral = (55 * size**2 + 0.12 * size**3) * (0.65 if self._single else 1)
        return 3e3 + spectral + 0.05 * order**2 * size + 8 * order**2 + 8 * len(self._rows.cell)

    def advance(self, effort: float, clock: Clock) -> None:
        if self._steps:
            self._rebalance()
        steps = math.ceil(_STEPS * effort * (1 if self.lifting.order > 30 else 3))
        batch = max(1, int(_STEP_WORK / self._work_per_step))
        for done in range(0, steps, batch):
            if done and clock.expired:
                break
            count = min(batch, steps - done)
            split_steps(
                self._cells,
                self._rows,
                self._basis,
                self._iterates,
                self._row_steps,
                self._penalty,
                self._single,
                count,
            )
            self._steps += count
            self.work += count * self._work_per_step + _CALL_WORK

    def _dual(self) -> Array:
        return self._penalty * (self._iterates.on_face - self._iterates.state)

    def _balanced(self, dual: Array) -> float:
        """Only the dual matrix's part on the face counts."""
        order = self.lifting.order
        matrix = dual[: order * order].reshape(order, order)
        size = np.linalg.norm(self._basis.T @ matrix @ self._basis if len(self._basis) else matrix)
        return _BALANCE * float(size / max(np.linalg.norm(self._iterates.on_face[: order * order]), 1))

    def _rebalance(self) -> None:
        dual = self._dual()
        penalty = float(np.clip(self._balanced(dual), self._penalty / 3, self._penalty * 3))
        if 1 / 1.5 < penalty / self._penalty < 1.5 or not 1e-6 < penalty < 1e6:
            return
        self._iterates.state[:] = self._iterates.on_face - dual / penalty
        self._row_steps *= self._penalty / penalty
        self._penalty = penalty

    def _square(self, cells: Array) -> Array:
        order = self.lifting.order
        return cells[: order * order].reshape(order, order)

    @property
    def row_prices(self) -> Array:
        return self._row_steps * (self._unit * self._penalty)

    def prices(self) -> Prices:
        """uᵢ² − uᵢ = (tᵢ² − 1)/4."""
        pressure = self._square(self._iterates.pressure) * (self._unit * self._penalty)
        entries = -np.triu(pressure, 1)
        return Prices(self.row_prices, pressure.diagonal() / 4, entries + entries.T)

    def estimate(self) -> float:
        iterates = self._iterates
        value = self._cells.objective @ iterates.clipped + self._dual() @ (iterates.clipped - iterates.on_face)
        return self._constant + self._unit * float(value)

    def moments(self) -> Array:
        on_u = self._square(self._iterates.clipped)
        return np.asarray(4 * on_u - 2 * on_u[0] - 2 * on_u[:, :1] + 1)

    def mean(self) -> Array:
        clipped = self._iterates.clipped
        order = self.lifting.order
        return 2 * np.append(clipped[:order], clipped[order * order :]) - 1

    def state(self) -> Start:
        values, axes = np.linalg.eigh(self._square(self._iterates.on_face))
        kept = values > 1e-5 * values[-1]
        vectors = axes[:, kept] * np.sqrt(values[kept])
        self.work += 2 * self._work_per_step
        return Start(2 * vectors - vectors[0], None, _congruent(self._square(self._dual()), 0.5, 0.5) * self._unit)
