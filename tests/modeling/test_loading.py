"""What a solve leaves in the model: values, stale flags and suffixes, beside what HiGHS leaves."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError

import pyomo_sdqp


def solved_before():
    """A linear model with every kind of variable, and with an earlier solver's values in its suffixes."""
    m = pyo.ConcreteModel()
    for name in ("x", "y", "in_row", "unused", "in_inactive_row", "fixed", "fixed_in_row", "fixed_unused"):
        m.add_component(name, pyo.Var(domain=pyo.Binary, initialize=1))
    for variable in (m.fixed, m.fixed_in_row, m.fixed_unused):
        variable.fix(1)
    m.obj = pyo.Objective(expr=m.x - m.y + m.fixed)
    m.row = pyo.Constraint(expr=m.in_row + m.fixed_in_row >= 2)
    m.inactive_row = pyo.Constraint(expr=m.in_inactive_row >= 1)
    m.part, m.inactive_part = pyo.Block([1, 2]), pyo.Block()
    for block in (m, m.part[2], m.inactive_part):
        for direction in ("IMPORT", "IMPORT_EXPORT", "EXPORT", "LOCAL"):
            block.add_component(direction, pyo.Suffix(direction=getattr(pyo.Suffix, direction)))
            block.component(direction)[m.row] = 7
    m.inactive_row.deactivate()
    m.inactive_part.deactivate()
    return m


def state(m):
    variables = {v.name: (v.value, v.stale) for v in m.component_data_objects(pyo.Var)}
    return variables, {suffix.name: len(suffix) for suffix in m.component_objects(pyo.Suffix)}


def loader(name, m):
    results = SolverFactory(name).solve(m, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    return results.solution_loader


def load_one_by_one(name, m):
    later = loader(name, m)
    for variable in (m.x, m.fixed):
        later.load_vars([variable])


def change_a_value_afterwards(name, m):
    SolverFactory(name).solve(m)
    m.x.value = 1


def find_no_point(name, m):
    m.impossible = pyo.Constraint(expr=m.x >= 2)
    pyo.SolverFactory(name).solve(m, load_solutions=False)


WAYS = {
    "legacy": lambda name, m: pyo.SolverFactory(name).solve(m),
    "legacy, not loaded": lambda name, m: pyo.SolverFactory(name).solve(m, load_solutions=False),
    "load_from": lambda name, m: m.solutions.load_from(pyo.SolverFactory(name).solve(m, load_solutions=False)),
    "new": lambda name, m: SolverFactory(name).solve(m),
    "new, not loaded": loader,
    "load_solution": lambda name, m: loader(name, m).load_solution(),
    "load_vars": lambda name, m: loader(name, m).load_vars(),
    "load_import_suffixes": lambda name, m: loader(name, m).load_import_suffixes(),
    "one by one": load_one_by_one,
    "changed afterwards": change_a_value_afterwards,
    "no point": find_no_point,
}


@pytest.mark.parametrize("way", WAYS)
def test_the_model_is_left_as_highs_leaves_it(way):
    pytest.importorskip("highspy")
    states = {}
    for name in ("highs", "sdqp"):
        model = solved_before()
        WAYS[way](name, model)
        states[name] = state(model)  # read at once: the next solve makes every model's variables stale
    assert states["sdqp"] == states["highs"]


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_refusal_changes_nothing(factory):
    model = solved_before()
    model.obj.expr += pyo.sin(model.x)
    before = state(model)
    with pytest.raises(pyomo_sdqp.UnsupportedModelError):
        factory("sdqp").solve(model)
    assert state(model) == before


def test_a_suffix_is_called_empty_only_once_it_is(caplog):
    model = solved_before()
    later = loader("sdqp", model)
    assert len(model.IMPORT) == 1 and "empty" not in caplog.text
    later.load_solution()
    assert len(model.IMPORT) == 0 and caplog.text.count("no IMPORT values") == 1


def test_missing_values_raise_pyomos_errors():
    model = solved_before()
    later = loader("sdqp", model)
    with pytest.raises(NoDualsError):
        later.get_duals([model.row])
    with pytest.raises(NoReducedCostsError):
        later.get_reduced_costs()
    model.impossible = pyo.Constraint(expr=model.x >= 2)
    with pytest.raises(NoSolutionError):
        loader("sdqp", model).load_solution()
    assert len(model.IMPORT) == 1
