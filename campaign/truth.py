"""A small model's optimum in fractions. Nothing here uses the solver."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .models import Model

Point = Sequence[Fraction]
FAR = 10**150  # stands in for a missing bound; past any finite optimum that these models' floats can give
ROOT_ERROR = Fraction(1, 10**300)  # what the truth's roots may have lost


@dataclass(frozen=True)
class Truth:
    """`best` is a value that a point attains, times the sense; None if there is no point.

    It is the optimum if `complete`. Otherwise only the vertices of the set of squares were tried.
    """

    best: Fraction | None
    unbounded: bool
    complete: bool
    point: list[Fraction] | None = None  # that attains `best`, for a model with constraints


def table(model: Model) -> list[list[Fraction]]:
    """The symmetric matrix of the objective on (x, 1)."""
    rows = [[*map(Fraction, row), Fraction(c)] for row, c in zip(model.q, model.c, strict=True)]
    rows.append([*[Fraction()] * model.size, Fraction(model.constant)])
    every = range(model.size + 1)
    for weight, first, second in model.products:
        for i, j in itertools.product(every, every):
            rows[i][j] += Fraction(weight) * Fraction(first[i]) * Fraction(second[j])
    return [[(rows[i][j] + rows[j][i]) / 2 for j in every] for i in every]


def value(matrix: list[list[Fraction]], x: Point) -> Fraction:
    y = [*x, 1]
    return sum(a * _dot(row, y) for a, row in zip(y, matrix, strict=True))


def find_truth(model: Model) -> Truth:
    matrix, sense = table(model), 1 if model.sense == "max" else -1

    def best(far: int) -> Fraction | None:
        points = _vertices(model, far) if model.rows else _stationary_points(model, matrix, far)
        fitting = (x for x in points if all(sign * x[i] * x[j] >= 0 for i, j, sign in model.pairs))
        return max((sense * value(matrix, x) for x in fitting), default=None)

    near = best(FAR)
    endless = near is not None and any(map(math.isinf, model.lower + model.upper))
    diagonal = not any(matrix[i][j] for i in range(model.size + 1) for j in range(i))
    return Truth(near, endless and best(FAR**2) - near > FAR**0.5, not model.rows or (diagonal and not model.pairs))


def _dot(a: Sequence[Fraction], b: Sequence[Fraction | int]) -> Fraction:
    return sum((p * q for p, q in zip(a, b, strict=True) if p), Fraction())


def _ends(model: Model, far: int) -> list[tuple[Fraction, Fraction]]:
    return [(Fraction(max(a, -far)), Fraction(min(b, far))) for a, b in zip(model.lower, model.upper, strict=True)]


def solved(equations: list[list[Fraction]]) -> list[Fraction] | None:
    """Of square equations with their sides in the last column. None if they are singular."""
    for k in range(len(equations)):
        pivot = next((r for r in range(k, len(equations)) if equations[r][k]), None)
        if pivot is None:
            return None
        equations[k], equations[pivot] = equations[pivot], equations[k]
        lead = [a / equations[k][k] for a in equations[k]]
        equations = [[a - row[k] * b for a, b in zip(row, lead, strict=True)] for row in equations]
        equations[k] = lead
    return [row[-1] for row in equations]


def _completed(choice: Sequence[Fraction | None], equations: Sequence[Sequence[Fraction]]) -> list[Fraction] | None:
    """The open entries of `choice` filled in so that each equation, on (x, 1), gives zero."""
    known = [*(v or 0 for v in choice), 1]
    solution = solved(
        [[*(a for a, v in zip(e, choice, strict=False) if v is None), -_dot(e, known)] for e in equations]
    )
    return None if solution is None else [solution.pop(0) if v is None else v for v in choice]


def _stationary_points(model: Model, matrix: list[list[Fraction]], far: int) -> Iterator[Point]:
    """Of every face of the box, cut at zero where signs matter. A singular face has its optimum on a smaller one."""
    ends, paired = _ends(model, far), {i for pair in model.pairs for i in pair[:2]}
    choices = [
        {low, high, *([] if two else [None]), *([Fraction()] if i in paired and low < 0 < high and not two else [])}
        for i, ((low, high), two) in enumerate(zip(ends, model.two_valued, strict=True))
    ]
    for choice in itertools.product(*choices):
        x = _completed(choice, [matrix[i] for i, v in enumerate(choice) if v is None])
        if x is not None and all(low <= v <= high for v, (low, high) in zip(x, ends, strict=True)):
            yield x


def _vertices(model: Model, far: int) -> Iterator[Point]:
    """Of the set of squares, with every choice of signs. For variables that are centred or keep one sign."""
    ends = _ends(model, far)
    boxes = [
        (high**2 if two else max(low, -high, Fraction()) ** 2, max(low**2, high**2))
        for (low, high), two in zip(ends, model.two_valued, strict=True)
    ]
    rows = [([*map(Fraction, a)], low, high) for a, low, high in model.rows]
    planes = {(*a, -Fraction(side)) for a, *sides in rows for side in sides if math.isfinite(side)}
    for choice in itertools.product(*({*box, None} for box in boxes)):
        for tight in itertools.combinations(planes, choice.count(None)):
            u = _completed(choice, tight)
            if u is None or not all(lo <= v <= hi for v, (lo, hi) in zip(u, boxes, strict=True)):
                continue
            if all(low <= _dot(a, u) <= high for a, low, high in rows):
                signed = [
                    {x for x in (_root(v), -_root(v)) if (low < 0 or x >= 0) and (high > 0 or x <= 0)}
                    for v, (low, high) in zip(u, ends, strict=True)
                ]
                yield from itertools.product(*signed)


def _root(square: Fraction) -> Fraction:
    """Exact, or to 3,000 bits."""
    return Fraction(math.isqrt(square.numerator * square.denominator << 6000), square.denominator << 3000)
