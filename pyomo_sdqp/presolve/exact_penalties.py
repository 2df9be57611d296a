"""Penalties that a known point shows to be exact, as constraints.

Maximise g − Σ wₖrₖ², where rₖ is linear and takes only whole multiples of a step sₖ. A point with rₖ ≠ 0 has a value
of at most max g − wₖsₖ². If the known point is as good, then rₖ = 0 keeps the optimum.
"""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..model.canonicalize import Canonical
from ..objective import Numbers, Quadratic, Written
from ..problem import LazyNames, Objective, written_objective
from ..rows import ExactRow, RowSystem
from ..runtime.arrays import Array
from ..runtime.components import component
from ..runtime.exact import fraction, shortening_error
from ..verify.intervals import interval_bound


@component("presolver", "exact_penalties")
def with_exact_penalties(original: Canonical, x: Array) -> Canonical | None:
    """The model with those penalties as equalities, which the feasible x meets. None if there are none."""
    written, model = written_objective(original.objective), original.model
    if written is None or written.products is None or not (found := _penalties(original, written, x)):
        return None
    sense = original.objective.sense
    most = interval_bound(_without(written, set(found), sense), model.lower, model.upper)
    room = Fraction(most) - int(model.sense) * written.value(x) if most < math.inf else math.inf
    exact = {k: row for k, (cost, row) in found.items() if cost >= room}
    if not exact:
        return None
    with_exact_penalties.count(changes=len(exact))
    count, names, none = len(original.rows), original.row_names, np.zeros(len(exact), bool)
    return replace(
        original,
        objective=_without(written, set(exact), sense),
        rows=RowSystem.stacked([original.rows, RowSystem.of(model.size, list(exact.values()))]),
        ties=np.append(original.ties, none),
        holes=np.append(original.holes, none),
        row_names=LazyNames(range(count + len(exact)), lambda r: names[r] if r < count else "a penalty"),
    )


def _penalties(original: Canonical, written: Written, x: Array) -> dict[int, tuple[Fraction, ExactRow]]:
    """By their numbers, the squares that vanish at x: the least that each costs otherwise, and rₖ/sₖ = 0."""
    products, model = written.products, original.model
    assert products is not None
    has_whole_ends = (np.rint(model.lower) == model.lower) & (np.rint(model.upper) == model.upper)
    is_whole = np.append(
        model.integer | (model.two_valued & has_whole_ends & (original.domains.bound_error == 0)), True
    )
    sums = products.first
    suited = products.square & (model.sense * products.factor.values < 0)
    suited &= np.bincount(sums.owner, ~is_whole[sums.index], len(suited)) == 0
    found = {}
    for k in np.flatnonzero(suited).tolist():
        entries = range(sums.starts[k], sums.starts[k + 1])
        if any(map(shortening_error, [products.factor[k], *(sums.weight[e] for e in entries)])):
            continue
        terms: Counter[int] = Counter()
        for e in entries:
            terms[int(sums.index[e])] += fraction(sums.weight[e])  # type: ignore[assignment]
        numbers = terms.values()
        step = Fraction(math.gcd(*(a.numerator for a in numbers)), math.lcm(*(a.denominator for a in numbers)))
        whole = {i: int(a / step) for i, a in terms.items() if a}
        side = -whole.pop(model.size, 0)
        if whole and (row := ExactRow(whole, {}, side, side)).at(x) == side:
            found[k] = (abs(fraction(products.factor[k])) * step**2, row)
    return found


def _without(written: Written, squares: set[int], sense: str) -> Objective:
    products = written.products
    assert products is not None
    factor = Numbers.of([0.0 if k in squares else products.factor[k] for k in range(len(products.square))])
    rest, written = replace(written, products=replace(products, factor=factor)).expanded()
    q = (rest.q / 2 + rest.q.T / 2).tocsr()
    q.eliminate_zeros()
    q.sort_indices()
    return Objective(Quadratic(q, rest.c, rest.constant), sense, written)
