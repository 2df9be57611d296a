"""Each margin of the certificates with constraints, on a case that is false in fractions without it."""

import itertools
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from row_programs import discrete_programs

from pyomo_sdqp import Problem
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.model.square_set import SquareSet
from pyomo_sdqp.objective import Numbers, Written
from pyomo_sdqp.runtime.arrays import symmetric
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.exact import nearest, shortened
from pyomo_sdqp.verify.intervals import _added, _as_written
from pyomo_sdqp.verify.lifted.certificate import Certificate, Duals
from pyomo_sdqp.verify.lifted.face import Face
from pyomo_sdqp.verify.lifted.layout import Layout
from pyomo_sdqp.verify.lifted.lifting import Lifting
from pyomo_sdqp.verify.lifted.sparse_certificate import _normals, bound_on_face
from pyomo_sdqp.verify.lifted.sparse_lifting import SparseLifting
from pyomo_sdqp.verify.radius import radius_of_optima
from pyomo_sdqp.verify.sdp.dual import Dual, RiskBudget
from pyomo_sdqp.verify.sdp.program import NO_ROWS, Rows

exact = np.vectorize(Fraction, otypes=[object])


def generators(count=40):
    return map(np.random.default_rng, range(count))


def box(slopes, face=(), side_error=0.0, constant=0.0, on_spheres=True, outside=(), curvature=0.0):
    """Maximise constant + slopes·t + curvature·‖t‖² + outside·s on [−1, 1]."""
    order = len(slopes) + 1
    objective = np.diag([0.0] + [curvature] * len(slopes))
    objective[0, 1:] = objective[1:, 0] = np.array(slopes) / 2
    return SimpleNamespace(
        order=order,
        objective=objective,
        outside=outside,
        outside_objective=np.array(outside, float),
        span=np.abs(objective).sum() + np.abs(outside).sum(),
        constant=constant,
        on_spheres=np.array([True] + [on_spheres] * len(slopes)),
        face=Face(np.array(face, float).reshape(-1, order), np.full(len(face), side_error)),
    )


def certified(lifting, rows=NO_ROWS, duals=(), slack=(), y=None):
    """By default with the y that is optimal where no constraint binds."""
    y = np.abs(lifting.objective[0]) if y is None else y
    return Certificate(lifting, rows, np.array(slack), Duals(np.array(duals, float), y))


def equalities(a, sides):
    """a·t = sides."""
    count, size = np.shape(a)
    right = np.tile(np.arange(1, size + 1), count)
    return Rows.of(np.full(count, size), 0 * right, right, np.ravel(a) * 1.0, np.array(sides, float), True)


@pytest.fixture
def rough_factorisations(monkeypatch):
    """LAPACK only suggests."""
    rng = np.random.default_rng(0)

    def roughly(factorise):
        return lambda *given, **more: [a * rng.normal(1, 0.01, a.shape) for a in factorise(*given, **more)]

    for name in ("eigh", "svd"):
        monkeypatch.setattr(np.linalg, name, roughly(getattr(np.linalg, name)))


def test_large_multipliers_that_cancel_leave_their_rounding():
    rows = equalities([[3, 5], [21, 35]], [8, 56])
    for rng in generators():
        dual, slopes = rng.uniform(1e8, 1e9), rng.uniform(1, 2, 2)
        assert certified(box(slopes), rows, [7 * dual, -dual]).bound >= exact(slopes).sum()


def test_a_large_constant_rounds_the_sum():
    for rng in generators():
        constant, slope = rng.uniform(1e8, 1e9), rng.uniform(1, 2)
        assert certified(box([slope], constant=constant)).bound >= Fraction(constant) + Fraction(slope)


def test_an_equality_may_be_out_by_its_slack():
    lifting = box([1.0], on_spheres=False)
    assert certified(lifting, equalities([[1]], [0.5]), [1.0], [1e-6], np.zeros(2)).bound >= 0.5 + 1e-6


def test_a_point_may_be_off_the_face_by_its_doubt():
    lifting = box([1.0, 0.0], [[-0.5, 1, 0]], 1e-6, on_spheres=False)
    assert certified(lifting, y=np.zeros(3)).bound >= 0.5 + 1e-6


