"""python -m campaign.cones [COUNT [FIRST SEED]]

Cone programs with whole data and a planted optimum: the costs are made from multipliers that prove it. Each cone is
multiplied out and scaled. Near misses look like cones and are none, so their bounds must cover every whole point.
"""

import itertools
import math
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np

from .judge import fault
from .known_optimum import watching
from .row_families import RowDraw
from .row_judge import point_fault
from .row_models import Row, RowModel
from .row_settings import Setting, random_setting
from .truth import Truth

KINDS = ("free", "boxed", "integer", "two negative squares", "head of either sign", "equality that binds", "short apex")
_TAILS = ((5, 3, 4), (2, 2), (3, 1, 2, 2), (7, 2, 3, 6), (0, 0, 0), (0, 0))  # a head, and a tail that is as long
_ROTATED = ((1, 4, 2), (2, 2, 2), (5, 1, 1, 2), (0, 3, 0), (0, 0, 0))  # X·Y is the tail's square
_EXACT_SCALES = (1, 1, -1, 3, 2.0**-30, -(2.0**30))
_REACH = 2  # of the box, from the planted point


class _Cones:
    """Lines are vectors on (x − the planted point, 1), with room for every variable."""

    def __init__(self, seed: int) -> None:
        self.d = d = RowDraw(seed)
        self.kind = KINDS[seed % 10 % len(KINDS)]
        self.is_convex = self.kind in KINDS[:2]
        self.model = RowModel.empty("min", in_pyomo=d.chance(0.3))
        self.planted: list[int] = []
        self.far = d.pick(0, 0, 3, 3, 1000)
        self.costs = np.zeros(20)
        self.shared = [self.variable(d.count(-1, 1) * self.far) for _ in range(d.count(1, 4 if self.is_convex else 2))]
        for _ in range(d.count(1, 4) if self.is_convex else 1):
            d.pick(self.plain, self.plain, self.rotated, self.general)()
        if d.chance(0.4):
            self.inequality(self.line(0), d.count(0, 2))
        self.model.c = self.costs[: self.model.size].tolist()
        if not self.is_convex:
            self.model.c = [float(d.count(-3, 3)) for _ in self.planted]

    def variable(self, value: int, lower: float | None = None) -> int:
        reach = math.inf if self.kind == "free" else _REACH
        self.planted.append(value)
        is_whole = self.kind == "integer" or (not self.is_convex and self.d.chance(0.2))
        return self.model.add_variable(value - reach if lower is None else lower, value + reach, integer=is_whole)

    def line(self, value: int) -> np.ndarray:
        line = np.zeros(20)
        for i in self.d.rng.choice(self.shared, self.d.pick(1, 1, 2, 3)):
            line[i] = self.d.pick(1, 1, -1, 2, -3)
        line[-1] = value
        return line

    def head(self, value: int) -> np.ndarray:
        """A new variable that is not negative, shifted and scaled."""
        shift, line = self.d.pick(0, 0, self.far), np.zeros(20)
        lower = shift - (3 + value if self.kind == "head of either sign" else 0)
        line[[self.variable(value + shift, lower), -1]] = 1, value
        return line

    def absolute(self, line: np.ndarray) -> dict[tuple[int, ...], float]:
        size = len(self.planted)
        return {(i,): a for i, a in enumerate(line[:size]) if a} | {(): line[-1] - line[:size] @ self.planted}

    def add(self, products: list[tuple[int, np.ndarray, np.ndarray]], is_equality: bool = False) -> None:
        """Σ sign·first·second ≤ 0."""
        if self.kind == "two negative squares":
            products.append((-1, *[self.line(self.d.count(0, 1))] * 2))
        terms = defaultdict[tuple[int, ...], float](float, {(): -2.0 * (self.kind == "short apex")})
        for sign, first, second in products:
            for (one, a), (other, b) in itertools.product(self.absolute(first).items(), self.absolute(second).items()):
                terms[tuple(sorted(one + other))] += float(sign * a * b)
        side = -terms.pop(())
        low = side if is_equality or self.kind == "equality that binds" else -math.inf
        if terms := {term: a for term, a in terms.items() if a}:
            self.model.constraints.append(Row(terms, low, side).times(self.d.pick(*_EXACT_SCALES)))

    def inequality(self, line: np.ndarray, multiplier: int) -> None:
        terms = {term: float(a) for term, a in self.absolute(line).items()}
        side = -terms.pop(())
        self.model.constraints.append(Row(terms, side))
        self.costs += multiplier * line

    def cone(self, head: np.ndarray, values: list[int], is_equality: bool = False) -> None:
        tail = [self.line(value) if self.d.chance(0.85) else np.eye(20)[-1] * value for value in values]
        self.add([(-1, head, head), *((1, line, line) for line in tail)], is_equality)
        if head[-1]:
            self.costs += self.d.pick(1, 2) * (head[-1] * head - sum(line[-1] * line for line in tail))
        else:
            self.costs += 3 * head + sum(self.d.count(-1, 1) * line for line in tail)

    def plain(self) -> None:
        value, *values = self.d.pick(*_TAILS)
        self.cone(self.head(value), values, self.is_convex and self.d.chance(0.25))

    def general(self) -> None:
        """The head is a sum, and a row gives its sign."""
        value, *values = self.d.pick(*_TAILS)
        head = self.line(value)
        head[self.variable(self.d.count(-3, 3))] = self.d.pick(1, -2)
        if self.kind != "head of either sign":
            self.inequality(head, 0)
        self.cone(head, values)

    def rotated(self) -> None:
        first, second, *values = self.d.pick(*_ROTATED)
        x, y = self.head(first), self.head(second)
        tail = [self.line(value) if self.d.chance(0.7) else np.eye(20)[-1] * value for value in values]
        self.add([(-1, x, y), *((1, line, line) for line in tail)])
        self.costs += second * x + first * y - 2 * sum(line[-1] * line for line in tail) if second else x + y


