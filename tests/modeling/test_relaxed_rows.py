"""sdqp.relax and the SDPA export, for models with constraints."""

import io
import itertools
import re
import shutil
import subprocess

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn
from support import CYCLE, Q1, finish, form, solve, spins, status, variables
from tame_models import tame_model

from benchmarks.random_models import violation
from campaign.row_judge import FAMILIES, random_row_model
from campaign.row_truth import find_row_truth
from pyomo_sdqp import Problem, UnsupportedModelError, get_relaxation, to_pyomo, write_sdpa
from pyomo_sdqp.formats import relaxation as written
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.verdicts import InfeasibleError

relax = pyo.TransformationFactory("sdqp.relax")


def block_optimum(model):
    block = get_relaxation(relax.create_using(model))
    cone = [i for i, j in block.Z if i == j]
    matrix = cp.Variable((len(cone), len(cone)), PSD=True)
    z = {id(v): matrix[cone.index(i), cone.index(j)] if i in cone else cp.Variable() for (i, j), v in block.Z.items()}

    def linear(expression):
        parts = generate_standard_repn(expression)
        return sum((a * z[id(v)] for a, v in zip(parts.linear_coefs, parts.linear_vars, strict=True)), parts.constant)

    rows = []
    for row in block.component_data_objects(pyo.Constraint):
        if row is not block.psd_guard:
            rows.append(linear(row.body) == row.ub if row.equality else linear(row.body) <= row.ub)
    goal = cp.Maximize if block.objective.sense == pyo.maximize else cp.Minimize
    return cp.Problem(goal(linear(block.objective.expr)), rows).solve(cp.SCS, eps=1e-7)


def file_optimum(path):
    _, _, _, orders, sides, *entries = path.read_text().splitlines()
    sides = np.array(sides.split(), float)
    order, count = (abs(int(word)) for word in orders.split())
    on_z, on_diagonal = np.zeros((len(sides) + 1, order, order)), np.zeros((len(sides) + 1, count))
    for *place, value in map(str.split, entries):
        matrix, block, i, j = map(int, place)
        if block == 1:
            on_z[matrix, i - 1, j - 1] = on_z[matrix, j - 1, i - 1] = float(value)
        else:
            on_diagonal[matrix, i - 1] = float(value)
    z, diagonal = cp.Variable((order, order), PSD=True), cp.Variable(count, nonneg=True)
    levels = on_z.reshape(len(on_z), -1) @ cp.vec(z, order="C") + on_diagonal @ diagonal
    return cp.Problem(cp.Maximize(levels[0]), [levels[1:] == sides]).solve(cp.SCS, eps=1e-7, max_iters=20_000)


def assert_feasible_points_fit(model):
    try:
        internal = canonicalize(model.problem()).model
    except InfeasibleError:
        return 0
    groups = written.model_relaxation(internal).groups
    corners = itertools.product(*zip(internal.lower, internal.upper, strict=True)) if model.size < 7 else ()
    points = [x for x in map(np.array, [*model.samples, *corners]) if internal.accepts(x)]
    for x, rows in itertools.product(points, groups.values()):
        y = np.append(x, 1)
        terms = rows.coefficient * y[rows.left] * y[rows.right]
        excess = np.bincount(rows.row_of_entry, terms, len(rows)) - rows.rhs
        sizes = np.bincount(rows.row_of_entry, np.abs(rows.coefficient), len(rows)) + np.abs(rows.rhs)
        assert (np.where(rows.equal, np.abs(excess), excess) <= 1e-8 * sizes * np.abs(y).max() ** 2).all(), str(model)
    return len(points)


def test_every_feasible_point_meets_the_written_rows():
    assert sum(assert_feasible_points_fit(random_row_model(seed)) for seed in range(2 * len(FAMILIES))) > 150


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("family", ["binaries", "spins", "polytopes", "lp", "big-m", "quadratic", "products"])
def test_the_files_optimum_is_a_close_bound(family, tmp_path):
    tight = 0
    for seed in range(5):
        model = tame_model(family, seed)
        truth = find_row_truth(model)
        if truth.best is not None and not truth.unbounded:
            write_sdpa(model.problem(), tmp_path / "r.dat-s")
            lead = (file_optimum(tmp_path / "r.dat-s") - truth.best) / max(1, abs(truth.best))
            assert lead > -1e-3, seed
            tight += lead < 1e-3
    assert tight >= 2


def stable_set():
    m = variables(5, domain=pyo.Binary)
    return finish(m, sum(m.x.values()), *(m.x[i] * m.x[j] == 0 for i, j in CYCLE))


def bisection():
    m = spins(4)
    return finish(m, sum((1 - m.x[i] * m.x[(i + 1) % 4]) / 2 for i in m.x), sum(m.x.values()) == 0, sense=pyo.minimize)


def wide_integer():
    m = variables(1, domain=pyo.Integers, bounds=(-3, 9))
    return finish(m, (m.x[0] - 2.5) ** 2, sense=pyo.minimize)


def heavy_items():
    m = variables(3, domain=pyo.Binary)
    return finish(m, sum(m.x.values()), 6 * m.x[0] + 7 * m.x[1] + 8 * m.x[2] <= 12.5)


