"""A long penalty stalls the methods that move one variable at a time. It is softened, or the work is cut short."""

import math

import numpy as np
import pytest
from support import symmetric

import pyomo_sdqp
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.relaxations.lifted import sparse
from pyomo_sdqp.relaxations.low_rank import engine
from pyomo_sdqp.relaxations.low_rank.lagrangian import Lagrangian
from pyomo_sdqp.relaxations.sdp import Accuracy
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.threads import Team
from pyomo_sdqp.verify.bound import NO_BOUND
from pyomo_sdqp.verify.lifted.layout import Layout
from pyomo_sdqp.verify.lifted.sparse_lifting import SparseLifting
from pyomo_sdqp.verify.sdp.dual import RiskBudget


def with_cardinality(q, count, weight):
    """Minimise xᵀqx + weight·(Σx − count)², less its constant."""
    return pyomo_sdqp.qubo(q + weight * (np.ones(q.shape) - 2 * count * np.eye(len(q))))


def test_softening_gives_the_bound_of_the_stiff_program(monkeypatch):
    problem = with_cardinality(symmetric(200), 50, 40)
    patient = pyomo_sdqp.solve(problem, polish=False)
    found = []
    monkeypatch.setattr(engine, "_PATIENT_WORK", 0)
    monkeypatch.setattr(engine, "softened", lambda *given, own=engine.softened: found.append(own(*given)) or found[-1])
    quick = pyomo_sdqp.solve(problem, polish=False)
    assert found and found[0] is not None
    assert quick.relaxation_bound == pytest.approx(patient.relaxation_bound, rel=1e-4)


def test_a_planted_optimum_is_found_under_a_large_penalty():
    rng = np.random.default_rng(0)
    planted = rng.permutation(400) < 100
    q = symmetric(400) - 0.12 * np.outer(planted, planted)
    result = pyomo_sdqp.solve(
        with_cardinality(q, 100, 1000), disable=["ejection_chains", "penalty_tabu"], tolerance=0.1
    )
    assert result.x.sum() == 100 and result.x @ q @ result.x <= planted @ q @ planted + 1e-6


def test_the_sparse_relaxation_gives_up_on_a_bound_that_does_not_fall(monkeypatch):
    model = canonicalize(pyomo_sdqp.qubo(symmetric(40), linear=(np.ones(40), 3, 3))).model
    lifting = SparseLifting(Layout(model), model.lower, model.upper)
    spent = []

    def no_bound(_, method: Lagrangian, *rest):
        spent.append(method.evaluations * method.work_per_evaluation)
        return NO_BOUND

    monkeypatch.setattr(sparse, "_certified", no_bound)
    monkeypatch.setattr(sparse, "_TRIAL_WORK", 1e6)
    context = engine.EngineContext(Clock(), RiskBudget(np.random.default_rng(0)), Team())
    relaxed = sparse.relax_sparse(lifting, Accuracy(1e-3, 1e-6, lifting.sdp.constant), -math.inf, 1e8, context)
    assert len(spent) == 2 and spent[-1] < 3e6 and relaxed.bound < math.inf
