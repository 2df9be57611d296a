"""From floats that nearly meet linear conditions to fractions that meet them exactly, by sparse elimination."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ..rows import Exact
from ..runtime.arrays import Array
from ..runtime.clock import Clock

_TIGHT = 1e-9  # of its terms: a condition this near its side is taken to be meant as an equation
_ROUNDS = 8
_PIVOT_BITS = 12  # a pivot may be this much smaller than the largest, if it makes less fill
_COLLAPSED_BITS = 33  # an optional equation that shrinks by this much repeats earlier ones
_SIMPLE_DENOMINATOR = 10_000
_SIMPLE_SHARE = 1e-12
_ENTRY_WORK = 400.0  # rough nanoseconds, as are all counts of work
_FRACTION_WORK = 3000.0
_BIT_PAIR_WORK = 0.004
_ROUNDED_BITS = 45
CONSTANT = -1  # stands for the number 1 in a product
_SIDE = -1  # the key of an equation's right-hand side
_NEEDED, _BROKEN, _OPTIONAL = 0, 1, 2 * _ROUNDS


class Condition(NamedTuple):
    """low ≤ Σ terms[i]·vᵢ ≤ high. An infinite side is a float."""

    terms: Mapping[int, Exact]
    low: Exact
    high: Exact

    @classmethod
    def of_direction(cls, terms: Mapping[int, Exact], low: Exact, high: Exact) -> "Condition":
        """What a direction must meet for the row with these sides to hold all along it."""
        return cls(terms, *(side if abs(side) == math.inf else 0 for side in (low, high)))


class Budget:
    """A limit on the work of exact arithmetic, in rough nanoseconds."""

    def __init__(self, work: float, clock: Clock) -> None:
        self.limit = work
        self.spent = 0.0
        self.clock = clock

    def spend(self, work: float) -> bool:
        """Count this work. False once the limit or the clock has run out."""
        self.spent += work
        return self.spent <= self.limit and not self.clock.expired


def as_exact(x: Array) -> list[Exact]:
    """The same numbers. Whole ones become ints, which are quicker than fractions."""
    return [Fraction(value) if value % 1 else int(value) for value in x.tolist()]


def simplest(number: float) -> Fraction:
    """A fraction with a short denominator, if one is within rounding of the number."""
    exact = Fraction(number)
    if exact.denominator <= _SIMPLE_DENOMINATOR:
        return exact
    short = exact.limit_denominator(_SIMPLE_DENOMINATOR)
    return short if abs(float(short) - number) <= _SIMPLE_SHARE * abs(number) else exact


def repair_exactly(
    conditions: Sequence[Condition], start: Sequence[Exact], step_scale: Sequence[float], budget: Budget
) -> list[Exact] | None:
    """A vector near `start` that meets every condition exactly, or None. step_scale[i] > 0 is a small move for vᵢ.

    Each round holds the equations, and the inequalities that have been tight or violated, at their sides.
    """
    bits = [math.frexp(size)[1] for size in step_scale]
    values = list(start)
    first_activities = activities = _activities(conditions, values, budget)
    held: dict[int, tuple[int, Exact]] = {}  # for a condition, its rank and the side at which it is held
    for attempt in range(_ROUNDS):
        if activities is None or first_activities is None:
            return None
        broken = [k for k, activity in enumerate(activities) if not conditions[k].low <= activity <= conditions[k].high]
        if not broken:
            return values
        if attempt == 0:
            held = {k: (_NEEDED, row.low) for k, row in enumerate(conditions) if row.low == row.high}
        elif attempt == 1:
            held = _tight(conditions, start, first_activities) | held
        for k in broken:
            _, low, high = conditions[k]
            if low != high:
                held[k] = (_BROKEN + _ROUNDS - attempt, low if activities[k] < low else high)
            elif attempt:
                return None
        equations = [(rank, conditions[k].terms, side - first_activities[k]) for k, (rank, side) in held.items()]
        steps = _solve(equations, bits, budget)
        if steps is None:
            return None
        values = [value + steps[i] if i in steps else value for i, value in enumerate(start)]
        activities = _activities(conditions, values, budget)
    return None


def _activities(conditions: Sequence[Condition], values: Sequence[Exact], budget: Budget) -> list[Exact] | None:
    activities = []
    for terms, _, _ in conditions:
        activity = sum(a * values[i] for i, a in terms.items() if values[i])
        if not budget.spend(len(terms) * (_FRACTION_WORK + _BIT_PAIR_WORK * activity.denominator.bit_length() ** 2)):
            return None
        activities.append(activity)
    return activities


def _tight(
    conditions: Sequence[Condition], values: Sequence[Exact], activities: Sequence[Exact]
) -> dict[int, tuple[int, Exact]]:
    """The conditions that are nearly at a side, as optional equations."""
    sizes = [abs(float(value)) for value in values]
    found = {}
    for k, ((terms, low, high), activity) in enumerate(zip(conditions, activities, strict=True)):
        side = low if float(activity) - low < high - float(activity) else high
        if abs(float(activity) - side) <= _TIGHT * sum(abs(float(a)) * sizes[i] for i, a in terms.items()):
            found[k] = (_OPTIONAL, side)
    return found


def _in_integers(terms: Mapping[int, Exact], side: Exact) -> dict[int, int]:
    """The equation, scaled to integers."""
    row = {**terms, _SIDE: side}
    common = math.lcm(*(a.denominator for a in row.values()))
    return {i: a.numerator * (common // a.denominator) for i, a in row.items() if a}


def _solve(
    equations: Sequence[tuple[int, Mapping[int, Exact], Exact]], bits: Sequence[int], budget: Budget
) -> dict[int, Fraction] | None:
    """A solution by fraction-free elimination, in order of rank and then length. Dependent equations are skipped."""
    rows = {k: _in_integers(terms, side) for k, (_, terms, side) in enumerate(equations)}
    users = defaultdict(set)
    for k, row in rows.items():
        for i in row:
            users[i].add(k)
    # The bit length that a row's entries would have, had nothing cancelled.
    expected = {k: max((a.bit_length() for i, a in row.items() if i != _SIDE), default=0) for k, row in rows.items()}
    queue = [(equations[k][0], len(row), k) for k, row in rows.items()]
    heapq.heapify(queue)
    pivots = []
    while queue:
        rank, length, k = heapq.heappop(queue)
        if k not in rows or len(rows[k]) != length:
            continue
        row = rows.pop(k)
        for i in row:
            users[i].discard(k)
        lengths = {i: a.bit_length() for i, a in row.items() if i != _SIDE}
        if not lengths or (rank == _OPTIONAL and max(lengths.values()) < expected[k] - _COLLAPSED_BITS):
            continue
        least = max(length + bits[i] for i, length in lengths.items()) - _PIVOT_BITS
        pivot = min((i for i, length in lengths.items() if length + bits[i] >= least), key=lambda i: len(users[i]))
        if _is_hopeless(min(len(users[pivot]), len(row)), lengths[pivot], budget):
            return None
        pivots.append((pivot, row))
        for other in sorted(users[pivot]):
            old = rows[other]
            rows[other], growth = _eliminated(old, row, pivot)
            expected[other] += growth
            for i in row:
                (users[i].add if i in rows[other] else users[i].discard)(other)
            heapq.heappush(queue, (equations[other][0], len(rows[other]), other))
            each = _ENTRY_WORK + _BIT_PAIR_WORK * lengths[pivot] * old[pivot].bit_length()
            if not budget.spend((len(old) + len(row)) * each):
                return None
    return _substituted(pivots, budget)


def _is_hopeless(order: int, bits: int, budget: Budget) -> bool:
    """Would a dense block of this order exceed the budget? Rounded data don't cancel, so each pivot adds their bits."""
    each = _ENTRY_WORK + _BIT_PAIR_WORK * (order * _ROUNDED_BITS / 2) ** 2
    return bits >= _ROUNDED_BITS and order**3 / 3 * each > budget.limit - budget.spent


