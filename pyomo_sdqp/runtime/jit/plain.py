"""What `intrinsics` and `views` provide, in ordinary Numba. A vector is an array of 64 bytes."""

from typing import Any

import numba
import numpy as np


@numba.njit
def load(array: Any, row: int, column: int) -> Any:
    return array[row, np.int64(column) : np.int64(column) + 64 // array.itemsize].copy()


@numba.njit
def store(array: Any, row: int, column: int, lanes: Any) -> None:
    for k in range(len(lanes)):
        array[row, np.int64(column) + k] = lanes[k]


@numba.njit
def prefetch(array: Any, row: int, column: int) -> None:
    """It is only a hint to the processor, so it can be left out."""


@numba.njit
def splat(like: Any, value: float) -> Any:
    return np.full(64 // like.itemsize, value, like.dtype)


@numba.njit
def times(a: Any, b: Any) -> Any:
    return a * b


@numba.njit
def times_plus(a: Any, b: Any, c: Any) -> Any:
    return a * b + c


@numba.njit
def negate_where_less(values: Any, a: Any, b: Any) -> Any:
    return np.where(a < b, -values, values)


@numba.njit
def total(lanes: Any) -> Any:
    return lanes.sum()


@numba.njit
def weighted_rows(indices: Any, data: Any, first: int, last: int, block: Any, column: int) -> Any:
    lanes = splat(block, 0.0)
    for p in range(np.int64(first), np.int64(last)):
        for k in range(len(lanes)):
            lanes[k] += data[p] * block[indices[p], np.int64(column) + k]
    return lanes


@numba.njit
def trailing_zeros(bits: Any) -> int:
    count = 0
    while count < 64 and not (np.uint64(bits) >> np.uint64(count)) & np.uint64(1):
        count += 1
    return count


@numba.njit
def view(whole: Any) -> Any:
    return whole
