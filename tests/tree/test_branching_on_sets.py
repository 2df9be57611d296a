"""Models with ordered sets that are branched on, against every choice of their windows and against SCIP."""

import itertools
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.optimize import milp
from support import finish, form, solve, status, variables

import pyomo_sdqp
from pyomo_sdqp.model.box import Box
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.modeling.detect import detect

BOUNDS = [(0, 3), (0, 0.7), (-2, 1), (-1.5, 0), (0, math.inf), (-math.inf, math.inf), (0.5, 2)]


def random_model(seed, size=9):
    """Two sets that share members, in a random order. The last two variables are in neither."""
    rng = np.random.default_rng(seed)
    lower, upper = rng.choice(BOUNDS, size, p=[0.3, 0.15, 0.2, 0.1, 0.12, 0.08, 0.05]).T
    sets = [(int(rng.integers(1, 4)), rng.permutation(size - 2)[:length].tolist()) for length in (6, 5)]
    a = rng.integers(-3, 4, (3, size)) * (rng.random((3, size)) < 0.7)
    high = rng.integers(0, 5, 3)
    low = np.array([high[0], high[1] - 6, -math.inf])
    c = rng.integers(-5, 6, size)
    m = variables(size, bounds=lambda _, i: (lower[i], upper[i]))
    m.x[size - 1].domain = pyo.Integers if upper[-1] - lower[-1] < math.inf else pyo.Reals
    for k, (level, members) in enumerate(sets):
        m.add_component(f"set{k}", pyo.SOSConstraint(rule=lambda m, own=members: [m.x[i] for i in own], sos=level))
    rows = [(low[r], sum(int(a[r, i]) * m.x[i] for i in range(size)), int(high[r])) for r in range(3)]
    finish(m, sum(int(c[i]) * m.x[i] for i in range(size)), *rows)
    return m, sets, (c, lower, upper, (a, low, high), [x.is_integer() for x in m.x.values()])


def best_of_all_windows(sets, c, lower, upper, rows, integer):
    best = -math.inf
    for starts in itertools.product(*(range(len(members) - level + 1) for level, members in sets)):
        zero = [i for (k, own), start in zip(sets, starts, strict=True) for i in own[:start] + own[start + k :]]
        if (lower[zero] > 0).any():
            continue
        kept = ~np.isin(range(len(c)), zero)
        region = {"bounds": (np.where(kept, lower, 0), np.where(kept, upper, 0)), "constraints": rows}
        if milp(0 * c, integrality=integer, **region).success:
            found = milp(-c, integrality=integer, options={"mip_rel_gap": 0}, **region)
            assert found.success or milp(-c, **region).status == 3  # unbounded
            best = max(best, -found.fun if found.success else math.inf)
    return best


def assert_meets(sets, values):
    for level, members in sets:
        places = np.flatnonzero([values[i] for i in members])
        assert not len(places) or places[-1] - places[0] < level


@pytest.mark.parametrize("seed", range(12))
def test_linear_models_against_every_window(seed):
    m, sets, arrays = random_model(seed)
    best = best_of_all_windows(sets, *arrays)
    results = solve(m, prove=True, polish=bool(seed % 2), disable=["ordered_sets"] * (seed % 5 == 4))
    assert status(results) == {math.inf: "unbounded", -math.inf: "infeasible"}.get(best, "optimal")
    if math.isfinite(best):
        assert pyo.value(m.obj) == pytest.approx(best, abs=1e-4) and results.problem.upper_bound >= best - 1e-9
        assert_meets(sets, [x.value for x in m.x.values()])


