"""The ADMM engine (Douglas–Rachford): each step has one eigendecomposition on the face, and one clipping.

It works on u = (1 + t)/2, where uᵢuⱼ ≥ 0 and the conflicts are bounds on single entries (Oliveira, Wolkowicz and Xu).
The other rows are met by a warm-started pass of Dykstra's method. Most steps skip the eigendecomposition, and follow
the last one to first order.
"""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.lifted.certificate import Duals, dualized_matrix
from ...verify.lifted.lifting import Lifting
from ...verify.sdp.program import Rows
from .admm_steps import CHEAP_STEPS, Cells, Iterates, flat_rows, split_steps
from .engine import EngineStart

_STEPS = 6  # exact projections in a round
_FIRST_BALANCE = 0.5  # the penalty, over the dual matrix's size beside Z's
_BALANCES = (0.005, 5.0)
_EVEN_ERRORS = (0.05, 1.5)  # the certificate's lag over the cost of Z's infeasibility: outside, the balance moves
_LEAST_TRACE = 1e-9
_BALANCE_STEP = 1.4
_SINGLE_PRECISION_ORDER = 50  # from here on, discrete problems take their eigenvectors in float32
_STEP_WORK = 2e8  # rough nanoseconds between looks at the clock
_CALL_WORK = 1e5


def _congruent(matrix: Array, scale: float, offset: float) -> Array:
    """TᵀMT, where T takes (1, v) to (1, offset + scale·v)."""
    for _ in range(2):
        matrix = np.vstack([matrix[0] + offset * matrix[1:].sum(axis=0), scale * matrix[1:]]).T
    return np.ascontiguousarray(matrix)


def _scales(lifting: Lifting, vectors: Array) -> Array:
    """A diagonal scaling of Z. Steep variables weigh more, and so does u₀ where many variables are far from zero.

    A slack weighs as its row's terms do.
    """
    count = len(lifting.inside)
    scale = np.ones(lifting.order)
    squares = np.where(lifting.on_spheres, np.abs(vectors @ vectors[0]), (vectors**2).sum(axis=1))
    curvature = np.abs(lifting.objective.diagonal()) * ~lifting.on_spheres
    if curvature.any():
        scale = np.maximum(curvature / np.quantile(curvature[curvature > 0], 0.25), 1) ** (1 / 3)
    scale[0] = max(float(squares[1 : 1 + count].sum()), _LEAST_TRACE) ** 0.25
    equalities = lifting.face.equalities[: lifting.order - 1 - count]
    scale[1 + count :] = np.abs(equalities[:, 1 + count :].diagonal()) / np.linalg.norm(
        equalities[:, 1 : 1 + count] / scale[1 : 1 + count], axis=1
    )
    return scale


