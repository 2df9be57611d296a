"""The exact maximum of a small node, by trying every point."""

import numpy as np

from ..runtime.arrays import Array
from .lifted.spins import SpinLifting

MOST_SPINS = 20


def enumerate_spins(lifting: SpinLifting) -> tuple[Array, float]:
    """The node's best point, and its bound."""
    t, value = best_spins(lifting.couplings)
    return lifting.original(t[:, None])[:, 0], value + lifting.constant


def _all_signs(count: int) -> Array:
    return 1.0 - 2 * ((np.arange(2**count)[:, None] >> np.arange(count)) & 1)


def best_spins(couplings: Array) -> tuple[Array, float]:
    """The t with t[0] = 1 that maximises tᵀCt, and that value. Two halves meet in one matrix product."""
    half = len(couplings) // 2 + 1
    first = np.insert(_all_signs(half - 1), 0, 1, axis=1)
    second = _all_signs(len(couplings) - half)
    own_first = np.einsum("ij,ij->i", first @ couplings[:half, :half], first)
    own_second = np.einsum("ij,ij->i", second @ couplings[half:, half:], second)
    left = np.column_stack([2 * first @ couplings[:half, half:], own_first, np.ones(len(first))])
    values = left @ np.column_stack([second, np.ones(len(second)), own_second]).T
    i, j = np.unravel_index(np.argmax(values), values.shape)
    return np.concatenate([first[i], second[j]]), float(values[i, j])
