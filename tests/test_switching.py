"""Scripts written for other solvers run with just the name changed."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.enums import SolverAPIVersion
from pyomo.contrib.solver.common.factory import SolverFactory
from support import cut_model, dense_graph

from pyomo_sdqp import foreign_options, maxcut, solve
from pyomo_sdqp.options import Options, parse_options
from pyomo_sdqp.solving import pipeline

pytestmark = pytest.mark.filterwarnings("error:option")

SCRIPTS = {
    "gurobi": {"TimeLimit": 99, "MIPGap": 0.25, "NonConvex": 2, "OutputFlag": 0, "NodeLimit": float("inf")},
    "scip": {"limits/time": 99, "limits/gap": 0.25, "limits/nodes": -1, "numerics/feastol": 1e-6},
    "highs": {"time_limit": 99.0, "mip_rel_gap": 0.25, "output_flag": False, "presolve": "on"},
    "cplex": {"timelimit": "99", "mip tolerances mipgap": "0.25", "optimalitytarget": 3},
}


def by_item(solver, options):
    for name, value in options.items():
        solver.options[name] = value
    solver.solve(cut_model())


def by_configuration(options):
    solver = SolverFactory("sdqp")
    solver.config.solver_options.update(options)
    solver.solve(cut_model())


def by_sampler(options):
    dimod = pytest.importorskip("dimod")
    from pyomo_sdqp.dimod import SDQPSampler

    SDQPSampler().sample(dimod.BQM({"a": 1}, {("a", "b"): 2}, 0, "SPIN"), **options)


WAYS = {
    "legacy item": lambda options: by_item(pyo.SolverFactory("sdqp"), options),
    "legacy constructor": lambda options: pyo.SolverFactory("sdqp", solver_options=options).solve(cut_model()),
    "legacy options": lambda options: pyo.SolverFactory("sdqp").solve(cut_model(), options=options),
    "new item": lambda options: by_item(SolverFactory("sdqp"), options),
    "new configuration": by_configuration,
    "new constructor": lambda options: SolverFactory("sdqp", **options).solve(cut_model()),
    "new solver_options": lambda options: SolverFactory("sdqp").solve(cut_model(), solver_options=options),
    "new keywords": lambda options: SolverFactory("sdqp").solve(cut_model(), **options),
    "matrices": lambda options: solve(maxcut(dense_graph(5)), **options),
    "dimod": by_sampler,
}


@pytest.mark.parametrize("way", WAYS)
def test_options_reach_the_solve_by_every_way_in(way, monkeypatch):
    seen, solve_problem = [], pipeline.solve_problem

    def spy(problem, options, *arguments, **keywords):
        seen.append((options.time_limit, options.rel_gap, options.node_limit))
        return solve_problem(problem, options, *arguments, **keywords)

    monkeypatch.setattr(pipeline, "solve_problem", spy)
    for options in SCRIPTS.values():
        WAYS[way](options)
    assert seen == [(99, 0.25, None)] * len(SCRIPTS)


@pytest.mark.parametrize("way", [way for way in WAYS if way not in ("dimod", "new constructor")])
def test_a_misspelt_name_is_an_error(way):
    with pytest.raises(ValueError, match="unknown option 'NonConvx': did you mean 'NonConvex'"):
        WAYS[way]({"NonConvx": 2})


@pytest.mark.parametrize("way", WAYS)
def test_log_switches_and_files(way, tmp_path, capsys):
    WAYS[way]({"OutputFlag": 1})
    assert "relaxation bound" in capsys.readouterr().out
    WAYS[way]({"LogToConsole": 0, "OutputFlag": 1, "LogFile": str(tmp_path / "run.log")})
    assert capsys.readouterr().out == "" and "relaxation bound" in (tmp_path / "run.log").read_text(encoding="utf-8")


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_log_level_of_zero_wins_over_tee(factory, capsys):
    factory("sdqp").solve(cut_model(), tee=True, options={"display/verblevel": 0})
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"NonConvex": 0}, "'NonConvex' can't be 0: sdqp takes nonconvex models"),
        ({"FeasibilityTol": 1e-9}, "within 1e-7"),
        ({"FeasibilityTol": "tight"}, "within 1e-7"),
        ({"limits/time": -5}, "'time_limit' must be seconds.*given as 'limits/time'"),
        ({"threads": -2}, "'threads' must be"),
        ({"OutputFlag": "loud"}, "'OutputFlag' must be"),
        ({"LogFile": 1}, "name of a file"),
        ({"Cutoff": 3}, "unknown option"),
        ({"show_log": True}, "unknown option"),
    ],
)
def test_what_cannot_be_done_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        parse_options(options)


@pytest.mark.parametrize("options", [{"MIPFocus": 1}, {"Presolve": 0}, {"linear_solver": "mumps"}])
def test_tuning_draws_a_warning(options):
    with pytest.warns(UserWarning, match=f"{next(iter(options))}.*no effect"):
        assert parse_options(options) == Options()


def test_no_limit_lifts_an_earlier_one():
    assert parse_options({"time_limit": 5, "node_limit": 5}, {"MaxTime": -1, "limits/nodes": -1}) == Options()


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("maxtime", 0, Options()),
        ("MAXTIME", "-60", Options(time_limit=60)),
        ("maxtime", 60, Options(time_limit=60)),
        ("max_time", 0, Options(time_limit=0)),
        ("TimeLimit", 0, Options(time_limit=0)),
        ("dparam.optimizer_max_time", -1.0, Options()),
        ("MSK_DPAR_MIO_MAX_TIME", -2.5, Options()),
        ("timelimit", 1e75, Options()),
        ("time_limit", float("inf"), Options()),
        ("mip_limits_nodes", 9223372036800000000, Options()),
        ("NodeLimit", 1e100, Options()),
        ("NodeLimit", 0, Options(node_limit=0)),
        ("nodlim", 0, Options()),
        ("threads", -1, Options()),
        ("randomseed", -5, Options(seed=2**32 - 5)),
        ("MIPGap", float("inf"), Options(rel_gap=1e20)),
        ("bonmin.allowable_gap", -1e5, Options(abs_gap=0)),
        ("PoolSolutions", 10, Options()),
        ("OptimalityTarget", -1, Options()),
        ("outputlog", 3, Options(show_log=False)),
        ("logLevel", -1, Options(show_log=True)),
    ],
)
def test_special_values_mean_what_they_do_in_their_solver(name, value, expected):
    assert parse_options({name: value}) == expected


def test_a_value_that_solvers_differ_on_draws_a_warning():
    with pytest.warns(UserWarning, match="no limit to BARON, and one second to Xpress"):
        assert parse_options({"maxtime": -1}) == Options()


@pytest.mark.parametrize("name", ["Cutoff", "MemLimit", "SolutionLimit", "BestObjStop", "WorkLimit", "x", ""])
def test_a_far_name_gets_no_suggestion(name):
    with pytest.raises(ValueError, match=f"unknown option '{name}'. The options are"):
        parse_options({name: 1})


@pytest.mark.parametrize(("name", "near"), [("thread", "threads"), ("ime_limit", "time_limit"), ("gap", "rel_gap")])
def test_a_near_name_gets_one(name, near):
    with pytest.raises(ValueError, match=f"did you mean '{near}'"):
        parse_options({name: 1})


def test_the_sampler_s_advice_on_other_models_works():
    dimod = pytest.importorskip("dimod")
    from pyomo_sdqp.dimod import SDQPSampler

    sampler = SDQPSampler()
    quadratic = dimod.Binary("a") - dimod.Integer("i", upper_bound=2)
    discrete = dimod.DiscreteQuadraticModel()
    discrete.set_linear(discrete.add_variable(2), [1, -2])
    polynomial = dimod.BinaryPolynomial({"abc": -1, "a": -1}, "BINARY")
    names = {"dimod": dimod, "SDQPSampler": SDQPSampler, "sample_cqm": sampler.sample_cqm}
    for model in (dimod.CQM.from_quadratic_model(quadratic), quadratic, discrete, polynomial):
        with pytest.raises(TypeError, match="sample takes a BinaryQuadraticModel") as error:
            sampler.sample(model)
        assert eval(str(error.value).partition(": use ")[2], names | {"model": model}).first.energy == -2
    for model, advice in ((dimod.Binary("a"), r"use sample\("), ({}, "sample_qubo"), (cut_model(), "SolverFactory")):
        with pytest.raises(TypeError, match=advice):
            sampler.sample_cqm(model)


def test_no_name_has_two_meanings():
    lists = [*foreign_options.COUNTERPARTS.values(), foreign_options.LOG_SWITCHES, foreign_options.LOG_FILES]
    lists.append(" ".join([foreign_options.TUNING, *(habit.names for habit in foreign_options.HABITS)]))
    groups = [{re.sub(r"[^a-z0-9]", "", name.lower()) for name in names.split()} for names in lists]
    assert sum(map(len, groups)) == len(set().union(*groups))


def test_the_manual_s_table_is_true():
    manual = (Path(__file__).parent.parent / "docs" / "switching.md").read_text(encoding="utf-8")
    table = manual.partition("## Options with a counterpart")[2].partition("##")[0]
    rows = [re.findall(r"`(.+?)`", line) for line in table.splitlines() if line.startswith("| `")]
    assert len(rows) == 6
    for ours, *theirs in rows:
        assert {getattr(parse_options({name: 7}), ours) for name in theirs} == {7}


def test_the_legacy_solver_describes_itself():
    solver = pyo.SolverFactory("sdqp")
    assert solver.api_version() == SolverAPIVersion.V1
    assert solver.has_capability("quadratic_objective") and solver.has_capability("sos1")
    assert not solver.has_capability("nonlinear")
    with pytest.raises(TypeError, match="string"):
        solver.has_capability(1)


@pytest.mark.parametrize(
    ("limit", "none"), [({"timelimit": 60}, {"maxtime": 0}), ({"limits/nodes": 9}, {"limits/totalnodes": -1})]
)
def test_no_limit_under_one_name_leaves_the_limit_beside_it(limit, none):
    assert parse_options(limit | none) == parse_options(none | limit) == parse_options(limit) != Options()
    assert parse_options(limit, none) == Options()
