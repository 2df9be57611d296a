"""The tests that Pyomo runs on every solver of pyomo.contrib.solver, run on ours."""

import importlib
import sys
import types
import unittest
from unittest import mock

import pyomo.environ as pyo
import pytest

from pyomo_sdqp import UnsupportedModelError
from pyomo_sdqp.modeling.solver import SDQP


class Unexpanded:
    """Stands in for `parameterized`, so that each test stays one function of a solver."""

    @staticmethod
    def expand(input):
        return lambda test: test


def their_module():
    importlib.import_module("pyomo.contrib.solver.tests.solvers.instances")
    sys.modules.setdefault("parameterized", types.ModuleType("parameterized"))
    with mock.patch.object(sys.modules["parameterized"], "parameterized", Unexpanded, create=True):
        return importlib.import_module("pyomo.contrib.solver.tests.solvers.test_solvers")


THEIRS = their_module()
ASK_FOR_DUALS = {"test_duals", "test_reduced_costs", "test_reduced_costs2"}
NOT_QUADRATIC = {"test_exp": "exp", "test_log": "log", "test_fixed_vars_4": "divides by a variable"}
FOR_IPOPT_ALONE = {"test_external_function", "test_presolve_with_zero_coef"}
EXPECT_AN_EXCEPTION = {"test_results_infeasible", "test_trivial_constraints"}
NAMES = [name for name in vars(THEIRS.TestSolvers) if name.startswith("test_")]


class Raising(SDQP):
    """By default ours returns a result of any status, where Pyomo's solvers raise."""

    def __init__(self):
        super().__init__(raise_exception_on_nonoptimal_result=True)

    def solve(self, model):
        results = super().solve(model)
        if self.config.load_solutions:
            results.solution_loader.load_vars()
        return results


def run(case, name, solver=SDQP):
    test = getattr(case(), name)
    try:
        test(*("sdqp", solver, None)[: test.__code__.co_argcount - 1])
    except unittest.SkipTest as skipped:
        pytest.fail(f"skipped: {skipped}")


@pytest.mark.parametrize(
    "name", sorted(set(NAMES).difference(ASK_FOR_DUALS, NOT_QUADRATIC, FOR_IPOPT_ALONE, EXPECT_AN_EXCEPTION))
)
def test_solvers(name):
    run(THEIRS.TestSolvers, name)


@pytest.mark.parametrize("name", sorted(EXPECT_AN_EXCEPTION))
def test_with_exceptions_asked_for(name):
    run(THEIRS.TestSolvers, name, Raising)


@pytest.mark.parametrize(("name", "cause"), NOT_QUADRATIC.items())
def test_other_functions_are_refused(name, cause):
    with pytest.raises(UnsupportedModelError, match=cause):
        run(THEIRS.TestSolvers, name)


@pytest.mark.parametrize("name", ["test_param_updates", "test_load_solutions"])
def test_the_legacy_interface(name, monkeypatch):
    factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda solver: factory(solver.removesuffix("_v2")))
    run(THEIRS.TestLegacySolverInterface, name)
