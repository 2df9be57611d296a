"""One quadratic row of a model or a file."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

ROUNDING = 1e-12  # of a row's terms


@dataclass(slots=True)
class Row:
    """low ≤ Σ linear[i]·xᵢ + Σ products[i, j]·xᵢxⱼ ≤ high, with i ≤ j. `str(source)` is its name."""

    source: Any
    linear: dict[int, float]
    products: dict[tuple[int, int], float]
    low: float
    high: float
    gross: float = 0.0  # the size of the constants that were moved into low and high

    @property
    def variables(self) -> set[int]:
        return {*self.linear, *itertools.chain.from_iterable(self.products)}

    def allows(self, value: float, size: float) -> bool:
        slack = ROUNDING * (size + self.gross)
        return self.low - slack <= value <= self.high + slack

    def substituted(self, known: dict[int, float]) -> "Row":
        linear: dict[int, float] = defaultdict(float)
        constants = [a * known[i] for i, a in self.linear.items() if i in known]
        linear.update((i, a) for i, a in self.linear.items() if i not in known)
        products = {}
        for (i, j), a in self.products.items():
            if i in known and j in known:
                constants.append(a * known[i] * known[j])
            elif i in known or j in known:
                linear[j if i in known else i] += a * known[i if i in known else j]
            else:
                products[i, j] = a
        shift, gross = math.fsum(constants), self.gross + sum(map(abs, constants))
        return Row(
            self.source, {i: a for i, a in linear.items() if a}, products, self.low - shift, self.high - shift, gross
        )
