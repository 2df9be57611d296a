"""Models that hide a quadratic objective behind auxiliary variables, and their near misses."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

from .row_families import RowDraw
from .row_models import Row, RowModel, Term

_FREE = (-math.inf, math.inf)


def _pressed(d: RowDraw, model: RowModel, lower: float, upper: float, upward: bool) -> int:
    """A new variable, which the objective presses in that direction."""
    y = model.add_variable(lower, upper)
    model.c[y] = abs(d.number()) * (1 if upward == (model.sense == "max") else -1)
    return y


def _edges(d: RowDraw, size: int) -> list[tuple[int, int]]:
    pairs = list(itertools.combinations(range(size), 2))
    return [pairs[k] for k in d.some(len(pairs), 1)][:5]


def _quadratic(d: RowDraw, size: int) -> dict[Term, float]:
    slopes = {(i,): d.number() for i in range(size) if d.chance(0.5)}
    return {pair: d.number() for pair in _edges(d, size)} | slopes | {(0, 0): d.plain()}


def _epigraph(d: RowDraw) -> RowModel:
    model = d.start((d.count(2, 4), d.pick(("binary",), ("spin",), ("binary", "small"), ("unit", "plain"))))
    terms, upward, side = _quadratic(d, model.size), d.chance(0.5), d.pick(0.0, d.plain())
    t = _pressed(d, model, *d.pick(_FREE, _FREE, (-1e9, 1e9)), upward)
    terms[(t,)] = d.pick(1.0, 1.0, abs(d.number()))
    one_side = Row(terms, high=side) if upward else Row(terms, side)
    model.constraints.append(d.pick(one_side, one_side, Row(terms, side, side)))
    return model


def _products(d: RowDraw) -> RowModel:
    """y = b·x, for a binary b and a binary or bounded x."""
    model = d.start((d.count(2, 3), ("binary",)), (1, d.pick(("binary",), ("binary",), ("plain", "positive", "small"))))
    edges, both_sides = _edges(d, model.size), d.chance(0.5)
    for b, x in edges if all(model.discrete) else edges[-2:]:
        low, high, upward = model.lower[x], model.upper[x], d.chance(0.5)
        y = _pressed(d, model, *d.pick(_FREE, (min(low, 0), max(high, 0))), upward)
        if upward or both_sides:
            model.constraints.append(_row({(y,): 1.0, (b,): -high}, high=0.0))
            model.constraints.append(_row({(y,): 1.0, (x,): -1.0, (b,): -low}, high=-low))
        if not upward or both_sides:
            model.constraints.append(_row({(y,): 1.0, (b,): -low}, 0.0))
            model.constraints.append(_row({(y,): 1.0, (x,): -1.0, (b,): -high}, -high))
    return model


def _row(terms: dict[Term, float], low: float = -math.inf, high: float = math.inf) -> Row:
    return Row({term: a for term, a in terms.items() if a}, low, high)


def _cut(d: RowDraw) -> RowModel:
    model = d.start((d.count(3, 4), ("binary",)))
    binary = d.chance(0.4)
    for i, j in _edges(d, model.size):
        y = _pressed(d, model, *((0, 1) if binary else d.pick((0, 1), (0, math.inf), _FREE)), True)
        model.two_valued[y] = binary
        model.constraints.append(Row({(y,): 1.0, (i,): -1.0, (j,): -1.0}, high=0.0))
        model.constraints.append(Row({(y,): 1.0, (i,): 1.0, (j,): 1.0}, high=2.0))
    return model


def _differences(d: RowDraw) -> RowModel:
    model = d.start((d.count(3, 4), d.pick(("binary",), ("binary",), ("spin",), ("binary", "small"))))
    for i, j in _edges(d, model.size):
        y = _pressed(d, model, *d.pick((0, math.inf), _FREE), False)
        model.constraints += [Row({(y,): 1.0, (i,): sign, (j,): -sign}, 0.0) for sign in (1.0, -1.0)]
    return model


def _defined(d: RowDraw) -> RowModel:
    """s = 2b − 1, or y = x·z, or a sum."""
    model = d.start((d.count(2, 3), ("binary", "binary", "spin", "small")))
    size = model.size
    spins = []
    for i, j in _edges(d, size)[:3]:
        y = _pressed(d, model, *_FREE, d.chance(0.5))
        terms, side = d.pick(({(i,): -2.0}, -1.0), ({(i, j): -1.0}, 0.0), ({(i,): d.plain(), (j,): 0.1}, d.plain()))
        model.constraints.append(Row(terms | {(y,): d.pick(1.0, 1.0, 3.0)}, side, side))
        spins += [y] if (i, j) not in terms or d.chance(0.2) else []
    for i, j in itertools.combinations_with_replacement(spins, 2):
        model.q[i][j] = d.number(0.3)
    return model


def _conflicts(d: RowDraw) -> RowModel:
    """xᵀAx = 0. It is a list of conflicts only if no term can be negative."""
    model = d.start((d.count(3, 6), d.pick(("binary",), ("binary",), ("binary", "binary", "spin", "small"))))
    terms = {pair: d.pick(1.0, abs(d.number())) for pair in _edges(d, model.size)}
    model.constraints.append(d.pick(Row(terms, 0.0, 0.0), Row(terms, high=0.0)))
    d.goal(model, "linear", "any")
    return model


def _near_miss(d: RowDraw, model: RowModel) -> None:
    """One change, after which the reduction may no longer hold."""
    y, r = model.size - 1, d.count(0, len(model.constraints) - 1)
    row = model.constraints[r]
    off = d.pick(1, -1) * d.pick(0.5, d.power(-10, -2))
    change = d.pick("other row", "sign", "bound", "coefficient", "side", "missing row", "square", "integer", "term")
    if change == "other row":
        model.constraints.append(d.pick(Row({(y,): 1.0, (0,): 1.0}, high=1.0), Row({(y,): 1.0, (y - 1,): 1.0}, 1.0)))
    elif change == "sign":
        model.c[y] = -model.c[y]
    elif change == "bound" and not model.discrete[y]:
        level = min(max(d.pick(0.5, 1 - abs(off), abs(off)), model.lower[y]), model.upper[y])
        d.pick(model.lower, model.upper)[y] = level
    elif change in ("coefficient", "term"):
        term = d.pick(*row.terms)
        factor = 1 + off if change == "coefficient" else -1
        model.constraints[r] = replace(row, terms=row.terms | {term: row.terms[term] * factor})
    elif change == "side":
        model.constraints[r] = replace(row, low=row.low + off, high=row.high + off)
    elif change == "missing row":
        del model.constraints[r]
    elif change == "square":
        model.q[d.pick(0, y)][y] = d.plain()
    elif change == "integer" and not model.discrete[y]:
        model.lower[y], model.upper[y], model.integer[y] = max(model.lower[y], -3.0), min(model.upper[y], 3.0), True


def _varied(form: Callable[[RowDraw], RowModel], missed: bool) -> Callable[[RowDraw], RowModel]:
    def draw(d: RowDraw) -> RowModel:
        model = form(d)
        model.samples = [d.point(model) for _ in range(8)]
        if d.chance(0.5):
            model.c[0] += d.number()
            model.c[1] += d.number()
        if missed:
            _near_miss(d, model)
        if d.chance(0.3):
            model.constraints = [d.scaled(row) for row in model.constraints]
        if d.chance(0.2):
            model.constraints.append(d.through(model, {(0,): 1.0, (1,): 1.0}))
        model.constraints = [model.constraints[k] for k in d.rng.permutation(len(model.constraints))]
        return model

    return draw


_FORMS = {
    "epigraph": _epigraph,
    "products": _products,
    "cut": _cut,
    "differences": _differences,
    "defined": _defined,
    "conflicts": _conflicts,
}
FAMILIES = {
    f"{'near-' * missed}{name}": _varied(form, missed) for name, form in _FORMS.items() for missed in (False, True)
}
