import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_sdqp.runtime import gram
from pyomo_sdqp.runtime.clock import Clock


@pytest.mark.parametrize("decades", [0, 12])
def test_rows_that_overlap_at_random_are_solved_however_the_weights_spread(decades, monkeypatch):
    monkeypatch.setattr(gram, "_MOST_CYCLES", 200)
    rng = np.random.default_rng(0)
    where = (np.repeat(np.arange(600), 4), rng.integers(1800, size=2400))
    a = sp.csr_array((rng.random(2400), where), shape=(600, 1800))
    weights = 10.0 ** (-decades * (rng.random(1800) < 2 / 3))
    own = np.full(600, 1e-13)
    matrix = (a * weights) @ a.T + sp.diags(own)
    wanted = rng.standard_normal(600)
    sides = matrix @ wanted
    found = gram.Gram(a, weights, own, Clock()).solve(sides, 1e-12)
    assert np.abs((matrix @ found - sides) / matrix.diagonal()).max() < 1e-4
    assert np.abs(matrix @ found - sides).max() < 1e-10
