"""Sorting the rows of a Pyomo model or a file into the arguments of a Problem.

Each row tightens a variable's domain, joins the paper's class, is kept as it stands, or is found redundant. This works
in floats, and leaves close calls and big Ms to presolve.
"""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import RefusalError, listing
from ..objective import Numbers, Quadratic, Written
from ..problem import LazyNames, Origin, Problem, ReadingErrors, origin_of, row_arguments, with_origin
from ..rows import RowSystem
from ..runtime.arrays import EPS, Array
from ..runtime.exact import Rounded, times, total
from ..tolerances import CANCELLED, PROMISED_ROW_SHARE
from .ordered_set import NONZERO, InputSet
from .row import InputRow, all_whole
from .values import Interval, ValueSet, error_of, solve_row

_MOST_NAMED = 200
_CANCELLING_SHARE = 1e-6  # a slack of this share of a row's range comes from terms that cancel
_SURE = 0.99  # of a slack: what is left covers the rounding of the comparison
_LONGEST_PAIRED_SET = 16  # members
_MOST_BANNED_PAIRS = 1_000_000  # with `sets_as_pairs`, in all the sets together
_PLAIN = {int, float}
_STEM = re.compile(r"(?:c_[elu]_|r_[lu]_)?([^\[(\d]*)")  # Pyomo's writers put the sense before a row's name


def _stem(name: Any) -> str:
    """A file has no groups of rows, but its names show them: cap(1), cap[2] and cap_3 are all of `cap`."""
    return _STEM.split(str(name), 1)[1].rstrip("_ .#") or "rows"


def _solved(row: InputRow, a: float, b: float, discrete: bool, integral: bool) -> list[Interval]:
    """The values that a row a·x² + b·x leaves. `integral` says that x takes whole values only."""
    low, high, side_error = row.low, row.high, row.side_error
    decimal = not row.has_whole_data
    if side_error or row.offset_size:
        noise = side_error + CANCELLED * row.offset_size * decimal
        side_error += max((abs(side) for side in row.sides if abs(side) <= noise), default=0.0)
        low, high = (0.0 if abs(side) <= noise else side for side in (low, high))
    if discrete:
        side_error += row.tolerance(row.written_size - row.offset_size, integral)
    return solve_row(a, b, low, high, side_error, CANCELLED * row.written_size * decimal)


def _rounding(terms: list[float]) -> float:
    """How far the sum of these products may be from the true one."""
    size = sum(abs(term) for term in terms if math.isfinite(term))
    return 0.0 if size < 2.0**53 and all_whole(filter(math.isfinite, terms)) else (len(terms) + 8) * EPS * size