def test_what_a_rough_factor_leaves_is_charged(rough_factorisations):
    for rng in generators():
        slopes = rng.uniform(1, 2, 3)
        assert certified(box(slopes)).bound >= exact(slopes).sum()


def test_the_residual_is_itself_rounded():
    for rng in generators():
        certificate = certified(box(rng.uniform(1, 2, 3)))
        certificate._offset = 0.0
        bound, factor = certificate._verified(certificate._shift)
        residual = exact(certificate._dual) - exact(factor) @ exact(factor).T
        off_diagonal = np.abs(residual).sum() - np.abs(residual.diagonal()).sum()
        assert bound >= exact(certificate._y).sum() - residual.trace() + off_diagonal


def test_the_range_of_a_variable_outside_the_matrix_is_rounded_outward():
    for rng in generators():
        slope = rng.uniform(1, 2)
        certificate = certified(box([1.0], outside=[slope, -slope]))
        cutoff = certificate.bound - rng.uniform(0, 1)
        low, high = certificate.ranges(cutoff)
        least = 1 - (Fraction(certificate.bound) - Fraction(cutoff)) / Fraction(slope)
        assert 0 < low[2] <= least and 0 > high[3] >= -least


def concave_ranges(face, side_error, cutoff):
    return certified(box([0, 0], face, side_error, on_spheres=False, curvature=-1.0), y=np.zeros(3)).ranges(cutoff)


def test_the_ellipsoid_pays_for_rough_axes(rough_factorisations):
    for _ in generators():
        lifting = box([1.0], on_spheres=False, curvature=-1.0)
        certificate = certified(lifting, y=np.zeros(2))
        certificate._axes *= 0.9
        centre = certificate._centre(certificate._shift)
        radius = certificate._verified_radius(certificate._shift, centre, -2.0)
        assert centre - radius <= -1  # the value there is just the cutoff


def test_the_ranges_reach_off_the_face_by_its_doubt():
    low, high = concave_ranges([[-0.5, 1, 0]], 1e-6, -0.3)
    assert 0.49 < low[1] <= 0.5 - 1e-6 and 0.51 > high[1] >= 0.5 + 1e-6


@pytest.mark.parametrize("divisor", [3, 5, 7, 11])
def test_a_range_that_the_face_pins_keeps_a_value_that_is_no_float(divisor):
    low, high = concave_ranges([[-1, divisor, 0]], 0.0, -0.3)
    assert high[1] - low[1] < 1e-9 and low[1] <= Fraction(1, divisor) <= high[1]


def test_the_sparse_bound_covers_points_off_the_face():
    problem = Problem(np.zeros((3, 3)), [1, 1, 1], lower=-1, upper=1, linear=([1, 1, 1], 0, 0))
    program = canonicalize(problem).model
    lifting = SparseLifting(Layout(program), program.lower, program.upper)
    face = Face(lifting.face.equalities, 0.1 * np.abs(lifting.face.equalities).max(axis=1))
    dual = Dual(lifting.sdp, np.ones((lifting.sdp.size, 1)))
    y = np.full(lifting.sdp.size, 1e-6)
    bound = bound_on_face(dual, y, face, 0.0, RiskBudget(np.random.default_rng(0)), Clock())
    assert lifting.unit * bound >= 0.1


@pytest.mark.parametrize("rough", [False, True])
def test_a_feasible_point_is_within_the_distance_of_the_normals(rough, request):
    if rough:
        request.getfixturevalue("rough_factorisations")
    for rng in generators(200):
        slope, root = rng.integers(1, 100), rng.uniform(1, 2, 2)
        normals, distance = _normals(Face(np.array([[-slope, slope]], float), np.zeros(1)), root)
        assert abs((exact(normals) @ exact(root)).sum()) <= distance


