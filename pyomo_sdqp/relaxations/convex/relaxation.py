"""Verified bounds on a Model over a box, from linear and convex relaxations."""

import math
import threading
from dataclasses import dataclass

import numpy as np

from ...backends.highs import BASIC, Trials
from ...model.model import Model
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.convex.certificate import DualBound, Linearization
from ...verify.convex.envelopes import MOST_ENVELOPES, BoxRelaxation, relax_box, with_cuts
from ...verify.convex.form import ConvexForm, convex_form
from .integer_squares import UNIT_SECANTS, suggest_with_secants
from .prover import Prover
from .solvers import NO_SUGGESTION, Suggester, Suggestion

_CUT_ROUNDS = 3
_CONVEX_CUT_ROUNDS = 25
_ARTIFICIAL_GROWTH = 10.0  # while convex rows have too few tangents to bound the node
_ARTIFICIAL_BOUND = 1e3  # times a variable's usual size
_SECANT_ROUNDS = 4
_STALLED = 1e-8  # of the bound: a round of cuts that gains less is the last, but for convex rows on the squares
_MOST_SOLVED_ENTRIES = 2_000_000  # a larger node gets no solver, and so only the interval of each term
_BROKEN = 1e-9  # of a usual side: a row that the point misses by more steers the branching
_WHOLE = 1e-6


@dataclass
class ConvexBound:
    """`value` is +∞ if no bound was found, and −∞ if the box is proven to hold no point: `rows` then are the cause.

    [lower, upper] keeps each feasible point whose objective exceeds the cutoff. `errors` says for each variable what
    the relaxation gains by cheating on its products. `work` is in rough nanoseconds.
    """

    value: float
    x: Array | None
    lower: Array
    upper: Array
    rows: Array
    errors: Array
    warm: Array | None
    work: float
    certificate: str


