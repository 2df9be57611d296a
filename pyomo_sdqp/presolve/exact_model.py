"""The model that the reductions rewrite in place, in exact numbers."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from ..model.model import Model
from ..rows import Exact, ExactRow
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from .findings import Findings, Reason
from .numbers import Ends, exact_list, in_domain, is_finite, is_whole, tidy
from .presolver import PostsolveStep
from .terms import Formula, Key, ObjectiveTerms, Pair, Values

_WORK_BETWEEN_LOOKS = 2000  # terms, or a few milliseconds
_LONG_ROW = 20_000

_Item = TypeVar("_Item")


class OutOfTimeError(Exception):
    """The clock stopped in the middle of a rewriting, so the model is of no use."""


@dataclass(slots=True, eq=False)
class PresolveRow(ExactRow):
    """A row under presolve, which must keep each point within side_error + rel_tol·(Σ|terms| + offset_size) of it.

    `has_continuous` says that it stems from a row with continuous variables. There the user accepts a violation of up
    to `user_tolerance`, which a big M does not raise, but such points need not be kept.
    """

    rel_tol: float = 0.0
    has_continuous: bool = False
    user_tolerance: float = 0.0
    source: int = -1  # the row of the original Model that it is named after
    reason: Reason = None
    amplified: dict[Key, float] | None = None  # by how much cancellation has magnified a coefficient's rounding
    number: int = -1
    alive: bool = True
    normalised: bool = False  # a conflict or a tie in its final form, until it is touched again
    activity_bounds: Any = None  # cached until it is touched again

    @property
    def is_exact(self) -> bool:
        return not (self.rel_tol or self.side_error)

    @property
    def is_sign(self) -> bool:
        """Is it a sign constraint, such as xᵢxⱼ ≥ 0?"""
        lone = len(self.products) == 1 and not self.linear and not self.side_error
        return lone and not any(side and is_finite(side) for side in (self.low, self.high))

    @property
    def length(self) -> int:
        return len(self.linear) + len(self.products)

    @property
    def terms(self) -> Formula:
        return Formula(0, self.linear, self.products)

    @property
    def variables(self) -> Any:
        """A set, or a view that acts as one."""
        if not self.products:
            return self.linear.keys()
        return {i for pair in self.products for i in pair}.union(self.linear)


class ExactModel:
    """Bounds, rows and objective, with a log of changes, so that each reduction sees only what is new to it.

    A reduction changes it through these methods, which count `changes`, and reports its work to `spend`.
    """

    def __init__(self, box: Model, inexact: Array, objective: ObjectiveTerms, findings: Findings, clock: Clock) -> None:
        """With the variables of `box`, and no rows yet. `inexact` marks the two-valued ones whose ends were rounded."""
        self.lower, self.upper = exact_list(box.lower), exact_list(box.upper)
        two_valued = box.two_valued & (box.lower < box.upper) & ~inexact
        has_whole_ends = (np.rint(box.lower) == box.lower) & (np.rint(box.upper) == box.upper)
        self.two_valued: list[bool] = two_valued.tolist()  # it takes its two ends, which differ, and nothing else
        self.integral: list[bool] = (box.integer | (two_valued & has_whole_ends)).tolist()  # it takes whole values only
        self.inexact = set(np.flatnonzero(inexact).tolist())  # these are left as they are
        in_convex_rows = () if box.convex is None else np.flatnonzero(box.convex.support).tolist()
        self.in_sets = set(() if box.sets is None else box.sets.members[box.sets.members >= 0].tolist())
        # These are in constraints that presolve doesn't see, so it can't remove them, or move them to a better value.
        self.protected = self.inexact.union(in_convex_rows, self.in_sets)
        self.objective = objective
        self.findings = findings
        self.size = box.size
        self.has_unbounded = bool(np.isinf([box.lower, box.upper]).any())  # as it was loaded
        self.rows: list[PresolveRow] = []
        self.row_count = 0
        self.uses: list[dict[int, int]] = [{} for _ in self.lower]  # row → the count of the variable's terms in it
        self.pairs: defaultdict[int, set[tuple[int, Pair]]] = defaultdict(set)  # the variable's products in rows
        self.bound_reasons: dict[int, Reason] = {}
        self.narrowings = [0] * self.size
        self.row_by_shape: dict[int, int] = {}
        self.removed: set[int] = set()
        self.centre = np.zeros(self.size)  # the original point that the variables are measured from
        self.postsolve_stack: list[PostsolveStep[Values]] = []
        self.newly_fixed = [i for i in range(self.size) if self.lower[i] == self.upper[i] and i not in self.inexact]
        self.changes = 0
        self.work = 0
        self.most_work = float("inf")
        self.stopped = False
        self._clock = clock
        self._next_look = 0
        self._touched_rows: list[int] = []
        self._touched_variables = list(range(self.size))
        self._seen: dict[Any, tuple[int, int]] = {}

    def spend(self, work: int) -> bool:
        """Count work, in terms looked at. Returns whether time and work are left."""
        self.work += work
        if self.work >= self._next_look:
            self._next_look = self.work + _WORK_BETWEEN_LOOKS
            self.stopped = self.work > self.most_work or self._clock.expired
        return not self.stopped

    def paced(self, terms: Collection[_Item]) -> Iterable[_Item]:
        """The terms of one row. If they are many, and the clock stops among them, raises OutOfTimeError."""
        return terms if len(terms) < _LONG_ROW else self._in_batches(terms)

    def _in_batches(self, terms: Collection[_Item]) -> Iterator[_Item]:
        rest = iter(terms)
        while batch := list(islice(rest, _WORK_BETWEEN_LOOKS)):
            if self._clock.expired:
                raise OutOfTimeError
            yield from batch

    def live_rows(self) -> Iterator[PresolveRow]:
        return (row for row in self.rows if row.alive)

    def rows_of(self, i: int) -> list[PresolveRow]:
        return [self.rows[number] for number in self.uses[i]]

    def _changes_since(self, reader: Any) -> tuple[list[int], list[int]]:
        rows, variables = self._seen.get(reader, (0, 0))
        self._seen[reader] = (len(self._touched_rows), len(self._touched_variables))
        return self._touched_rows[rows:], self._touched_variables[variables:]

    def changed_rows(self, reader: Any, normalised: bool = False) -> Iterator[PresolveRow]:
        """The rows touched since `reader` last asked, or all at first. Normalised ones come only on request."""
        for number in dict.fromkeys(self._changes_since(reader)[0]):
            row = self.rows[number]
            if row.alive and (normalised or not row.normalised):
                if not self.spend(len(row.linear) + len(row.products) + 1):
                    return
                yield row

    def changed_variables(self, reader: Any) -> Iterator[int]:
        """The unprotected variables that were touched since `reader` last asked, or whose rows were."""
        first = reader not in self._seen
        rows, variables = self._changes_since(reader)
        fresh = set(variables)
        for number in () if first else set(rows):
            fresh.update(self.rows[number].variables)
            self.work += self.rows[number].length
        for i in sorted(fresh):
            if i not in self.removed and i not in self.protected:
                if not self.spend(1):
                    return
                yield i

    def touch(self, row: PresolveRow) -> None:
        """Log a change to the row."""
        row.activity_bounds = None
        row.normalised = False
        self._touched_rows.append(row.number)
        self.changes += 1

    def revisit(self, i: int) -> None:
        """Have the reductions look at the variable and its rows again."""
        self._touched_variables.append(i)
        self.work += len(self.uses[i])
        for number in self.uses[i]:
            self.touch(self.rows[number])

    def reconsider(self, variables: Iterable[int]) -> None:
        """Log that these variables' terms in the objective have changed."""
        self._touched_variables += variables

    def add_row(self, row: PresolveRow) -> None:
        number = row.number = len(self.rows)
        self.rows.append(row)
        self.row_count += 1
        for i in row.linear:
            self.uses[i][number] = 1
        for pair in self.paced(row.products):
            entry = (number, pair)
            for i in pair if pair[0] != pair[1] else pair[:1]:
                self.uses[i][number] = self.uses[i].get(number, 0) + 1
                self.pairs[i].add(entry)
        self.touch(row)

    def drop_row(self, row: PresolveRow) -> None:
        """Its terms stay as they are, so a PostsolveStep may keep it."""
        for i in row.variables:
            del self.uses[i][row.number]
        for pair in self.paced(row.products):
            for i in pair:
                self.pairs[i].discard((row.number, pair))
        row.alive = False
        self.row_count -= 1
        self.touch(row)

    def _count(self, row: PresolveRow, key: Key, change: int) -> None:
        for i in set(key) if isinstance(key, tuple) else (key,):
            if count := self.uses[i].get(row.number, 0) + change:
                self.uses[i][row.number] = count
            else:
                del self.uses[i][row.number]
                self._touched_variables.append(i)
            if isinstance(key, tuple):
                (self.pairs[i].add if change > 0 else self.pairs[i].discard)((row.number, key))

    def add_term(self, row: PresolveRow, key: Key, value: Exact) -> None:
        terms: dict[Any, Exact] = row.products if isinstance(key, tuple) else row.linear
        old = terms.get(key, 0)
        if row.rel_tol and old * value < 0:
            # What cancels counted towards the row's tolerance.
            row.offset_size += 2 * float(min(abs(old), abs(value))) * self.finite_reach(key)
        if new := tidy(old + value):
            terms[key] = new
        else:
            terms.pop(key, None)
        if bool(new) != bool(old):
            self._count(row, key, 1 if new else -1)
        self.touch(row)

    def take_term(self, row: PresolveRow, key: Key) -> Exact:
        """Remove a term from the row, and return its coefficient."""
        self._count(row, key, -1)
        self.touch(row)
        return row.products.pop(key) if isinstance(key, tuple) else row.linear.pop(key)

    def add_constant(self, row: PresolveRow, value: Exact) -> None:
        if value:
            self.set_sides(row, row.low - value, row.high - value)
            row.offset_size += abs(float(value))

    def set_sides(self, row: PresolveRow, low: Exact, high: Exact) -> None:
        row.low = tidy(low)
        row.high = tidy(high)
        self.touch(row)

    def ends(self, i: int) -> Ends:
        return self.lower[i], self.upper[i]

    def nearest(self, i: int, value: int) -> Exact:
        """The variable's value that is nearest to this one. A two-valued one goes by the sign alone."""
        if self.two_valued[i]:
            return self.upper[i] if value > 0 else self.lower[i]
        return min(max(value, self.lower[i]), self.upper[i])

    def finite_reach(self, key: Key) -> float:
        """The greatest size of a variable or a product at its finite ends."""
        if isinstance(key, tuple):
            return self.finite_reach(key[0]) * self.finite_reach(key[1])
        return float(max((abs(end) for end in self.ends(key) if is_finite(end)), default=0))

    def is_discrete(self, i: int) -> bool:
        return self.two_valued[i] or self.integral[i]

    def is_removable(self, i: int) -> bool:
        return i not in self.protected and self.objective.is_known

    def narrow(self, i: int, low: Exact, high: Exact, reason: Reason) -> bool:
        """Intersect the domain with [low, high]. False, with no change, if that is empty or the variable is inexact."""
        old = self.ends(i)
        low, high = map(tidy, in_domain(low, high, old, self.two_valued[i], self.integral[i]))
        if low > high or i in self.inexact:
            return False
        if (low, high) != old:
            self.lower[i] = low
            self.upper[i] = high
            self.two_valued[i] = self.integral[i] and high - low == 1
            self.bound_reasons[i] = (reason, self.bound_reasons.get(i))
            self.narrowings[i] += 1
            self.newly_fixed += [i] * (low == high)
            self.changes += 1
            self.revisit(i)
        return True

    def keep_ends(self, i: int) -> None:
        """Make the variable two-valued, at its present bounds."""
        self.two_valued[i] = self.lower[i] != self.upper[i]
        self.integral[i] = is_whole(self.lower[i]) and is_whole(self.upper[i])
        self.changes += 1
        self.revisit(i)

    def remove(self, i: int, step: PostsolveStep[Values]) -> None:
        """Remove a variable that is in no row and not in the objective, and push the step that restores it."""
        self.removed.add(i)
        self.postsolve_stack.append(step)
        self.changes += 1

    def reason_with_bounds(self, row: PresolveRow) -> Reason:
        """The original rows behind this row and behind the bounds of its variables."""
        if not self.bound_reasons:
            return row.reason
        return (row.reason, *(self.bound_reasons[i] for i in row.variables if i in self.bound_reasons))
