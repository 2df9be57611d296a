"""The bound on models that are too large for a dense Z."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from row_programs import SMALL_FAMILIES, discrete_programs

from pyomo_sdqp import Problem, explain, maxcut, solve
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.relaxations.lifted.sparse import relax_sparse
from pyomo_sdqp.relaxations.low_rank.engine import EngineContext
from pyomo_sdqp.relaxations.sdp import Accuracy
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.threads import Team
from pyomo_sdqp.verify.lifted.layout import Layout
from pyomo_sdqp.verify.lifted.sparse_certificate import bound_on_face
from pyomo_sdqp.verify.lifted.sparse_lifting import SparseLifting
from pyomo_sdqp.verify.sdp.dual import Dual, RiskBudget


def test_the_bound_is_true_from_the_engine_and_from_any_dual_point():
    rng = np.random.default_rng(0)
    context = EngineContext(Clock(), RiskBudget(rng), Team())
    on_faces = 0
    for program, points in discrete_programs(SMALL_FAMILIES, 8):
        if not len(points) or (program.lower == program.upper).all():
            continue
        optimum = max(map(program.value, points))
        lifting = SparseLifting(Layout(program), program.lower, program.upper)
        sdp = lifting.sdp
        relaxed = relax_sparse(lifting, Accuracy(1e-3, 1e-6, sdp.constant), -math.inf, 2e5, context)
        assert optimum <= lifting.unit * relaxed.bound < math.inf
        if len(lifting.face):
            dual = Dual(sdp, relaxed.vectors, rng.standard_normal(len(sdp.rows)))
            bound = bound_on_face(dual, rng.standard_normal(sdp.size), lifting.face, 0.0, context.risk_budget, Clock())
            assert optimum <= lifting.unit * bound
            on_faces += 1
    assert on_faces > 3


@pytest.mark.parametrize("far", [0, 1e7, 1e9])
def test_an_equality_with_a_wide_margin_keeps_its_points(far):
    """The optimum is 2, at far + (2, 0, 0)."""
    side = 3 * far + 2
    problem = Problem(np.zeros((3, 3)), [1, -1, 0], sense="max", lower=far, upper=far + 2, linear=([1] * 3, side, side))
    model = canonicalize(problem).model
    lifting = SparseLifting(Layout(model), model.lower, model.upper)
    context = EngineContext(Clock(), RiskBudget(np.random.default_rng(0)), Team())
    relaxed = relax_sparse(lifting, Accuracy(1e-3, 1e-6, lifting.sdp.constant), -math.inf, 2e7, context)
    assert 2 <= lifting.unit * relaxed.bound < 2.1


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_hypercube_is_halved_at_its_least_cut_with_no_dense_matrix(scale):
    """Its least bisection has n/2 edges, and so has the bound n·λ₂/4. Without the row's products the bound is 0."""
    dimension = 12
    size = 2**dimension
    nodes = np.repeat(np.arange(size), dimension)
    neighbours = nodes ^ np.tile(2 ** np.arange(dimension), size)
    weights = sp.csr_array((np.full(len(nodes), -scale), (nodes, neighbours)))
    problem = maxcut(weights, linear=(np.ones(size), 0, 0))
    tracemalloc.start()
    result = solve(problem, polish=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert -size / 2 <= result.bound / scale <= -0.97 * size / 2
    assert result.x.sum() == 0
    assert peak < 4 * size**2
    assert "weaker" in result.message
    assert "weaker" in str(explain(problem))
