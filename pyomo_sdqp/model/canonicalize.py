"""From a Problem to a Model: every kind of constraint becomes a row of one system. Variable i stays variable i."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..errors import RefusalError
from ..objective import error_model
from ..problem import (
    LazyNames,
    Objective,
    Problem,
    constraint_name,
    general_constraints,
    origin_of,
    stored_objective,
    variable_name,
    written_objective,
)
from ..rows import ExactRow, RowSystem
from ..runtime.arrays import EPS, Array, entry_rows
from ..runtime.exact import fraction, multiples_of
from ..tolerances import BIG_M_SHARE, ROW_SHARE
from ..verdicts import InfeasibleError
from .convex_rows import ConvexRows
from .domains import Domains, find_domains, pair_name, sign_pairs, with_whole_ends
from .model import Model
from .ordered_sets import OrderedSets

_LARGEST_BOUND = 1e150  # its square must be a float
_LARGEST_FACTOR = 2.0**26  # products of two such whole numbers, and their differences, are exact in floats
_USUAL_INTEGER = 1e6  # the size up to which the decimals beside a big M have their rounding covered


@dataclass(frozen=True)
class Canonical:
    """A problem as domains and one system of rows, with the user's names. Presolve takes one, and returns another.

    Of the rows, `ties` marks those that hold two two-valued variables at the same end or at different ends, and
    `holes` those that only repeat `domains.hole`.
    """

    objective: Objective
    domains: Domains
    integer: Array
    rows: RowSystem
    ties: Array
    holes: Array
    convex: ConvexRows | None
    variable_names: Sequence[str]
    row_names: Sequence[str]
    convex_names: Sequence[str]
    sets: OrderedSets | None = None

    @cached_property
    def model(self) -> Model:
        """With the objective maximised, and every rounding of the data charged. The paper's class seldom needs it."""
        lower, upper, bound_error = self.domains.lower + 0.0, self.domains.upper + 0.0, self.domains.bound_error
        for ends in (lower, upper):
            if (huge := np.isfinite(ends) & (np.abs(ends) > _LARGEST_BOUND)).any():
                raise RefusalError(f"{self.variable_names[int(np.argmax(huge))]}: its bound is too large to square")
        width = upper - lower
        is_fixed = (width == 0) & (bound_error <= np.abs(lower))  # a larger error is no share of the value
        two_valued = self.domains.two_valued | is_fixed | (self.integer & (width == 1))
        integer = self.integer | (two_valued & (np.rint(lower) == lower) & (bound_error == 0) & np.isin(width, (0, 1)))
        # A discrete value that came from a root or a quotient stands for a number beside it.
        inexact = two_valued & (bound_error > 0)
        least, largest = np.sort(np.abs([lower, upper]), axis=0)
        relative = np.divide(
            bound_error, np.where(least > 0, least, largest), np.zeros(len(lower)), where=inexact & (largest > 0)
        )
        drift = 3 * float(relative.max(initial=0))
        widened = np.where(two_valued, 0.0, bound_error)
        sense = 1.0 if self.objective.sense == "max" else -1.0
        stored, written = stored_objective(self.objective), written_objective(self.objective)
        sizes, roundings = error_model(stored, written)
        model = Model(
            stored.scaled(sense),
            sizes.scaled(roundings * EPS + drift),
            lower - widened,
            upper + widened,
            integer,
            two_valued,
            self.rows,
            np.zeros(len(self.rows)),
            self.convex,
            sense,
            written if roundings else None,
            self.sets,
        )
        loose = model.discrete_rows & ~model.whole_rows & ~self.rows.is_sign
        rows, has_big_m = _capped_for_big_m(model, loose)
        share = ROW_SHARE * (1 + 8 * EPS) * (loose & ~has_big_m) + drift * rows.uses(inexact)
        return replace(model, rows=rows, rel_tol=share)


def canonicalize(problem: Problem) -> Canonical:
    """Raises InfeasibleError if a variable has no value."""
    origin = origin_of(problem)
    if origin.contradiction:
        raise InfeasibleError(origin.contradiction)
    domains = find_domains(problem)
    parts = _rows_by_kind(problem, domains)
    if (sets := OrderedSets.of(origin.sets) if origin.sets else None) is not None:
        bound_rows, owners = sets.bound_rows(domains.lower - domains.bound_error, domains.upper + domains.bound_error)
        parts["sets"] = (bound_rows, lambda r: constraint_name(problem, "sets", owners[r]))
    counts = [len(system) for system, _ in parts.values()]
    ties, holes = (np.repeat(np.array([own == kind for own in parts], bool), counts) for kind in ("ties", "holes"))

    def row_name(r: int) -> str:
        for system, own_name in parts.values():
            if r < len(system):
                return own_name(r)
            r -= len(system)
        raise IndexError(r)

    convex = None
    if problem.convex is not None and problem.size:
        convex = ConvexRows.build(problem.convex, problem.size, partial(constraint_name, problem, "convex"))
    return Canonical(
        problem,
        with_whole_ends(problem, domains) if problem.integer.any() else domains,
        problem.integer,
        RowSystem.stacked([system for system, _ in parts.values()]) if parts else RowSystem.empty(problem.size),
        ties,
        holes,
        convex,
        LazyNames(range(problem.size), partial(variable_name, problem)),
        LazyNames(range(sum(counts)), row_name),
        origin.names.get("convex", ["the convex rows"]),
        sets,
    )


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
    switching = rows.abs_sum(reach * model.two_valued) + rows.notes.offset_size
    if not (has_big_m := loose & (ROW_SHARE * switching > cap)).any():
        return rows, has_big_m
    slopes, weights = (
        sizes * (BIG_M_SHARE * sizes <= least[owners])
        for sizes, owners in ((rows.sizes.data, entry_rows(rows.a)), (np.abs(rows.weight), rows.row))
    )
    small = rows.per_row(slopes * reach[rows.a.indices], weights * reach[rows.left] * reach[rows.right])
    fixed = np.minimum(ROW_SHARE / 2 * (rows.side_sizes + rows.notes.offset_size) + 4 * EPS * small, cap)
    never_off = rows.abs_sum(np.maximum(0, np.maximum(model.lower, -model.upper)))
    fixed += 4 * EPS * never_off * ~rows.is_quadratic  # multiplying out (x − 1e7)² gives large terms, but exact ones
    side_error = rows.notes.side_error + np.where(has_big_m, fixed, 0.0)
    notes = replace(rows.notes, side_error=side_error, offset_size=rows.notes.offset_size * ~has_big_m)
    return replace(rows, notes=notes), has_big_m


