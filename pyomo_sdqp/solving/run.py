"""The stages of one solve, and the state that they share."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InfeasibleError, UnboundedError, listing
from ..form.form import NO_ANCHOR, Form
from ..local_search.coordinates import coordinate_search
from ..local_search.polish import polish
from ..local_search.smooth import ascend
from ..options import Options
from ..presolve.chain import presolve, reduce_form, with_trace
from ..presolve.lift import lift
from ..presolve.rays import RayCheck
from ..problem import LazyNames, Problem, count_terms
from ..relaxation.certificate import Chance, Dual
from ..relaxation.engines import choose_engine, relax
from ..relaxation.lowrank import Context, floor_of
from ..relaxation.sdp import NO_BOUND, Accuracy, Bound, Relaxed, Sdp
from ..result import Result, number
from ..rounding.guarantees import RATIOS, classify
from ..rounding.hyperplanes import expected_value, round_vectors
from ..rounding.incumbent import Incumbent, Settler
from ..runtime.arrays import Array, squared_norms
from ..runtime.clock import Clock
from ..runtime.threads import Team
from ..search.components import prove
from ..search.goal import Goal, relative_gap
from ..search.tree import Limits, TreeReport
from .confine import confine
from .progress import Progress

_AUTO_PROVE_SIZE = 64
_AUTO_PROVE_WORK = 1e9  # rough nanoseconds
_MESSAGES = {
    "optimal": "the gap is closed",
    "feasible": "the gap is open; prove=True searches until it closes",
    "unknown": "no feasible point was found, and none was ruled out; prove=True searches until one of these changes",
    "time_limit": "stopped at the time limit",
    "node_limit": "stopped at the node limit",
    "interrupted": "stopped by Ctrl-C",
    "error": "the search failed",
}


_ROUNDING_MESSAGE = (
    "rounding alone keeps the gap open: the gap asked for is too small beside the objective's terms. "
    "Allow a larger abs_gap or rel_gap, or tighten wide bounds"
)
_SUM_OF_SQUARES = "the objective is written as a sum of squares"


def proves_by_default(form: Form) -> bool:
    return form.size - (form.anchor != NO_ANCHOR) <= _AUTO_PROVE_SIZE


class Run:
    def __init__(self, problem: Problem, options: Options, progress: Progress, clock: Clock, team: Team) -> None:
        self.options, self.progress, self.clock = options, progress, clock
        self.rng, self.notes = np.random.default_rng(options.seed), list[str]()
        self.context = Context(clock, Chance(self.rng), team, note=self.notes.append)
        self.lifted, self.advice = lift(problem, clock), ""
        self.reduced, self.trial_bounds = presolve(self.lifted, clock), False
        if np.isinf(self.reduced.form.squares.hi).any():
            self._confine()
        self.form = self.reduced.form
        self.guarantee = classify(self.lifted.form, self.reduced, clock)
        engine = choose_engine(self.form, self.guarantee.signs is not None, options.engine)
        self.goal = Goal.of(problem, self.reduced, options)
        self.settler, self.incumbent = Settler(self.form, clock), Incumbent(self.form, self._record)
        self.bound, self.nodes, self.stop = NO_BOUND, 0, ""
        self.rounded_value, self.sample_values, self.starts = -math.inf, np.empty(0), list[Array]()
        if progress.enabled:
            progress.line(
                f"sdqp: {problem.sense} over {problem.size} variables, {count_terms(problem)} quadratic terms"
            )
            progress.line(f"class: {self.guarantee.name}, since {self.guarantee.reason}")
            progress.line(f"relaxation: order {self.form.size} after presolve, engine {engine}")

    def _confine(self) -> None:
        reduced, lifted, rays = self.reduced, self.lifted, RayCheck(self.lifted, self.clock)

        def proves_ray(y: Array, d: Array) -> bool:
            y, d = reduced.invert(y), reduced.invert(d)
            return rays.proves(lifted.invert(y), lifted.invert_direction(y, d))

        confined = confine(reduced.form, replace(self.context, clock=self.clock.share(0.6)), proves_ray)
        loose = np.flatnonzero(np.isin(reduced.index, confined.loose) & (reduced.scale != 0))
        names = listing(LazyNames(loose.tolist(), self.lifted.name))
        if confined.ray:
            raise UnboundedError(f"the objective improves without limit along a ray that moves {names}")
        if len(loose):
            self.trial_bounds = True
            self.advice = (
                "the relaxation is unbounded, or could not be shown bounded, though the model may be "
                f"bounded: give bounds to {names}, or write a fit as a sum of squares"
            )
        later = reduce_form(confined.form, rescale=False)
        self.reduced = reduced.then(replace(later, form=with_trace(later.form, self.clock)))

    def to_user(self, value: float) -> float:
        return float(self.lifted.sense * self.reduced.unit * value) + 0.0

    @property
    def closed(self) -> bool:
        return self.goal.closed(self.bound.value, self.incumbent.value)

    def _record(self) -> None:
        value = self.incumbent.value
        self.progress.record(self.to_user(value), self.to_user(self.goal.reported(self.bound.value, value)))

    def _accept(self, bound: Bound | None) -> None:
        if bound is not None and not self.trial_bounds:
            self.bound = min(self.bound, bound)
            self._record()

    def warm_start(self, x: Array | None) -> None:
        if x is not None and np.isfinite(x).all():
            y = self.settler.settle(self.reduced.apply(self.lifted.apply(x)))
            if y is not None and self.form.separable and not self.form.all_spins:
                y = coordinate_search(self.settler, y, 0, 0.0, self.rng, self.clock)  # presolve moved some to an end
            self.incumbent.offer(y)
            self.progress.line(f"warm start, made feasible: {number(self._finite(self.incumbent.value))}")

    def _accuracy(self, relative: float) -> Accuracy:
        form = self.form
        constant = form.constant + float(form.diagonal[form.squares.fixed].sum())
        return Accuracy(relative, max(0.4 * self.goal.absolute, 1e-13), constant)

    def relax(self) -> None:
        def report(iteration: int, rank: int, value: float) -> None:
            self.progress.status(f"  iteration {iteration}, rank {rank}: about {number(self.to_user(value))}")

        tolerance = self.options.tolerance
        if self.guarantee.signs is not None:
            tolerance = min(tolerance, max(0.3 * self.options.rel_gap, 1e-9))
        clock = self.clock.share(0.55)
        self.context = replace(self.context, report=report)
        context = replace(self.context, clock=clock, last_call=self.clock.share(0.8))
        accuracy = self._accuracy(tolerance)
        self.relaxed = self._concave_optimum(accuracy, context) or relax(
            self.form, self.guarantee.signs, accuracy, self.options, context
        )
        self.stop = "time_limit" if clock.expired else self.stop
        self._accept(self.relaxed.bound)
        self._check_feasible()
        allowance = self._accuracy(self.options.tolerance).allowance(self.relaxed.value)
        self.rough = self.relaxed.bound.value > self.relaxed.value + 2 * allowance
        self.progress.line(f"relaxation bound {number(self.to_user(self.bound.value + self.form.error))}")

    def _concave_optimum(self, accuracy: Accuracy, context: Context) -> Relaxed | None:
        """A convex QP's relaxation is solved by its own optimum, which a direct method finds faster."""
        form, varying = self.form, self.form.squares.lo == 0
        if self.options.engine != "auto" or not form.separable or (~varying).sum() > 1 or not varying.any():
            return None
        y = ascend(self.settler, np.sqrt(form.squares.lo), context.clock)
        value = form.value(y)
        room = 0.1 * min(self.goal.slack(value), accuracy.allowance(value))
        dual = Dual(Sdp.of(form), y[:, None])
        for factor in (1, 1e2, 1e4):  # an ill-conditioned Q needs more room
            if (bound := dual.within(value + factor * room, context.chance, context.clock)) is not None:
                return Relaxed(y[:, None], value, bound, "lowrank")
            if factor * room > accuracy.allowance(value) * 1e3 or form.size > 2000:
                break
        return None

    def _check_feasible(self) -> None:
        if self.incumbent.point is None and not self.form.separable and self.bound.value < floor_of(Sdp.of(self.form)):
            raise InfeasibleError("no point meets the rows on the squares and the sign constraints together")

    def _squares(self) -> Array:
        return np.clip(squared_norms(self.relaxed.vectors), self.form.squares.lo, self.form.squares.hi)

    def _meets(self, guarantee: str) -> bool:
        ratio, value = RATIOS[guarantee], self.incumbent.value
        if ratio is None or self.closed:
            return True
        return ratio < 1 and value - self.form.error >= ratio * (self.relaxed.bound.value + self.form.error)

    def round(self) -> None:
        """Draw the samples, and go on drawing until one reaches the guaranteed ratio."""
        samples = self.options.samples or (64 if self.form.size <= 5000 else 32)
        guarantee = self.guarantee.after_solving(self._squares(), False)
        for _ in range(200):
            rounded = round_vectors(self.settler, self.relaxed.vectors, samples, self.rng, self.clock)
            self.sample_values = np.append(self.sample_values, rounded.values)
            if rounded.points:
                self.starts = rounded.points
                self.rounded_value = max(self.rounded_value, self.form.value(self.starts[0].astype(float)))
                self.incumbent.offer(self.starts[0])
            if guarantee == "exact" or self._meets(guarantee) or self.clock.expired or self.stop or self.trial_bounds:
                break
            values, wanted = self.sample_values, (RATIOS[guarantee] or 0) * self.relaxed.bound.value
            if len(values) >= 30 and wanted > values.mean() + 5 * values.std():
                break  # a loose tolerance has put the ratio beyond sampling
        self.progress.line(
            f"rounded {len(self.sample_values)} hyperplanes: best {number(self._finite(self.rounded_value))}"
        )

    def polish(self) -> None:
        options = self.options
        if not options.polish or self.closed:
            return
        clock = self.clock.share(0.5 if options.prove is True else 0.97)
        capped = options.polish_time is None or clock.remaining < options.polish_time
        clock = clock if capped else Clock(options.polish_time, clock.stop)
        if self._would_close() and self.incumbent.point is not None:  # no need to search if this point is the optimum
            self.incumbent.offer(ascend(self.settler, self.incumbent.point, clock))
            self._certify_incumbent()
        if not self.closed:
            warm = [self.incumbent.point] if self.incumbent.point is not None and not self.form.all_spins else []
            polish(
                self.settler,
                warm + self.starts,
                self.incumbent,
                options.polish_time is not None,
                self.rng,
                self.context.team,
                clock,
            )
        if capped and options.prove is not True and (clock.expired or options.polish_time is not None):
            self.stop = "time_limit"
        self.progress.line(f"local search: best {number(self._finite(self.incumbent.value))}")

    def _would_close(self) -> bool:
        """Might a more exact relaxation close the gap?"""
        cutoff = self.goal.cutoff(self.incumbent.value)
        if self.trial_bounds or not math.isfinite(cutoff):
            return False
        doubt = 0 if self.form.all_spins else max(self.relaxed.bound.value - self.relaxed.value, 0)
        return self.relaxed.value <= cutoff + min(3 * doubt, 1e-3 * abs(cutoff - self.form.constant))

    def _certify_incumbent(self) -> None:
        """If the relaxation is tight, the optimal point's own multipliers are the best dual point."""
        if self.form.separable and self.incumbent.point is not None:
            dual, value = Dual(Sdp.of(self.form), self.incumbent.point[:, None]), self.incumbent.value
            most, share = self.goal.cutoff(value) - value, 0.1 if self.form.size <= 300 else 1
            bound = dual.within(value + share * min(most, self.goal.slack(value)), self.context.chance, self.clock)
            if bound is None and self.goal.slack(value) < most <= self.goal.resolution < math.inf:
                bound = dual.within(value + 0.5 * most, self.context.chance, self.clock)
            self._accept(bound)
            if bound is not None and bound < self.relaxed.bound:
                self.relaxed = replace(self.relaxed, vectors=self.incumbent.point[:, None], value=value, bound=bound)

    def tighten(self) -> None:
        for _ in range(4):
            if self.closed or self.clock.expired or not self._would_close():
                return
            self._certify_incumbent()
            if self.closed or self.bound.value <= self.goal.cutoff(self.incumbent.value):
                return
            before, value = self.relaxed, self.incumbent.value
            room = self.goal.cutoff(value) - max(value, min(before.value, self.goal.cutoff(value)))
            wanted = max(
                0.8 * room,
                0.3 * self.goal.slack(value),
                0.02 * (before.bound.value - before.value) * (before.value > value),
                1e-12,
            )
            accuracy = Accuracy(0.0, wanted, self.form.constant)
            self.relaxed = relax(self.form, self.guarantee.signs, accuracy, self.options, self.context, before)
            self._accept(self.relaxed.bound)
            if not self.closed and not self.form.all_spins:
                self.round()
                if self.options.polish and self.starts:
                    self.incumbent.offer(ascend(self.settler, self.starts[0], self.clock))
            if self.relaxed.bound.value > self.relaxed.value + 2 * wanted:
                return

    def prove(self) -> None:
        options = self.options
        wanted = options.prove is True or (options.prove == "auto" and proves_by_default(self.form))
        if not wanted or self.closed or self.trial_bounds or self.clock.expired:
            return
        relaxation = self.bound

        def show(report: TreeReport, force: bool = False) -> None:
            self.nodes = report.nodes
            self._accept(Bound(report.bound, f"branch and cut; root: {relaxation.certificate}"))
            if self.progress.enabled:
                value = self.incumbent.value
                bound = self.goal.reported(self.bound.value, value)
                self.progress.tree(
                    report.nodes,
                    report.waiting,
                    self.to_user(value),
                    self.to_user(bound),
                    relative_gap(bound, value),
                    force,
                )

        limits = Limits(
            math.inf if options.node_limit is None else options.node_limit,
            math.inf if options.prove is True else _AUTO_PROVE_WORK,
        )
        # Large nodes need a moment to certify what they have when they are stopped.
        clock = Clock(
            max(self.clock.remaining - min(0.6, self.form.size / 1000), 0.7 * self.clock.remaining), self.clock.stop
        )
        report = prove(self.incumbent, self.goal, self.relaxed, options, limits, clock, show)
        show(report, force=True)
        self.stop = report.stop or ("time_limit" if clock.expired else "")
        self.notes += report.notes
        if self.bound.value == -math.inf and self.incumbent.point is None:
            raise InfeasibleError("branching showed that no point meets the rows and the sign constraints together")

    def _finite(self, value: float) -> float | None:
        return self.to_user(value) if math.isfinite(value) else None

    def _status(self, bound: float, objective: float | None) -> str:
        """`optimal` goes by the very numbers that are reported."""
        if objective is not None and math.isfinite(bound):
            allowed = max(self.goal.relative * abs(objective), self.goal.absolute * self.reduced.unit)
            if abs(bound - objective) <= allowed:
                return "optimal"
        if self.clock.expired:
            return "interrupted" if self.clock.stop.is_set() else "time_limit"
        return self.stop or ("unknown" if objective is None else "feasible")

    def _message(self, status: str, gap: float) -> str:
        """`gap` is in the form's units."""
        first, notes, value = (
            _MESSAGES[status],
            [*self.notes, self.advice * (status != "optimal")],
            self.incumbent.value,
        )
        if (
            status == "feasible"
            and not self.trial_bounds
            and self.goal.among(self.form.gross).blames_rounding(value + gap, value)
        ):
            first = _ROUNDING_MESSAGE
        elif status in ("feasible", "unknown"):
            first = "the gap is open" if self.trial_bounds or self.options.prove is True else first
            if self.rough and status == "feasible" and not self.trial_bounds:
                notes.append("the relaxation did not reach the tolerance, so the bound is true but may be loose")
        return "; ".join(filter(None, dict.fromkeys([first, *notes])))

    def result(self) -> Result:
        point, value, problem = self.incumbent.point, self.incumbent.value, self.lifted.problem
        x = None if point is None else self.lifted.invert(self.reduced.invert(point))
        objective = None if x is None else problem.evaluate(x)
        reported = self.goal.reported(self.bound.value, value)
        bound = self.to_user(reported)
        if objective is not None and self.lifted.sense * (objective - bound) > 0:
            bound = objective  # a point may use a row's tolerance
        status = self._status(bound, objective)
        guarantee = self.guarantee.after_solving(self._squares(), self.goal.closed(self.relaxed.bound.value, value))
        held = self._meets(guarantee) and not self.trial_bounds and (guarantee != "exact" or status == "optimal")
        guarantee = guarantee if held else "none"
        root = math.inf if self.trial_bounds else max(self.relaxed.bound.value + self.form.error, value, reported)
        self._record()
        return Result(
            problem=problem,
            status=status,
            message=self._message(status, abs(bound - (objective or 0)) / self.reduced.unit),
            x=x,
            objective=objective,
            bound=bound,
            gap=relative_gap(bound, objective),
            relaxation_bound=self.to_user(root),
            guarantee=guarantee,
            ratio=RATIOS[guarantee],
            expected_objective=self.to_user(expected_value(self.form, self.relaxed.vectors)),
            rounded_objective=self._finite(self.rounded_value),
            certificate=_SUM_OF_SQUARES if reported == self.goal.ceiling < math.inf else self.bound.certificate,
            engine=self.relaxed.engine,
            nodes=self.nodes,
            timings=self.progress.timings,
            history=tuple(self.progress.history),
            sample_objectives=self.lifted.sense * self.reduced.unit * self.sample_values,
        )

    def lifted_vectors(self) -> Array:
        vectors = self.relaxed.vectors.astype(float)
        lengths = np.sqrt(squared_norms(vectors))
        stretch = np.divide(np.sqrt(self._squares()), lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        return self.reduced.invert(vectors * stretch[:, None])
