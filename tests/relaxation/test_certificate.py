import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from support import dense_graph, reduced

import pyomo_sdqp
from pyomo_sdqp.relaxation.certificate import LANCZOS, Chance, Dual
from pyomo_sdqp.relaxation.cholesky import Band, dense_test
from pyomo_sdqp.relaxation.lanczos import Lanczos
from pyomo_sdqp.relaxation.sdp import Sdp
from pyomo_sdqp.runtime.clock import Clock


def grid_with_a_hub(seed):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 20))
    graph.add_edges_from((240, i) for i in range(240))
    upper = sp.triu(nx.to_scipy_sparse_array(graph, dtype=float), format="csr")
    upper.data = np.random.default_rng(seed).standard_normal(upper.nnz)
    return sp.csr_array(upper + upper.T)


@pytest.mark.parametrize("seed", range(5))
def test_factorisations_pass_just_above_the_eigenvalue_and_not_below(seed):
    matrix = grid_with_a_hub(seed)
    top, band = np.linalg.eigvalsh(matrix.toarray())[-1], Band.of(matrix)
    assert band.hubs == 1 and band.width < 30
    for test in (dense_test, band.test):
        assert test(matrix, np.full(241, top * (1 + 1e-8)))
        assert not test(matrix, np.full(241, top * (1 - 1e-13)))


@pytest.mark.parametrize("steps", [2, 10, 40, 400])
def test_lanczos_is_above_an_eigenvalue_that_its_ritz_values_miss(steps):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        diagonal = np.append(rng.uniform(-1, 0.999, 2000), 1.0)
        lanczos = Lanczos(sp.csr_array((2001, 2001)), diagonal, rng.standard_normal(2001))
        lanczos.advance(steps)
        assert lanczos.least_above(lanczos.needed(1e-10)) >= 1
    assert steps < 400 or lanczos.least_above(lanczos.needed(1e-10)) < 1.02


@pytest.mark.parametrize("size", [21, 401, 3001])
def test_any_vectors_give_a_true_bound(size):
    """An odd cycle's relaxation is n(1 + cos(π/n))/2."""
    small, rng = reduced(pyomo_sdqp.maxcut(nx.cycle_graph(size))), np.random.default_rng(0)
    value = size * (1 + np.cos(np.pi / size)) / 2 / small.unit
    for vectors in (rng.standard_normal((size, 3)), (-1.0) ** np.arange(size)[:, None]):
        dual = Dual(Sdp.of(small.form), vectors)
        assert dual.best(Chance(rng), Clock()).value >= value
        assert dual.within(value * (1 - 1e-9), Chance(rng), Clock()) is None


def test_a_suggestion_too_low_on_an_isolated_variable_is_raised():
    q = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 5.0]])
    small = reduced(pyomo_sdqp.Problem(q, square_upper=1, rows=([1, 1, 1], None, 2.5)))
    dual = Dual(Sdp.of(small.form), np.ones((3, 1)), y=np.zeros(3))
    assert dual.best(Chance(np.random.default_rng(0)), Clock()).value * small.unit >= 6.5


def test_a_large_random_graph_is_certified_by_lanczos():
    weights = sp.csr_array(dense_graph(3000, density=0.002))
    result = pyomo_sdqp.solve(pyomo_sdqp.maxcut(weights), polish=False)
    laplacian = sp.diags(weights.sum(axis=1)) - weights
    assert result.certificate == LANCZOS and "1e-9" in LANCZOS
    assert result.objective < result.relaxation_bound < 3000 / 4 * eigsh(laplacian, 1, which="LA")[0][0]
