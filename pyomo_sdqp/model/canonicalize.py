"""From a Problem to a Model: every kind of constraint becomes a row of one system. Variable i stays variable i."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..errors import InfeasibleError, RefusalError
from ..objective import Quadratic, error_model
from ..problem import (
    LazyNames,
    Problem,
    constraint_name,
    general_constraints,
    origin_of,
    stored_objective,
    variable_name,
    written_objective,
)
from ..rows import ExactRow, RowNotes, RowSystem
from ..runtime.arrays import EPS, Array, entry_rows, with_data
from ..runtime.exact import fraction
from ..tolerances import BIG_M_SHARE, ROW_SHARE
from .convex_rows import ConvexRows
from .domains import Domains, find_domains, pair_name
from .model import Model

_LARGEST_BOUND = 1e150  # its square must be a float
_USUAL_INTEGER = 1e6  # the size up to which the decimals beside a big M have their rounding covered


@dataclass(frozen=True)
class Canonical:
    """The Model, and the user's name for each of its rows."""

    problem: Problem
    model: Model
    row_names: Sequence[str]


def canonicalize(problem: Problem) -> Canonical:
    """Raises InfeasibleError if a variable has no value."""
    if contradiction := origin_of(problem).contradiction:
        raise InfeasibleError(contradiction)
    domains = find_domains(problem)
    lower, upper, integer, two_valued = _own_sets(problem, domains)
    rows, names = _all_rows(problem, domains)
    # A discrete value that came from a root or a quotient stands for a number beside it.
    inexact = (two_valued | (lower == upper)) & ~integer & (domains.bound_error > 0)
    least = np.minimum(np.abs(lower), np.abs(upper))
    largest = np.maximum(np.abs(lower), np.abs(upper))
    relative = np.divide(
        domains.bound_error, np.where(least > 0, least, largest), np.zeros(len(lower)), where=inexact & (largest > 0)
    )
    drift = 3 * float(relative.max(initial=0))
    widened = np.where(two_valued | integer | (lower == upper), 0.0, domains.bound_error)
    sense = 1.0 if problem.sense == "max" else -1.0
    stored = stored_objective(problem)
    written = written_objective(problem)
    sizes, roundings = error_model(stored, written)
    convex = None
    if problem.convex is not None and problem.size:
        convex = ConvexRows.build(problem.convex, problem.size, lambda i: constraint_name(problem, "convex", i))
    model = Model(
        _scaled(stored, sense),
        _scaled(sizes, roundings * EPS + drift),
        lower - widened,
        upper + widened,
        integer,
        two_valued,
        rows,
        np.zeros(len(rows)),
        convex,
        sense,
        written if roundings else None,
    )
    loose = model.discrete_rows & ~model.whole_rows & ~rows.is_sign
    rows, has_big_m = _capped_for_big_m(model, loose)
    share = ROW_SHARE * (1 + 8 * EPS) * (loose & ~has_big_m) + drift * rows.uses(inexact)
    return Canonical(problem, replace(model, rows=rows, share=share), names)


def _capped_for_big_m(model: Model, loose: Array) -> tuple[RowSystem, Array]:
    """The rows, and a mask of the `loose` ones in which a share of Σ|terms| would let a big M loosen the rest.

    Those get a fixed tolerance instead, which covers the rounding of their decimals.
    """
    rows = model.rows
    if not loose.any():
        return rows, loose
    reach = np.minimum(np.maximum(-model.lower, model.upper), _USUAL_INTEGER)
    least = rows.least_coefficients
    cap = BIG_M_SHARE * least
    switching = rows.gross(reach * model.two_valued) + rows.notes.moved
    has_big_m = loose & (ROW_SHARE * switching > cap)
    slopes, weights = (
        sizes * (BIG_M_SHARE * sizes <= least[owners])
        for sizes, owners in ((rows.sizes.data, entry_rows(rows.a)), (np.abs(rows.weight), rows.row))
    )
    small = rows.per_row(slopes * reach[rows.a.indices], weights * reach[rows.left] * reach[rows.right])
    fixed = np.minimum(ROW_SHARE / 2 * (rows.side_sizes + rows.notes.moved) + 4 * EPS * small, cap)
    never_off = rows.gross(np.maximum(0, np.maximum(model.lower, -model.upper)))
    fixed += 4 * EPS * never_off * ~rows.is_quadratic  # multiplying out (x − 1e7)² gives large terms, but exact ones
    side_error, moved = rows.notes.side_error + np.where(has_big_m, fixed, 0.0), rows.notes.moved * ~has_big_m
    return rows.with_notes(
        replace(rows.notes, side_error=side_error, moved=moved)
    ) if has_big_m.any() else rows, has_big_m


def _scaled(quadratic: Quadratic, factor: float) -> Quadratic:
    q = quadratic.q
    return Quadratic(
        with_data(q, factor * q.data) if factor else sp.csr_array(q.shape),
        factor * quadratic.c,
        factor * quadratic.constant,
    )


