import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from support import reduced

import pyomo_sdqp
from pyomo_sdqp.paper.relaxation import relaxation_of
from pyomo_sdqp.relaxations.low_rank.engine import random_start
from pyomo_sdqp.relaxations.low_rank.mixing import Mixing
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.threads import Team
from pyomo_sdqp.verify.sdp.cholesky import Band, dense_test
from pyomo_sdqp.verify.sdp.dual import CHOLESKY, LANCZOS, Dual, RiskBudget
from pyomo_sdqp.verify.sdp.elimination import SparseCholesky
from pyomo_sdqp.verify.sdp.lanczos import Lanczos
from pyomo_sdqp.verify.sdp.vectors import fields_of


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
    for test in (dense_test, band.test, SparseCholesky.of(matrix).test):
        assert test(matrix, np.full(241, top * (1 + 1e-8)))
        assert not test(matrix, np.full(241, top * (1 - 1e-13)))


def weighted(graph, rng):
    upper = sp.triu(nx.to_scipy_sparse_array(graph, dtype=float), format="csr")
    upper.data = rng.standard_normal(upper.nnz)
    return sp.csr_array(upper + upper.T)


GRAPHS = {
    "no edges": nx.empty_graph(5),
    "a clique": nx.complete_graph(30),
    "a tree": nx.barabasi_albert_graph(129, 1, seed=0),
    "hubs": nx.barabasi_albert_graph(320, 4, seed=0),
    "pieces": nx.gnm_random_graph(256, 230, seed=0),
    "a large core": nx.gnm_random_graph(400, 5000, seed=0),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_elimination_finds_a_shortfall_wherever_it_lies(name):
    """Rows of very different sizes, and one entry of the diagonal just above or below the least that will do."""
    rng = np.random.default_rng(0)
    matrix = weighted(GRAPHS[name], rng)
    size = matrix.shape[0]
    diagonal = np.linalg.eigvalsh(matrix.toarray())[-1] + rng.uniform(0.1, 1, size)
    spare = 1 / np.linalg.inv(np.diag(diagonal) - matrix.toarray()).diagonal()
    scale = 2.0 ** rng.integers(-30, 30, size)
    scaled = sp.csr_array(matrix * scale * scale[:, None])
    elimination = SparseCholesky.of(scaled)
    for i in elimination.order[np.linspace(0, size - 1, 8).astype(int)]:
        for share, passes in ((1 - 1e-6, True), (1 + 1e-11, False), (np.nan, False)):
            lowered = diagonal - np.where(np.arange(size) == i, share * spare, 0)
            assert elimination.test(scaled, lowered * scale**2) == passes


@pytest.mark.parametrize("name", GRAPHS)
def test_elimination_charges_each_row_for_all_its_fill(name):
    graph = GRAPHS[name]
    elimination = SparseCholesky.of(weighted(graph, np.random.default_rng(0)))
    filled = nx.to_numpy_array(graph, elimination.order.tolist(), dtype=bool) | np.eye(len(graph), dtype=bool)
    steps = len(elimination.lengths)
    for j in range(steps):
        below = j + 1 + np.flatnonzero(filled[j + 1 :, j])
        assert len(below) == elimination.lengths[j]
        filled[np.ix_(below, below)] = True
    filled[steps:, steps:] = True
    assert (elimination.counts[elimination.order] == filled.sum(axis=1)).all()


@pytest.mark.parametrize("name", GRAPHS)
def test_rounding_lets_no_singular_matrix_pass(name):
    """A Laplacian with whole weights is singular in exact arithmetic."""
    for seed in range(10):
        matrix = weighted(GRAPHS[name], np.random.default_rng(seed))
        matrix.data = np.ceil(1000 * np.abs(matrix.data))
        assert not SparseCholesky.of(matrix).test(matrix, matrix.sum(axis=1))


@pytest.mark.parametrize("rank", [16, 32, 48])
def test_the_vectors_show_most_of_the_excess_and_never_more(rank):
    rng = np.random.default_rng(0)
    sdp = relaxation_of(reduced(pyomo_sdqp.maxcut(weighted(nx.gnm_random_graph(320, 9000, seed=0), rng))).form)
    mixing = Mixing(sdp, random_start(sdp, rank, rng), Team())
    for sweeps in (20, 40):  # by the end, V is all but singular
        for _ in range(sweeps):
            mixing.sweep()
        assert np.allclose(fields_of(sdp.couplings, mixing.vectors), sdp.couplings @ mixing.vectors, atol=1e-5)
        dual = Dual(sdp, mixing.vectors)
        excess = dual.best(RiskBudget(rng), Clock()) - dual.estimate
        noise = 4 * np.finfo(np.float32).eps * dual.estimate
        assert 0.3 * excess - noise < dual.least_excess < excess + noise


def test_a_graph_with_hubs_is_certified_by_a_factorisation():
    """The relaxation of a windmill of triangles is 9/4 for each."""
    result = pyomo_sdqp.solve(pyomo_sdqp.maxcut(nx.windmill_graph(400, 3)), polish=False)
    assert result.certificate == CHOLESKY
    assert 900 <= result.relaxation_bound <= 900 * (1 + 1e-4)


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
        dual = Dual(relaxation_of(small.form), vectors)
        assert dual.best(RiskBudget(rng), Clock()) >= value
        assert dual.within(value * (1 - 1e-9), RiskBudget(rng), Clock()) is None


def test_a_suggestion_too_low_on_an_isolated_variable_is_raised():
    q = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 5.0]])
    small = reduced(pyomo_sdqp.Problem(q, square_upper=1, rows=([1, 1, 1], None, 2.5)))
    dual = Dual(relaxation_of(small.form), np.ones((3, 1)), y=np.zeros(3))
    assert dual.best(RiskBudget(np.random.default_rng(0)), Clock()) * small.unit >= 6.5


def test_a_large_random_graph_is_certified_by_lanczos():
    weights = nx.to_scipy_sparse_array(nx.gnm_random_graph(5000, 15_000, seed=0), dtype=float)
    result = pyomo_sdqp.solve(pyomo_sdqp.maxcut(weights), polish=False)
    laplacian = sp.diags(weights.sum(axis=1)) - weights
    assert result.certificate == LANCZOS and "1e-9" in LANCZOS
    assert result.objective < result.relaxation_bound < 5000 / 4 * eigsh(laplacian, 1, which="LA")[0][0]
