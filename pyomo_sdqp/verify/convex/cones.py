"""Quadratic rows that are second-order cones, ‖v(x)‖ ≤ ℓ(x), with a linear head ℓ and a linear tail v.

A side of a row is a constant plus blocks of linked products, whose squares are completed. It is a cone if just one
square is negative, its root ℓ keeps one sign, and the constant that is left is not negative. Lone squares and lone
products are completed together in floats. Other blocks are completed in `completion`, one by one.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...model.model import Model
from ...rows import ExactRow, RowSystem
from ...runtime.arrays import EPS, Array, entry_rows, ragged
from ...runtime.exact import squares_exactly
from ..exact_solve import Budget
from .completion import Block, Completer, Completion

_FEW_SHIFTS = 300  # so few shifted squares are completed in fractions, which leaves the apex sharp
_ROUNDED = 64 * EPS  # of a side's constants: a cone that misses its apex by less is exact but for rounding
_TOLERATED = 1e-8  # of its largest weight: the same, since constants that were centred no longer show
_NEARLY = 1e-6  # a cone that misses it by less is still a useful relaxation
_LEAST_TWO_SIDED = 3  # products. The envelopes of fewer do nearly as well as a cone on one side of an equality


class Cones(NamedTuple):
    """Each line is a·x − low for a row of `lines`. In `order` they come cone by cone, the head first.

    Cone k starts at starts[k], and comes from the Model's row origin[k]. A point that misses that row by m more than
    its side error has ‖v‖ ≤ w + √((ℓ − w)² + excess[k] + m), for some w up to ℓ and to widening[k].
    If is_exact[k], the converse holds too, but for rounding.
    """

    lines: RowSystem
    order: Array
    starts: Array
    origin: Array
    excess: Array
    widening: Array
    is_exact: Array


class _Sides(NamedTuple):
    """Side s is sign[s]·(the Model's row row[s]) ≤ limit[s]. A node is one of its variables, and lies in a block."""

    row: Array
    sign: Array
    limit: Array
    owner: Array  # of each node, as are the next three
    variable: Array
    slope: Array
    block: Array
    left: Array  # the nodes of each product, and its weight
    right: Array
    weight: Array


def find_cones(model: Model, eligible: Array, budget: Budget) -> Cones | None:
    """The cones among the eligible rows. They hold in the Model's box, where its linear rows hold."""
    if (sides := _possible_sides(model, eligible)) is None:
        return None
    count = len(sides.row)
    block, owner = sides.block[sides.left], sides.owner[sides.left]
    is_alone = np.bincount(block)[block] == 1
    lone = _Lone(model, sides, np.flatnonzero(is_alone))
    is_plain = lone.keeps_sign & (~lone.is_shifted | (lone.is_shifted.sum() > _FEW_SHIFTS))
    is_other = np.ones(len(block), bool)
    is_other[lone.products[is_plain]] = False
    lone = _Lone(model, sides, lone.products[is_plain])

    sizes = np.abs(sides.limit) + np.bincount(lone.owner, np.abs(lone.constant), count)
    constants: Array = np.bincount(lone.owner, lone.constant, count) - sides.limit
    shifts = np.bincount(lone.owner, lone.is_shifted, count)
    noise = (shifts + 8) * EPS * sizes
    constants -= noise
    heads = np.bincount(lone.owner, lone.is_head, count)
    widening = np.bincount(lone.owner, lone.widening, count).astype(float)
    others = np.flatnonzero(is_other)
    others = others[np.lexsort((block[others], owner[others]))]
    completer, completed = Completer(model, budget), {}
    for own in np.split(others, np.flatnonzero(np.diff(owner[others])) + 1) if len(others) else ():
        s = int(owner[own[0]])
        blocks = [_block(sides, s, part) for part in np.split(own, np.flatnonzero(np.diff(block[own])) + 1)]
        constant = Fraction(constants[s])
        if not shifts[s]:
            constant = -completer.exact(int(sides.row[s]), "high" if sides.sign[s] > 0 else "low", blocks[0].limit)
            constant *= int(sides.sign[s])
        if (found := completer.complete(blocks, constant, not heads[s])) is None:
            heads[s] = 0
            continue
        completed[s], heads[s] = found, 1
        constants[s] = float(found.constant) - 2 * EPS * abs(float(found.constant))
        sizes[s] += found.size

    weights = np.zeros(count)
    np.maximum.at(weights, owner, np.abs(sides.weight))
    sizes += model.rows.notes.offset_size[sides.row]
    is_cone = (heads == 1) & (-constants <= _NEARLY * (sizes + weights)) & np.isfinite(widening + sizes)
    if not is_cone.any():
        return None
    side_error = model.rows.notes.side_error[sides.row]
    is_exact = -constants <= _ROUNDED * sizes + _TOLERATED * weights + 2 * noise + side_error
    constants -= side_error * (1 + 2 * EPS) + EPS * np.abs(constants)
    lines, line_owner, is_head = _lines(model.size, lone, completed, np.maximum(constants, 0), widening)
    order = np.lexsort((~is_head, line_owner))
    order = order[np.append(is_cone, False)[line_owner[order]]]
    starts = np.append(np.flatnonzero(is_head[order]), len(order))
    excess = 1.01 * np.maximum(-constants, 0)
    excess[list(completed)] += [found.excess for found in completed.values()]
    widening[list(completed)] += [found.widening for found in completed.values()]
    return Cones(lines, order, starts, *(part[is_cone] for part in (sides.row, excess, 1.01 * widening, is_exact)))


def _possible_sides(model: Model, eligible: Array) -> _Sides | None:
    """Those with no linear term outside their products, and at most one block that is clearly not convex."""
    rows, n = model.rows, model.size
    lengths = np.diff(rows.product_starts)
    has_high, has_low = np.isfinite(rows.high), np.isfinite(rows.low)
    eligible = eligible & ((has_high != has_low) | (lengths >= _LEAST_TWO_SIDED))
    eligible &= np.bincount(rows.row, ~(model.two_valued[rows.left] & model.two_valued[rows.right]), len(rows)) > 0
    highs, lows = np.flatnonzero(eligible & has_high), np.flatnonzero(eligible & has_low)
    row, sign = np.append(highs, lows), np.repeat([1.0, -1.0], [len(highs), len(lows)])
    while len(row):
        side, place = ragged(lengths[row])
        product = rows.product_starts[row][side] + place
        ends = side * n + np.array([rows.left[product], rows.right[product]])
        keys = np.sort(ends, axis=None, kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        (left, right), weight = np.searchsorted(keys, ends), sign[side] * rows.weight[product]
        links = sp.csr_array((np.ones(len(left), bool), (left, right)), shape=(len(keys), len(keys)))
        block, owner = connected_components(links, directed=False)[1], keys // n
        a = rows.a[row]
        slope_owner = entry_rows(a).astype(np.int64)
        wanted = slope_owner * n + a.indices
        node = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        is_possible = np.bincount(slope_owner, (keys[node] != wanted) & (a.data != 0), len(row)) == 0
        lacking = np.flatnonzero(np.bincount(left, (left == right) & (weight > 0), len(keys)) == 0)
        lacking = lacking[np.unique(block[lacking], return_index=True)[1]]
        is_possible &= np.bincount(owner[lacking], minlength=len(row)) <= 1
        is_possible &= np.bincount(side, weight == 0, len(row)) == 0
        if is_possible.all():
            slope = np.bincount(node, sign[slope_owner] * a.data, len(keys)).astype(float)
            limit = np.where(sign > 0, rows.high[row], -rows.low[row])
            return _Sides(row, sign, limit, owner, keys % n, slope, block, left, right, weight)
        row, sign = row[is_possible], sign[is_possible]
    return None


def _block(sides: _Sides, s: int, products: Array) -> Block:
    left, right, sign = sides.left[products], sides.right[products], sides.sign[s]
    first = min(left.min(), right.min())
    is_used = np.bincount(np.append(left, right) - first) > 0
    nodes, place = first + np.flatnonzero(is_used), np.cumsum(is_used) - 1
    ends = place[left - first], place[right - first]
    terms = sides.weight[products], sides.slope[nodes]
    return Block(int(sides.row[s]), int(sign), sides.variable[nodes], *ends, *terms, sign * sides.limit[s])


class _Lone:
    """Blocks of one product, as weight·(x − a)(y − b) + constant. For a square, y is x.

    With X = ±(x − a) and Y = ±(y − b) that are not negative, a head −4·X·Y is (X − Y)² − (X + Y)². `widening`, which is
    added to ℓ, pays for the rounding of a and b, and for X or Y being barely negative.
    """

    def __init__(self, model: Model, sides: _Sides, products: Array) -> None:
        self.products = products
        nodes, weight = np.array([sides.left[products], sides.right[products]]), sides.weight[products]
        self.owner, self.variables = sides.owner[nodes[0]], sides.variable[nodes]
        self.is_square = nodes[0] == nodes[1]
        self.is_head = ~self.is_square | (weight < 0)
        self.is_shifted = sides.slope[nodes].any(axis=0)
        self.centres = -sides.slope[nodes[::-1]] / (weight * (1 + self.is_square))
        self.constant = -weight * self.centres.prod(axis=0)
        below, above = self.centres - model.lower[self.variables], model.upper[self.variables] - self.centres
        signs = np.where(below <= above, 1.0, -1.0)
        misses = np.where(self.is_head, np.maximum(np.minimum(below, above), 0), 0.0)
        is_near = (misses <= _ROUNDED * np.abs(self.centres)).all(axis=0)
        self.keeps_sign = ~self.is_head | (is_near & (signs.prod(axis=0) * weight < 0))
        root = np.sqrt(np.abs(weight))
        is_rounded = ~squares_exactly(root) | (root**2 != np.abs(weight)) | bool(model.rows.notes.unrounded)
        root *= np.where(self.is_head, 0.5 + 2 * EPS * is_rounded, 1 - 4 * EPS * is_rounded)
        self.slopes = signs * root
        self.widening = 1.01 * root * (2 * misses + 32 * EPS * np.abs(self.centres)).sum(axis=0)


def _lines(
    size: int, lone: _Lone, completed: dict[int, Completion], constants: Array, widening: Array
) -> tuple[RowSystem, Array, Array]:
    """All the heads and tails, the side of each, and a mask of the heads."""
    heads, pairs, squares = map(np.flatnonzero, (lone.is_head, ~lone.is_square, ~lone.is_head))
    k = np.concatenate([heads, pairs, squares])
    slopes = lone.slopes[:, k] * [np.ones(len(k)), np.repeat([1, -1, 0], [len(heads), len(pairs), len(squares)])]
    a = sp.csr_array((slopes.ravel(), (np.tile(np.arange(len(k)), 2), lone.variables[:, k].ravel())), (len(k), size))
    low = (slopes * lone.centres[:, k]).sum(axis=0)
    low[: len(heads)] -= widening[lone.owner[heads]] * (1 + 4 * EPS)
    is_head = np.arange(len(k)) < len(heads)
    # A lone head that other blocks widen is restated with them.
    lone_heads = dict(zip(lone.owner[heads].tolist(), range(len(heads)), strict=True))
    exact: list[tuple[int, bool, ExactRow]] = []
    floats, owners = [(a, low)], [lone.owner[k]]
    for s, found in completed.items():
        exact += [(s, False, line) for line in found.exact_tail]
        floats += found.float_tail
        owners += [np.full(len(side), s) for _, side in found.float_tail]
        head, line = found.head, lone_heads.get(s)
        if line is None:
            head.low -= Fraction(widening[s]) if math.isfinite(widening[s]) else 0
        elif (head.linear or head.low) and math.isfinite(low[line]):
            head.low += Fraction(low[line])
            own = slice(a.indptr[line], a.indptr[line + 1])
            for i, slope in zip(a.indices[own].tolist(), a.data[own].tolist(), strict=True):
                head.linear[i] = head.linear.get(i, 0) + Fraction(slope)
            owners[0][line] = -1
        else:
            continue
        exact.append((s, True, head))
    positive = np.flatnonzero(constants > 0)
    floats.append((sp.csr_array((len(positive), size)), -np.sqrt(constants[positive]) * (1 - 2 * EPS)))
    owner = np.concatenate([*owners, positive, np.array([s for s, _, _ in exact], np.int64)])
    low = np.concatenate([side for _, side in floats])
    is_head = np.concatenate([is_head, np.zeros(len(low) - len(k), bool), np.array([h for _, h, _ in exact], bool)])
    system = RowSystem.linear(sp.vstack([part for part, _ in floats], format="csr"), low, low)
    system = RowSystem.stacked([system, RowSystem.of(size, [line for _, _, line in exact])] if exact else [system])
    return system, owner, is_head
