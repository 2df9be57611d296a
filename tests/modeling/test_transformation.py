import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from support import Q1, cut_model, finish, form, solve, status, variables

from benchmarks.random_models import random_model, violation
from pyomo_sdqp import UnsupportedModelError, get_relaxation

relax = pyo.TransformationFactory("sdqp.relax")


def printed(model):
    model.pprint(stream := io.StringIO())
    return stream.getvalue()


def test_apply_and_reverse():
    model = cut_model()
    before, token = printed(model), relax.apply_to(model)
    assert not model.obj.active and not model.unit[0].active
    assert len(get_relaxation(model).Z) == 10 and "psd" in printed(model)
    with pytest.raises(ValueError, match="already"):
        relax.apply_to(model)
    relax.apply_to(model, reverse=token)
    assert printed(model) == before
    with pytest.raises(ValueError, match="already used"):
        relax.apply_to(model, reverse=token)


def test_copies_are_solved_on_their_own():
    model = cut_model()
    relaxed = relax.create_using(model)
    copy = relaxed.clone()
    assert solve(copy).problem.lower_bound == 4
    assert get_relaxation(copy).Z[0, 1].value == pytest.approx(np.cos(4 * np.pi / 5), abs=0.01)
    assert model.obj.active and relaxed.x[0].value is None


def test_the_block_holds_the_relaxation_that_is_solved():
    for seed in range(50):
        direct, model = solve(random_model(seed), prove=False), random_model(seed)
        relax.apply_to(model)
        results, block = solve(model, prove=False), get_relaxation(model)
        assert status(results) == status(direct)
        assert results.problem.upper_bound == direct.problem.upper_bound
        if results.solver.gap is not None:
            assert pyo.value(block.objective) == pytest.approx(results.solver.relaxation_bound, rel=2e-3, abs=2e-3), (
                seed
            )
            assert violation(block) < 5e-3, seed


def test_z_is_positive_semidefinite():
    m = variables(3, bounds=(-2, 2))
    relax.apply_to(finish(m, -form(Q1, m.x)))
    solve(m)
    z = get_relaxation(m).Z
    assert np.linalg.eigvalsh([[z[min(i, j), max(i, j)].value for i in range(3)] for j in range(3)])[0] > -1e-9


@pytest.mark.parametrize("suffix", ["lp", "nl", "gms", "bar", "mps"])
def test_other_solvers_refuse_the_cone(suffix, tmp_path):
    with pytest.raises((ValueError, RuntimeError), match="PositiveSemidefinite|psd_guard"):
        relax.create_using(cut_model()).write(str(tmp_path / f"model.{suffix}"))


@pytest.mark.parametrize("name", ["scip_direct", "highs"])
def test_direct_interfaces_refuse_the_cone(name):
    if not (solver := SolverFactory(name)).available():
        pytest.skip(f"{name} is not installed")
    with pytest.raises(Exception, match="PositiveSemidefinite|does not support"):
        solver.solve(relax.create_using(cut_model()))


@pytest.mark.parametrize(
    "edit",
    [
        lambda m, b: m.x[0].fix(1),
        lambda m, b: m.rows.add(m.x[0] == m.x[1]),
        lambda m, b: m.rows.add(b.Z[0, 1] >= 0),
        lambda m, b: m.del_component(m.unit),
        lambda m, b: b.Z[0, 1].setlb(0),
        lambda m, b: b.Z[0, 1].fix(0),
        lambda m, b: b.squares[0].deactivate(),
        lambda m, b: b.psd.deactivate(),
        lambda m, b: b.signs.add(b.Z[0, 1] >= 0),
        lambda m, b: b.objective.set_sense(pyo.minimize),
    ],
)
def test_later_edits_are_refused(edit):
    model = relax.create_using(cut_model())
    edit(model, get_relaxation(model))
    with pytest.raises(UnsupportedModelError, match="Reverse the transformation"):
        solve(model)


def test_a_refusal_changes_nothing():
    model = cut_model()
    model.rows.add(pyo.sin(model.x[0]) <= 0.5)
    before = printed(model)
    with pytest.raises(UnsupportedModelError):
        relax.apply_to(model)
    assert printed(model) == before
