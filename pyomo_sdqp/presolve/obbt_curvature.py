"""Multipliers Λ ≥ 0 on products of constraints, to make a quadratic strongly concave. See verify/level_set.py."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..backends.clarabel import ConicProgram, nonnegative_cone, semidefinite_cone, suggest_conic
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.level_set import Halfspaces

_PENALTIES = (1.0, 8.0, 64.0, 1e3, 1e5)  # times the largest entry of the matrix
_LARGEST_SEARCHED_ORDER = 30
_MOST_SEARCHED_HALFSPACES = 60
_MULTIPLIER_COST = 1e-4  # beside the curvature: large multipliers make wide bounds


def product_multipliers(q: Array, halfspaces: Halfspaces, clock: Clock) -> Iterator[sp.csr_array]:
    """In turn: zero; those that cancel products of one-sided variables; penalties on ranged rows; those of an SDP."""
    count, boxed = len(halfspaces.room), halfspaces.boxed
    none = sp.csr_array((count, count))
    yield none
    signs = halfspaces.slopes[np.arange(len(boxed)), boxed]
    helpful = np.maximum(-q[np.ix_(boxed, boxed)] * signs * signs[:, None], 0)
    np.fill_diagonal(helpful, 0)
    cancelling = sp.csr_array(helpful)
    cancelling.resize((count, count))
    bases = [none, cancelling] if cancelling.nnz else [none]
    yield from bases[1:]
    size = np.abs(q).max()
    if halfspaces.ranges.size:
        pairs = sp.csr_array((np.ones(halfspaces.ranges.shape[1]), tuple(halfspaces.ranges)), shape=(count, count))
        for penalty in _PENALTIES:
            yield from (base + penalty * size * (pairs + pairs.T) for base in bases)
    if len(q) <= _LARGEST_SEARCHED_ORDER and 1 < count <= _MOST_SEARCHED_HALFSPACES and size > 0:
        yield from (size * found for found in _searched(q / size, halfspaces.slopes, clock))


def _searched(q: Array, slopes: Array, clock: Clock) -> Iterator[sp.csr_array]:
    """The Λ of the SDP that maximises t ≤ 1 subject to q + slopesᵀ·Λ·slopes ⪯ −t·I."""
    first, second = np.triu_indices(len(slopes), 1)
    i, j = np.tril_indices(len(q))
    packing = np.where(i == j, 1.0, math.sqrt(2))
    products = (slopes[first][:, i] * slopes[second][:, j] + slopes[first][:, j] * slopes[second][:, i]) * packing
    signs = sp.diags_array(np.append(-np.ones(len(first)), 1.0))
    matrix = sp.vstack([signs, sp.csc_array(np.column_stack([products.T, i == j]))], format="csc")
    ends = np.concatenate([np.zeros(len(first)), [1.0], -q[i, j] * packing])
    cost = np.append(np.full(len(first), _MULTIPLIER_COST), -1.0)
    cones = [nonnegative_cone(len(cost)), semidefinite_cone(len(q))]
    solution = suggest_conic(ConicProgram(sp.csc_array((len(cost), len(cost))), cost, matrix, ends, cones), clock)
    if solution is not None and np.isfinite(solution.x).all() and solution.x[-1] > 0:
        half = sp.csr_array((np.maximum(solution.x[:-1], 0), (first, second)), shape=(len(slopes), len(slopes)))
        yield half + half.T