def cone_model(seed: int) -> tuple[RowModel, Truth]:
    drawn = _Cones(seed)
    model, points = drawn.model, np.array([drawn.planted], float)
    if not drawn.is_convex:
        ranges = (np.arange(low, high + 1) for low, high in zip(model.lower, model.upper, strict=True))
        points = np.stack(np.meshgrid(*ranges), -1).reshape(-1, model.size)
    for row in model.constraints:  # the floats are exact
        activity = sum(a * points[:, list(term)].prod(axis=1) for term, a in row.terms.items())
        points = points[(row.low <= activity) & (activity <= row.high)]
    is_complete = drawn.is_convex or all(model.integer)
    if not len(points):
        return model, Truth(None, False, is_complete)
    best = points[np.argmin(points @ model.c)]
    return model, Truth(-Fraction(best @ model.c), False, is_complete, [*map(Fraction, best)])


def judge_cones(seed: int) -> tuple[str, str | None]:
    """The status, and what is wrong if anything is. With decimal scales, the optimum moves by their rounding."""
    (model, truth), d = cone_model(seed), RowDraw(seed + 2**33)
    setting = random_setting(seed) if d.chance(0.4) else Setting()
    if truth.complete and truth.best is not None and not any(model.integer) and d.chance(0.3):
        rows = [row if row.is_linear else row.times(d.pick(0.1, 1e9, 1e-9)) for row in model.constraints]
        size = max(1, *map(abs, truth.point)) * Fraction(sum(map(abs, model.c)))
        model, truth = replace(model, constraints=rows), Truth(truth.best - size / 10**6, False, False)
    try:
        with watching(truth, model.sense):
            given = setting.answer(model)
    except Exception as error:
        return "error", f"{type(error).__name__}: {error}"
    if truth.complete and truth.best is not None and given.objective is not None:
        size = max(1, *map(abs, given.x)) * sum(map(abs, model.c))
        if given.objective < -truth.best - 1e-3 * size:
            return given.status, f"the point's value {given.objective!r} beats the optimum {float(-truth.best)!r}"
    if given.status == "unbounded" and not truth.complete and truth.point is None and truth.best is not None:
        return given.status, None  # a flat ray of the whole data may rise once they are rounded
    status = given.status if setting == Setting() else "with other options"
    return status, fault(model, setting.options, given, truth, point_fault)


def main(count: int = 1000, first: int = 0) -> int:
    seeds = range(first, first + count)
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(judge_cones, seeds, chunksize=10))
    faults = [f"seed {seed}: {wrong}" for seed, (_, wrong) in zip(seeds, verdicts, strict=True) if wrong]
    statuses = ", ".join(f"{n} {name}" for name, n in Counter(status for status, _ in verdicts).most_common())
    print(*faults, f"{len(faults)} faults in {count} models: {statuses}", sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
