"""Proving Diag(d) − C ⪰ 0 by a Cholesky factorisation.

A factorisation of A that succeeds in floating point is exact for some A + E with
|Eᵢⱼ| ≤ γ·√(AᵢᵢAⱼⱼ), where γ is the length of an inner product times the unit roundoff.
So the diagonal is first shrunk by enough to pay for any such E.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...runtime.arrays import EPS, Array, Sparse, entry_rows

_MOST_HUBS = 32


def factors(matrix: Array) -> bool:
    """Does the Cholesky factorisation succeed? Only the upper triangle is read, and it may be overwritten."""
    if len(matrix) <= 250:
        try:  # NumPy's call lets other threads run
            return bool(np.isfinite(np.linalg.cholesky(matrix.T).diagonal()).all())
        except np.linalg.LinAlgError:
            return False
    factor, info = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
    return info == 0 and bool(np.isfinite(factor.diagonal()).all())


def dense_flops(order: int) -> float:
    """The flops of a dense factorisation, with an allowance for filling the matrix."""
    return order**3 / 3 + 60 * order**2


def dense_test(couplings: Any, diagonal: Array) -> bool:
    """Is Diag(diagonal) − couplings proven positive semidefinite?"""
    matrix = (-couplings).toarray() if sp.issparse(couplings) else -couplings
    np.fill_diagonal(matrix, diagonal * (1 - (len(diagonal) + 2) ** 2 * EPS))
    return factors(matrix)


@dataclass(frozen=True)
class Band:
    """An order in which the matrix is a band, bordered by the rows of a few hubs such as x₀."""

    position: Array
    hubs: int
    width: int

    @classmethod
    def of(cls, couplings: Sparse) -> "Band":
        degree = np.diff(couplings.indptr)
        hubs = np.flatnonzero(degree > 10 * degree.mean() + 10)
        hubs = hubs[np.argsort(-degree[hubs], kind="stable")[:_MOST_HUBS]]
        body = np.delete(np.arange(len(degree)), hubs)
        inner = couplings[body][:, body].tocsr() if len(hubs) else couplings
        position = np.empty(len(degree), dtype=np.int32)
        position[np.concatenate([body[reverse_cuthill_mckee(inner, symmetric_mode=True)], hubs])] = range(len(degree))
        distance = position[body][entry_rows(inner)] - position[body][inner.indices]
        return cls(position, len(hubs), int(distance.max(initial=0)))

    @property
    def flops(self) -> float:
        return len(self.position) * float(self.width + self.hubs + 20) ** 2

    @property
    def entries(self) -> int:
        return len(self.position) * (self.width + self.hubs + 1)

    def test(self, couplings: Sparse, diagonal: Array) -> bool:
        """As `dense_test`, by a banded factorisation and the Schur complement of the hubs."""
        n = len(diagonal)
        body = len(diagonal) - self.hubs
        reach = self.width + self.hubs + 2
        ordered = np.empty(n)
        ordered[self.position] = diagonal
        row, column = self.position[entry_rows(couplings)], self.position[couplings.indices]
        band = np.zeros((self.width + 1, body), order="F")
        band[0] = ordered[:body] * (1 - 4 * reach**2 * EPS)
        inside = (row > column) & (row < body)
        band[(row - column)[inside], column[inside]] = -couplings.data[inside]
        factor, info = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if info != 0 or not np.isfinite(factor[0]).all():
            return False
        if not self.hubs:
            return True
        border = np.zeros((n, self.hubs))
        outside = column >= body
        border[row[outside], column[outside] - body] = -couplings.data[outside]
        solved = lapack.dtbtrs(factor, border[:body], uplo="L")[0]
        return factors(border[body:] + np.diag(ordered[body:] * (1 - 2 * n * reach * EPS)) - solved.T @ solved)