class Assembler:
    """`declare` each variable and `add` each row, then `finish`. Refusals are gathered, and raised together there."""

    def __init__(self, name: Callable[[int], str]) -> None:
        self.name = name
        self.values: list[ValueSet] = []
        self.reasons: list[str] = []
        self.contradiction = ""
        self.readings: Counter[tuple[str, str]] = Counter()
        self.group: Callable[[Any], str] = _stem
        self.check_clock: Callable[[], None] = lambda: None  # raises to end the reading
        self.in_curved_rows: set[int] = set()
        self.sets: list[InputSet] = []
        self.sets_as_pairs = False  # every set becomes rows, as a relaxation that is written out needs
        self._solutions: dict[Any, list[Interval]] = {}
        self._coupling_rows: list[InputRow] = []
        self._groups: dict[str, list[tuple[Any, Any]]] = defaultdict(list)

    def refuse(self, source: Any, reason: str) -> None:
        self.reasons.append(f"{source}: {reason}" if len(self.reasons) < _MOST_NAMED else "")

    def read_as(self, source: Any, reading: str) -> None:
        """Count how a row was read, for `explain`."""
        self.readings[self.group(source), reading] += 1

    def _contradict(self, source: Any, variables: Sequence[int]) -> None:
        """Name the row, and the rows that had narrowed its variables."""
        if self.contradiction:
            return
        sources = {id(source): source}
        pending = list(variables)
        seen = set(variables)
        while pending:
            for cause, others in self.values[pending.pop()].causes:
                sources[id(cause)] = cause
                pending += set(others) - seen
                seen.update(others)
        names = listing(LazyNames(list(sources.values())), _MOST_NAMED)
        own = f", with the bounds and domains of {listing(LazyNames(sorted(seen), self.name))}" if seen else ""
        self.contradiction = f"no point meets {names}{own}"

    def _kept_as_near_miss(self, row: InputRow) -> bool:
        """A row that no point meets stays a row, if the tolerance for points may still admit one."""
        least, most, size = self._activity_bounds(row)
        miss = max(least - row.high, row.low - most)
        is_near = bool(row.variables) and 0 < miss <= 2 * PROMISED_ROW_SHARE * (size + row.least_coefficient)
        if is_near:
            self._keep_constraint(row)
        return is_near

    def restrict(
        self, i: int, allowed: Sequence[Interval], source: Any, others: Sequence[int] = (), row: InputRow | None = None
    ) -> bool:
        """Intersect a domain with `allowed`, and return whether it changed. `row` is the cause, if it is quadratic."""
        values = self.values[i]
        before = values.pieces
        changed = values.keep(allowed, (source, others))
        if not values.pieces:
            values.pieces = before or [(0.0, 0.0)]  # reading goes on, to find what must be refused
            if row is not None and self._kept_as_near_miss(row):
                return False
            self._contradict(source, [i, *others])
        self.read_as(source, "a variable's own set" if changed else "redundant")
        return changed

    def add(self, row: InputRow) -> None:
        if row.low == math.inf or row.high == -math.inf:  # no sum meets such a side
            row = InputRow.impossible(row.source)
        variables = row.variables
        if len(variables) > 1 or (row.offset_size and row.has_big_m and not row.has_whole_data):
            self._coupling_rows.append(row)
        else:
            self._add_single(row, variables, (), row)

    def _add_single(self, row: InputRow, variables: set[int], others: Sequence[int], written: InputRow) -> bool:
        """`row` is `written` with the `others` put in."""
        if not variables:
            if not row.allows(0, 0, True):
                if self._kept_as_near_miss(written):
                    return False
                self._contradict(row.source, others)
            self.read_as(row.source, "redundant")
            return False
        (i,) = variables
        a = row.products.get((i, i), 0.0)
        b = row.linear.get(i, 0.0)
        discrete = self.values[i].discrete
        integral = discrete and self._are_integral([i])
        numbers = (a, b, row.low, row.high)
        if not _PLAIN.issuperset(map(type, numbers)):
            return self.restrict(i, _solved(row, a, b, discrete, integral), row.source, others, written)
        notes = (row.offset_size, row.side_error, row.from_products, row.from_whole_numbers)
        key = (numbers, notes, discrete, integral)  # an indexed constraint mostly repeats one row
        if key not in self._solutions:
            self._solutions[key] = _solved(row, a, b, discrete, integral)
        return self.restrict(i, self._solutions[key], row.source, others, written)

    def _add_sets(self, objective: Quadratic) -> None:
        """Keep each set whole, for the tree to branch on, or add a row xᵢxⱼ = 0 for each pair that it bans.

        Pairs suit a short set of discrete variables, or of ones in products: the semidefinite relaxation uses them.
        """
        if self.sets_as_pairs and (count := sum(own.banned_pairs for own in self.sets)) > _MOST_BANNED_PAIRS:
            reason = f"the ordered sets ban {count:,} pairs, which is past the size limit of {_MOST_BANNED_PAIRS:,}"
            largest = max(self.sets, key=lambda own: own.banned_pairs)
            self.refuse(largest.source, f"{reason}. Solve the model without sdqp.relax")
            return
        lifted = self.in_curved_rows.union(
            np.flatnonzero(np.diff(objective.q.indptr)).tolist(),
            (i for row in self._coupling_rows for pair in row.products for i in pair),
            (i for i, values in enumerate(self.values) if values.discrete and values.lower < values.upper),
        )
        for own in self.sets:
            is_short = len(own.members) <= _LONGEST_PAIRED_SET and not lifted.isdisjoint(own.members)
            if self.sets_as_pairs or is_short or own.banned_pairs <= 1:
                rows: Iterable[InputRow] = own.pair_rows()
            elif NONZERO in own.members:
                zeros, near = own.around_constant()
                rows = itertools.chain(zeros, near.pair_rows())
            else:
                self._groups["sets"].append((own.source, (own.level, np.array(own.members))))
                self.read_as(own.source, "an ordered set")
                continue
            for row in rows:
                self.check_clock()
                self.add(row)

    def _are_integral(self, variables: Iterable[int]) -> bool:
        """Do these take whole values only?"""
        sets = [self.values[i] for i in variables]
        return all(own.integer or (own.discrete and all_whole(low for low, _ in own.pieces)) for own in sets)

    def _known(self, variables: set[int]) -> dict[int, float]:
        return {i: self.values[i].lower for i in variables if self.values[i].lower == self.values[i].upper}

    def _apply_singleton_rows(self) -> list[InputRow]:
        """Use the rows that only narrow one variable, as often as that narrows others. Returns the rest, as written."""
        rows = dict(enumerate(self._coupling_rows))
        users = defaultdict(list)
        for k, row in rows.items():
            self.check_clock()
            for i in row.variables:
                users[i].append(k)
        queue = list(rows)
        queued = set(rows)
        for k in queue:
            self.check_clock()
            queued.discard(k)
            if rows[k].has_big_m:
                continue
            variables = rows[k].variables
            known = self._known(variables)
            row = rows[k].substituted(known)
            left = row.variables
            narrowed = []
            if len(left) <= 1:
                narrowed = list(left) if self._add_single(row, left, tuple(known), rows[k]) else []
                del rows[k]
            elif (allowed := self._allowed_ends(row)) is not None:
                ends = [sorted({point[side] for point in allowed}) for side in (0, 1)]
                if len(allowed) == len(ends[0]) * len(ends[1]) < 4:
                    for i, kept in zip(sorted(left), ends, strict=True):
                        if self.restrict(i, [(v, v) for v in kept], row.source, tuple(variables - {i})):
                            narrowed.append(i)
                    del rows[k]
            again = {other for i in narrowed for other in users[i] if other in rows} - queued
            queue += sorted(again)
            queued |= again
        return list(rows.values())

    def _allowed_ends(self, row: InputRow) -> list[tuple[float, float]] | None:
        """For a row on two two-valued variables, the points that meet it. None too where floats can't tell."""
        variables = sorted(row.variables)
        if len(variables) != 2 or None in (points := [self.values[i].points for i in variables]):
            return None
        allowed = []
        activities = []
        tolerance = 0.0
        for pair in itertools.product(points[0] or (), points[1] or ()):
            x = dict(zip(variables, pair, strict=True))
            terms = [a * x[i] for i, a in row.linear.items()] + [a * x[i] * x[j] for (i, j), a in row.products.items()]
            activity, size, integral = sum(terms), sum(map(abs, terms)), all_whole(pair)
            if row.is_close_call(activity, size, integral):
                return None
            if row.allows(activity, size, integral):
                allowed.append(pair)
            activities.append(activity)
            tolerance = max(tolerance, row.tolerance(size, integral) - row.side_error)
        may_cancel = row.products and (row.linear or any(i != j for i, j in row.products))
        spread = max(activities) - min(activities)
        return None if may_cancel and tolerance > _CANCELLING_SHARE * spread > 0 else allowed

    def _activity_bounds(self, row: InputRow) -> tuple[float, float, float]:
        """The least and the greatest value, rounded outward, and the size of the terms that they are sums of."""
        least, most = [], []
        terms: list[tuple[Any, float]] = [*row.linear.items(), *row.products.items()]
        for key, a in terms:
            if isinstance(key, int):
                ends = [self.values[key].lower, self.values[key].upper]
            elif key[0] == key[1]:
                pieces = self.values[key[0]].pieces
                ends = [end * end for piece in pieces for end in piece]
                ends += [0.0 for low, high in pieces if low < 0 < high]
            else:
                sides = [(self.values[i].lower, self.values[i].upper) for i in key]
                ends = [x * y if x and y else 0.0 for x, y in itertools.product(*sides)]
            least.append(min(a * end for end in ends))
            most.append(max(a * end for end in ends))
        size = sum(abs(term) for term in least + most if math.isfinite(term))
        return sum(least) - _rounding(least), sum(most) + _rounding(most), size

    def _classify(self, written: InputRow) -> None:
        """Drop a row on several variables as redundant, or put it into the group of Problem that fits it."""
        if written.has_big_m:  # presolve reads it in fractions
            self._keep_constraint(written)
            return
        row = written.substituted(self._known(written.variables))
        allowed = self._allowed_ends(row)
        least, most, size = self._activity_bounds(row)
        integral = self._are_integral(row.variables)
        # Between variables that may be zero, a sign constraint has no slack to spare.
        exact = len(row.products) == 1 and not row.linear
        tolerance = 0.0 if exact and 0 in row.sides else row.tolerance(min(map(abs, row.sides), default=0.0), integral)
        tolerance = _SURE * min(tolerance, row.side_error + PROMISED_ROW_SHARE * row.least_coefficient)
        always_holds = least >= row.low - tolerance and most <= row.high + tolerance
        if always_holds or (allowed is not None and len(allowed) == 4):
            self.read_as(row.source, "redundant")
        elif allowed is not None and len(allowed) == 2:
            same = (allowed[0][0] < allowed[1][0]) == (allowed[0][1] < allowed[1][1])
            self._keep("same_side" if same else "opposite_side", row, sorted(row.variables), "a sign constraint")
        elif not row.linear and all(i == j for i, j in row.products):
            self._keep("rows", row, row, "a constraint that is linear in the squares")
        elif max(least - row.high, row.low - most) > row.tolerance(size, integral):
            if not self._kept_as_near_miss(written):
                self._contradict(row.source, sorted(row.variables))
        elif exact and allowed is None and (row.low == 0 or row.low <= least) and (row.high == 0 or row.high >= most):
            ((pair, a),) = row.products.items()
            for limit, side in ((row.low, a), (row.high, -a)):
                if limit == 0:
                    self._groups["same_sign" if side > 0 else "opposite_sign"].append((row.source, pair))
            self.read_as(row.source, "a sign constraint")
        else:
            reading = "a quadratic constraint" if row.products else "a linear constraint"
            self._keep_constraint(written, reading if allowed is None else "a conflict")

    def _keep_constraint(self, row: InputRow, reading: str = "") -> None:
        kind = "quadratic" if row.products else "linear"
        self._keep(kind, row, row, reading or f"a {kind} constraint")

    def _keep(self, group: str, row: InputRow, item: Any, reading: str) -> None:
        self._groups[group].append((row.source, item))
        self.read_as(row.source, reading)

    def _variable_arrays(self, objective: Quadratic, rows: list[InputRow]) -> Array:
        in_use = None  # slow to find, and seldom needed
        table = []
        for i, values in enumerate(self.values):
            points, hole = values.points, values.hole
            if points is None and hole is None:
                if in_use is None:
                    in_objective = np.concatenate([*objective.q.nonzero(), np.flatnonzero(objective.c)]).tolist()
                    in_sets = (own.members for own in self.sets)
                    in_use = self.in_curved_rows.union(in_objective, *in_sets, *(row.variables for row in rows))
                if i not in in_use:
                    values.keep_one()
                    points = values.points
            integer = points is None and values.discrete
            if integer and not self._are_integral([i]):
                advice = "Give each value a binary, and write the variable as their weighted sum"
                self.refuse(self.name(i), f"takes more than two values, and not only whole ones. {advice}")
            elif points is None and hole is None:
                self._keep_gaps(i)
            hole = 0.0 if points is not None else hole or 0.0
            bound_error = max(values.bound_error, math.ulp(hole)) if hole % 1 else values.bound_error
            table.append((values.lower, values.upper, points is not None, hole**2, bound_error, integer))
        return np.array(table, dtype=float).reshape(-1, 6).T

    def _keep_gaps(self, i: int) -> None:
        """Write each gap from p to q in the variable's domain as the row (x − p)(x − q) ≥ 0."""
        values = self.values[i]
        source = values.causes[-1][0] if values.causes else f"the domain of {self.name(i)}"
        for (_, p), (q, _) in itertools.pairwise(values.pieces):
            if q - p > values.discrete:
                side_error = 2 * (error_of(p) + error_of(q)) * (q - p)
                linear = {i: slope} if (slope := times(total([p, q]), -1.0)) else {}
                row = InputRow(source, linear, {(i, i): 1.0}, times(times(p, q), -1.0), math.inf, side_error=side_error)
                self._groups["quadratic"].append((source, row))

    def _reading_errors(self, rows: list[InputRow], ends: Array) -> ReadingErrors:
        sides = []
        for row in rows:
            rounded = [i for (i, _), a in row.products.items() if isinstance(a, Rounded)]
            size = sum(abs(row.products[i, i]) * self._least_square(i) for i in rounded) + sum(map(abs, row.sides))
            sides.append(row.side_error + max(map(error_of, row.sides), default=0.0) + 4 * EPS * size * bool(rounded))
        coefficients = [a for row in rows for _, a in sorted(row.products.items())]
        return ReadingErrors(ends, np.array(sides), Numbers.of(coefficients))

    def _least_square(self, i: int) -> float:
        return min(max(low, -high, 0.0) for low, high in self.values[i].pieces) ** 2

    def declare(self, values: ValueSet) -> None:
        self.values.append(values)
        if not values.pieces:
            if not self.contradiction:
                self.contradiction = f"no value of {self.name(len(self.values) - 1)} meets its bounds and domain"
            values.pieces = [(0.0, 0.0)]

    def finish(
        self,
        objective: Quadratic,
        written: Written | None,
        sense: str,
        labels: Sequence[Any],
        convex: Any = None,
        convex_sources: Sequence[Any] = (),
    ) -> Problem:
        if self.sets:
            self._add_sets(objective)
        coupling = self._apply_singleton_rows()
        for row in coupling:
            self.check_clock()
            self._classify(row)
        lower, upper, two_valued, square_lower, bound_errors, integer = self._variable_arrays(objective, coupling)
        if self.reasons:
            raise RefusalError(*self.reasons)
        items: dict[str, Any] = {group: [item for _, item in entries] for group, entries in self._groups.items()}
        rows: list[InputRow] = items.pop("rows", [])
        sets = items.pop("sets", ())
        linear: list[InputRow] = items.pop("linear", [])
        constraints = RowSystem.of(len(lower), [row.exact() for row in (*linear, *items.pop("quadratic", []))])
        table = np.reshape([(k, i, a) for k, row in enumerate(rows) for (i, _), a in row.products.items()], (-1, 3))
        a = sp.csr_array((table[:, 2], table[:, :2].T.astype(int)), shape=(len(rows), len(lower)))
        problem = Problem(
            objective.q,
            objective.c,
            objective.constant,
            sense=sense,
            lower=lower,
            upper=upper,
            two_valued=two_valued,
            square_lower=square_lower,
            rows=(a, [row.low for row in rows], [row.high for row in rows]),
            convex=convex,
            labels=labels,
            integer=integer,
            **row_arguments(constraints, len(linear)),
            **items,
        )
        names = {group: LazyNames([source for source, _ in entries]) for group, entries in self._groups.items()}
        if convex_sources:
            names["convex"] = LazyNames(convex_sources)
        written = written or origin_of(problem).written
        errors = self._reading_errors(rows, bound_errors)
        origin = Origin(names, self.contradiction, errors, written, constraints.notes, self.readings, sets)
        return with_origin(problem, origin)