def _own_sets(problem: Problem, domains: Domains) -> tuple[Array, Array, Array, Array]:
    """The bounds, rounded for integers, and the masks of the integer and the two-valued variables."""
    lower, upper = domains.lower, domains.upper
    for ends in (lower, upper):
        if (huge := np.isfinite(ends) & (np.abs(ends) > _LARGEST_BOUND)).any():
            raise RefusalError(f"{variable_name(problem, int(np.argmax(huge)))}: its bound is too large to square")
    with np.errstate(invalid="ignore"):
        low_whole, high_whole = lower % 1 == 0, upper % 1 == 0
    rounded_low = np.where(low_whole, lower, np.ceil(lower - domains.bound_error))
    rounded_high = np.where(high_whole, upper, np.floor(upper + domains.bound_error))
    two = domains.two_valued
    whole_low = np.where(two, np.where(low_whole, lower, np.where(high_whole, upper, np.inf)), rounded_low)
    whole_high = np.where(two, np.where(high_whole, upper, lower), rounded_high)
    lower = np.where(problem.integer, whole_low, lower) + 0.0
    upper = np.where(problem.integer, whole_high, upper) + 0.0
    if (empty := lower > upper).any():
        raise InfeasibleError(f"no whole value of {variable_name(problem, int(np.argmax(empty)))} meets its bounds")
    width = upper - lower
    integer = problem.integer | (low_whole & (domains.bound_error == 0) & ((width == 0) | (two & (width == 1))))
    return lower, upper, integer, two | (width == 0) | (integer & (width == 1))


def _all_rows(problem: Problem, domains: Domains) -> tuple[RowSystem, Sequence[str]]:
    linear = len(problem.linear[1])
    holes = np.flatnonzero(domains.hole > 0)
    pairs = domains.pairs
    ties = _ties(problem)
    parts: list[tuple[RowSystem, Callable[[int], str]]] = [
        (
            general_constraints(problem),
            lambda r: constraint_name(problem, *(("linear", r) if r < linear else ("quadratic", r - linear))),
        ),
        (_on_squares(problem), lambda r: constraint_name(problem, "rows", r)),
        (_holes(problem, domains, holes), lambda r: f"the least square of {variable_name(problem, holes[r])}"),
        (_signs(problem.size, pairs), lambda r: pair_name(problem, pairs[r, 3])),
        (RowSystem.of(problem.size, [row for row, _ in ties]), lambda r: constraint_name(problem, *ties[r][1])),
    ]

    def name(r: int) -> str:
        for system, own_name in parts:
            if r < len(system):
                return own_name(r)
            r -= len(system)
        raise IndexError(r)

    rows = RowSystem.stacked([system for system, _ in parts])
    return rows, LazyNames(range(len(rows)), name)


def _products_only(
    size: int, low: Array, high: Array, row: Array, left: Array, right: Array, weight: Array
) -> RowSystem:
    row, left, right = (index.astype(np.int64) for index in (row, left, right))
    return RowSystem(sp.csr_array((len(low), size)), low, high, row, left, right, weight, RowNotes.none(len(low)))


def _on_squares(problem: Problem) -> RowSystem:
    a, low, high = problem.rows
    system = _products_only(problem.size, low, high, entry_rows(a), a.indices, a.indices, a.data)
    reading_errors = origin_of(problem).reading_errors
    if (
        reading_errors is None
        or len(reading_errors.sides) != len(low)
        or len(reading_errors.coefficients.values) != a.nnz
    ):
        return system
    places = zip(system.row.tolist(), system.left.tolist(), reading_errors.coefficients.remembered or (), strict=False)
    unrounded = {(r, (i, i)): fraction(number) for r, i, number in places if fraction(number) != number}
    return system.with_notes(replace(system.notes, side_error=reading_errors.sides, unrounded=unrounded))  # type: ignore[arg-type]


def _holes(problem: Problem, domains: Domains, holes: Array) -> RowSystem:
    """The rows xᵢ² ≥ square_lower, for the variables whose interval has a hole."""
    count = len(holes)
    system = _products_only(
        problem.size,
        problem.square_lower[holes],
        np.full(count, np.inf),
        np.arange(count),
        holes,
        holes,
        np.ones(count),
    )
    return system.with_notes(replace(system.notes, side_error=(3 * domains.hole * domains.bound_error)[holes]))


def _signs(size: int, pairs: Array) -> RowSystem:
    count = len(pairs)
    left, right = np.sort(pairs[:, :2], axis=1).T
    return _products_only(
        size, np.zeros(count), np.full(count, np.inf), np.arange(count), left, right, pairs[:, 2] * 1.0
    )


def _ties(problem: Problem) -> list[tuple[ExactRow, tuple[str, int]]]:
    """Two-valued variables at the same end, or at different ends, lie on a line."""
    found = []
    for group, sign in (("same_side", 1), ("opposite_side", -1)):
        for k, (i, j) in enumerate(getattr(problem, group).tolist()):
            first = [fraction(float(ends[i])) for ends in (problem.lower, problem.upper)]
            second = [fraction(float(ends[j])) for ends in (problem.lower, problem.upper)][::sign]
            if first[0] == first[1] or second[0] == second[1] or (i == j and sign > 0):
                continue
            slopes = {i: second[1] - second[0], j: first[0] - first[1]}
            side = slopes[i] * first[0] + slopes[j] * second[0] if i != j else 1
            found.append((ExactRow(slopes if i != j else {}, {}, side, side), (group, k)))
    return found
