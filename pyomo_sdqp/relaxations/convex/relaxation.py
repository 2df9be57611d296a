"""The loop that bounds a Model over a box by its linear or convex relaxation: solve, verify, add tangents, repeat."""

import math
import threading

import numpy as np

from ...backends.highs import BASIC, NO_ANSWER, SolverAnswer
from ...model.model import Model
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.convex.box_bound import BoxBound
from ...verify.convex.certificate import DualBound, Linearization
from ...verify.convex.envelopes import MOST_ENVELOPES, BoxRelaxation, relax_box, with_cuts
from ...verify.convex.form import ConvexForm, convex_form
from .integer_squares import UNIT_SECANTS, suggest_with_secants
from .prover import Prover
from .solvers import Suggester

_CUT_ROUNDS = 3
_CONVEX_CUT_ROUNDS = 25
_ARTIFICIAL_GROWTH = 10.0  # while convex rows have too few tangents to bound the node
_SECANT_ROUNDS = 4
_STALLED = 1e-8  # of the bound: a round of cuts that gains less is the last, but for convex rows on the squares
_MOST_SOLVED_ENTRIES = 2_000_000  # a larger node gets no solver, and so only the interval of each term
_VIOLATION = 1e-9  # of a usual side: a row that the point misses by more steers the branching
_APEX_SHARE = 3e-7  # of the bound
_MOST_APEXES = 100
_BARELY = 1e-6  # of a cone's head, or of its usual size
_INTEGRALITY = 1e-6


class ConvexBound(BoxBound):
    """A verified bound, with hints for the tree: the relaxation's point `x`, and its basis `warm`.

    `errors` scores each variable by what the relaxation gains from violating its products. `work` is in nanoseconds.
    """

    def __init__(self, form: ConvexForm, lower: Array, upper: Array) -> None:
        super().__init__(form, lower, upper)
        self.x: Array | None = None
        self.warm: Array | None = None
        self.errors: Array = np.zeros(len(lower))
        self.apex_losses: Array = np.zeros(len(form.heads))  # what each cone's tolerance adds to the bound
        self.work = 0.0