def _rows_by_kind(problem: Problem, domains: Domains) -> dict[str, tuple[RowSystem, Callable[[int], str]]]:
    """The kinds of constraint that the problem has, each with a function that names its rows."""
    parts: dict[str, tuple[RowSystem, Callable[[int], str]]] = {}
    if (linear := len(problem.linear[1])) or len(problem.quadratic):
        parts["general"] = (
            general_constraints(problem),
            lambda r: constraint_name(problem, *(("linear", r) if r < linear else ("quadratic", r - linear))),
        )
    if len(problem.rows[1]):
        parts["squares"] = (_on_squares(problem), partial(constraint_name, problem, "rows"))
    if len(holes := np.flatnonzero(domains.hole > 0)):
        side_error = (3 * domains.hole * domains.bound_error)[holes]
        parts["holes"] = (
            _lone_products(problem.size, holes, holes, 1, problem.square_lower[holes], side_error=side_error),
            lambda r: f"the least square of {variable_name(problem, holes[r])}",
        )
    if len(problem.same_sign) or len(problem.opposite_sign):
        pairs = sign_pairs(problem)
        pairs = pairs[domains.leaves_open(pairs)]
        left, right = np.sort(pairs[:, :2], axis=1).T
        signs = _lone_products(problem.size, left, right, pairs[:, 2], np.zeros(len(pairs)))
        parts["signs"] = (signs, lambda r: pair_name(problem, pairs[r, 3]))
    if len(problem.same_side) or len(problem.opposite_side):
        ties, sources = _ties(problem)
        parts["ties"] = (ties, lambda r: pair_name(problem, sources[r], ("same_side", "opposite_side")))
    return parts


def _lone_products(size: int, left: Array, right: Array, sign: Array | int, low: Array, **notes: Array) -> RowSystem:
    """The rows sign·x[left]·x[right] ≥ low."""
    ones = np.ones(len(low))
    return RowSystem.of_products(size, low, np.inf * ones, np.arange(len(low)), left, right, sign * ones, **notes)


def _on_squares(problem: Problem) -> RowSystem:
    a, low, high = problem.rows
    row = entry_rows(a)
    errors = origin_of(problem).reading_errors
    notes = {}
    if errors is not None and len(errors.sides) == len(low) and len(errors.coefficients.values) == a.nnz:
        places = zip(row.tolist(), a.indices.tolist(), errors.coefficients.remembered or (), strict=False)
        unrounded = {(r, (i, i)): fraction(number) for r, i, number in places if fraction(number) != number}
        notes = {"side_error": errors.sides, "unrounded": unrounded}
    return RowSystem.of_products(problem.size, low, high, row, a.indices, a.indices, a.data, **notes)


def _ties(problem: Problem) -> tuple[RowSystem, Array]:
    """Two-valued x and y are at (x₀, y₀) or (x₁, y₁), on the line (y₁ − y₀)·x + (x₀ − x₁)·y = x₀y₁ − x₁y₀.

    Also returns the index of each row's pair, counted through `same_side` and then `opposite_side`.
    """
    i, j = np.concatenate([problem.same_side, problem.opposite_side]).T
    opposite = np.arange(len(i)) >= len(problem.same_side)
    second = np.array([problem.lower[j], problem.upper[j]])
    ends = np.array([problem.lower[i], problem.upper[i], *np.where(opposite, second[::-1], second)])
    sources = np.flatnonzero((ends[0] != ends[1]) & (ends[2] != ends[3]) & ((i != j) | opposite))
    ends, pairs = ends[:, sources], np.column_stack([i, j])[sources]
    if not (multiples_of(1.0, ends) and (np.abs(ends) <= _LARGEST_FACTOR).all()):
        ends = np.frompyfunc(Fraction, 1, 1)(ends)
    x0, x1, y0, y1 = ends
    slopes, sides = np.column_stack([y1 - y0, x0 - x1]), x0 * y1 - x1 * y0
    if ends.dtype == float and (i != j).all():
        starts = np.arange(0, pairs.size + 1, 2, dtype=np.int32)
        a = sp.csr_array((slopes.ravel(), pairs.ravel().astype(np.int32), starts), (len(pairs), problem.size))
        return RowSystem.linear(a.sorted_indices(), sides + 0.0, sides + 0.0), sources
    rows = [
        ExactRow(dict(zip(pair, own, strict=True)), {}, side, side) if pair[0] != pair[1] else ExactRow({}, {}, 1, 1)
        for pair, own, side in zip(pairs.tolist(), slopes.tolist(), sides.tolist(), strict=True)
    ]
    return RowSystem.of(problem.size, rows), sources
