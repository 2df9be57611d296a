"""Seeded families of models with linear and quadratic rows."""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction

from .models import Draw
from .row_models import Row, RowModel, Term


class RowDraw(Draw):
    def count(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def some(self, size: int, least: int = 2) -> list[int]:
        return sorted(self.rng.choice(size, self.count(min(least, size), size), replace=False).tolist())

    def start(self, *groups: tuple[int, tuple[str, ...]]) -> RowModel:
        """Each group is a count, and the kinds to choose from."""
        model = RowModel.empty(self.pick("max", "min"), self.chance(0.5))
        for count, kinds in groups:
            for _ in range(count):
                model.add_variable(*self.values(self.pick(*kinds)))
        model.samples = [self.point(model) for _ in range(8)]
        return model

    def values(self, kind: str) -> tuple[float, float, bool, bool]:
        if kind in ("binary", "spin", "pair"):
            return *{"binary": (0, 1), "spin": (-1, 1), "pair": self.interval("plain")}[kind], True, False
        if kind == "small":
            low = self.pick(0, 0, -2, 1, 1000)
            return low - self.pick(0, 0, 0.5), low + self.count(1, 4), False, True
        if kind == "many":
            far = self.power(2, 6)
            return *self.pick((0, far), (-far, far), (0, math.inf), (-math.inf, math.inf)), False, True
        return *self.interval(kind), False, False

    def point(self, model: RowModel) -> list[float]:
        """Of few bits where the box allows, so that a row can pass through it exactly."""
        x = []
        for low, high, two, whole in zip(model.lower, model.upper, model.two_valued, model.integer, strict=True):
            near = max(low, min(high, 0))
            if two:
                x.append(self.pick(low, high))
            elif whole:
                x.append(float(max(math.ceil(max(low, near - 50)), min(high, round(near) + self.count(-9, 30) // 4))))
            else:
                x.append(min(high, max(low, round(near) + self.count(-16, 16) / 8)))
        return x

    def through(self, model: RowModel, terms: dict[Term, float], equal: float = 0.25) -> Row:
        """A row that the first sample meets, with room or with none. An equality meets it only up to rounding."""
        level = sum(Row(terms).values(model.samples[0]))
        if self.chance(equal):
            return Row(terms, float(level), float(level))
        unit = Fraction(abs(self.pick(*terms.values())))
        low, high = _outward(level - unit * self.pick(0, 1, 2), -1), _outward(level + unit * self.pick(0, 1, 2), 1)
        return self.pick(Row(terms, high=high), Row(terms, high=high), Row(terms, low), Row(terms, low, high))

    def slopes(self, size: int) -> dict[Term, float]:
        draw = self.pick(lambda: 1.0, lambda: abs(self.plain()), self.plain, self.number)
        return {(i,): draw() for i in self.some(size)}

    def scaled(self, row: Row) -> Row:
        return row.times(self.pick(1, 1, 1, 1, -1, 1e9, 1e-9))

    def linear(self, model: RowModel, most: int = 3, equal: float = 0.25) -> RowModel:
        for _ in range(self.count(1, most)):
            model.constraints.append(self.scaled(self.through(model, self.slopes(model.size), equal)))
        return model

    def decimal(self, model: RowModel) -> RowModel:
        """Such as 0.1x + 0.2y ≤ 0.3: tight at a sample in decimals, and off it in floats."""
        for _ in range(self.count(1, 2)):
            unit = self.pick(10, 10, 100, 1000, 3)
            whole = {(i,): self.count(1, 9) * self.pick(1, 1, -1) for i in self.some(model.size)}
            side = float(sum(Row(whole).values(model.samples[0])) / unit)
            terms = {term: a / unit for term, a in whole.items()}
            row = self.pick(Row(terms, high=side), Row(terms, side), Row(terms, side, side))
            model.constraints.append(self.scaled(row))
        return model

    def redundant(self, model: RowModel) -> RowModel:
        """Copies, multiples and sums of the rows, and a row that can't bind."""
        rows = model.constraints
        first, second = self.pick(*rows), self.pick(*rows)
        terms = {t: a for t in first.terms | second.terms if (a := first.terms.get(t, 0) + second.terms.get(t, 0))}
        extra = [first, first.times(self.pick(2, 3, -1, 0.1, 1e9)), Row(first.terms, high=1e15)]
        extra += [Row(terms, first.low + second.low, first.high + second.high)] if terms else []
        rows += [row for row in extra if self.chance(0.6)]
        return model

    def parallel(self, model: RowModel) -> RowModel:
        terms = dict(self.pick(*model.constraints).terms)
        terms[self.pick(*terms)] *= 1 + self.pick(1, -1) * self.power(-14, -4)
        model.constraints.append(self.through(model, terms))
        return model

    def hair(self, model: RowModel) -> RowModel:
        """Two rows, or a row and the box, that leave a hair between them or overlap by one."""
        terms = self.slopes(model.size)
        corner = [model.upper[i] if terms.get((i,), 0) > 0 else model.lower[i] for i in range(model.size)]
        at_corner = all(map(math.isfinite, corner)) and self.chance(0.5)
        values = Row(terms).values(corner if at_corner else model.samples[0])
        level = float(sum(values))
        hair = self.pick(1, 1, -1, 0) * self.power(-15, -5) * (float(sum(map(abs, values))) or 1)
        rows = [Row(terms, level + hair), *([] if at_corner else [Row(terms, high=level)])]
        model.constraints += map(self.scaled, rows)
        return model

    def switches(self, model: RowModel) -> RowModel:
        """A binary turns each continuous variable on, or a row off."""
        binaries = [i for i in range(model.size) if model.two_valued[i]]
        others = [i for i in range(model.size) if not model.two_valued[i]]
        for i in others:
            big, switch = self.power(1, 16), self.pick(*binaries)
            if self.chance(0.7):
                model.constraints.append(Row({(i,): 1.0, (switch,): -big}, high=0.0))
            else:
                terms = {(j,): self.plain() for j in others} | {(switch,): big}
                model.constraints.append(Row(terms, high=big + self.plain()))
        model.constraints.append(Row({(i,): 1.0 for i in binaries}, high=float(len(binaries) - 1)))
        if self.chance(0.5):
            model.constraints.append(Row({(i,): 1.0 for i in others}, self.pick(1.0, self.power(-7, -3))))
        return model

    def quadratic(self, model: RowModel) -> RowModel:
        """General rows, shifted balls, single products and complementarity."""
        for _ in range(self.count(1, 2)):
            own = self.some(model.size)
            pairs = list(itertools.combinations_with_replacement(own, 2))
            i, j = own[:2]
            slopes = {(k,): self.plain() for k in own}
            general = {pair: self.number() for pair in pairs if self.chance(0.6)} | {(i, j): self.plain()} | slopes
            ball = {(k, k): 1.0 for k in own} | slopes
            terms = self.pick(general, general, ball, {(i, j): 1.0}, {(i, j): 1.0, (own[-1],): -1.0}, None)
            row = Row({(i, j): 1.0}, 0.0, 0.0) if terms is None else self.through(model, terms)
            model.constraints.append(self.scaled(row))
        return model

    def squares_and_signs(self, model: RowModel) -> RowModel:
        row = self.through(model, {(i, i): abs(self.plain()) for i in range(model.size)})
        model.rows.append((list(row.terms.values()), row.low, row.high))
        if self.chance(0.5):
            self.pairs(model)
        return model

    def goal(self, model: RowModel, *shapes: str) -> RowModel:
        shape = self.pick(*(shapes or ("any", "any", "any", "linear", "squares")))
        if shape == "any":
            self.objective(model)
        elif shape == "linear":
            factor = self.pick(1, 1, 1, 1e9, 1e-9)
            model.c = [factor * self.number(0.2) for _ in model.c]
        elif shape == "squares":
            self.squares(model)
        return model


def _outward(level: Fraction, direction: int) -> float:
    side = float(level)
    return side if direction * (Fraction(side) - level) >= 0 else math.nextafter(side, direction * math.inf)


_DISCRETE = ("binary", "binary", "spin", "small")
_BOXES = ("plain", "plain", "unit", "unit", "centred", "far", "tiny", "wide", "fixed")
_OPEN = ("free", "half", "half", "plain")


def _discrete(d: RowDraw) -> RowModel:
    return d.start((d.count(2, 5), _DISCRETE))


def _boxed(d: RowDraw) -> RowModel:
    return d.start((d.count(2, 3), _BOXES))


def _open(d: RowDraw) -> RowModel:
    return d.start((d.count(2, 3), _OPEN))


def _mixed(d: RowDraw) -> RowModel:
    return d.start((d.count(1, 2), _DISCRETE), (d.count(1, 2), ("plain", "unit", "half", "free")))


def _any(d: RowDraw) -> RowModel:
    return d.pick(_discrete, _discrete, _boxed, _open, _mixed)(d)


def _switched(d: RowDraw) -> RowModel:
    return d.switches(d.start((d.count(2, 3), ("binary",)), (d.count(1, 2), ("unit", "half", "plain", "wide"))))


def _disjunction(d: RowDraw) -> RowModel:
    """Two jobs that must not overlap, with times that are real or whole."""
    model = d.start((1, ("binary",)))
    whole, end = d.chance(0.3), d.pick(9, 9, 1000, math.inf)
    first, second = (model.add_variable(0, 9 if whole else end, integer=whole) for _ in range(2))
    big, lengths = d.power(1, 16), [abs(d.plain()) for _ in range(2)]
    model.constraints.append(Row({(first,): 1.0, (second,): -1.0, (0,): big}, high=big - lengths[0]))
    model.constraints.append(Row({(first,): -1.0, (second,): 1.0, (0,): -big}, high=-lengths[1]))
    model.samples = []
    return model


def _assignment(d: RowDraw) -> RowModel:
    model = d.start((9, ("binary",)))
    for line in [range(3 * k, 3 * k + 3) for k in range(3)] + [range(k, 9, 3) for k in range(d.pick(0, 3, 3))]:
        model.constraints.append(d.scaled(Row({(i,): 1.0 for i in line}, d.pick(1.0, 1.0, 1.0, -math.inf), 1.0)))
    return model


def _packing(d: RowDraw) -> RowModel:
    """Conflicts and implications, with a cardinality or a knapsack."""
    model = d.start((d.count(7, 10), ("binary",)))
    for i, j in itertools.combinations(range(model.size), 2):
        if d.chance(0.3):
            conflict = Row({(i,): 1.0, (j,): 1.0}, high=1.0)
            others = Row({(i, j): 1.0}, 0.0, 0.0), Row({(i,): 1.0, (j,): -1.0}, 0.0), Row(conflict.terms, 1.0)
            model.constraints.append(d.pick(*[conflict] * 5, *others))
    weights = {(i,): float(d.count(1, 20)) for i in range(model.size)}
    count = float(d.count(2, 4))
    cardinality = Row(dict.fromkeys(weights, 1.0), count, count)
    model.constraints += d.pick([], [cardinality], [Row(weights, high=sum(weights.values()) // 3)])
    return model


FAMILIES: dict[str, Callable[[RowDraw], RowModel]] = {
    "binaries": lambda d: d.goal(d.linear(d.start((d.count(3, 8), ("binary",))))),
    "assignment": lambda d: d.goal(_assignment(d), "any"),
    "packing": lambda d: d.goal(_packing(d)),
    "spins": lambda d: d.goal(d.linear(d.start((d.count(3, 7), ("spin", "spin", "spin", "pair"))))),
    "integers": lambda d: d.goal(d.linear(d.start((d.count(2, 4), ("small",))))),
    "wide-integers": lambda d: d.goal(d.linear(d.start((d.count(1, 3), _DISCRETE), (1, ("many",))))),
    "decimals": lambda d: d.goal(d.decimal(d.pick(_discrete, _discrete, _mixed)(d))),
    "polytopes": lambda d: d.goal(d.linear(_boxed(d)), "any"),
    "lp": lambda d: d.goal(d.linear(_open(d), most=4), "linear", "linear", "linear", "none"),
    "convex": lambda d: d.goal(d.linear(_open(d)), "squares"),
    "free": lambda d: d.goal(d.linear(_open(d)), "any"),
    "mixed": lambda d: d.goal(d.linear(_mixed(d))),
    "big-m": lambda d: d.goal(_switched(d)),
    "redundant": lambda d: d.goal(d.redundant(d.linear(_any(d), most=2, equal=0.5))),
    "parallel": lambda d: d.goal(d.parallel(d.linear(_any(d), most=2, equal=0.5))),
    "hair": lambda d: d.goal(d.hair(_any(d))),
    "discrete-quadratic": lambda d: d.goal(d.quadratic(d.pick(d.linear, lambda model: model)(_discrete(d)))),
    "quadratic": lambda d: d.goal(d.quadratic(d.pick(_boxed, _boxed, _open, _mixed)(d))),
    "squares-and-signs": lambda d: d.goal(d.linear(d.squares_and_signs(_any(d)), most=1)),
    "disjunction": lambda d: d.goal(_disjunction(d), "linear", "linear", "squares"),
}
