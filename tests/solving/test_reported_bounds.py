"""What is reported: never worse than interval arithmetic, never against a checked point, and a gap that fits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import all_values, on_spins, symmetric

from campaign.known_optimum import CutOffError, watching
from campaign.row_families import RowDraw
from campaign.row_judge import FAMILIES
from campaign.row_truth import find_row_truth
from pyomo_sdqp import Problem, qubo, solve
from pyomo_sdqp.errors import ContradictedBoundError
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.model.incumbent import ModelIncumbent
from pyomo_sdqp.presolve.loading import load
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.components import Component
from pyomo_sdqp.tree.model_node import ModelProcessor
from pyomo_sdqp.verify.bound import NO_POINTS
from pyomo_sdqp.verify.intervals import interval_bound
from pyomo_sdqp.verify.lifted.certificate import Certificate
from pyomo_sdqp.verify.sdp.dual import Dual


@pytest.mark.parametrize("seed", range(10))
def test_the_interval_bound_covers_every_corner(seed):
    rng = np.random.default_rng(seed)
    lower, sense = rng.uniform(-2, 1, 6), ("max", "min")[seed % 2]
    problem = Problem(symmetric(6, seed), rng.normal(size=6), 0.1, sense=sense, lower=lower, upper=lower + 1.5)
    values = all_values(problem) * (1 if sense == "max" else -1)
    assert values.max() <= interval_bound(problem, problem.lower, problem.upper) < 100


@pytest.mark.parametrize("with_constraints", [False, True])
def test_costs_that_are_never_negative_bound_a_stopped_solve_by_zero(with_constraints):
    rows = {"linear": (np.kron(np.eye(8), np.ones(8)), 1, 1)} if with_constraints else {}
    problem = Problem(np.abs(symmetric(64)), sense="min", lower=0, upper=1, two_valued=True, **rows)
    assert solve(problem, time_limit=0).bound >= 0


def halve_bounds(monkeypatch):
    value, verified = Dual.value, Certificate._verified
    monkeypatch.setattr(Dual, "value", lambda *given: value(*given) / 2)
    monkeypatch.setattr(Certificate, "_verified", lambda *given: (verified(*given)[0] / 2, verified(*given)[1]))


@pytest.mark.parametrize(
    "problem",
    [
        on_spins(symmetric(30)),
        qubo(symmetric(30), sense="max", linear=(np.ones(30), 12, 12)),
        Problem(symmetric(30), lower=-1, upper=1, linear=(np.ones(30), 0.1, 0.1)),
    ],
)
def test_a_false_bound_raises_here_and_is_an_error_for_a_user(problem, monkeypatch):
    best = solve(problem, prove=False)
    with monkeypatch.context() as faulty:
        halve_bounds(faulty)
        with pytest.raises(ContradictedBoundError):
            solve(problem, warmstart=best.x)
    monkeypatch.undo()
    halve_bounds(monkeypatch)
    result = solve(problem, warmstart=best.x)
    assert result.status == "error" and "contradicts" in result.message
    assert best.objective - 1e-6 <= result.objective < result.bound < math.inf


def test_the_gap_is_zero_at_an_optimum_of_zero():
    result = solve(Problem([[1, -1], [-1, 1.1]], sense="min", lower=-1, upper=2, linear=([1, 0.3], None, 1)))
    assert (result.status, result.gap) == ("optimal", 0)


def watched_binaries():
    model = FAMILIES["assignment"](RowDraw(1))
    return model.problem(), watching(find_row_truth(model), model.sense)


def test_a_known_optimum_names_the_presolver_that_cuts_it_off():
    def fix_all(model):
        model.upper[:] = model.lower
        model.changes += 1

    problem, watch = watched_binaries()
    with pytest.raises(CutOffError, match="the presolver faulty"), watch:
        Component("presolver", "faulty", fix_all, bool, 0, False)(load(canonicalize(problem), Clock()))


def test_a_known_optimum_names_the_node_that_cuts_it_off(monkeypatch):
    problem, watch = watched_binaries()
    process = ModelProcessor.process
    monkeypatch.setattr(ModelIncumbent, "adopt", lambda *_: False)
    monkeypatch.setattr(
        ModelProcessor, "process", lambda *given: replace(process(*given), children=[], bound=NO_POINTS)
    )
    with pytest.raises(CutOffError, match="a node at depth"), watch:
        solve(problem, prove=True, disable=["enumeration"])
