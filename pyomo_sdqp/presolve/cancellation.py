"""Decimals are rounded before we see them, so exact arithmetic on them can leave 1e-17·x where nothing was meant.

With x = 3y put in, 0.1x − 0.3y = 0 would say that y = 0. So each substitution is first tried in floats. A coefficient
that cancels to noise is dropped if the row's tolerance can pay for that; otherwise the substitution is not made.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

from ..rows import Exact
from ..runtime.arrays import EPS
from .exact_model import ExactModel, PresolveRow
from .numbers import INF, is_finite, is_whole
from .terms import Formula, Key

_MOST_AMPLIFICATION = 1e4  # leaves twelve digits of a coefficient
_NOISE = 1e-13  # of the constants that a side was summed from
_MOST_SIDE_ERROR = 1e-3  # of a row's tolerance

Summand = tuple[Formula, Exact, float]  # a formula, its factor, and by how much their rounding is amplified


@dataclass
class Cancellation:
    """What a substitution does to the accuracy of one row: the coefficients to drop, and what that costs."""

    amplified: dict[Key, float] = field(default_factory=dict)
    noise: list[Key] = field(default_factory=list)
    side_error: float = 0.0

    def apply(self, model: ExactModel, row: PresolveRow) -> None:
        """Once the substitution is made."""
        for key in self.noise:
            model.take_term(row, key)
        row.side_error += self.side_error
        row.amplified = (row.amplified or {}) | self.amplified if self.amplified else row.amplified
        _zero_cancelled_sides(model, row)


def in_row(model: ExactModel, row: PresolveRow, summands: Iterable[Summand]) -> Cancellation | None:
    """What adding the summands cancels in the row. None if a coefficient can then be neither trusted nor dropped."""
    found = Cancellation()

    def present(key: Key) -> tuple[Exact, float]:
        value = row.products.get(key, 0) if isinstance(key, tuple) else row.linear.get(key, 0)
        return value, amplification_of(row, key)

    for key, size, amplification in _sums(summands, present, lambda _: True):
        if amplification <= _MOST_AMPLIFICATION:
            found.amplified[key] = amplification
            continue
        found.noise.append(key)
        found.side_error += size * (1 + 4 * EPS * (1 + amplification)) * _reach(model, key)
    is_affordable = row.side_error + found.side_error <= _MOST_SIDE_ERROR * row.user_tolerance
    return found if is_affordable or not found.noise else None


def amplification_of(row: PresolveRow, key: Key) -> float:
    return (row.amplified or {}).get(key, float(row.decimal))


def spoils_objective(model: ExactModel, summands: Iterable[Summand]) -> bool:
    """Would the summands leave a noise coefficient on an unbounded variable? It would look like a ray."""
    objective = model.objective
    products_of = cache(objective.products_of)
    is_unbounded = cache(lambda i: _reach(model, i) == INF)

    def matters(key: Key) -> bool:
        return is_unbounded(key[0]) or is_unbounded(key[1]) if isinstance(key, tuple) else is_unbounded(key)

    def present(key: Key) -> tuple[Exact, float]:
        value = products_of(key[0]).get(key[1], 0) if isinstance(key, tuple) else objective.cost(key)
        return value, float(not is_whole(value))

    return any(amplification > _MOST_AMPLIFICATION for *_, amplification in _sums(summands, present, matters))


def _zero_cancelled_sides(model: ExactModel, row: PresolveRow) -> None:
    """Move a side that has cancelled to noise to zero, so that x = 0.3 − 0.1 − 0.2 admits x = 0."""
    miss = float(max(row.low, -row.high))
    if row.decimal and 0 < miss <= min(_NOISE * row.offset_size, _MOST_SIDE_ERROR * row.user_tolerance):
        if row.low == row.high:
            row.side_error += miss * (1 + EPS)
            model.set_sides(row, 0, 0)
        else:
            model.set_sides(row, min(row.low, 0), max(row.high, 0))


def _sums(
    summands: Iterable[Summand], present: Callable[[Key], tuple[Exact, float]], matters: Callable[[Key], bool]
) -> Iterator[tuple[Key, float, float]]:
    """The key, size and amplification of each inexact coefficient, once the summands are added to those present."""
    parts = defaultdict[Key, list[tuple[Exact, Exact, float]]](list)
    for formula, factor, amplification in summands:
        for terms in (formula.linear, formula.products):
            for key, value in terms.items():
                if matters(key):
                    parts[key].append((value, factor, amplification))
    for key, own in parts.items():
        old, old_amplification = present(key)
        own.append((old, 1, old_amplification))
        rough = [float(value) * float(factor) for value, factor, _ in own]
        error = max(abs(value) * part[2] for value, part in zip(rough, own, strict=True))
        size = abs(sum(rough))
        if _MOST_AMPLIFICATION * size < error:
            size = abs(float(sum(value * factor for value, factor, _ in own)))
        if 0 < size < error:
            yield key, size, error / size


def _reach(model: ExactModel, key: Key) -> float:
    variables = key if isinstance(key, tuple) else (key,)
    is_bounded = all(is_finite(model.lower[i]) and is_finite(model.upper[i]) for i in variables)
    return model.finite_reach(key) if is_bounded else INF
