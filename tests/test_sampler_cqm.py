"""sample_cqm, against dimod's enumeration."""

import math

import dimod
import numpy as np
import pytest

from pyomo_sdqp import UnsupportedModelError
from pyomo_sdqp.dimod import SDQPSampler


def random_cqm(seed):
    rng, cqm = np.random.default_rng(seed), dimod.ConstrainedQuadraticModel()
    binaries, spin = list(dimod.Binaries(["a", ("b", 1), 2])), dimod.Spin("s")
    x = [*binaries, spin, dimod.Integer("n", lower_bound=-2, upper_bound=3)]

    def linear(own):
        return sum(int(rng.integers(-4, 5)) * v for v in own) + int(rng.integers(-2, 3))

    cqm.set_objective(linear(x) * linear(x) + linear(x))
    cqm.add_constraint(linear(x) + x[0] * x[4] <= int(rng.integers(4)), label="curved")
    cqm.add_constraint(linear(x) >= 0, label=("floor", 1))
    if seed % 2:
        cqm.add_discrete(["p", "q", "r"], label="choice")
        cqm.objective.add_quadratic("p", "s", -3)
    if seed % 3 == 0:
        cqm.add_constraint(linear(x) == 1, label="wish", weight=2.5)
    elif seed % 3 == 1:
        row = linear(binaries) + spin
        cqm.add_constraint([row <= -2, row >= 4, row == 3][seed // 3 % 3], weight=1.5, penalty="quadratic")
    return cqm


@pytest.mark.parametrize("seed", range(12))
def test_the_sample_is_the_best_feasible_one(seed):
    cqm = random_cqm(seed)
    every = dimod.ExactCQMSolver().sample_cqm(cqm)
    feasible, found = every.filter(lambda row: row.is_feasible), SDQPSampler().sample_cqm(cqm)
    assert set(found.record.dtype.names) == set(every.record.dtype.names)
    assert found.info["constraint_labels"] == every.info["constraint_labels"]
    assert (found.info["status"], len(found)) == (("optimal", 1) if len(feasible) else ("infeasible", 0))
    if len(feasible):
        assert found.first.is_feasible and found.first.energy == feasible.first.energy >= found.info["bound"]


def test_real_variables_and_missing_bounds():
    cqm, r, n = dimod.ConstrainedQuadraticModel(), dimod.Real("r"), dimod.Integer("n")
    cqm.set_objective(n * n - 7 * n - r)
    assert SDQPSampler().sample_cqm(cqm).info["status"] == "unbounded"
    cqm.add_constraint(2 * r + n <= 8)
    assert SDQPSampler().sample_cqm(cqm).first.sample == pytest.approx({"n": 3, "r": 2.5})


def test_no_point_gives_an_empty_set_that_names_the_row():
    cqm, (a, b, c) = dimod.ConstrainedQuadraticModel(), dimod.Binaries("abc")
    cqm.add_constraint(a + b + c >= 4, label="too many")
    found = SDQPSampler().sample_cqm(cqm)
    assert (len(found), found.info["status"], found.info["bound"]) == (0, "infeasible", math.inf)
    assert found.record.is_satisfied.shape == (0, 1) and "too many" in found.info["message"]


def test_an_empty_model_and_bad_input():
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.objective.offset = 3
    assert SDQPSampler().sample_cqm(cqm).first.energy == 3
    cqm.add_constraint(math.nan * dimod.Binary("a") <= 1, label="broken")
    with pytest.raises(UnsupportedModelError, match="broken: has a NaN"):
        SDQPSampler().sample_cqm(cqm)
    with pytest.raises(TypeError, match="ConstrainedQuadraticModel"):
        SDQPSampler().sample_cqm(dimod.BQM("SPIN"))


def test_the_best_feasible_sample_is_the_start():
    cqm = dimod.ConstrainedQuadraticModel.from_bqm(dimod.generators.ran_r(1, 30, seed=0))
    cqm.add_constraint(sum(dimod.Spins(range(30))) == 20)
    cqm.add_constraint(sum(dimod.Spins(range(4))) <= 0, weight=0.5)
    infeasible, worse, better = [1, -1] * 15, [1] * 25 + [-1] * 5, [-1] * 5 + [1] * 25
    starts = dimod.SampleSet.from_samples_cqm(np.array([infeasible, worse, better]), cqm)
    best = starts.filter(lambda row: row.is_feasible).first
    as_bits = dimod.SampleSet.from_samples(starts, "SPIN", [0, 1, 2]).change_vartype("BINARY")
    for start in (starts, as_bits, best.sample, [best.sample[i] for i in cqm.variables]):
        assert SDQPSampler().sample_cqm(cqm, warmstart=start, time_limit=0).first.energy <= best.energy
    with pytest.raises(ValueError, match="length 30"):
        SDQPSampler().sample_cqm(cqm, warmstart=[1, 1])
