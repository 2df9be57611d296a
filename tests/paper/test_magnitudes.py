"""The exact class at rank one, against the cone program, closed forms and dense algebra."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_sdqp import Problem, explain, solve
from pyomo_sdqp.paper import engines
from pyomo_sdqp.paper.exact_class import magnitudes, saddle
from pyomo_sdqp.runtime.clock import Clock

SIDE = 19
SIZE = SIDE * SIDE
BOX = {"lower": -2, "upper": 2}


def torus(side, rng=None, decades=1):
    """With signs that can be switched away, and the switch."""
    ring = sp.csr_array(np.roll(np.eye(side), 1, axis=1))
    q = sp.csr_array(sp.kronsum(ring, ring))
    if rng is None:
        return q, np.ones(side * side)
    q.data = 10 ** rng.uniform(-decades, 0, q.nnz)
    signs = rng.choice([-1.0, 1.0], side * side)
    return sp.csr_array(sp.diags(signs) @ q @ sp.diags(signs)), signs


def groups(count, rng):
    return sp.csr_array((rng.uniform(0.5, 1.5, SIZE), (rng.permutation(SIZE) % count, np.arange(SIZE))))


def family(name, seed):
    rng = np.random.default_rng(seed)
    q, signs = torus(SIDE, rng, 6 if name == "wide" else 1)
    a = groups(7, rng)
    b = np.full(7, SIZE / 14)
    c = signs * rng.random(SIZE)
    arguments = {
        "budgets": BOX | {"rows": (a, None, b)},
        "wide": BOX | {"rows": (a, None, b)},
        "linear": BOX | {"c": c, "rows": (a, None, b)},
        "free": {"rows": (a, None, b)},
        "ranges": BOX | {"rows": (a, 0.9 * b, b)},
        "repeated equalities": BOX | {"rows": (sp.vstack([a, a]), np.tile(b, 2), np.tile(b, 2))},
        "rings": {"square_lower": 0.1, "square_upper": np.where(np.arange(SIZE) < 20, 0.1, 4), "rows": (a, b, b)},
        "signed rows": BOX | {"rows": (rng.standard_normal((4, SIZE)) + 0.5, None, np.full(4, 20.0))},
        "many rows": BOX | {"rows": (sp.vstack([groups(170, rng), groups(170, rng)]), None, np.ones(340))},
        "quartic": BOX | {"c": c, "rows": (a, None, b), "convex": lambda u: [cp.sum(u**2) <= SIZE / 2]},
        "norm": BOX | {"convex": lambda u: [cp.norm(u) <= 9]},
    }[name]
    return Problem(q - sp.diags(rng.uniform(0, 1, SIZE)), **arguments)


@pytest.fixture
def no_fallback(monkeypatch):
    any_rank = engines._relax_at_any_rank

    def only_on_request(form, sdp, signs, accuracy, options, *rest):
        assert options.engine == "conic"
        return any_rank(form, sdp, signs, accuracy, options, *rest)

    monkeypatch.setattr(engines, "_relax_at_any_rank", only_on_request)


@pytest.mark.parametrize(
    "name",
    ["budgets", "wide", "linear", "free", "ranges", "repeated equalities", "rings", "signed rows", "many rows"],
)
def test_it_agrees_with_the_cone_program(name, no_fallback):
    problem = family(name, len(name))
    ours, cones = solve(problem), solve(problem, engine="conic")
    assert (ours.status, ours.guarantee, ours.engine) == ("optimal", "exact", "lowrank")
    assert ours.bound >= cones.objective and ours.objective == pytest.approx(cones.objective, rel=1e-6)
    assert explain(problem).engine == "lowrank"


@pytest.mark.parametrize("name", ["quartic", "norm"])
def test_curved_rows_agree_with_the_cone_program(name, no_fallback, monkeypatch):
    monkeypatch.setattr(magnitudes, "_LEAST_CURVED_SIZE", 0)
    test_it_agrees_with_the_cone_program(name, no_fallback)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_fine_gap_on_a_torus_with_a_field(scale, no_fallback):
    """By symmetry and concavity every x is 3, so each variable gives 2·9 + 3."""
    q = torus(30)[0]
    result = solve(Problem(scale * q, np.full(900, scale), rows=(np.ones(900), None, 8100)), rel_gap=1e-8)
    assert result.status == "optimal" and result.objective == pytest.approx(900 * 21 * scale, rel=1e-8)
    assert result.bound >= 900 * 21 * scale


@pytest.mark.parametrize("steps", [1, 2, 5, 9])
def test_an_unfinished_path_gives_a_true_bound_and_hands_over(steps, monkeypatch):
    problem = family("linear", 0)
    optimum = solve(problem).objective
    monkeypatch.setattr(magnitudes, "_MOST_STEPS", steps)
    handed_over = solve(problem)
    assert (handed_over.status, handed_over.engine) == ("optimal", "conic")
    monkeypatch.setattr(engines.Accuracy, "met_by", lambda *_: True)
    assert solve(problem, polish=False, prove=False).relaxation_bound > optimum * (1 + 1e-6)


@pytest.mark.parametrize("rows", ["none", "one", "dense", "few", "factored", "iterated"])
def test_newtons_equations_against_a_dense_solve(rows, monkeypatch):
    rng = np.random.default_rng(0)
    weights = abs(torus(SIDE, rng)[0])
    weights = sp.csr_array(weights + weights.T)
    diagonal = 1.001 * weights.sum(axis=1)
    a = sp.csr_array(sp.vstack([groups(30, rng), groups(20, rng)]))
    a = {"none": a[:0], "one": a[:1].tocoo(), "dense": a.toarray()}.get(rows, a)
    monkeypatch.setattr(saddle, "_DENSE_ROWS", 50 * (rows == "few"))
    monkeypatch.setattr(saddle, "_FACTOR_FLOPS_PER_ENTRY", 1e9 * (rows == "factored"))
    softness = np.arange(a.shape[0]) % 2 * 0.1
    forces, shortfalls = rng.standard_normal(SIZE), rng.standard_normal(a.shape[0])
    dense = sp.csr_array(a).toarray()
    whole = np.block([[np.diag(diagonal) - weights.toarray(), dense.T], [dense, -np.diag(softness)]])
    expected = np.linalg.solve(whole, np.append(forces, shortfalls))
    equations = saddle.Saddle(weights, diagonal, a, softness, Clock())
    assert np.concatenate(equations.solve(forces, shortfalls, 1e-8)) == pytest.approx(expected, abs=1e-4)
    assert np.concatenate(equations.solve_by_factor(forces, shortfalls)) == pytest.approx(expected, abs=1e-4)


def test_a_long_chain_is_factored(no_fallback, monkeypatch):
    """A path's top eigenvalue is 2·cos(π/(n + 1)). The row is long enough for HiGHS's interior point method too."""
    size = 12_000
    factors, by_factor = [], saddle.Saddle.solve_by_factor
    monkeypatch.setattr(saddle.Saddle, "solve_by_factor", lambda *given: factors.append(1) or by_factor(*given))
    result = solve(Problem(sp.diags(np.full(size - 1, 2.0), 1), rows=(np.ones(size), None, 1)), rel_gap=1e-8)
    top = 2 * np.cos(np.pi / (size + 1))
    assert factors and result.status == "optimal"
    assert result.bound >= top and result.objective == pytest.approx(top, rel=1e-8)


@pytest.mark.parametrize("looks", [3, 15, 40])
def test_a_stop_on_the_path_leaves_a_point_and_a_true_bound(looks, monkeypatch):
    problem = family("linear", 0)
    optimum = solve(problem).objective
    precondition, countdown = saddle.Saddle._precondition, iter(range(looks, -10_000, -1))

    def stopping(self, *given):
        if next(countdown) == 0:
            self._clock.stop.set()
        return precondition(self, *given)

    monkeypatch.setattr(saddle.Saddle, "_precondition", stopping)
    result = solve(problem)
    assert result.status == "interrupted" and result.objective <= optimum * (1 + 1e-7) and result.bound >= optimum
    assert (problem.rows[0] @ result.x**2 <= problem.rows[2] * (1 + 1e-12)).all()
