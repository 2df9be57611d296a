"""What the releases pickled still opens, and works. tests/pickles/make.py made the archives."""

import dataclasses
import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyomo.version
import pytest
from support import solve, status

import pyomo_sdqp
from pyomo_sdqp import UnsupportedModelError, get_relaxation

ARCHIVES = sorted((Path(__file__).parent / "pickles").glob("*.zip"))
PYOMO = tuple(pyomo.version.version_info[:2])
PROBLEM_OPTIMA = {
    **{"cut": 4, "labels": 0.5, "graph": 6, "squares": 1, "convex": 1},
    **{"file": 0.15, "file_rows": 0.075, "file_sums": 0.45, "qubo": -0.3, "rows": 4},
}
MODEL_OPTIMA = {"cut": 4, "decimal": 0.7 * 2**2 / 3, "convex": 1, "rows": 4.2, "infeasible": -np.inf}


def ball(u):
    return [u[0] ** 2 + u[1] ** 2 <= 2]


class Unpickler(pickle.Unpickler):
    def find_class(self, module, name):
        """`ball` stands for a function in the user's own script."""
        return ball if (module, name) == ("__main__", "ball") else super().find_class(module, name)


def stored(prefix):
    """Parametrise over the entries whose names start so. `load` opens one, and `case` is the rest of its name."""
    cases = []
    for path in ARCHIVES:
        with zipfile.ZipFile(path) as archive:
            entries = {name: archive.read(name) for name in archive.namelist() if name.startswith(prefix)}
        made_with = tuple(map(int, path.stem.rpartition("-")[2].split(".")))
        for name, data in entries.items():
            has_model = b"pyomo.core.base" in data
            skip = pytest.mark.skipif(
                made_with != PYOMO if has_model else made_with > PYOMO,
                reason="a Pyomo model opens only in the Pyomo that stored it, and nothing need open in older libraries",
            )
            load = lambda data=data: Unpickler(io.BytesIO(data)).load()  # noqa: E731
            cases.append(pytest.param(load, name.removeprefix(prefix), marks=skip, id=f"{path.stem}-{name}"))
    assert cases
    return pytest.mark.parametrize(("load", "case"), cases)


def test_the_archives_are_of_both_releases_and_name_no_folder():
    assert {path.stem.partition("-")[0] for path in ARCHIVES} == {"61b036c", "1c053e1"}
    for path in ARCHIVES:
        with zipfile.ZipFile(path) as archive:
            data = b"".join(map(archive.read, archive.namelist()))
        assert not [word for word in (b"/tmp/", b"/home/", b"/root/", b"/work/", b"site-packages") if word in data]


def check_problem(problem, optimum):
    assert vars(problem).keys() == vars(pyomo_sdqp.Problem([[1]])).keys()
    assert "Problem" in repr(problem) and pyomo_sdqp.explain(problem).supported
    result = pyomo_sdqp.solve(pickle.loads(pickle.dumps(problem)))
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-5)
    assert problem.evaluate(result.x) == result.objective


@stored("problem_")
def test_a_problem(load, case, tmp_path):
    check_problem(problem := load(), PROBLEM_OPTIMA[case])
    if problem.convex is None:
        pyomo_sdqp.write_sdpa(problem, tmp_path / "relaxation.dat-s")
        assert solve(pyomo_sdqp.to_pyomo(problem)).problem.lower_bound == pytest.approx(PROBLEM_OPTIMA[case], rel=1e-5)


@stored("result_")
def test_a_result(load, case):
    result = load()
    copy = dataclasses.replace(result)  # reads every field
    assert copy.status == "optimal" and copy.objective == pytest.approx(PROBLEM_OPTIMA[case], rel=1e-5)
    assert copy.bound == pytest.approx(copy.objective, rel=1e-4) and copy.gap < 1e-4
    assert copy.timings["total"] > 0 and copy.history
    assert list(result.values) == list(result.labels) and list(result.values.values()) == result.x.tolist()
    assert "optimal" in repr(result) and "optimal" in result._repr_html_()
    assert result.problem.evaluate(result.x) == pytest.approx(result.objective)
    assert pyomo_sdqp.solve(result.problem, warmstart=result.values).objective == pytest.approx(result.objective)


@stored("relaxed_")
def test_a_relaxed_model_is_solved_and_reversed(load, case):
    model, token = load()
    optimum = pytest.approx(MODEL_OPTIMA[case], rel=1e-5)
    assert pyomo_sdqp.explain(model).supported
    assert solve(model.clone()).problem.lower_bound == optimum
    get_relaxation(model).pprint(io.StringIO())
    pyo.TransformationFactory("sdqp.relax").apply_to(model, reverse=token)
    assert model.obj.active and not hasattr(model, "sdqp_relaxation")
    assert solve(model).problem.lower_bound == optimum


EDITS = [
    lambda m, b: m.x[0].fix(1),
    lambda m, b: m.obj.set_value(1.000001 * m.obj.expr),
    lambda m, b: m.rows.add(m.x[0] == m.x[1]),
    lambda m, b: b.Z[0, 0].setub(0.5),
    lambda m, b: b.Z[0, 0].fix(1),
    lambda m, b: b.psd.deactivate(),
    lambda m, b: next(iter(b.squares.values())).deactivate(),
    lambda m, b: b.add_component("more", pyo.Constraint(expr=b.Z[0, 0] >= 0)),
    lambda m, b: b.objective.set_value(b.objective.expr + 1e-6),
    lambda m, b: b.objective.set_sense(pyo.minimize),
]


@stored("relaxed_")
def test_a_relaxed_model_that_is_edited_is_refused(load, case):
    edits = EDITS[3:] if case == "infeasible" else EDITS  # an infeasible model's block does not depend on the rest
    for edit in edits + [lambda m, b: b.convex[1].set_value(b.convex[1].body <= 9)] * (case == "convex"):
        model, _ = load()
        edit(model, get_relaxation(model))
        with pytest.raises(UnsupportedModelError, match="Reverse the transformation"):
            solve(model)


@stored("solved")
def test_a_solved_model(load, case):
    model = load()
    assert pyo.value(model.obj.expr) == 4 and solve(model).problem.lower_bound == 4


@stored("explanation")
def test_an_explanation(load, case):
    explanation = load()
    assert (explanation.supported, explanation.guarantee) == ((False, None) if case else (True, "goemans-williamson"))
    assert explanation.engine == (None if case else "lowrank")
    assert all(("sin" if case else "binary") in text for text in (repr(explanation), explanation._repr_html_()))


@stored("unsupported")
def test_a_refusal(load, case):
    assert type(error := load()) is UnsupportedModelError and "obj: uses the function sin" in str(error)


@stored("format_error")
def test_a_format_error(load, case):
    assert type(error := load()) is pyomo_sdqp.FormatError and "sdqp-fixture.lp, line" in str(error)


@stored("sample")
def test_the_sampler_and_its_samples(load, case):
    pytest.importorskip("dimod")
    samples = load() if case == "set" else load().sample_qubo({("a", "a"): -1, ("a", "b"): 2, ("b", "b"): -3})
    assert samples.first.energy == -3 and samples.info["status"] == "optimal"


@stored("legacy_")
def test_the_solver_and_its_results(load, case):
    thing = load()
    if case == "solver":
        assert thing.options.rel_gap == 1e-3 and thing.available()
        thing = thing.solve(pyomo_sdqp.to_pyomo(pyomo_sdqp.maxcut(np.ones((4, 4)) - np.eye(4))))
    assert status(thing) == "optimal" and thing.problem.lower_bound == 4 and thing.solver.gap < 1e-3
    thing.write(ostream=io.StringIO())
