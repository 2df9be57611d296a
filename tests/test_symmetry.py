import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from pyomo_sdqp import maxcut


@pytest.mark.parametrize("holder", [np.asarray, sp.csr_array, pd.DataFrame])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_product_is_symmetric_to_its_own_precision(dtype, holder):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 200, 200)).astype(dtype)
    w, x = a @ (b + b.T) @ a.T, rng.choice([-1, 1], 200)
    assert (w != w.T).any()
    assert maxcut(holder(w)).evaluate(x) == pytest.approx(w[x > 0][:, x < 0].sum(dtype=float), rel=1e-4)


@pytest.mark.parametrize(
    ("dtype", "other"), [(np.float32, 1.001), (np.float64, 1 + 1e-7), (np.float16, 1.01), (int, 0)]
)
def test_a_greater_difference_is_refused(dtype, other):
    with pytest.raises(ValueError, match="symmetric"):
        maxcut(np.array([[0, 1, 0], [other, 0, 6e4], [0, 6e4, 0]], dtype))