class Admm:
    """An `Engine`. Users know it by the name "splitting"."""

    name = "splitting"

    def __init__(
        self, lifting: Lifting, rows: Rows, duals: Array, start: EngineStart | None, rng: np.random.Generator
    ) -> None:
        self.lifting = lifting
        self.work = 0.0
        self._balance = start.balance if start is not None and start.balance else _FIRST_BALANCE
        order = lifting.order
        vectors = np.append(1, lifting.face.nearest)[:, None] if start is None else start.vectors
        vectors = (vectors + vectors[0]) / 2
        scale = _scales(lifting, vectors)
        self._scale = np.append(np.outer(scale, scale), np.full(len(lifting.outside), scale[0]))
        spanning = lifting.face.spanning
        self._basis = np.empty((0, 0))
        if spanning.shape[1] < order:
            self._basis = np.ascontiguousarray(np.linalg.qr(scale[:, None] * (spanning + spanning[0]))[0])
        objective = np.append(_congruent(lifting.objective, 2, -1), 2 * lifting.outside_objective)
        self._constant = lifting.constant - float(lifting.outside_objective.sum()) + objective[0]
        objective[0] = 0
        objective /= self._scale
        self._unit = float(np.linalg.norm(objective)) or 1.0
        self._cells = Cells(objective / self._unit, scale, lifting.on_spheres, lifting.zero_entries)
        self._single = order >= _SINGLE_PRECISION_ORDER and bool(lifting.layout.model.discrete[lifting.inside].all())
        self._iterates = Iterates(*np.zeros((4, len(objective))))
        self._iterates.on_face[:] = np.append(vectors @ vectors.T, np.full(len(lifting.outside), 0.5)) * self._scale
        dual = np.zeros(len(objective))
        self._penalty = self._balanced(objective / self._unit) or 1.0
        if start is not None and start.dual is not None:
            dual[: order * order] = _congruent(start.dual, 2, -1).ravel() / self._unit
            dual /= self._scale
            self._penalty = self._balanced(dual) or self._penalty
        self._iterates.state[:] = self._iterates.on_face - dual / self._penalty
        self._iterates.clipped[:] = self._iterates.on_face
        self._steps = 0
        self._rank = order // 4
        self.renew(rows, duals)

    def renew(self, rows: Rows, duals: Array) -> None:
        self._given_rows = rows
        self._rows = flat_rows(rows, self._cells)
        self._row_steps = duals / (self._unit * self._penalty)
        self.work += _CALL_WORK + 30 * len(rows.left)

    @property
    def _work_per_step(self) -> float:
        order = self.lifting.order
        size = self._basis.shape[1] or order
        spectral = (55 * size**2 + 0.12 * size**3) * (0.65 if self._single else 1)
        clipping = 3e3 + 5 * order**2 + 5 * len(self._rows.cell)
        return spectral + 0.05 * order**2 * size + clipping + CHEAP_STEPS * (clipping + 0.12 * order**2 * self._rank)

    def advance(self, effort: float, clock: Clock) -> None:
        if self._steps:
            self._rebalance()
        steps = math.ceil(_STEPS * effort * (1 if self.lifting.order > 30 else 3))
        batch = max(1, int(_STEP_WORK / self._work_per_step))
        for done in range(0, steps, batch):
            if done and clock.expired:
                break
            count = min(batch, steps - done)
            self._rank = split_steps(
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

    def _size_on_face(self, dual: Array) -> float:
        matrix = self._square(dual)
        return float(np.linalg.norm(self._basis.T @ matrix @ self._basis if len(self._basis) else matrix))

    def _balanced(self, dual: Array) -> float:
        size = float(np.linalg.norm(self._square(self._iterates.on_face)[1:, 1:]))
        return self._balance * self._size_on_face(dual) / max(size, 1)

    def learn(self, certified: float) -> None:
        """Adapts the penalty: with a lower one the dual matrix converges sooner, and with a higher one Z."""
        iterates = self._iterates
        lag = (certified - self.estimate()) / self._unit
        infeasibility = np.linalg.norm(iterates.clipped - iterates.on_face) * self._size_on_face(self._dual())
        if lag > _EVEN_ERRORS[1] * infeasibility:
            self._balance = max(self._balance / _BALANCE_STEP, _BALANCES[0])
        elif lag < _EVEN_ERRORS[0] * infeasibility:
            self._balance = min(self._balance * _BALANCE_STEP, _BALANCES[1])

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
    def row_duals(self) -> Array:
        return self._row_steps * (self._unit * self._penalty)

    def duals(self) -> Duals:
        """The duals in t, by uᵢ² − uᵢ = (tᵢ² − 1)/4, with the rows' terms on fixed entries, which the steps omit."""
        pressure = self._square(self._iterates.pressure * self._scale) * (self._unit * self._penalty)
        entries = -np.triu(pressure, 1)
        entries += entries.T
        dualized = dualized_matrix(self.lifting, self._given_rows, self.row_duals)[0]
        entries += 4 * self.lifting.zero_entries * dualized
        return Duals(self.row_duals, pressure.diagonal() / 4 - dualized.diagonal() * self.lifting.on_spheres, entries)

    def estimate(self) -> float:
        iterates = self._iterates
        value = self._cells.objective @ iterates.clipped + self._dual() @ (iterates.clipped - iterates.on_face)
        return self._constant + self._unit * float(value)

    def moments(self) -> Array:
        on_u = self._square(self._iterates.clipped / self._scale)
        return np.asarray(4 * on_u - 2 * on_u[0] - 2 * on_u[:, :1] + 1)

    def mean(self) -> Array:
        clipped = self._iterates.clipped / self._scale
        order = self.lifting.order
        return 2 * np.append(clipped[:order], clipped[order * order :]) - 1

    def state(self) -> EngineStart:
        values, axes = np.linalg.eigh(self._square(self._iterates.on_face / self._scale))
        kept = values > 1e-5 * values[-1]
        vectors = axes[:, kept] * np.sqrt(values[kept])
        self.work += 2 * self._work_per_step
        return EngineStart(
            2 * vectors - vectors[0],
            None,
            _congruent(self._square(self._dual() * self._scale), 0.5, 0.5) * self._unit,
            self._balance,
        )
