"""The vector operations, against NumPy."""

import numba
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_sdqp.runtime.arrays import compressed
from pyomo_sdqp.runtime.compiled import DOUBLE_LANES, SINGLE_LANES, store, weighted_rows


@numba.njit
def product(starts, indices, data, block, column, result):
    for i in range(len(result)):
        store(result, i, 0, weighted_rows(indices, data, starts[i], starts[i + 1], block, column))


@pytest.mark.parametrize(("dtype", "lanes"), [(np.float32, SINGLE_LANES), (np.float64, DOUBLE_LANES)])
def test_weighted_rows_of_any_length_equal_the_product(dtype, lanes):
    rng = np.random.default_rng(0)
    matrix = np.tril(rng.integers(1, 9, (7, 7)), -1)  # rows of 0 to 6 entries
    block = rng.integers(-9, 9, (7, 2 * lanes)).astype(dtype)
    result = np.full((7, lanes), np.nan, dtype)
    product(*compressed(sp.csr_array(matrix)), block, lanes, result)
    assert np.array_equal(result, matrix @ block[:, lanes:])
