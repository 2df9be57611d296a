"""A problem on spins alone, as a weighted graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import EPS, Array, Sparse, entry_rows, symmetric


class Neighbours(NamedTuple):
    """Vertex i meets heads[p] by edges[p], for starts[i] ≤ p < starts[i + 1]. Each vertex's heads rise."""

    starts: Array
    heads: Array
    edges: Array


@dataclass(frozen=True)
class Graph:
    """Maximise constant + Σ weights[e]·y[tails[e]]·y[heads[e]] over y = ±1.

    Edges are distinct and sorted, with tail < head. The problem that the graph stands for may be up to `error` higher.
    """

    size: int
    tails: Array
    heads: Array
    weights: Array
    constant: float = 0.0
    error: float = 0.0

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Graph, (self.size, self.tails, self.heads, self.weights, self.constant, self.error)

    @classmethod
    def of_couplings(cls, couplings: Sparse, constant: float = 0.0, error: float = 0.0) -> "Graph":
        """For yᵀ·couplings·y, with a symmetric matrix whose diagonal is zero."""
        rows = entry_rows(couplings)
        upper = np.flatnonzero((rows < couplings.indices) & (couplings.data != 0))
        upper = upper[np.lexsort((couplings.indices[upper], rows[upper]))]
        tails = rows[upper].astype(np.int32)
        heads = couplings.indices[upper].astype(np.int32)
        return cls(couplings.shape[0], tails, heads, 2 * couplings.data[upper], constant, error)

    def couplings(self) -> Sparse:
        return symmetric(self.size, self.tails, self.heads, self.weights)

    @cached_property
    def neighbours(self) -> Neighbours:
        owners = np.concatenate([self.heads, self.tails])
        order = np.argsort(owners, kind="stable")
        starts = np.zeros(self.size + 1, np.int32)
        starts[1:] = np.cumsum(np.bincount(owners, minlength=self.size))
        others = np.concatenate([self.tails, self.heads])[order]
        return Neighbours(starts, others, (order % max(len(self.weights), 1)).astype(np.int32))

    @cached_property
    def abs_sum(self) -> float:
        return float(np.abs(self.weights).sum())

    def widened(self, value: float, rounded: float) -> float:
        """A true bound from one on the edges' part, whose roundings acted on numbers that add up to `rounded`."""
        return self.constant + (value + self.error + EPS * (rounded + 2 * abs(value) + abs(self.constant)))

    def products(self, spins: Array) -> Array:
        return np.asarray(spins[self.tails] * spins[self.heads], float)

    def value(self, spins: Array) -> float:
        return float(self.weights @ self.products(spins)) + self.constant
