"""Convex rows in the low-rank engine: sequential quadratic programming, with a trust region on the squares."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, absolute, squared_norms
from ..structure.form import SquareSet
from .lagrangian import Lagrangian
from .sdp import Sdp, tangent_rows


def drawn_in(vectors: Array, squares: SquareSet) -> Array:
    """Shortened until they best meet the convex rows, whose tangents are useless far outside."""
    if squares.convex is None:
        return vectors
    u, tried = squared_norms(vectors).astype(float), []
    for share in 0.5 ** np.arange(40):
        point = squares.lo + share * (u - squares.lo)
        tried.append((squares.convex.values(point).max(), point))
        if tried[-1][0] <= 0:
            break
    return _no_longer_than(vectors, min(tried, key=lambda entry: entry[0])[1])


def _no_longer_than(vectors: Array, squares: Array) -> Array:
    shares = np.minimum(squares / np.maximum(squared_norms(vectors).astype(float), 1e-200), 1)
    return vectors * np.sqrt(shares).astype(vectors.dtype)[:, None]


@dataclass
class Tangents:
    """The convex rows of `squares`, as tangents at `centre` that follow the rows of `linear`."""

    linear: Sdp
    squares: SquareSet
    centre: Array

    def sdp(self) -> Sdp:
        return replace(self.linear, rows=self.linear.rows + tangent_rows(self.squares, self.centre))

    def hold(self, engine: Lagrangian, allowance: float) -> bool:
        """Whether the rows themselves, and not only their tangents, are nearly met."""
        if (convex := self.squares.convex) is None:
            return True
        excess = np.maximum(convex.values(squared_norms(engine.vectors)), 0)
        a, b = convex.tangents(self.centre)
        near = (excess <= 1e-2 * (absolute(a) @ self.centre + np.abs(b))).all()
        return bool(near and self._prices(engine) @ excess <= 0.3 * allowance)

    def follow(self, engine: Lagrangian) -> Lagrangian:
        """The engine with new tangents, and with the rows' curvature along each square."""
        self.centre = self._trusted(squared_norms(engine.vectors))
        vectors = _no_longer_than(engine.vectors, self.centre)
        moved = Lagrangian(self.sdp(), vectors, engine.multipliers, engine.bound_multipliers, engine.penalty)
        moved.diagonal[1], moved.diagonal[2] = self._curvature(self._prices(engine)), self.centre
        return moved

    def _curvature(self, prices: Array) -> Array:
        """From two probes, since a norm is flat along the one that raises every square."""
        convex, centre = self.squares.convex, self.centre
        assert convex is not None
        step = 0.05 * centre.min()
        probes = (0, step, step * (-1) ** np.arange(len(centre)))
        here, *nearby = (convex.quick_tangents(centre + probe)[0].T @ prices for probe in probes)
        return np.abs(np.array(nearby) - here).max(axis=0) / step

    def _prices(self, engine: Lagrangian) -> Array:
        return engine.multipliers[len(self.linear.rows) :]

    def _trusted(self, u: Array) -> Array:
        """From the centre towards u, while the rows stay near their tangents. An exponential soon leaves its own."""
        convex, centre = self.squares.convex, self.centre
        assert convex is not None
        a, b = convex.tangents(centre)
        size = absolute(a) @ centre + np.abs(b)
        moved = np.clip(u, centre / 3, 1.5 * centre + 0.3 * centre.mean())
        for _ in range(8):
            if (convex.values(moved) <= np.maximum(a @ moved - b, 0) + size).all():
                break
            moved = np.minimum(moved, (moved + centre) / 2)
        return np.maximum(moved, 1e-9 * moved.max())
