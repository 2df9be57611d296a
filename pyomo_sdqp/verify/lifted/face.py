"""Facial reduction: the linear equalities of a node, and the affine set of t that they leave."""

from functools import cached_property

import numpy as np

from ...runtime.arrays import Array

_DEPENDENT = 1e-7  # of the largest singular value: a weaker direction is no constraint


class Face:
    """The set |equalities·(1, t)| ≤ side_error.

    Up to rounding, t = nearest + basis·z + inverse·equalities·(1, t). Only `equalities` and `side_error` are relied on:
    the certificate pays for whatever is inexact in the rest.
    """

    def __init__(self, equalities: Array, side_error: Array) -> None:
        scale = 2.0 ** -np.frexp(np.linalg.norm(equalities[:, 1:], axis=1))[1]
        self.equalities = equalities * scale[:, None]
        self.side_error = side_error * scale
        self.order = equalities.shape[1]

    def __len__(self) -> int:
        return len(self.side_error)

    @cached_property
    def _split(self) -> tuple[Array, Array]:
        size = self.order - 1
        if not len(self):
            return np.zeros((size, 0)), np.zeros((0, size))
        left, values, right = np.linalg.svd(self.equalities[:, 1:], full_matrices=False)
        rank = int(np.count_nonzero(values > _DEPENDENT * values[0]))
        return (right[:rank].T / values[:rank]) @ left[:, :rank].T, right[:rank]

    @cached_property
    def basis(self) -> Array:
        across = self._split[1]
        if not len(across):
            return np.eye(self.order - 1)
        return np.ascontiguousarray(np.linalg.qr(across.T, mode="complete")[0][:, len(across) :])

    @property
    def inverse(self) -> Array:
        return self._split[0]

    @cached_property
    def nearest(self) -> Array:
        return np.asarray(-self.inverse @ self.equalities[:, 0])

    @cached_property
    def spanning(self) -> Array:
        """Orthonormal columns that span the face's (t₀, t)."""
        columns = np.zeros((self.order, self.basis.shape[1] + 1))
        columns[:, 0] = np.append(1, self.nearest) / np.sqrt(1 + self.nearest @ self.nearest)
        columns[1:, 1:] = self.basis
        return columns

    @cached_property
    def normals(self) -> Array:
        """The independent equalities, as rows that are orthonormal but for their entries on t₀."""
        across = self._split[1]
        return np.column_stack([-across @ self.nearest, across])
