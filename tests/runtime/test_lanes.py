"""The vector operations and their fallbacks, against NumPy."""

import numba
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_sdqp.runtime.arrays import compressed
from pyomo_sdqp.runtime.jit import DOUBLE_LANES, SINGLE_LANES, intrinsics, plain

pytestmark = pytest.mark.parametrize("ops", [intrinsics, plain], ids=["intrinsics", "plain"])


@pytest.mark.parametrize(("dtype", "lanes"), [(np.float32, SINGLE_LANES), (np.float64, DOUBLE_LANES)])
def test_weighted_rows_of_any_length_equal_the_product(ops, dtype, lanes):
    @numba.njit
    def product(starts, indices, data, block, column, result):
        for i in range(len(result)):
            ops.store(result, i, 0, ops.weighted_rows(indices, data, starts[i], starts[i + 1], block, column))

    rng = np.random.default_rng(0)
    matrix = np.tril(rng.integers(1, 9, (7, 7)), -1)  # rows of 0 to 6 entries
    block = rng.integers(-9, 9, (7, 2 * lanes)).astype(dtype)
    result = np.full((7, lanes), np.nan, dtype)
    product(*compressed(sp.csr_array(matrix)), block, lanes, result)
    assert np.array_equal(result, matrix @ block[:, lanes:])


def test_arithmetic_goes_lane_by_lane(ops):
    @numba.njit
    def combined(block):
        ops.prefetch(block, 1, 0)
        a, b = ops.load(block, 0, 1), ops.load(block, 1, 1)
        return ops.total(ops.negate_where_less(ops.times_plus(ops.splat(block, 3.0), a, ops.times(a, b)), a, b))

    block = np.random.default_rng(0).integers(-9, 9, (2, SINGLE_LANES + 2)).astype(np.float32)
    a, b = block[:, 1:-1]
    assert combined(block) == np.where(a < b, -1, 1) @ (3 * a + a * b)


def test_trailing_zeros(ops):
    count = numba.njit(lambda bits: ops.trailing_zeros(bits))
    assert [count(np.uint64(bits)) for bits in (1, 40, 2**63)] == [0, 3, 63]
