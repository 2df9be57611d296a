"""Each recognised form and each near miss, in many spellings and through each way in, against enumeration."""

import numpy as np
import pyomo.environ as pyo
import pytest
from exact_reference import INF, best_points, build, is_in_class, rows_of, simplified
from hidden_forms import CONFLICTS, NEAR_MISSES, PAIRS, RECOGNISED, pyomo_model, spelled

import pyomo_sdqp

FORMS = RECOGNISED | NEAR_MISSES | {"conflicts": CONFLICTS}
# These have too many continuous variables to enumerate, and the optimum of the form inside them.
INNER = {
    "objective variable of a cut": "cut",
    "epigraph of products": "products",
    "nonnegative epigraph of products": "products",
}
FACTORS = (1, 3, 1e9, 1e-9, 0.1, 1 / 3, 7.3)


def as_problem(form):
    return build(form.variables, form.objective, *form.rows, sense=form.sense)


def value_of(terms, x):
    return sum(w * np.prod(x[list(key)] if isinstance(key, tuple) else x[key]) for key, w in terms.items())


def assert_optimal(form, x, bound, best):
    """The point is checked against the rows as they were written, so each auxiliary must have its value."""
    sign = 1 if form.sense == "max" else -1
    assert sign * value_of(form.objective, x) == pytest.approx(best, abs=2e-5)
    assert best - 1e-12 <= sign * bound <= best + 2e-5
    for (low, high, kind), value in zip(form.variables, x, strict=True):
        assert low <= value <= high
        assert kind == "real" or value == round(value)
    for low, terms, high in form.rows:
        tolerance = 1e-7 * max(map(abs, terms.values()))
        assert low - tolerance <= value_of(terms, x) <= high + tolerance


def through_pyomo(form, folder):
    model = pyomo_model(form)
    result = pyo.SolverFactory("sdqp").solve(model, options={"prove": True})
    assert pyo.check_optimal_termination(result)
    bound = result.problem.upper_bound if form.sense == "max" else result.problem.lower_bound
    return np.array([x.value for x in model.x.values()]), bound


def through_a_file(form, folder):
    pyomo_model(form).write(str(folder / "form.lp"), io_options={"symbolic_solver_labels": True})
    problem = pyomo_sdqp.read(folder / "form.lp")
    result = pyomo_sdqp.solve(problem, prove=True)
    assert result.status == "optimal"
    values = dict(zip(problem.labels, result.x, strict=True))
    return np.array([values[f"x({i})"] for i in range(len(form.variables))]), result.bound


def solve_spellings(name, seeds, folder):
    best = float(max(value for value, _ in best_points(as_problem(FORMS[INNER.get(name, name)]))))
    for seed in seeds:
        form = spelled(FORMS[name], seed, FACTORS)
        assert_optimal(form, *(through_pyomo, through_a_file)[seed % 2](form, folder), best)


@pytest.mark.parametrize("name", RECOGNISED)
def test_a_form_is_recognised_in_any_spelling(name):
    for seed in range(6):
        # A limit on the objective goes only if a plain point meets every row, and a complement hides that point.
        form = spelled(RECOGNISED[name], seed, FACTORS, complements=name != "nonnegative epigraph of products")
        assert is_in_class(simplified(as_problem(form)))


def test_a_sum_of_conflicts_is_split():
    rows = rows_of(simplified(as_problem(CONFLICTS)).canonical)
    assert sorted(rows, key=str) == sorted([(-INF, {i: 1, j: 1}, 1) for i, j in PAIRS], key=str)


@pytest.mark.parametrize("seed, name", list(enumerate(FORMS)))
def test_a_form_is_solved_right(seed, name, tmp_path):
    solve_spellings(name, [seed], tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("name", FORMS)
def test_a_form_is_solved_right_in_many_spellings(name, tmp_path):
    solve_spellings(name, range(100, 112), tmp_path)
