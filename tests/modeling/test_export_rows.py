"""to_pyomo for linear rows, integers and quadratic rows."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from tame_models import tame_model

from benchmarks.random_models import by_scip, violation
from campaign.row_truth import find_row_truth
from pyomo_sdqp import Problem, to_pyomo
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.modeling.detect import detect
from pyomo_sdqp.verdicts import InfeasibleError


@pytest.mark.parametrize("family", ["binaries", "integers", "spins", "discrete-quadratic"])
def test_the_round_trip_keeps_the_points_and_their_values(family):
    for seed in range(8):
        model = tame_model(family, seed)
        problem = model.problem()
        exported = to_pyomo(problem)
        back = detect(exported)
        order = [variable.index() for variable in back.variables]
        try:
            internal = canonicalize(back.problem).model
        except InfeasibleError:
            internal = None
        for x in model.samples:
            exported.x.set_values(dict(enumerate(x)))
            meets = all(row.low <= sum(row.values(x)) <= row.high for row in model.all_rows())
            assert (violation(exported) < 1e-9) == meets
            assert (internal is not None and internal.accepts(np.array(x)[order])) == meets
            assert pyo.value(exported.obj) == problem.evaluate(x) == back.problem.evaluate(np.array(x)[order])


@pytest.mark.parametrize("family", ["spins", "integers", "discrete-quadratic", "cut"])
def test_scip_finds_the_optimum_of_the_export(family):
    pytest.importorskip("pyscipopt")
    for seed in range(3):
        model = tame_model(family, seed)
        best, sense = find_row_truth(model).best, 1 if model.sense == "max" else -1
        assert by_scip(to_pyomo(model.problem())) == (best if best is None else pytest.approx(sense * best, abs=1e-5))


def test_an_integer_with_two_values_keeps_only_the_whole_ones():
    m = to_pyomo(Problem([[0, 0], [0, 0]], lower=[0.5, 0], upper=[1.5, 2], two_valued=True, integer=True))
    allowed = []
    for point in itertools.product((0.5, 1, 1.5), (0, 1, 2)):
        for variable, value in zip(m.x.values(), point, strict=True):
            variable.set_value(value, skip_validation=True)
        allowed += [point] * (violation(m) == 0)
    assert allowed == []


@pytest.mark.parametrize("row", [([0], 1, None), ([1], math.inf, None), ([1], 2, 1)])
def test_a_row_that_nothing_meets_is_kept(row):
    m = to_pyomo(Problem([[1]], lower=0, upper=5, linear=row))
    with pytest.raises(InfeasibleError):
        canonicalize(detect(m).problem)
