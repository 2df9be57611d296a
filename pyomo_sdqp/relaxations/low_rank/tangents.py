"""Convex rows in the low-rank engine: sequential quadratic programming, with a trust region on the squares."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...model.convex_rows import ConvexRows
from ...runtime.arrays import Array, absolute, squared_norms
from ...verify.sdp.program import Rows, Sdp
from .lagrangian import Lagrangian

_LEAST_SQUARE = 1e-200  # stands in for a zero divisor
_LEAST_CENTRE = 1e-9  # of the largest square: a centre at zero has no usable tangent


class TangentRows:
    """Convex rows as their tangents at a moving centre. `sdp` has them after the rows of `linear`."""

    def __init__(self, linear: Sdp, convex: ConvexRows, centre: Array) -> None:
        self._linear, self._convex = linear, convex
        self._centre_on(centre)

    def _centre_on(self, centre: Array) -> None:
        self._centre = centre
        self._slopes, self._rhs = self._convex.quick_tangents(centre)
        self._a = sp.csr_array(self._slopes)
        self.sdp = replace(self._linear, rows=self._linear.rows + Rows.on_squares(self._a, self._rhs))
        self._size = absolute(self._a) @ centre + np.abs(self._rhs)

    def hold(self, engine: Lagrangian, allowance: float) -> bool:
        """Whether the rows themselves, and not only their tangents, are nearly met."""
        excess = np.maximum(self._convex.values(squared_norms(engine.vectors)), 0)
        return bool((excess <= 1e-2 * self._size).all() and self._duals(engine) @ excess <= 0.3 * allowance)

    def follow(self, engine: Lagrangian) -> Lagrangian:
        """The engine with new tangents, and with the rows' curvature along each square."""
        squares = squared_norms(engine.vectors)
        self._centre_on(self._trusted(squares))
        shrink = np.sqrt(np.minimum(self._centre / np.maximum(squares, _LEAST_SQUARE), 1))  # none passes its centre
        renewed = engine.with_rows(self.sdp.rows, engine.multipliers, engine.vectors * shrink[:, None])
        renewed.diagonal[1] = self._curvature(self._duals(engine))
        renewed.diagonal[2] = self._centre
        return renewed

    def _curvature(self, duals: Array) -> Array:
        """The dualized rows' second derivative in each square, from two probes, since a norm is flat along one."""
        step = 0.05 * self._centre.min()
        probes = (step, step * (-1) ** np.arange(len(self._centre)))
        nearby = [self._convex.quick_tangents(self._centre + probe)[0].T @ duals for probe in probes]
        return np.abs(np.array(nearby) - self._slopes.T @ duals).max(axis=0) / step

    def _duals(self, engine: Lagrangian) -> Array:
        return engine.multipliers[len(self._linear.rows) :]

    def _trusted(self, u: Array) -> Array:
        """The next centre: towards u, as far as the rows stay near their tangents."""
        centre = self._centre
        candidate = np.clip(u, centre / 3, 1.5 * centre + 0.3 * centre.mean())
        for _ in range(8):
            if (self._convex.values(candidate) <= np.maximum(self._a @ candidate - self._rhs, 0) + self._size).all():
                break
            candidate = np.minimum(candidate, (candidate + centre) / 2)
        return np.maximum(candidate, _LEAST_CENTRE * candidate.max())