def test_the_radius_pays_for_a_ceiling_that_cancels():
    """1e20·y₀y₁ + 100·y₀y₂ − 1e20 − y₃² is 0 at (1, 1, 1, 10)."""
    couplings = symmetric(4, np.array([0, 0]), np.array([1, 2]), np.array([1e20, 100]))
    diagonal, squares = np.array([0, 0, 0, -1.0]), SquareSet.box(np.zeros(4), np.array([1, 1, 1, np.inf]))
    assert radius_of_optima(couplings, diagonal, 0 * couplings, squares, -1e20, 1.0, np.empty(0), 0.0) >= 10


def test_intervals_are_added_upward_and_no_further():
    assert [_added(1.0, small) for small in (-1e-30, 0.0, 1e-30)] == [1, 1, np.nextafter(1, 2)]


def test_constants_that_were_shortened_leave_their_error():
    tiny, places = Fraction(1, 3**3000), np.zeros(2, int)
    weights = Numbers.of([shortened(nearest(value)) for value in (1 + 2 * tiny, -1 - tiny)])
    assert _as_written(Written(0, places, places, weights), 1.0, np.ones((2, 1))) >= tiny


def far_decimal_programs():
    """Small integers far from zero, under rows that are tight at a point in decimals but not in floats."""
    for rng in generators(12):
        lower = rng.integers(10**5, 10**6, 3) * 1.0
        a, q = rng.integers(1, 10, (2, 3)) / 10, rng.integers(-9, 10, (3, 3)) / 10
        x = lower + 1
        level, curved = a @ x, x @ np.triu(q) @ x
        problem = Problem(
            np.diag(a[0]) + 0.1,
            a[1],
            lower=lower,
            upper=lower + 2,
            integer=True,
            linear=(a, [level[0], -np.inf], level),
            quadratic=[(np.triu(q), np.zeros(3), rng.choice([curved, -np.inf]), curved)],
        )
        program = canonicalize(problem).model
        points = lower + np.array(list(itertools.product(range(3), repeat=3)))
        yield program, np.array([x for x in points if program.accepts(x)])


def test_the_centred_box_keeps_every_feasible_point_and_its_value():
    checked = 0
    for program, points in itertools.chain(far_decimal_programs(), discrete_programs(["decimals"], 12)):
        lifting = Lifting(Layout(program), program.lower, program.upper)
        own, free = lifting.quadratic_rows + lifting.linear_rows, np.append(lifting.inside, lifting.outside)
        if lifting.order > 1 + len(lifting.inside):
            continue
        for x in exact(points):
            t = np.append(1, (x - exact(lifting.box_middle))[free] / exact(lifting.box_radius[free]))
            inner, rows, objective = t[: lifting.order], own.rows, program.objective
            lifted = inner @ exact(lifting.objective) @ inner + sum(
                exact(lifting.slope[free])[len(inner) - 1 :] * t[len(inner) :]
            )
            true = x @ exact(objective.q.toarray()) @ x + x @ exact(objective.c) + Fraction(objective.constant)
            assert Fraction(lifting.constant) + lifted >= true
            assert (np.abs(exact(lifting.face.equalities) @ inner) <= lifting.face.side_error).all()
            terms = exact(rows.coefficient) * t[rows.left] * t[rows.right]
            for r in range(len(rows)):
                excess = terms[rows.row_of_entry == r].sum() - Fraction(rows.rhs[r])
                assert (abs(excess) if rows.equal[r] else excess) <= own.slack[r]
            checked += 1
    assert checked > 12


def test_a_thin_range_keeps_both_its_sides_as_a_face():
    problem = Problem(np.ones((2, 2)), lower=-1, upper=1, linear=([1, 1], -1e-10, 1e-10))
    program = canonicalize(problem).model
    face = Lifting(Layout(program), program.lower, program.upper).face
    assert len(face) == 1 and abs(face.equalities @ [1, 1e-10, 0]) <= face.side_error


def test_ranges_come_back_to_the_variables_rounded_outward():
    for rng in generators():
        program = canonicalize(Problem([[1.0]], lower=rng.uniform(1, 2), upper=rng.uniform(3, 4))).model
        lifting, t = Lifting(Layout(program), program.lower, program.upper), np.array([1, rng.uniform(-1, 1)])
        low, high = lifting.box_of(t, t)
        assert low <= exact(lifting.box_middle) + exact(lifting.box_radius) * Fraction(t[1]) <= high
