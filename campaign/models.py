"""Seeded small models, as plain numbers."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_sdqp

Affine = list[float]  # a coefficient for each variable, then a constant


@dataclass
class Model:
    """xᵀqx + cᵀx + constant + Σ weight·first·second, with rows (a, low, high) on the squares."""

    lower: list[float]
    upper: list[float]
    two_valued: list[bool]
    q: list[list[float]]
    c: list[float]
    constant: float = 0.0
    sense: str = "max"
    products: list[tuple[float, Affine, Affine]] = field(default_factory=list)
    rows: list[tuple[list[float], float, float]] = field(default_factory=list)
    pairs: list[tuple[int, int, int]] = field(default_factory=list)
    in_pyomo: bool = False

    @property
    def size(self) -> int:
        return len(self.c)

    def arguments(self) -> dict[str, Any]:
        return {
            "sense": self.sense,
            "lower": self.lower,
            "upper": self.upper,
            "two_valued": self.two_valued,
            "rows": tuple(map(list, zip(*self.rows, strict=True))) if self.rows else None,
            "same_sign": [(i, j) for i, j, sign in self.pairs if sign > 0],
            "opposite_sign": [(i, j) for i, j, sign in self.pairs if sign < 0],
        }

    def problem(self) -> pyomo_sdqp.Problem:
        return pyomo_sdqp.Problem(self.q, self.c, self.constant, **self.arguments())

    def pyomo(self) -> Any:
        """Written so that Pyomo itself multiplies no two numbers."""
        m, every = pyo.ConcreteModel(), range(self.size)
        m.x, m.rows = pyo.Var(every), pyo.ConstraintList()
        for i, x in m.x.items():
            x.setlb(self.lower[i])
            x.setub(self.upper[i])
            if self.two_valued[i]:
                x.domain = pyo.Set(initialize=[self.lower[i], self.upper[i]])
                x.domain.construct()

        def affine(numbers: Affine) -> Any:
            return sum(a * x for a, x in zip(numbers, [*m.x.values(), 1], strict=True))

        terms = [self.q[i][j] * m.x[i] * m.x[j] for i in every for j in every if self.q[i][j]]
        terms += [w * (affine(a) ** 2 if a is b else affine(a) * affine(b)) for w, a, b in self.products]
        sense = pyo.maximize if self.sense == "max" else pyo.minimize
        m.objective = pyo.Objective(expr=sum(terms) + affine([*self.c, self.constant]), sense=sense)
        for a, low, high in self.rows:
            m.rows.add((low, sum(a[i] * m.x[i] ** 2 for i in every), high))
        for i, j, sign in self.pairs:
            m.rows.add(sign * m.x[i] * m.x[j] >= 0)
        return m


class Draw:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.style = self.pick("whole", "decimal", "normal")
        self.spread = self.pick(0, 0, 3, 7)

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def power(self, least: int, most: int) -> float:
        return 10.0 ** int(self.rng.integers(least, most + 1))

    def plain(self) -> float:
        if self.style == "normal":
            return float(self.rng.standard_normal())
        return float(self.rng.integers(1, 10) * self.pick(1, -1) / (10 if self.style == "decimal" else 1))

    def number(self, zero: float = 0.0) -> float:
        if self.chance(zero):
            return 0.0
        return self.plain() * (self.power(-self.spread, self.spread) if self.chance(0.4) else 1)

    def interval(self, kind: str) -> tuple[float, float]:
        a, b, far = abs(self.plain()), abs(self.plain()), self.pick(1, -1) * self.power(3, 9)
        small, wide = self.power(-9, -4), self.power(3, 8)
        return {
            "plain": (-a, b),
            "centred": (-a, a),
            "unit": (0.0, 1.0),
            "far": (far - a, far + b),
            "tiny": (-a * small, a * small),
            "wide": (-a * wide, a * wide),
            "lopsided": (-a * small, b * wide),
            "positive": (a, a + b),
            "fixed": (a * self.pick(1, wide),) * 2,
            "free": (-math.inf, math.inf),
            "half": self.pick((0.0, math.inf), (-a, math.inf), (-math.inf, a), (abs(far), math.inf)),
        }[kind]

    def variables(self, *kinds: str, two_valued: float = 0.0, most: int = 4) -> Model:
        n = int(self.rng.integers(2, most + 1))
        lower, upper = map(list, zip(*(self.interval(self.pick(*kinds)) for _ in range(n)), strict=True))
        ends = [0 < high - low < math.inf and self.chance(two_valued) for low, high in zip(lower, upper, strict=True)]
        zeros = [[0.0] * n for _ in range(n)]
        return Model(lower, upper, ends, zeros, [0.0] * n, sense=self.pick("max", "min"), in_pyomo=self.chance(0.5))

    def objective(self, model: Model, products: float = 0.7) -> Model:
        n, factor = model.size, self.pick(1, 1, 1, 1e9, 1e-9)
        model.q = [[factor * self.number(0.3 if i == j else 1 - products) for j in range(n)] for i in range(n)]
        model.c = [factor * self.number(0.3) for _ in range(n)] if self.chance(products) else model.c
        model.constant = self.pick(0.0, 0.0, self.plain() * self.power(0, 14))
        return model

    def squares(self, model: Model) -> Model:
        """Few enough that Q is often singular, and centred in the box so that its terms cancel."""
        n, sign = model.size, -1 if model.sense == "max" else 1
        centre = np.clip(self.rng.standard_normal(n).round(), model.lower, model.upper)
        for _ in range(self.rng.integers(1, n + 2)):
            row = [self.number(0.2 * (i > 1)) for i in range(n)]
            row.append(self.pick(self.plain(), float(-np.dot(row, centre))))
            weight = sign * self.pick(1.0, 1.0, abs(self.number()), self.power(3, 12), -abs(self.number()))
            model.products.append((weight, row, row))
        model.c = [self.number(0.5) for _ in range(n)] if self.chance(0.3) else model.c
        if not model.in_pyomo:
            table = sum(w * np.outer(a, b) for w, a, b in model.products)
            model.q, model.c = table[:n, :n].tolist(), (model.c + 2 * table[n, :n]).tolist()
            model.constant, model.products = float(table[n, n]), []
        return model

    def rows(self, model: Model) -> Model:
        """Through a point of the box, or just off it."""
        point = np.clip([self.pick(0, 1, 1e3) * self.plain() for _ in model.c], model.lower, model.upper)
        point = np.where(model.two_valued, model.upper, point)
        for _ in range(self.pick(1, 1, 2, 3)):
            factor, signed = self.pick(1, 1, 1e9, 1e-9), self.chance(0.4)
            a = [self.number(0.2 * (i > 1)) for i in range(model.size)]
            a = model.rows[0][0] if model.rows and self.chance(0.3) else [factor * (v if signed else abs(v)) for v in a]
            side = float(np.dot(a, point**2)) + self.pick(0, 0, abs(a[0]), -abs(a[0]), 1e-9 * a[0], 1e12 * abs(a[0]))
            model.rows.append((a, *self.pick((-math.inf, side), (-math.inf, side), (side, math.inf), (side, side))))
        return model

    def pairs(self, model: Model) -> Model:
        for _ in range(self.pick(1, 2, 3)):
            i, j = self.rng.choice(model.size, 2, replace=False).tolist()
            model.pairs.append((i, j, self.pick(1, -1)))
        return model


_BOXES = ("plain", "unit", "far", "tiny", "wide", "lopsided", "fixed")
_SYMMETRIC = ("centred", "tiny", "wide", "free", "positive", "fixed")
_FAMILIES = (
    lambda d: d.objective(d.variables(*_BOXES, two_valued=0.2)),
    lambda d: d.squares(d.variables(*_BOXES, two_valued=0.2)),
    lambda d: d.squares(d.variables("free", "half", "half", "plain")),
    lambda d: d.objective(d.variables("free", "half", "plain", "tiny", most=3)),
    lambda d: d.squares(d.variables("unit", "centred", "far", two_valued=1, most=8)),
    lambda d: d.rows(d.objective(d.variables(*_SYMMETRIC), products=0)),
    lambda d: d.rows(d.objective(d.variables(*_SYMMETRIC, most=3))),
    lambda d: d.rows(d.objective(d.variables("centred", two_valued=0.6))),
    lambda d: d.pairs(d.objective(d.variables("centred", "tiny", "wide", "half", "unit", most=3))),
    lambda d: d.pairs(d.rows(d.objective(d.variables(*_SYMMETRIC, most=3)))),
)


def family_of(seed: int) -> int:
    return seed % len(_FAMILIES)


def random_model(seed: int) -> Model:
    return _FAMILIES[family_of(seed)](Draw(seed))


def random_options(seed: int) -> dict[str, Any]:
    """A time limit here counts looks at the clock, so that a stop comes at the same moment in every run."""
    draw = Draw(seed + 2**32)
    return draw.pick(
        *[{}] * 5,
        {"time_limit": float(draw.rng.integers(1, draw.pick(20, 200)))},
        {"time_limit": float(draw.rng.integers(1, draw.pick(20, 200)))},
        {"prove": True, "node_limit": draw.pick(1, 3, 30)},
        {"rel_gap": 0.0, "abs_gap": 0.0},
        {"polish": False, "prove": False},
    )
