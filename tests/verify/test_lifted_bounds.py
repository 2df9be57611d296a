"""The certificate on a dense Z, and both engines, against enumeration and CVXPY."""

import math

import cvxpy as cp
import numpy as np
import pytest
from row_programs import SMALL_FAMILIES, discrete_programs, inside, random_box

from pyomo_sdqp import Problem, qubo, solve
from pyomo_sdqp.cuts.rlt import Rlt
from pyomo_sdqp.cuts.separator import SeparationContext
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.reformulate.counts import with_counts
from pyomo_sdqp.relaxations.lifted.admm import Admm
from pyomo_sdqp.relaxations.lifted.low_rank import LowRank
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.tree.bounding import enumeration
from pyomo_sdqp.tree.model_node import ModelProcessor
from pyomo_sdqp.verify.lifted.certificate import Certificate, Duals
from pyomo_sdqp.verify.lifted.layout import Layout
from pyomo_sdqp.verify.lifted.lifting import Lifting


def lifted_boxes(rng):
    """Each with its feasible points, and their values."""
    for program, points in discrete_programs(SMALL_FAMILIES, 12):
        lower, upper = random_box(program, rng)
        layout = Layout(program)
        if (lower <= upper).all() and ((lower < upper) & layout.lifted).any():
            points = points[inside(points, lower, upper)]
            yield Lifting(layout, lower, upper), points, np.array([program.value(x) for x in points])


def own_rows(lifting):
    return lifting.quadratic_rows + lifting.linear_rows + lifting.conflict_rows(False)


def test_any_prices_give_a_true_bound():
    rng = np.random.default_rng(0)
    checked = 0
    for lifting, points, values in lifted_boxes(rng):
        if len(points):
            own = own_rows(lifting)
            size = lifting.span * rng.choice([0, 1e-3, 0.1])
            entries = size * rng.standard_normal((lifting.order, lifting.order))
            duals = Duals(size * rng.standard_normal(len(own.rows)), entries.diagonal(), entries + entries.T)
            assert Certificate(lifting, own.rows, own.slack, duals).bound >= values.max()
            checked += 1
    assert checked > 30


def test_the_ranges_keep_every_point_that_beats_the_cutoff():
    rng = np.random.default_rng(1)
    narrowed = 0
    for lifting, points, values in lifted_boxes(rng):
        if len(points) > 1:
            own = own_rows(lifting)
            engine = Admm(lifting, own.rows, np.zeros(len(own.rows)), None, rng)
            engine.advance(2, Clock())
            certificate = Certificate(lifting, own.rows, own.slack, engine.duals())
            cutoff = np.sort(values)[-2]
            low, high = lifting.box_of(*certificate.ranges(cutoff))
            assert certificate.bound >= values.max()
            assert inside(points[values > cutoff], low, high).all()
            narrowed += not inside(points, low, high).all()
    assert narrowed > 5


def relaxation_by_cvxpy(lifting, rows, nonnegative):
    z = cp.Variable((lifting.order, lifting.order), PSD=True)
    levels = np.zeros((len(rows), lifting.order**2))
    np.add.at(levels, (rows.row_of_entry, rows.left * lifting.order + rows.right), rows.coefficient)
    held = [cp.diag(z) <= 1, cp.diag(z)[lifting.on_spheres] == 1, levels @ cp.vec(z, order="C") <= rows.rhs]
    held.append(lifting.face.equalities @ z == 0)
    if nonnegative:
        held.append(1 + z[0][None, :] + z[0][:, None] + z >= 0)
    return lifting.constant + cp.Problem(cp.Maximize(cp.trace(lifting.objective @ z)), held).solve("SCS", eps=1e-6)


@pytest.mark.parametrize("engine", [LowRank, Admm])
def test_an_engine_reaches_the_relaxation_with_products_of_rows_on_binaries(engine):
    """Such a product holds a binary's square, which ADMM keeps out of its rows."""
    rng = np.random.default_rng(2)
    size = 12
    triples = (np.eye(size) + np.eye(size, k=1) - np.eye(size, k=2))[:6]
    linear = (np.vstack([triples, np.ones(size)]), [-np.inf] * 6 + [5], [1] * 6 + [5])
    program = canonicalize(qubo(rng.integers(-9, 10, (size, size)), linear=linear)).model
    lifting = Lifting(Layout(program), program.lower, program.upper)
    keys = lifting.factors[1]
    members = np.array([(side, bound) for side in keys[2 * size :] for bound in keys[: 2 * size]], np.int32)
    rows = lifting.linear_rows.rows + Rlt(SeparationContext(program, lifting, rng, Clock())).rows_of(members)
    running = engine(lifting, rows, np.zeros(len(rows)), None, rng)
    for _ in range(60):
        running.advance(2, Clock())
    bound = Certificate(lifting, rows, np.empty(0), running.duals()).bound
    assert bound == pytest.approx(relaxation_by_cvxpy(lifting, rows, engine is Admm), abs=1e-3 * lifting.span)


def test_a_stable_set_gets_no_more_than_theta():
    size = 29
    residues = {k * k % size for k in range(1, size)}
    edges = np.array([(i, j) for i in range(size) for j in range(i) if i - j in residues])
    conflicts = np.eye(size)[edges].sum(axis=1)
    problem = Problem(
        np.zeros((size, size)), np.ones(size), sense="max", lower=0, upper=1, integer=True, linear=(conflicts, None, 1)
    )
    result = solve(problem, prove=False)
    assert result.objective == 4
    assert 4 <= result.relaxation_bound <= 1.001 * math.sqrt(size)  # a Paley graph's ϑ


@pytest.mark.parametrize("seed", range(2))
def test_a_knapsack_is_proven_with_a_count_of_its_items(seed, monkeypatch):
    monkeypatch.setattr(enumeration, "_MOST_POINTS", 2**4)
    rng = np.random.default_rng(seed)
    size = 17
    q = np.triu(rng.integers(0, 100, (size, size)))
    weights = rng.integers(20, 50, size)
    room = weights.sum() // 2
    problem = Problem(q, sense="max", lower=0, upper=1, integer=True, linear=(weights, None, room))
    points = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(float)
    points = points[points @ weights <= room]
    optimum = np.einsum("ij,ij->i", points @ q, points).max()
    counted = with_counts(canonicalize(problem).model)
    assert counted.accepts(np.append(points[-1], points[-1].sum()))
    assert not counted.accepts(np.append(points[-1], points[-1].sum() + 1))
    sizes = set()
    visit = ModelProcessor.process
    monkeypatch.setattr(
        ModelProcessor, "process", lambda space, *rest: sizes.add(space.model.size) or visit(space, *rest)
    )
    result = solve(problem, prove=True, polish=False, disable="linear")
    assert sizes == {size + 1}
    assert (result.status, result.objective, result.bound, len(result.x)) == ("optimal", optimum, optimum, size)
