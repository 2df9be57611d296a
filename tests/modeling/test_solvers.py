import json
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from support import cut_model, dense_graph, status

import pyomo_sdqp
from pyomo_sdqp.result import REPORT_FIELDS


def open_gap():
    return pyomo_sdqp.to_pyomo(pyomo_sdqp.maxcut(dense_graph(80)))


def test_loading_later():
    model = cut_model()
    results = pyo.SolverFactory("sdqp").solve(model, load_solutions=False)
    assert model.x[0].value is None and pyo.check_optimal_termination(results)
    model.solutions.load_from(results)
    assert pyo.value(model.obj) == 4


def test_options_of_one_call_do_not_stay():
    with pyo.SolverFactory("sdqp", solver_io="python") as solver:
        solver.set_options("seed=2")
        model = open_gap()
        assert status(solver.solve(model, timelimit=0, keepfiles=True, suffixes=[])) == "maxTimeLimit"
        results = solver.solve(model)
    assert status(results) == "feasible" and dict(solver.options) == {"seed": "2"}
    assert all(getattr(results.solver, name) is not None for name in REPORT_FIELDS)


def test_warm_start():
    model, solver = open_gap(), pyo.SolverFactory("sdqp")
    best, poor = solver.solve(model).problem.lower_bound, {"polish": False, "samples": 1}
    assert solver.solve(model, warmstart=True, options=poor).problem.lower_bound == best
    assert solver.solve(model, options=poor).problem.lower_bound < best


def test_an_infeasible_warm_start_is_not_returned(capsys):
    model = cut_model()
    model.rows.add(model.x[0] == model.x[1])
    model.x.set_values(dict(enumerate([1, -1, 0.3, 7, 1])))
    pyo.SolverFactory("sdqp").solve(model, warmstart=True, tee=True)
    assert "made feasible" in capsys.readouterr().out and model.x[0].value == model.x[1].value
    assert all(abs(x.value) == 1 for x in model.x.values())


def test_a_plain_block_and_a_dual_suffix(caplog):
    block = pyo.Block(concrete=True)
    block.x, block.dual = pyo.Var(bounds=(0, 3)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    block.obj = pyo.Objective(expr=(block.x - 1) ** 2)
    pyo.SolverFactory("sdqp").solve(block)
    assert block.x.value == pytest.approx(1, abs=1e-4) and "stays empty" in caplog.text


def test_the_new_interface():
    model, solver = open_gap(), SolverFactory("sdqp")
    results = solver.solve(model, load_solutions=False, seed=1, solver_options={"TimeLimit": 300})
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert results.solution_status == SolutionStatus.feasible and model.x[0].value is None
    assert results.extra_info.guarantee == "goemans-williamson" and results.extra_info.timings["total"] > 0
    results.solution_loader.load_solution()
    assert pyo.value(model.obj) == results.incumbent_objective < results.objective_bound
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(model, raise_exception_on_nonoptimal_result=True)
    solver.config.prove = False
    assert solver.solve(cut_model(), time_limit=300, prove="auto").solution_status == SolutionStatus.optimal
    with pytest.raises(ValueError, match="did you mean 'seed'"):
        solver.solve(model, sead=1)


def test_pyomo_solve(tmp_path):
    (tmp_path / "model.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var([1, 2], domain=pyo.Binary)\n"
        "model.obj = pyo.Objective(expr=3 * model.x[1] * model.x[2] - 2 * model.x[1] - model.x[2])\n"
    )
    flags = ["--solver=sdqp", "--solver-options=seed=1 prove=true", "--save-results=out.json", "--results-format=json"]
    command = [sys.executable, "-c", "from pyomo.scripting.pyomo_main import main_console_script as m; m()"]
    subprocess.run([*command, "solve", "model.py", *flags], cwd=tmp_path, check=True, capture_output=True)
    solution = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Variable"]["x[1]"]["Value"] == 1 and solution["Objective"]["obj"]["Value"] == -2
