"""Sign constraints as a signed graph."""

import numpy as np
import pytest

from pyomo_sdqp.model.signs import distinct_pairs


@pytest.mark.parametrize("count", [0, 500])
def test_distinct_pairs_are_sorted_and_keep_both_signs(count):
    rng = np.random.default_rng(0)
    pairs = np.column_stack([rng.integers(0, 12, (count, 2)) * 400_000, rng.choice([-1, 1], count)]).astype(np.int32)
    truth = sorted({(min(i, j), max(i, j), sign) for i, j, sign in pairs.tolist() if i != j})
    assert list(map(tuple, distinct_pairs(pairs).tolist())) == truth
