"""Points and multipliers for a node: from HiGHS if it is linear, else from Clarabel. Nothing here is trusted."""

from copy import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...backends.clarabel import ConicProgram, nonnegative_cone, second_order_cone, suggest_conic, zero_cone
from ...backends.highs import NO_ANSWER, LinearProgram, Outcome, SolverAnswer, solve_lp
from ...runtime.arrays import EPS, Array, Compressed, Sparse, absolute, symmetric
from ...runtime.clock import Clock, solve_clock
from ...verify.convex.envelopes import BoxRelaxation
from ...verify.convex.factors import square_root
from ...verify.convex.form import NO_TRIPLETS, ConvexForm, Triplets
from .scaling import objective_scale, row_scales, scales_of

_NOISE = 1e-14  # of the largest multiplier
_FAR = 1e6  # a scaled side beyond this spoils an interior method, and is left out unless it is needed
_DIVERGED = 1e50
_MET = 1e-11  # a scaled row on fixed variables alone is left out, unless they miss it by more
_OUTCOMES: dict[str, Outcome] = {
    "Solved": "solved",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "OutOfMemory": "out_of_memory",
}
_CALL_WORK = 5e5  # rough nanoseconds


class Suggester:
    """Scales the relaxations of one form, and hands them to a solver."""

    def __init__(self, form: ConvexForm) -> None:
        self.form = form
        self.scales = scales_of(form)

    def with_costs(self, costs: Array) -> "Suggester":
        other = copy(self)
        other.form = self.form.with_costs(costs)
        other.scales = self.scales._replace(objective=objective_scale(other.form, self.scales.columns))
        other._roots = self._roots
        return other

    def row_scales(self, node: BoxRelaxation) -> Array:
        known = len(self.scales.rows)
        if len(node.low) == known:
            return self.scales.rows
        added = node.slopes.where(node.slopes.row >= known)
        sizes = np.abs(added.value) * self.scales.columns[added.column]
        return np.append(self.scales.rows, row_scales(added.row - known, sizes, len(node.low) - known))

    def scaled(self, node: BoxRelaxation, cost: Array) -> LinearProgram:
        """The node's linear part, in units of `scales.columns`."""
        rows, columns = self.row_scales(node), self.scales.columns
        row, column, value = node.slopes
        matrix = Compressed(node.starts, column, value * rows[row] * columns[column])
        box = node.lower / columns, node.upper / columns
        return LinearProgram(cost * columns, *box, matrix, node.low * rows, node.high * rows)

    def suggest(
        self,
        node: BoxRelaxation,
        clock: Clock,
        with_objective: bool,
        basis: Array | None = None,
        perturbation: Array | None = None,
    ) -> SolverAnswer:
        """Solves the node, or without the objective minimises its violation. `perturbation` adds to the costs."""
        if clock.expired:
            return NO_ANSWER
        form = self.form
        factor = self.scales.objective if with_objective else 1.0
        cost = form.objective.c if with_objective else np.zeros(form.size)
        lp = self.scaled(node, factor * (cost if perturbation is None else cost + perturbation))
        lp, hessian = (lp, self.hessian) if with_objective else (_elastic(lp), NO_TRIPLETS)
        return self.unscaled(node, self.solve(lp, hessian, clock, basis), factor)

    def solve(self, lp: LinearProgram, hessian: Triplets, clock: Clock, basis: Array | None = None) -> SolverAnswer:
        """Solves a scaled problem, with the form's convex rows added, and counts the work."""
        form = self.form
        entries = len(lp.rows.data) + len(lp.cost) + len(lp.low)
        if form.is_quadratic.any() or len(hessian.row):
            answer = self._solve_by_clarabel(lp, hessian, clock)
            entries += form.objective.q.nnz + len(form.quadratics.row)
            work = 3 * _CALL_WORK + answer.iterations * entries * (300.0 + np.sqrt(entries))
        else:
            answer = solve_lp(lp, clock, basis)
            work = _CALL_WORK + 500.0 * entries + answer.iterations * (5000.0 + 10.0 * entries)
        return answer._replace(work=float(work))

    def unscaled(self, node: BoxRelaxation, answer: SolverAnswer, factor: float) -> SolverAnswer:
        """The answer in the form's own units. `factor` is the objective's scale."""
        point = None if answer.x is None else node.inside(answer.x[: self.form.size] * self.scales.columns)
        y = answer.multipliers
        if y is not None:
            y = np.where(np.abs(y) > _NOISE * np.abs(y).max(initial=0), y, 0.0) * self.row_scales(node)
            y = y if answer.outcome == "infeasible" else y / factor
        return answer._replace(x=point, multipliers=y)

    @cached_property
    def _roots(self) -> dict[int, Triplets]:
        """For each convex row, an F with ‖Fz‖² near its scaled products, up to their sign."""
        row, left, right, weight, _ = self.form.quadratics
        weight = weight * self.scales.rows[row] * self.scales.columns[left] * self.scales.columns[right]
        roots = {}
        for r in np.flatnonzero(np.bincount(row)).tolist():
            own = slice(*np.searchsorted(row, [r, r + 1]))
            sign = 1.0 if np.isfinite(self.form.high[r]) else -1.0
            roots[r] = _square_root(left[own], right[own], sign * weight[own])
        return roots

    @cached_property
    def hessian(self) -> Triplets:
        row, column, value = Triplets.of(self.form.objective.q)
        scaled = -2 * self.scales.objective * value * self.scales.columns[row] * self.scales.columns[column]
        return Triplets(row, column, scaled).where(row <= column)

    def _solve_by_clarabel(self, lp: LinearProgram, hessian: Triplets, clock: Clock) -> SolverAnswer:
        """Solves by Clarabel. Fixed variables go into the sides, where an active big M shows as a far side."""
        fixed = lp.lower == lp.upper
        fixed[self.form.quadratics.left] = fixed[self.form.quadratics.right] = False
        values = np.where(fixed, lp.lower, 0.0)
        size, count = len(lp.cost), len(lp.low)
        own = _entries(lp)
        known = np.append(np.bincount(own.row, own.value * values[own.column], count), values)
        row, column, value = hessian
        pull = np.bincount(row, value * values[column], size) + np.bincount(column, value * values[row], size)
        own = own.where(~fixed[own.column])
        low, high = np.append(lp.low, lp.lower) - known, np.append(lp.high, lp.upper) - known
        is_idle = np.bincount(own.row, minlength=count) == 0
        is_idle[: len(self.form.low)] &= ~self.form.is_quadratic
        idle = np.flatnonzero(is_idle & (low[:count] <= _MET) & (high[:count] >= -_MET))
        low[idle], high[idle] = -np.inf, np.inf
        lines = Triplets.joined(own, Triplets(count + np.arange(size), np.arange(size), np.ones(size)))
        cost = np.where(fixed, 0.0, lp.cost - pull)
        hessian = hessian.where(~(fixed[row] | fixed[column]))
        answer = self._without_far_sides_first(hessian, cost, lines, low, high, clock)
        return answer._replace(
            x=None if answer.x is None else answer.x + values,
            multipliers=None if answer.multipliers is None else answer.multipliers[:count],
        )

    def _without_far_sides_first(
        self, hessian: Triplets, cost: Array, lines: Triplets, low: Array, high: Array, clock: Clock
    ) -> SolverAnswer:
        """Solves without the far sides, and again with them only if the answer violates one."""
        may_go = low < high
        may_go[: len(self.form.low)] &= ~self.form.is_quadratic
        near_low = np.where(may_go & (low < -_FAR), -np.inf, low)
        near_high = np.where(may_go & (high > _FAR), np.inf, high)
        far_low, far_high = near_low < low, near_high > high
        answer = _conic(hessian, cost, lines, near_low, near_high, self._roots, self.form, clock)
        if answer.outcome == "infeasible" or not (far_low | far_high).any():
            return answer
        if answer.outcome == "solved" and answer.x is not None:
            activity = np.bincount(lines.row, lines.value * answer.x[lines.column], len(low))
            if not ((activity < low)[far_low].any() or (activity > high)[far_high].any()):
                return answer
        return _conic(hessian, cost, lines, low, high, self._roots, self.form, clock)