class ConvexBounder:
    """May be called from several threads. No answer depends on an earlier call."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.ran_out_of_memory = False  # only for the message
        self._lock = threading.Lock()
        self._prepared: tuple[Suggester, float] | None = None

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return ConvexBounder, (self.model,)

    def _prepare(self) -> tuple[Suggester, float]:
        with self._lock, np.errstate(all="ignore"):
            if self._prepared is None:
                model = self.model
                ceiling = math.inf if model.written is None else model.written.ceiling(model.sense)
                self._prepared = Suggester(convex_form(model)), ceiling
            return self._prepared

    @property
    def form(self) -> ConvexForm:
        return self._prepare()[0].form

    @property
    def units(self) -> Array:
        """The usual size of each variable."""
        return self._prepare()[0].scales.columns[: self.model.size]

    def with_costs(self, costs: Array) -> "ConvexBounder":
        """For the same rows under a linear objective. This Model's own objective must be zero."""
        with np.errstate(all="ignore"):
            suggester = self._prepare()[0].with_costs(costs)
        other = ConvexBounder(suggester.form.model)
        other._prepared = suggester, math.inf
        return other

    @property
    def exact(self) -> bool:
        """Are only integrality and sign rows relaxed?"""
        return not len(self.form.left)

    def bound(self, lower: Array, upper: Array, cutoff: float, clock: Clock, warm: object | None = None) -> ConvexBound:
        lower, upper = np.array(lower, float), np.array(upper, float)
        no_rows, no_errors = np.empty(0, np.int64), np.zeros(len(lower))
        found = ConvexBound(math.inf, None, lower, upper, no_rows, no_errors, None, 0.0, self._description())
        if ((lower > upper) | (lower == math.inf) | (upper == -math.inf)).any():
            found.value = -math.inf
            return found
        with np.errstate(all="ignore"):
            self._improve(found, cutoff, clock, warm if isinstance(warm, np.ndarray) else None)
        found.value = min(found.value, self._prepare()[1])
        return found

    def falls(self, lower: Array, upper: Array, basis: Array, trials: Trials, clock: Clock) -> tuple[Array, float]:
        """A guess at how far the bound of a linear model falls in each trial, and the work."""
        with np.errstate(all="ignore"):
            return self._prepare()[0].falls(relax_box(self.form, lower, upper), clock, basis, trials)

    def _description(self) -> str:
        form = self.form
        if len(form.left) > MOST_ENVELOPES:
            return "the range of each product"
        if len(form.left):
            return "checked multipliers of a relaxation by McCormick's rows"
        return f"checked multipliers of the {'linear' if form.is_linear else 'convex'} relaxation"

    def _improve(self, found: ConvexBound, cutoff: float, clock: Clock, basis: Array | None) -> None:
        suggester = self._prepare()[0]
        node = relax_box(suggester.form, found.lower, found.upper)
        has_convex_rows = self.model.convex is not None
        for cut_round in range(1 + (_CONVEX_CUT_ROUNDS if has_convex_rows else _CUT_ROUNDS)):
            is_solved = 0 < node.form.size + len(node.slopes.row) <= _MOST_SOLVED_ENTRIES and node.form.size
            suggestion = suggester.suggest(node, clock, True, basis) if is_solved else NO_SUGGESTION
            found.work += suggestion.work
            if suggestion.outcome == "out_of_memory":
                self.ran_out_of_memory = True
            if suggestion.outcome != "solved" and self._proves_infeasible(found, node, suggestion, clock):
                return
            if suggestion.outcome == "infeasible":
                suggestion = self._loosened(found, node, clock)
            prover = Prover(suggester, node, True, clock)
            proof = prover.prove(suggestion, cutoff)
            found.work += prover.work
            gained = found.value - proof.value
            found.value = min(found.value, proof.value)
            found.lower, found.upper = proof.tightened(found.lower, found.upper, cutoff)
            if not cut_round:
                found.warm = suggestion.basis
            if suggestion.point is not None:
                found.x = suggestion.point[: self.model.size]
            if suggestion.point is not None or not cut_round:
                found.errors = self._errors(node, node.inside(suggestion.point), proof)
            if not cut_round and found.value > cutoff and suggestion.point is not None:
                self._use_secants(found, node, suggestion.point, cutoff, clock)
            if not cut_round and suggestion.outcome == "unbounded" and len(self.model.rows.row):
                self._follow_ray(found, node, clock)
            stalled = gained <= _STALLED * abs(found.value) and not has_convex_rows
            target = suggestion.point
            if suggestion.outcome == "unbounded" and has_convex_rows:
                reach = _ARTIFICIAL_GROWTH ** (cut_round + 1) * suggester.scales.columns
                target = suggester.suggest(node.with_artificial_bounds(reach), clock, True).point
                found.work += suggestion.work
            if target is None or found.value <= cutoff or stalled or clock.expired:
                return
            if (cut := with_cuts(node, target)) is None and suggestion.outcome == "unbounded" and has_convex_rows:
                continue
            if cut is None:
                return
            added = np.full(len(cut.low) - len(node.low), BASIC, np.int8)
            basis = None if suggestion.basis is None else np.append(suggestion.basis, added)
            node = cut

    def _follow_ray(self, found: ConvexBound, node: BoxRelaxation, clock: Clock) -> None:
        """A point far out shows which sign row the relaxation breaks on its way to infinity."""
        if self.model.rows.is_sign.any():
            suggester = self._prepare()[0]
            far = suggester.suggest(
                node.with_artificial_bounds(_ARTIFICIAL_BOUND * suggester.scales.columns), clock, True
            )
            found.work += far.work
            found.x = found.x if far.point is None else far.point[: self.model.size]

    def _use_secants(self, found: ConvexBound, node: BoxRelaxation, z: Array, cutoff: float, clock: Clock) -> None:
        """Between two integers, a square of its own in the objective may be replaced by its secant."""
        separable = node.form.separable & (node.lower < node.upper)
        if not (np.abs(z - np.rint(z))[separable] > _WHOLE).any():
            return
        for _ in range(_SECANT_ROUNDS):
            suggestion = suggest_with_secants(self._prepare()[0], node, separable, z, clock)
            found.work += suggestion.work
            if suggestion.point is None or suggestion.outcome != "solved":
                return
            moved = np.abs(suggestion.point - z)[separable].max()
            z = suggestion.point
            linearized = Linearization(node, np.where(separable, np.rint(z), z), True)
            proof = linearized.proof(linearized.usable(suggestion.multipliers), integer=separable)
            found.lower, found.upper = proof.tightened(found.lower, found.upper, cutoff)
            if proof.value < found.value:
                found.value = proof.value
                found.x = z[: self.model.size]
            if moved < UNIT_SECANTS - 1 or found.value <= cutoff or clock.expired:
                return

    def _proves_infeasible(self, found: ConvexBound, node: BoxRelaxation, suggestion: Suggestion, clock: Clock) -> bool:
        suggester = self._prepare()[0]
        prover = Prover(suggester, node, False, clock)
        used = np.flatnonzero(node.low - node.high > 4 * (node.tolerance + np.spacing(np.abs(node.low))))[:1]
        if not len(used):
            proof = prover.prove(suggestion, thorough=False) if suggestion.outcome == "infeasible" else None
            if (proof is None or proof.value >= 0) and suggestion.outcome != "unbounded" and len(node.low):
                if node.form.size + len(node.slopes.row) > _MOST_SOLVED_ENTRIES:
                    return False
                elastic = suggester.suggest(node, clock, False)
                found.work += elastic.work
                proof = prover.prove(elastic)
            found.work += prover.work
            if proof is None or proof.value >= 0:
                return False
            used = np.flatnonzero(proof.multipliers[: len(node.form.low)])
        found.value = -math.inf
        found.x = None
        found.rows = np.unique(node.form.origin[used])
        found.certificate = "a checked combination of rows that no point meets"
        return True

    def _loosened(self, found: ConvexBound, node: BoxRelaxation, clock: Clock) -> Suggestion:
        """For a node that the solver calls infeasible, with no proof."""
        suggester = self._prepare()[0]
        room = 2 * node.tolerance + 100 * _BROKEN / suggester.row_scales(node)
        wider = BoxRelaxation(
            node.form, node.lower, node.upper, node.slopes, node.low - room, node.high + room, node.tolerance
        )
        suggestion = suggester.suggest(wider, clock, True)
        found.work += suggestion.work
        return NO_SUGGESTION if suggestion.outcome == "infeasible" else suggestion

    def _errors(self, node: BoxRelaxation, z: Array, proof: DualBound) -> Array:
        form, n = node.form, self.model.size
        if not len(form.left):
            return np.zeros(n)
        suggester = self._prepare()[0]
        true = np.append(z[:n], z[form.left] * z[form.right])
        row, column, value = form.slopes
        activity = np.bincount(row, value * true[column], len(form.low))
        broken = (
            np.maximum(form.low - activity, activity - form.high) * suggester.scales.rows > _BROKEN
        ) & ~form.is_quadratic
        duals = np.abs(proof.multipliers[: len(form.low)])
        duals = np.where(broken & (duals == 0), suggester.scales.rows / suggester.scales.objective, duals)
        worth = np.abs(form.objective.c) + np.bincount(column, np.abs(value) * duals[row], form.size)
        if self.model.convex is not None:
            in_rows = np.append(np.zeros(n, bool), (form.left == form.right) & self.model.convex.support[form.left])
            worth = worth + in_rows / (suggester.scales.objective * suggester.scales.columns)
        violations = np.abs(z - true) if len(form.left) <= MOST_ENVELOPES else node.upper - node.lower
        scores = np.nan_to_num((worth * violations)[n:], posinf=0.0)
        errors = np.bincount(form.left, scores, n) + np.bincount(form.right, scores * (form.left != form.right), n)
        return np.where(node.lower[:n] < node.upper[:n], errors, 0.0)