def heavy_items_with_a_slack():
    m = variables(3, domain=pyo.Binary)
    m.slack = pyo.Var(bounds=(0, None))
    return finish(m, sum(m.x.values()), 6 * m.x[0] + 7 * m.x[1] + 8 * m.x[2] + m.slack == 12.5)


def decimal_row():
    m = variables(3, domain=pyo.Binary)
    return finish(m, m.x[0] * m.x[1], 0.1 * m.x[0] + 0.2 * m.x[1] + 0.25 * m.x[2] <= 0.3)


def linear_variables():
    m = variables(1, bounds=(-1, 2))
    m.free, m.below, m.above = pyo.Var(), pyo.Var(bounds=(None, 3)), pyo.Var(bounds=(-2, None))
    return finish(m, m.free + m.below - m.above + 7, m.free <= -((m.x[0] - 1) ** 2) - 4)


def lopsided_ball():
    m = variables(2, bounds=(-1, 3))
    return finish(m, -m.x[0] - m.x[1], m.x[0] ** 2 + m.x[1] ** 2 <= 4)


KNOWN = {
    stable_set: 5**0.5,
    bisection: 2,
    wide_integer: 0.25,
    heavy_items: 1,
    heavy_items_with_a_slack: 1,
    decimal_row: 1,
    linear_variables: 8,
    lopsided_ball: 2,
}


@pytest.mark.parametrize("build", KNOWN)
def test_known_relaxations(build, tmp_path):
    model = build()
    write_sdpa(model, tmp_path / "r.dat-s")
    assert block_optimum(model) == pytest.approx(KNOWN[build], rel=1e-3)
    assert -model.obj.sense * file_optimum(tmp_path / "r.dat-s") == pytest.approx(KNOWN[build], rel=1e-3)


@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP (Debian's coinor-csdp) is not installed")
@pytest.mark.parametrize("build", KNOWN)
def test_csdp_solves_the_file(build, tmp_path):
    write_sdpa(model := build(), tmp_path / "r.dat-s")
    log = subprocess.run(["csdp", "r.dat-s"], cwd=tmp_path, capture_output=True, text=True).stdout
    found = float(re.search(r"Primal objective value: (\S+)", log)[1])
    assert -model.obj.sense * found == pytest.approx(KNOWN[build], rel=1e-3)


def test_linear_variables_do_not_raise_the_order(tmp_path):
    write_sdpa(linear_variables(), tmp_path / "r.dat-s")
    assert (tmp_path / "r.dat-s").read_text().splitlines()[3].split()[0] == "2"
    assert get_relaxation(relax.create_using(linear_variables())).psd.order == 2


def test_past_the_size_limit_the_relaxation_is_weaker_and_says_so(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(written, "MOST_PRODUCT_TERMS", 2)
    assert block_optimum(heavy_items()) > 1.5 and "leaves out some of: conflicts" in caplog.text
    write_sdpa(bisection(), tmp_path / "r.dat-s")
    assert "equalities times variables" in (tmp_path / "r.dat-s").read_text().splitlines()[0]
    assert sum(assert_feasible_points_fit(random_row_model(seed)) for seed in range(len(FAMILIES))) > 50


def mixed_model():
    m = variables(3, domain=pyo.Integers, bounds=(-2, 2))
    m.t, m.side, m.weight = pyo.Var(), pyo.Param(initialize=2, mutable=True), pyo.Param(initialize=1, mutable=True)
    x = m.x
    return finish(m, form(Q1, x) + m.t, sum(x.values()) == m.side, m.t <= m.weight * x[0] * x[1] + x[2])


def test_a_transformed_model_is_solved_and_given_back():
    m = mixed_model()
    m.pprint(before := io.StringIO())
    token = relax.apply_to(m)
    relax.apply_to(m, reverse=token)
    m.pprint(after := io.StringIO())
    assert before.getvalue() == after.getvalue()
    relax.apply_to(m)
    points = [x for x in map(np.array, itertools.product(range(-2, 3), repeat=3)) if x.sum() == 2]
    best = max(x @ Q1 @ x + x[0] * x[1] + x[2] for x in points)
    assert status(solve(m)) == "optimal" and pyo.value(m.obj) == pytest.approx(best)
    block = get_relaxation(m)
    assert pyo.value(block.objective) == pytest.approx(best) and violation(block) < 1e-7


@pytest.mark.parametrize(
    "edit",
    [
        lambda m, b: m.side.set_value(1),
        lambda m, b: m.weight.set_value(2),
        lambda m, b: setattr(m.x[1], "domain", pyo.Reals),
        lambda m, b: b.products[1].deactivate(),
    ],
)
def test_later_edits_of_rows_are_refused(edit):
    m = relax.create_using(mixed_model())
    edit(m, get_relaxation(m))
    with pytest.raises(UnsupportedModelError, match="Reverse the transformation"):
        solve(m)


def test_convex_rows_go_into_the_block_but_not_into_a_file(tmp_path):
    m = to_pyomo(Problem(Q1, linear=([1, 1, 1], 1, 1)))
    m.ball = pyo.Constraint(expr=sum(x**4 for x in m.x.values()) <= 2)
    assert len(get_relaxation(relax.create_using(m)).convex) == 1
    with pytest.raises(UnsupportedModelError, match="ball: the SDPA format"):
        write_sdpa(m, tmp_path / "r.dat-s")