def _entries(lp: LinearProgram) -> Triplets:
    return Triplets(np.repeat(np.arange(len(lp.low)), np.diff(lp.rows.starts)), lp.rows.indices, lp.rows.data)


def _elastic(lp: LinearProgram) -> LinearProgram:
    """The LP with a slack of cost −1 for each side of each row."""
    count, size = len(lp.low), len(lp.cost)
    highs, lows = np.flatnonzero(np.isfinite(lp.high)), np.flatnonzero(np.isfinite(lp.low))
    extra = len(highs) + len(lows)
    slack = Triplets(np.append(highs, lows), size + np.arange(extra), np.repeat([-1.0, 1.0], [len(highs), len(lows)]))
    both = Triplets.joined(_entries(lp), slack)
    both = both.where(np.argsort(both.row, kind="stable"))
    return lp._replace(
        cost=np.append(lp.cost, -np.ones(extra)),
        lower=np.append(lp.lower, np.zeros(extra)),
        upper=np.append(lp.upper, np.full(extra, np.inf)),
        rows=Compressed(np.searchsorted(both.row, np.arange(count + 1)), both.column, both.value),
    )


def _square_root(left: Array, right: Array, weight: Array) -> Triplets:
    """An F with ‖Fz‖² near Σ weight·z[left]·z[right], for a convex sum."""
    if (left == right).all():
        return Triplets(np.arange(len(left)), left, np.sqrt(np.abs(weight)))
    members, places = np.unique([left, right], return_inverse=True)
    first, second = places.reshape(2, -1)
    matrix = symmetric(len(members), first, second, weight)
    if (root := square_root(matrix, EPS * absolute(matrix), solve_clock())) is None:
        return NO_TRIPLETS
    entries = Triplets.of(sp.csr_array(root.factor.matrix))
    return entries._replace(column=members[entries.column])