def quadratic_model(seed):
    """Sets too long for pairs, with members in products, and binary ones. Odd seeds are convex."""
    rng = np.random.default_rng(seed)
    m = variables(20, bounds=lambda _, i: BOUNDS[rng.integers(4)])
    for i in range(0, 20, 7):
        m.x[i].domain, m.x[i].bounds = pyo.Binary, (0, 1)
    sets = [(1 + seed // 2 % 2, rng.permutation(20)[:17].tolist())]
    m.sos = pyo.SOSConstraint(rule=lambda m: [m.x[i] for i in sets[0][1]], sos=sets[0][0])
    q = rng.integers(-2, 3, (8, 8))
    objective = form(-q @ q.T / 4 if seed % 2 else q, m.x) + sum(int(rng.integers(-5, 6)) * x for x in m.x.values())
    return finish(m, objective, (0.5, sum(int(rng.integers(-1, 4)) * x for x in m.x.values()), 2)), sets


@pytest.mark.parametrize("seed", range(4))
def test_quadratic_models_and_their_files_against_scip(seed, tmp_path):
    m, sets = quadratic_model(seed)
    pytest.importorskip("pyscipopt")
    m.write(path := str(tmp_path / "m.lp"))
    best = SolverFactory("scip_direct").solve(m, load_solutions=False).incumbent_objective
    assert status(solve(m, prove=True)) == "optimal"
    assert_meets(sets, [x.value for x in m.x.values()])
    problem = pickle.loads(pickle.dumps(pyomo_sdqp.read(path)))
    assert pyomo_sdqp.solve(problem, prove=True).objective == pytest.approx(pyo.value(m.obj), abs=1e-4)
    assert pyo.value(m.obj) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("level", [1, 2, 3])
def test_children_cover_the_node_and_leave_out_the_point(level):
    m = variables(7, bounds=(-1, 2))
    m.sos = pyo.SOSConstraint(var=m.x, sos=level)
    m.x[3].fix(0)
    model = canonicalize(detect(finish(m, sum(m.x.values()))).problem).model
    points = np.array(list(itertools.product((0.0, 1.0), repeat=6))) * [1, -1, 2, -1, 0.5, 1]
    allowed = np.array([model.accepts(x) for x in points])
    for x in points[~allowed]:
        children = model.split_on_set(Box(model.lower, model.upper), x, only_broken=True)
        assert np.any([((box.low <= points) & (points <= box.high)).all(axis=1) for box in children], 0)[allowed].all()
        assert not any(((box.low <= x) & (x <= box.high)).all() for box in children)
    for x in points:
        lower, upper = model.sets.box_near(x, model.lower, model.upper)
        assert model.accepts(lower) and model.accepts(upper)
        assert np.array_equal(np.clip(x, lower, upper), x) == model.accepts(x)


def piecewise(count):
    rng = np.random.default_rng(0)
    places, heights = np.sort(np.append(10 * rng.random(count - 2), [0, 10])), rng.random(count)
    m = variables(2, bounds=(0, 10))
    m.curve = pyo.Piecewise(m.x[1], m.x[0], pw_pts=places.tolist(), f_rule=heights.tolist(), pw_constr_type="EQ")
    return finish(m, m.x[1], m.x[0] == 4.321), np.interp(4.321, places, heights)


@pytest.mark.parametrize("prove", ["auto", False])
def test_a_long_piecewise_function_takes_few_nodes(prove):
    m, height = piecewise(2000 if prove else 200)
    results = SolverFactory("sdqp").solve(m, prove=prove)
    assert results.incumbent_objective == pytest.approx(height, abs=1e-5) and results.extra_info.nodes <= 4 * 11
    assert results.objective_bound == pytest.approx(height, abs=1e-5) or not prove


def test_a_set_survives_export_and_relaxation(tmp_path):
    m = variables(6, bounds=(-1, 1))
    m.sos = pyo.SOSConstraint(var=m.x, sos=2)
    m.x[2].fix(0)
    finish(m, m.x[0] + 4 * m.x[1] - 5 * m.x[3] + 0.5 * m.x[4] + 3 * m.x[5], m.x[0] + m.x[5] <= 1.5)
    assert "sos: 1 read as an ordered set" in str(pyomo_sdqp.explain(m))
    exported = pyomo_sdqp.to_pyomo(detect(m).problem)
    pyo.TransformationFactory("sdqp.relax").apply_to(m)
    for model in (exported, m):
        assert solve(model).problem.lower_bound == pytest.approx(5.5)


@pytest.mark.parametrize("size", [6, 100])
@pytest.mark.parametrize("level", [1, 2])
def test_a_ray_must_meet_the_set(size, level):
    m = variables(size, bounds=(0, None))
    m.sos = pyo.SOSConstraint(var=m.x, sos=level)
    x = m.x
    finish(m, sum(x.values()), *((-1, x[i] - x[i + 1], 1) for i in range(0, size, 2)))
    results = solve(m, prove=True, polish=False)
    assert status(results) == ("optimal" if level == 1 else "unbounded")
    assert level == 2 or pyo.value(m.obj) == pytest.approx(1)
