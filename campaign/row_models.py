"""Small models with rows on x, as plain numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .models import Model

Term = tuple[int, ...]  # one variable, or two


@dataclass(frozen=True)
class Row:
    """low ≤ Σ coefficient·(the product of the term's variables) ≤ high."""

    terms: dict[Term, float]
    low: float = -math.inf
    high: float = math.inf

    @property
    def variables(self) -> set[int]:
        return {i for term in self.terms for i in term}

    @property
    def is_linear(self) -> bool:
        return all(len(term) == 1 for term in self.terms)

    @property
    def sides(self) -> list[float]:
        return [side for side in (self.low, self.high) if math.isfinite(side)]

    def times(self, factor: float) -> "Row":
        low, high = factor * self.low, factor * self.high
        return Row({term: factor * a for term, a in self.terms.items()}, *((low, high) if factor > 0 else (high, low)))

    def values(self, x: Sequence[Any]) -> list[Fraction]:
        """Of each term, exactly."""
        return [math.prod((Fraction(x[i]) for i in term), start=Fraction(a)) for term, a in self.terms.items()]

    def __str__(self) -> str:
        body = " + ".join(f"{a!r}*{'*'.join(f'x{i}' for i in term)}" for term, a in self.terms.items())
        return f"{self.low!r} <= {body} <= {self.high!r}"


@dataclass
class RowModel(Model):
    """`samples` are points to try, where the truth can't be enumerated."""

    integer: list[bool] = field(default_factory=list)
    constraints: list[Row] = field(default_factory=list)
    samples: list[list[float]] = field(default_factory=list)

    @classmethod
    def empty(cls, sense: str = "max", in_pyomo: bool = False) -> "RowModel":
        return cls([], [], [], [], [], sense=sense, in_pyomo=in_pyomo)

    def add_variable(self, lower: float, upper: float, two_valued: bool = False, integer: bool = False) -> int:
        self.lower.append(float(lower))
        self.upper.append(float(upper))
        self.two_valued.append(two_valued)
        self.integer.append(integer)
        self.c.append(0.0)
        self.q = [[*row, 0.0] for row in self.q] + [[0.0] * self.size]
        return self.size - 1

    @property
    def discrete(self) -> list[bool]:
        return [two or whole for two, whole in zip(self.two_valued, self.integer, strict=True)]

    def all_rows(self) -> list[Row]:
        """With the rows on the squares, and the signs."""
        squares = [Row({(i, i): p for i, p in enumerate(a) if p}, low, high) for a, low, high in self.rows]
        return [*self.constraints, *squares, *(Row({(i, j): sign}, 0.0) for i, j, sign in self.pairs)]

    def arguments(self) -> dict[str, Any]:
        def arrays(row: Row) -> tuple[np.ndarray, np.ndarray, float, float]:
            q, c = np.zeros((self.size, self.size)), np.zeros(self.size)
            for term, a in row.terms.items():
                (c if len(term) == 1 else q)[term] = a
            return q, c, row.low, row.high

        linear = [arrays(row)[1:] for row in self.constraints if row.is_linear]
        return super().arguments() | {
            "integer": self.integer,
            "linear": tuple(map(list, zip(*linear, strict=True))) if linear else None,
            "quadratic": [arrays(row) for row in self.constraints if not row.is_linear],
        }

    def pyomo(self) -> Any:
        m = super().pyomo()
        for i, x in m.x.items():
            if self.discrete[i] and x.bounds == (0, 1):
                x.domain = pyo.Binary
            elif self.integer[i]:
                x.domain = pyo.Integers
        for row in self.constraints:
            body = sum(math.prod((m.x[i] for i in term), start=a) for term, a in row.terms.items())
            m.rows.add(body == row.low if row.low == row.high else (row.low, body, row.high))
        return m

    def __str__(self) -> str:
        objective = {(i, j): a for i, row in enumerate(self.q) for j, a in enumerate(row) if a}
        objective |= {(i,): a for i, a in enumerate(self.c) if a}
        lines = [f"{self.sense} {str(Row(objective)).split(' <= ')[1] or 0} + {self.constant!r}"]
        lines += [f"  + {w!r} * {first} * {second}, on (x, 1)" for w, first, second in self.products]
        for i, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            values = f"{{{low!r}, {high!r}}}" if self.two_valued[i] else f"[{low!r}, {high!r}]"
            lines.append(f"x{i} in {values}{', integer' * self.integer[i]}")
        return "\n".join([*lines, *map(str, self.all_rows()), f"through {'Pyomo' if self.in_pyomo else 'Problem'}"])