def _matrix(entries: Triplets, shape: tuple[int, int]) -> Sparse:
    """From entries at different places. SciPy's conversion would take longer than a small solve."""
    order = np.argsort(entries.column * shape[0] + entries.row, kind="stable")
    starts = np.searchsorted(entries.column[order], np.arange(shape[1] + 1)).astype(np.int32)
    return sp.csc_array((entries.value[order], entries.row[order].astype(np.int32), starts), shape=shape)


def _conic(
    hessian: Triplets,
    cost: Array,
    lines: Triplets,
    low: Array,
    high: Array,
    roots: dict[int, Triplets],
    form: ConvexForm,
    clock: Clock,
) -> SolverAnswer:
    """Solves in Clarabel's form. ‖Fz‖² ≤ t is the cone ‖(t/s − s, 2Fz)‖ ≤ t/s + s, for any s > 0."""
    linear = np.ones(len(low), bool)
    linear[: len(form.low)] = ~form.is_quadratic
    equal, unequal, in_cones = linear & (low == high), linear & (low != high), np.zeros(len(low), bool)
    in_cones[form.cone_rows] = True
    below, above = unequal & np.isfinite(high), unequal & np.isfinite(low)
    blocks, ends, uses = [], [], []  # `uses` maps the cones' multipliers back to the lines
    filled = 0
    for mask, sign in ((equal, 1.0), (below, 1.0), (above, -1.0), (in_cones, -1.0)):
        if not len(chosen := np.flatnonzero(mask)) and mask is not below:
            continue
        own = lines.where(mask[lines.row])
        blocks.append(Triplets(filled + (np.cumsum(mask) - 1)[own.row], own.column, sign * own.value))
        ends.append(high[chosen] if sign > 0 else -low[chosen])
        uses.append(Triplets(chosen, filled + np.arange(len(chosen)), np.full(len(chosen), sign)))
        filled += len(chosen)
    cones = [zero_cone(int(equal.sum())), nonnegative_cone(int(below.sum() + above.sum()))]
    cones += map(second_order_cone, np.diff(np.append(form.heads, len(form.low))).tolist())
    for r, root in roots.items():
        sign, side = (1.0, high[r]) if np.isfinite(high[r]) else (-1.0, -low[r])
        own = lines.where(slice(*np.searchsorted(lines.row, [r, r + 1])))  # type: ignore[arg-type]
        size = np.sqrt(max(abs(side), 1.0))
        rank = int(root.row.max(initial=-1)) + 1
        blocks += [Triplets(own.row - r + filled + k, own.column, sign * own.value / size) for k in (0, 1)]
        blocks.append(Triplets(root.row + filled + 2, root.column, -2 * root.value))
        ends.append(np.concatenate([[side / size + size, side / size - size], np.zeros(rank)]))
        uses.append(Triplets(np.full(2, r), filled + np.arange(2), np.full(2, sign / size)))
        cones.append(second_order_cone(rank + 2))
        filled += rank + 2
    matrix = _matrix(Triplets.joined(*blocks), (filled, len(cost)))
    program = ConicProgram(_matrix(hessian, (len(cost), len(cost))), -cost, matrix, np.concatenate(ends), cones)
    if (solution := suggest_conic(program, clock)) is None:
        return NO_ANSWER
    outcome = _OUTCOMES.get(str(solution.status).removeprefix("Almost"), "unknown")
    x, z, back = np.array(solution.x), np.array(solution.z), Triplets.joined(*uses)
    if outcome == "unbounded" or not ((np.abs(x) < _DIVERGED).all() and np.isfinite(z).all()):
        return SolverAnswer(outcome if outcome != "solved" else "unknown", iterations=solution.iterations)
    y = np.bincount(back.row, back.value * z[back.column], len(low))
    return SolverAnswer(outcome, None if outcome == "infeasible" else x, y, None, solution.iterations)
