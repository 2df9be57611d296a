"""The optimum of a small model with rows on x, in fractions. Nothing here uses the solver.

The discrete variables are enumerated. What is left falls into independent parts, and each part's optimum is a
stationary point of some face of its polytope.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .row_models import Row, RowModel, Term
from .truth import FAR, Truth, solved, table

ROW_SHARE = Fraction(1, 10**12)
BIG_M_SHARE = Fraction(1, 10**4)  # of a row's smallest coefficient: the most tolerance that a big M earns
_MOST_VALUES = 20  # an integer with more is not enumerated, and must be the only variable of its part

Polynomial = dict[Term, Fraction]  # the empty term is the constant
Values = Mapping[int, Fraction]
Best = tuple[Fraction, list[Fraction]]  # a value, and a point that attains it


@dataclass(frozen=True)
class Left:
    """What is left of a row once some variables are put in."""

    row: Row
    terms: Polynomial

    @property
    def variables(self) -> set[int]:
        return {i for term in self.terms for i in term}

    @property
    def is_linear(self) -> bool:
        return all(len(term) < 2 for term in self.terms)

    def planes(self, own: Sequence[int]) -> list[list[Fraction]]:
        slopes = [self.terms.get((i,), Fraction()) for i in own]
        return [[*slopes, Fraction(side) - self.terms.get((), 0)] for side in set(self.row.sides)]


def put_in(terms: Mapping[Term, float | Fraction], known: Values) -> Polynomial:
    left: Polynomial = defaultdict(Fraction)
    for term, a in terms.items():
        rest = tuple(sorted(i for i in term if i not in known))
        left[rest] += math.prod((known[i] for i in term if i in known), start=Fraction(a))
    return {term: a for term, a in left.items() if a}


def miss(row: Row, level: Fraction) -> Fraction | float:
    below = row.low if math.isinf(row.low) else Fraction(row.low) - level
    return max(below, -row.high if math.isinf(row.high) else level - Fraction(row.high))


def has_whole_data(row: Row) -> bool:
    return all(number % 1 == 0 for number in [*row.terms.values(), *row.sides])


def find_row_truth(model: RowModel) -> Truth:
    search = _Search(model)
    if (found := search.best(FAR)) is None:
        return Truth(None, False, search.complete)
    near, point = found
    endless = any(map(math.isinf, model.lower + model.upper))
    return Truth(near, endless and search.best(FAR**2)[0] - near > FAR**0.5, search.complete, point)


class _Search:
    def __init__(self, model: RowModel) -> None:
        self.model = model
        self.rows = model.all_rows()
        self.discrete = {i for i, discrete in enumerate(model.discrete) if discrete}
        self.complete = True
        matrix, n, sense = table(model), model.size, 1 if model.sense == "max" else -1
        self.objective = {
            tuple(k for k in (i, j) if k < n): sense * matrix[i][j] * (1 + (i != j))
            for i, j in itertools.combinations_with_replacement(range(n + 1), 2)
            if matrix[i][j]
        }

    def ends(self, i: int, far: int) -> tuple[Fraction, Fraction]:
        low, high = Fraction(max(self.model.lower[i], -far)), Fraction(min(self.model.upper[i], far))
        return (Fraction(math.ceil(low)), Fraction(math.floor(high))) if self.model.integer[i] else (low, high)

    def admits(self, row: Row, x: Values) -> bool:
        """Exactly, but for the share that promise 2 gives a row on discrete variables whose data are not whole.

        A big M earns no share, so beside one only the exact points are sure to be admitted.
        """
        values = row.values(x)
        loose = row.variables <= self.discrete and not has_whole_data(row) and not self.has_big_m(row)
        return miss(row, sum(values)) <= (ROW_SHARE * sum(map(abs, values)) if loose else 0)

    def has_big_m(self, row: Row) -> bool:
        model = self.model
        sets = zip(model.lower, model.upper, model.two_valued, model.integer, strict=True)
        ends = [max(-a, b) if two or (whole and b - a < 3) else 0 for a, b, two, whole in sets]
        switching = sum(map(abs, row.values(ends)))
        return ROW_SHARE * switching > BIG_M_SHARE / 2 * min(map(abs, row.terms.values()), default=0)

    def best(self, far: int) -> Best | None:
        choices = {}
        for i in sorted(self.discrete):
            low, high = self.ends(i, far)
            if self.model.two_valued[i]:
                choices[i] = [low, high]
            elif high - low < _MOST_VALUES:
                choices[i] = [low + k for k in range(int(high - low) + 1)]
        settled = [row for row in self.rows if row.variables <= choices.keys()]
        unsettled = [row for row in self.rows if not row.variables <= choices.keys()]
        points = (dict(zip(choices, point, strict=True)) for point in itertools.product(*choices.values()))
        values = (self.completed(x, unsettled, far) for x in points if all(self.admits(row, x) for row in settled))
        return max((value for value in values if value is not None), default=None)

    def completed(self, known: Values, rows: list[Row], far: int) -> Best | None:
        objective = put_in(self.objective, known)
        total = objective.pop((), Fraction())
        lefts = [Left(row, put_in(row.terms, known)) for row in rows]
        origin = defaultdict(Fraction, known)
        if not all(self.admits(left.row, origin) for left in lefts if not left.variables):
            return None
        unknown = [i for i in range(self.model.size) if i not in known]
        for own in _parts(unknown, [*map(set, objective), *(left.variables for left in lefts)]):
            goal = {term: a for term, a in objective.items() if term[0] in own}
            holding = [left for left in lefts if left.variables & set(own)]
            ends = {i: self.ends(i, far) for i in own}
            inside = (
                x for x in self.candidates(goal, holding, ends) if all(a <= x[i] <= b for i, (a, b) in ends.items())
            )
            feasible = [x for x in inside if all(self.admits(left.row, origin | x) for left in holding)]
            if not feasible:
                return None
            gains = [put_in(goal, x).get((), Fraction()) for x in feasible]
            total += max(gains)
            origin |= feasible[gains.index(max(gains))]
        return total, [origin[i] for i in range(self.model.size)]

    def candidates(
        self, goal: Polynomial, rows: list[Left], ends: dict[int, tuple[Fraction, Fraction]]
    ) -> Iterator[dict[int, Fraction]]:
        own = list(ends)
        linear = [left for left in rows if left.is_linear]
        points = _stationary_points(goal, linear, ends)
        if self.discrete & set(own):
            (i,) = own
            self.complete &= all(has_whole_data(left.row) or left.row.low < left.row.high for left in rows)
            points = ({i: Fraction(math.floor(x[i]) + step)} for x in points for step in (-1, 0, 1, 2))
        yield from points
        if len(linear) < len(rows):
            self.complete = False
            for sample in self.model.samples:
                x = {i: Fraction(sample[i]) for i in own}
                yield x
                for i in set(own) - self.discrete:
                    yield from self.along(i, x, goal, rows, ends[i])

    def along(
        self, i: int, x: Values, goal: Polynomial, rows: list[Left], ends: tuple[Fraction, Fraction]
    ) -> Iterator[dict[int, Fraction]]:
        """Points that differ from x in one variable, where the rows that are linear in it become tight."""
        others = {k: value for k, value in x.items() if k != i}
        lefts = [Left(left.row, put_in(left.terms, others)) for left in rows]
        for moved in _stationary_points(put_in(goal, others), [left for left in lefts if left.is_linear], {i: ends}):
            yield others | moved


def _parts(variables: list[int], links: list[set[int]]) -> list[list[int]]:
    parts = [{i} for i in variables]
    for link in filter(None, links):
        parts = [part for part in parts if not part & link] + [set().union(*(part for part in parts if part & link))]
    return [sorted(part) for part in parts]


def _stationary_points(
    goal: Polynomial, rows: list[Left], ends: dict[int, tuple[Fraction, Fraction]]
) -> Iterator[dict[int, Fraction]]:
    """Of every face. One whose equations are singular has its optimum on a smaller face too."""
    own = list(ends)
    n = len(own)
    planes = [plane for left in rows for plane in left.planes(own)]
    planes += [[*(Fraction(i == j) for j in own), end] for i in own for end in ends[i]]
    by_direction = defaultdict(set)
    for plane in planes:
        if lead := next(filter(None, plane[:n]), None):
            by_direction[tuple(a / lead for a in plane[:n])].add(plane[n] / lead)
    hessian = [[goal.get((min(i, j), max(i, j)), Fraction()) * (1 + (i == j)) for j in own] for i in own]
    downhill = [-goal.get((i,), Fraction()) for i in own]
    for count in range(n + 1) if any(map(any, hessian)) else [n]:
        for normals in itertools.combinations(by_direction, count):
            balance = [[*hessian[k], *(a[k] for a in normals), downhill[k]] for k in range(n)] if count < n else []
            padding = [Fraction()] * (count if count < n else 0)
            for sides in itertools.product(*(by_direction[a] for a in normals)):
                x = solved([[*a, *padding, side] for a, side in zip(normals, sides, strict=True)] + balance)
                if x is None:
                    break
                yield dict(zip(own, x, strict=False))