def _eliminated(row: dict[int, int], by: dict[int, int], pivot: int) -> tuple[dict[int, int], int]:
    """The row without the pivot's column, and the number of bits by which it was scaled."""
    shared = math.gcd(row[pivot], by[pivot])
    own, other = by[pivot] // shared, row[pivot] // shared
    new = {i: own * a for i, a in row.items()}
    for i, a in by.items():
        if entry := new.get(i, 0) - other * a:
            new[i] = entry
        else:
            del new[i]
    content = math.gcd(*new.values()) or 1
    return {i: a // content for i, a in new.items()} if content > 1 else new, own.bit_length() - content.bit_length()


def _substituted(pivots: Sequence[tuple[int, dict[int, int]]], budget: Budget) -> dict[int, Fraction] | None:
    """Back substitution. Variables that are no pivot stay at zero."""
    steps: dict[int, Fraction] = {}
    for pivot, row in reversed(pivots):
        step = Fraction(row.get(_SIDE, 0) - sum(a * steps[i] for i, a in row.items() if i in steps)) / row[pivot]
        if not budget.spend(len(row) * (_FRACTION_WORK + _BIT_PAIR_WORK * step.denominator.bit_length() ** 2)):
            return None
        if step:
            steps[pivot] = step
    return steps


def is_concave(products: Mapping[tuple[int, int], Exact], budget: Budget) -> bool:
    """Is Σ weight·xᵢxⱼ never positive? False also if the budget runs out."""
    dominance: dict[int, Exact] = defaultdict(int)
    for (i, j), weight in products.items():
        for k in (i, j):
            dominance[k] -= weight if i == j else abs(weight)
    if all(spare >= 0 for spare in dominance.values()):
        return True
    return completed_squares({pair: -weight for pair, weight in products.items()}, budget) is not None


def completed_squares(
    products: Mapping[tuple[int, int], Exact], budget: Budget
) -> list[tuple[Exact, dict[int, Exact]]] | None:
    """Σ weight·xᵢxⱼ as Σ weight·(linear terms)², by an LDLᵀ factorisation in fractions.

    Only the weight of CONSTANT alone may be negative. None if the sum is not convex, or if the budget runs out.
    """
    diagonal: dict[int, Exact] = defaultdict(int)
    links: dict[int, dict[int, Exact]] = defaultdict(dict)
    for (i, j), weight in products.items():
        if i == j:
            diagonal[i] = Fraction(weight)
        else:
            links[i][j] = links[j][i] = Fraction(weight) / 2
    left = (set(diagonal) | set(links)) - {CONSTANT}
    queue = sorted((len(links[i]), i) for i in left)
    squares = []
    while queue:
        degree, i = heapq.heappop(queue)
        if i not in left or degree != len(links[i]):
            continue
        left.remove(i)
        pivot, column = diagonal[i], sorted(links[i].items())
        if pivot < 0 or (pivot == 0 and column) or _is_hopeless(degree, pivot.numerator.bit_length(), budget):
            return None
        line: dict[int, Exact] = {i: 1}
        squares += [(pivot, line)] if pivot else []
        for position, (j, a) in enumerate(column):
            ratio = line[j] = a / pivot
            diagonal[j] -= ratio * a
            del links[j][i]
            for k, b in column[position + 1 :]:
                if entry := links[j].get(k, 0) - ratio * b:
                    links[j][k] = links[k][j] = entry
                else:
                    del links[j][k], links[k][j]
            heapq.heappush(queue, (len(links[j]), j))
            each = _FRACTION_WORK + 4 * _BIT_PAIR_WORK * ratio.denominator.bit_length() ** 2
            if not budget.spend((len(column) - position) * each):
                return None
    return [*squares, (diagonal[CONSTANT], {CONSTANT: 1})]