class ConvexBounder:
    """Bounds boxes of one model. Several threads may call it, and no answer depends on an earlier call."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.ran_out_of_memory = False  # only for the message
        self._lock = threading.Lock()
        self._prepared: Suggester | None = None

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return ConvexBounder, (self.model,)

    @property
    def _suggester(self) -> Suggester:
        with self._lock, np.errstate(all="ignore"):
            if self._prepared is None:
                self._prepared = Suggester(convex_form(self.model))
            return self._prepared

    @property
    def form(self) -> ConvexForm:
        return self._suggester.form

    @property
    def units(self) -> Array:
        """The usual size of each variable."""
        return self._suggester.scales.columns[: self.model.size]

    def with_costs(self, costs: Array) -> "ConvexBounder":
        """A bounder for the same rows under a linear objective. This Model's own objective must be zero."""
        with np.errstate(all="ignore"):
            suggester = self._suggester.with_costs(costs)
        other = ConvexBounder(suggester.form.model)
        other._prepared = suggester
        return other

    @property
    def exact(self) -> bool:
        """Are only integrality and sign rows relaxed?"""
        return not len(self.form.left)

    def bound(self, lower: Array, upper: Array, cutoff: float, clock: Clock, warm: object | None = None) -> ConvexBound:
        """`warm` is the basis of an earlier answer. The work stops once the bound reaches the cutoff."""
        found = self._bound(lower, upper, cutoff, clock, warm)
        if found.x is not None and self.form.cones is not None and self.exact:
            with np.errstate(all="ignore"):
                cone, column, value = self.form.head_slopes
                heads = (
                    np.bincount(cone, value * found.x[column], len(self.form.heads)) - self.form.low[self.form.heads]
                )
                self._split_off_apexes(found, heads, cutoff, clock)
                found.x = np.clip(self._into_cones(found.x, heads), lower, upper)
        return found

    def _bound(self, lower: Array, upper: Array, cutoff: float, clock: Clock, warm: object = None) -> ConvexBound:
        found = ConvexBound(self.form, lower, upper)
        if found.value > -math.inf:
            with np.errstate(all="ignore"):
                self._improve(found, cutoff, clock, warm if isinstance(warm, np.ndarray) else None)
                found.accept_ceiling()
        return found

    def _split_off_apexes(self, found: ConvexBound, heads: Array, cutoff: float, clock: Clock) -> None:
        """Near its apex a cone is wider by the root of its constant's rounding. If that costs, it is bounded apart."""
        assert found.x is not None
        cone, column, value = self.form.head_slopes
        losses, goal = found.apex_losses, found.value - _APEX_SHARE * abs(found.value)
        has_plain_head = np.bincount(cone, None, len(heads)) == 1
        is_costly = (losses * np.count_nonzero(losses) > found.value - goal) & has_plain_head
        chosen = np.flatnonzero((is_costly & (heads > 0))[cone])
        is_needed = found.value - losses.sum() < (goal if cutoff == -math.inf else cutoff) < found.value
        is_leaf = not (self.model.discrete & (found.x % 1 > _INTEGRALITY) & (-found.x % 1 > _INTEGRALITY)).any()
        if not (is_needed and 0 < len(chosen) <= _MOST_APEXES and (is_leaf or cutoff > -math.inf)):
            return

        def bound(lower: Array, upper: Array) -> ConvexBound:
            part = self._bound(lower, upper, found.value - losses.sum(), clock)
            found.work += part.work
            return part

        limits = found.x[column[chosen]] - 0.9 * heads[cone[chosen]] / value[chosen]
        found.accept_parts(zip(column[chosen], limits, value[chosen] > 0, strict=True), bound)

    def _into_cones(self, x: Array, heads: Array) -> Array:
        """Raises the head of each cone whose row x barely misses. A solver's error counts for more in the squares."""
        form, count = self.form, len(heads)
        cone, column, value = form.head_slopes
        rise = np.sqrt(heads**2 + 2 * np.maximum(self.model.rows.misses(x)[form.origin[form.heads]], 0)) - np.abs(heads)
        rise *= rise <= _BARELY * (np.abs(heads) + 1 / self._suggester.scales.rows[form.heads])
        return x + np.bincount(column, value * np.nan_to_num(rise / np.bincount(cone, value**2, count))[cone], len(x))

    def _improve(self, found: ConvexBound, cutoff: float, clock: Clock, basis: Array | None) -> None:
        suggester = self._suggester
        node = relax_box(suggester.form, found.lower, found.upper)
        has_convex_rows = self.model.convex is not None
        for cut_round in range(1 + (_CONVEX_CUT_ROUNDS if has_convex_rows else _CUT_ROUNDS)):
            is_solved = node.form.size > 0 and _fits_a_solver(node)
            suggestion = suggester.suggest(node, clock, True, basis) if is_solved else NO_ANSWER
            found.work += suggestion.work
            if suggestion.outcome == "out_of_memory":
                self.ran_out_of_memory = True
            if suggestion.outcome != "solved" and self._proves_infeasible(found, node, suggestion, clock):
                found.x = None
                return
            if suggestion.outcome == "infeasible":
                suggestion = NO_ANSWER  # its multipliers are a ray, and a poor dual point
            prover = Prover(suggester, node, True, clock)
            proof = prover.prove(suggestion, cutoff)
            found.work += prover.work
            gained = found.value - proof.value
            found.accept(proof, cutoff)
            if not cut_round:
                found.apex_losses = -(proof.multipliers * node.tolerance)[node.form.heads]
                found.warm = suggestion.basis
            if suggestion.x is not None:
                found.x = suggestion.x[: self.model.size]
            if suggestion.x is not None or not cut_round:
                found.errors = self._errors(node, node.inside(suggestion.x), proof)
            if not cut_round and found.value > cutoff and suggestion.x is not None:
                self._use_secants(found, node, suggestion.x, cutoff, clock)
            stalled = gained <= _STALLED * abs(found.value) and not has_convex_rows
            target = suggestion.x
            lacks_tangents = suggestion.outcome == "unbounded" and has_convex_rows
            if lacks_tangents:
                reach = _ARTIFICIAL_GROWTH ** (cut_round + 1) * suggester.scales.columns
                boxed = suggester.suggest(node.with_artificial_bounds(reach), clock, True)
                target = boxed.x
                found.work += boxed.work
            if target is None or found.value <= cutoff or stalled or clock.expired:
                return
            if (cut := with_cuts(node, target)) is not None:
                added = np.full(len(cut.low) - len(node.low), BASIC, np.int8)
                basis = None if suggestion.basis is None else np.append(suggestion.basis, added)
                node = cut
            elif not lacks_tangents:
                return

    def _use_secants(self, found: ConvexBound, node: BoxRelaxation, z: Array, cutoff: float, clock: Clock) -> None:
        """Improves the bound by the secants of separable integers' squares, which are exact at whole values."""
        separable = node.separable
        if not (np.abs(z - np.rint(z))[separable] > _INTEGRALITY).any():
            return
        for _ in range(_SECANT_ROUNDS):
            suggestion = suggest_with_secants(self._suggester, node, separable, z, clock)
            found.work += suggestion.work
            if suggestion.x is None or suggestion.outcome != "solved":
                return
            step = np.abs(suggestion.x - z)[separable].max()
            z = suggestion.x
            linearized = Linearization(node, np.where(separable, np.rint(z), z), True)
            proof = linearized.proof(linearized.usable(suggestion.multipliers), integers=True)
            if proof.value < found.value:
                found.x = z[: self.model.size]
            found.accept(proof, cutoff)
            if step < UNIT_SECANTS - 1 or found.value <= cutoff or clock.expired:
                return

    def _proves_infeasible(
        self, found: ConvexBound, node: BoxRelaxation, suggestion: SolverAnswer, clock: Clock
    ) -> bool:
        """Tries crossed sides, the solver's Farkas multipliers, and then those of the least violation of the rows."""
        if found.accept_crossed_sides(node):
            return True
        prover = Prover(self._suggester, node, False, clock)
        proof = prover.prove(suggestion, thorough=False) if suggestion.outcome == "infeasible" else None
        if (proof is None or proof.value >= 0) and suggestion.outcome != "unbounded" and len(node.low):
            if not _fits_a_solver(node):
                return False
            elastic = self._suggester.suggest(node, clock, False)
            found.work += elastic.work
            proof = prover.prove(elastic)
        found.work += prover.work
        return proof is not None and found.accept_farkas(proof)

    def _errors(self, node: BoxRelaxation, z: Array, proof: DualBound) -> Array:
        """Branching scores: for each variable, the violations of its products, weighted by their costs and duals."""
        form, n = node.form, self.model.size
        if not len(form.left):
            return np.zeros(n)
        scales = self._suggester.scales
        true = np.append(z[:n], z[form.left] * z[form.right])
        row, column, value = form.slopes
        activity = np.bincount(row, value * true[column], len(form.low))
        miss = np.maximum(form.low - activity, activity - form.high)
        violated = (miss * scales.rows > _VIOLATION) & ~form.is_quadratic
        duals = np.abs(proof.multipliers[: len(form.low)])
        duals = np.where(violated & (duals == 0), scales.rows / scales.objective, duals)
        worth = np.abs(form.objective.c) + np.bincount(column, np.abs(value) * duals[row], form.size)
        if self.model.convex is not None:
            in_rows = np.append(np.zeros(n, bool), (form.left == form.right) & self.model.convex.support[form.left])
            worth = worth + in_rows / (scales.objective * scales.columns)
        violations = np.abs(z - true) if len(form.left) <= MOST_ENVELOPES else node.upper - node.lower
        scores = np.nan_to_num((worth * violations)[n:], posinf=0.0)
        errors = np.bincount(form.left, scores, n) + np.bincount(form.right, scores * (form.left != form.right), n)
        return np.where(node.lower[:n] < node.upper[:n], errors, 0.0)


def _fits_a_solver(node: BoxRelaxation) -> bool:
    return node.form.size + len(node.slopes.row) <= _MOST_SOLVED_ENTRIES
