"""Completing the squares of blocks of products: in fractions if they are small or singular, and else in floats.

A block that is not convex is made so by adding ℓ², where ℓ is a sum of bounds and linear rows, and so not negative.
Any ℓ that does this gives the same cone.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.model import Model
from ...rows import Exact, ExactRow
from ...runtime.arrays import EPS, Array, Sparse, absolute, ragged, symmetric
from ...runtime.spectrum import DENSE_ORDER, spectrum
from ..exact_solve import CONSTANT, Budget, completed_squares, simplest
from .factors import square_root

_SMALL = 8  # variables
_WIDE = 100.0  # beyond this width, what a singular block is charged is worth fractions
_FLAT = 1e-14  # of the largest eigenvalue, or of a side's constants
_NEGATIVE = 1e-10  # of the largest eigenvalue
_DEEP = 1e-4  # of its square: how far inside the cone a row must lie to be the head alone
_UNUSED = 1e-7  # a smaller weight in the head is noise
_NEARLY = 1e-5  # as in `cones`, with room for the noise of floats
_REFINEMENTS = 3
_HEADROOM = 1.2  # times the least ℓ that makes the block convex, so that it is not singular
_TRIED_ROWS = 4
_MOST_GENERATORS = 4000
_BLOCK_WORK = 5e4  # rough nanoseconds
_HEAD_WORK = 3e5
_FLOAT_WORK = 1e6


class Block(NamedTuple):
    """Σ weight·x[left]·x[right] + slopes·x, where x are the `variables`. It is `sign` times a part of a Model's row.

    `limit` is the side of that row.
    """

    row: int
    sign: int
    variables: Array
    left: Array
    right: Array
    weight: Array
    slopes: Array
    limit: float

    @property
    def matrix(self) -> Sparse:
        return symmetric(len(self.variables), self.left, self.right, self.weight)


@dataclass
class Completion:
    """The blocks add up to at least ‖v‖² + constant − excess − ℓ², for an ℓ ≥ 0. The constant has terms of `size`.

    A line is a·x − low. Those of v are exact rows, or (a, low) in floats. If a lone head is to give ℓ, `head` is what
    must be added to that.
    """

    constant: Exact
    size: float = 0.0
    excess: float = 0.0
    widening: float = 0.0  # at least what rounding has added to the head
    head: ExactRow = field(default_factory=lambda: ExactRow({}, {}, 0, math.inf))
    exact_tail: list[ExactRow] = field(default_factory=list)
    float_tail: list[tuple[Sparse, Array]] = field(default_factory=list)

    def add_to_head(self, linear: dict[int, Exact], low: Exact) -> None:
        for i, a in linear.items():
            self.head.linear[i] = self.head.linear.get(i, 0) + a
        self.head.low += low


class Completer:
    def __init__(self, model: Model, budget: Budget) -> None:
        self.model = model
        self.budget = budget

    def exact(self, row: int, key: Any, number: float) -> Exact:
        known = self.model.rows.notes.unrounded.get((row, key))
        return known if known is not None and float(known) == number else Fraction(number)

    def complete(self, blocks: list[Block], constant: Exact, needs_head: bool) -> Completion | None:
        """With `needs_head`, just one block must be indefinite, and otherwise none."""
        found = Completion(constant)
        indefinite = []
        for block in blocks:
            if not self._add(found, block, None):
                indefinite.append(block)
            if len(indefinite) > needs_head:
                return None
        for block in indefinite:
            if (head := self._head(block, found)) is None or not self._add(found, block, head):
                return None
            found.add_to_head(head.linear, head.low)
        return found if len(indefinite) == needs_head else None

    def _add(self, found: Completion, block: Block, head: ExactRow | None) -> bool:
        """Adds the squares of the block plus head², if that is convex."""
        order = len(block.variables)
        if head is None and np.count_nonzero((block.left == block.right) & (block.weight > 0)) < order:
            return False
        if order <= _SMALL and self._add_exactly(found, block, head):
            return True
        return self.budget.spend(_FLOAT_WORK) and self._add_in_floats(found, block, head)

    def _add_in_floats(self, found: Completion, block: Block, head: ExactRow | None) -> bool:
        order = len(block.variables)
        matrix, slopes = block.matrix, block.slopes
        error, slope_error, constant = EPS * absolute(matrix), EPS * np.abs(slopes), Fraction()
        if head is not None:
            p = np.array([float(head.linear.get(i, 0)) for i in block.variables.tolist()])
            outer = sp.csr_array(p[:, None]) @ sp.csr_array(p[None, :])
            matrix, error = (matrix + outer).tocsr(), (2 * error + 4 * EPS * absolute(outer)).tocsr()
            cross, constant = -2 * float(head.low) * p, head.low**2
            slopes, slope_error = slopes + cross, 2 * slope_error + 4 * EPS * np.abs(cross)
        if (root := square_root(matrix, error, self.budget.clock)) is None:
            return False
        lower, upper = self.model.lower[block.variables], self.model.upper[block.variables]
        is_short = len(block.weight) <= _SMALL * order
        if root.error.any():
            is_worth_it = is_short or (upper - lower).max() > _WIDE
            if order > _SMALL and is_worth_it and self._add_exactly(found, block, head):
                return True
            if (np.isinf(lower) & np.isinf(upper)).any():
                return False
        # With d = x − centre, the block is dᵀAd + residual·d + its value at the centre.
        centre, residual, noise = np.zeros(order), np.zeros(order), slope_error
        if slopes.any():
            solve = root.factor.solver()
            for _ in range(_REFINEMENTS):
                centre -= solve(matrix @ centre + slopes / 2)
            if not np.isfinite(centre @ centre):
                return False
            terms = np.split(2 * matrix.data * centre[matrix.indices], matrix.indptr[1:-1])
            residual = np.array([math.fsum(own.tolist()) for own in terms]) + slopes
            noise = 2 * slope_error + 4 * (error @ np.abs(centre)) + 2 * EPS * np.abs(residual)
        reach, miss = np.abs(centre), (np.abs(residual) + noise) / 2
        lost = (miss / root.error).max() ** 2 if root.error.any() else float((miss**2 / root.spare).sum())
        value = math.fsum((centre * slopes).tolist()) / 2
        lost = 1.01 * (lost + reach @ (miss + slope_error) + 2 * EPS * reach @ np.abs(slopes))
        tail = sp.csr_array(root.factor.matrix)
        errors = root.error * (1.42 if miss.any() else 1.01)
        # An error that is bounded stays under the root, where it counts only near the apex.
        is_inside = np.isfinite(upper - lower) & (((lower < 0) & (upper > 0)) | is_short)
        excess = 1.01 * (errors[is_inside] @ (np.maximum(-lower, upper) + reach)[is_inside]) ** 2
        errors[is_inside] = 0
        widening = errors @ reach + (order + 4) * EPS * (absolute(tail) @ reach).sum()
        if not math.isfinite(value + lost + widening + excess):
            return False
        self._widen(found, block.variables, errors, widening)
        columns, shape = block.variables[tail.indices], (tail.shape[0], self.model.size)
        found.float_tail.append((sp.csr_array((tail.data, columns, tail.indptr), shape), tail @ centre))
        found.excess += excess
        found.constant += constant + Fraction(value) - Fraction(float(lost))
        found.size += float(reach @ (error @ reach)) / EPS + float(constant)
        return True

    def _widen(self, found: Completion, variables: Array, errors: Array, constant: float) -> None:
        """Adds at least errors·|x| + constant to the head. Free variables must have no error."""
        variables, errors = variables[errors > 0], errors[errors > 0]
        lower, upper = self.model.lower[variables], self.model.upper[variables]
        slopes, beyond = np.where(-lower <= upper, errors, -errors), 2 * np.maximum(np.minimum(-lower, upper), 0)
        linear = {i: Fraction(a) for i, a in zip(variables.tolist(), slopes.tolist(), strict=True) if a}
        constant = 1.01 * (errors @ beyond + constant)
        found.add_to_head(linear, -Fraction(constant))
        found.widening += math.inf if linear else constant

    def _add_exactly(self, found: Completion, block: Block, head: ExactRow | None) -> bool:
        if not self.budget.spend(_BLOCK_WORK + 5e3 * len(block.weight)):
            return False
        sign, variables = block.sign, block.variables
        pairs = zip(variables[block.left].tolist(), variables[block.right].tolist(), strict=True)
        products: dict[tuple[int, int], Exact] = defaultdict(int)
        for pair, w in zip(pairs, block.weight.tolist(), strict=True):
            products[pair] += sign * self.exact(block.row, pair, sign * w)
        for i, a in zip(variables.tolist(), block.slopes.tolist(), strict=True):
            products[CONSTANT, i] = sign * self.exact(block.row, i, sign * a) if a else 0

        def with_square(terms: dict[int, Exact]) -> list[tuple[Exact, dict[int, Exact]]] | None:
            both = products.copy()
            for (i, a), (j, b) in product(terms.items(), repeat=2):
                both[min(i, j), max(i, j)] += a * b
            return completed_squares({pair: w for pair, w in both.items() if w}, self.budget)

        squares = with_square({} if head is None else head.linear | {CONSTANT: -head.low})
        is_free = np.isinf(self.model.lower[variables]) & np.isinf(self.model.upper[variables])
        if squares is None and head is not None and not is_free.any():
            # A singular block needs a head that is exactly in its range. That is nearly the given one.
            given = np.array([head.linear.get(i, 0) for i in variables.tolist()], object)
            step = np.linalg.lstsq(block.matrix.toarray(), given.astype(float), rcond=_NEGATIVE)[0]
            halves = dict(zip(variables.tolist(), map(Fraction, step / 2), strict=True)) | {CONSTANT: 0}
            slopes: dict[int, Exact] = defaultdict(int)
            for (i, j), w in products.items():
                slopes[i] += w * halves[j]
                slopes[j] += w * halves[i]
            errors = 1.01 * np.abs(given - [slopes[i] for i in variables.tolist()]).astype(float)
            is_near = errors.max() <= _NEGATIVE * np.abs(given).max()
            if is_near and (squares := with_square(slopes | {CONSTANT: -head.low})) is not None:
                self._widen(found, variables, errors, 0.0)
        if squares is None:
            return False
        for weight, line in squares:
            if line.keys() == {CONSTANT}:
                found.constant += weight
                found.size += abs(float(weight)) + (0.0 if head is None else float(head.low) ** 2)
                continue
            root = Fraction(math.sqrt(weight))
            root = root if root * root <= weight else Fraction(float(root) * (1 - 4 * EPS))
            low = -root * line.pop(CONSTANT, 0)
            found.exact_tail.append(ExactRow({i: root * a for i, a in line.items()}, {}, low, low))
        return True

    def _head(self, block: Block, found: Completion) -> ExactRow | None:
        """An ℓ that should make the block convex. Whatever the floats here do, it is not negative at a covered point.

        In the block's whitened coordinates such an ℓ must lie in a circular cone. So the axis of that is projected onto
        the sums of bounds and rows.
        """
        from scipy.optimize import nnls

        order = len(block.variables)
        if order > DENSE_ORDER or not self.budget.spend(_HEAD_WORK):
            return None
        matrix = np.zeros((order, order))
        np.add.at(matrix, (block.left, block.right), block.weight / 2)
        matrix += matrix.T
        scale = 1 / np.sqrt(np.abs(matrix).max(axis=1))
        if (axes := spectrum(matrix * scale * scale[:, None], self.budget.clock, with_axes=True)) is None:
            return None
        values, largest = axes[0], np.abs(axes[0]).max()
        if np.count_nonzero(values < -_NEGATIVE * largest) != 1:
            return None
        whitening = scale[:, None] * axes[1] / np.sqrt(np.maximum(np.abs(values), _FLAT * largest))
        is_curved = np.abs(values) > order * _FLAT * largest
        offset = np.where(is_curved, np.sign(values), 0.0) * (block.slopes @ whitening) / 2
        size = found.size + abs(block.limit) + offset @ offset
        constant = float(found.constant) - np.sign(values) @ offset**2
        if not constant >= -_NEARLY * (size + np.abs(matrix).max()):
            return None
        slopes, lows, sources = self._inequalities(block.variables)
        if not 0 < len(lows) <= _MOST_GENERATORS:
            return None
        whitened = slopes @ whitening
        margins = -whitened @ offset - lows
        flat = max(
            _FLAT * size,
            EPS * (np.minimum(margins, 0) ** 2 / (whitened**2).sum(axis=1)).max(),
            EPS**2 * abs(matrix).max(),
        )
        generators = np.column_stack(
            [np.vstack([whitened, np.zeros(order)]), np.append(margins, 1) / math.sqrt(max(constant, flat))]
        )
        norms = np.linalg.norm(generators, axis=1)
        if not np.isfinite(generators / norms[:, None]).all():
            return None
        # A row alone comes first: it is mostly the very head that was written, as a singular block needs it.
        alignment = np.abs(whitened[:, 0]) / np.linalg.norm(whitened, axis=1) * [is_row for is_row, _, _ in sources]
        likely = [k for k in np.argsort(-alignment, kind="stable")[:_TRIED_ROWS] if 2 * alignment[k] ** 2 > 1]
        for is_used, sign in product([*(np.isin(range(len(norms)), [k, len(lows)]) for k in likely), True], (1, -1)):
            try:
                weights = nnls(generators.T / norms * is_used, sign * np.eye(order + 1)[0])[0]
            except RuntimeError:  # out of iterations
                continue
            weights = np.where(weights > _UNUSED, weights / norms, 0.0) if weights[:-1].any() else 0 * weights
            direction = weights @ generators
            depth = 2 * direction[0] ** 2 - direction @ direction
            if depth > (_NEGATIVE if is_used is True else _DEEP) * direction[0] ** 2:
                return self._combination(weights, sources, _HEADROOM / math.sqrt(depth))
        return None

    def _inequalities(self, variables: Array) -> tuple[Array, Array, list[tuple[bool, int, int]]]:
        """The bounds and the linear rows on these variables alone, as slopes·x ≥ lows, and (is a row, index, sign)."""
        model, rows, columns = self.model, self.model.rows, self._columns
        owner, place = ragged(np.diff(columns.indptr)[variables])
        entries = columns.indptr[variables][owner] + place
        used, which, hits = np.unique(columns.indices[entries], return_inverse=True, return_counts=True)
        is_inside = (hits == rows.lengths[used]) & ~rows.is_quadratic[used] & np.isfinite(self._tolerance[used])
        own, used = is_inside[which], used[is_inside][:_MOST_GENERATORS]
        slopes = np.zeros((int(is_inside.sum()), len(variables)))
        slopes[(np.cumsum(is_inside) - 1)[which[own]], owner[own]] = columns.data[entries[own]]
        slopes = np.vstack([np.eye(len(variables)), slopes[: len(used)]])
        places = [(False, i) for i in variables.tolist()] + [(True, r) for r in used.tolist()]
        lows = np.concatenate([model.lower[variables], rows.low[used], -model.upper[variables], -rows.high[used]])
        kept = np.flatnonzero(np.isfinite(lows) & np.tile(slopes.any(axis=1), 2))
        sources = [(*places[k % len(places)], 1 if k < len(places) else -1) for k in kept.tolist()]
        return np.vstack([slopes, -slopes])[kept], lows[kept], sources

    def _combination(self, weights: Array, sources: list[tuple[bool, int, int]], factor: float) -> ExactRow:
        """factor·Σ weight·(slopes·x − low), nearly. Simple ratios stay simple, since a singular block needs them."""
        model, unit = self.model, weights[:-1].max()
        mantissa, exponent = math.frexp(factor * unit)
        common = Fraction(math.ldexp(math.ceil(16 * mantissa), exponent - 4))
        head = Completion(0)
        head.add_to_head({}, -common * simplest(weights[-1] / unit))
        for k in np.flatnonzero(weights[:-1]).tolist():
            (is_row, index, sign), weight = sources[k], common * simplest(weights[k] / unit)
            row = (
                model.rows.exact_row(index)
                if is_row
                else ExactRow({index: 1}, {}, model.lower[index], model.upper[index])
            )
            low = sign * Fraction(row.low if sign > 0 else row.high) - Fraction(self._tolerance[index] if is_row else 0)
            head.add_to_head({i: sign * weight * a for i, a in row.linear.items()}, weight * low)
        return head.head

    @cached_property
    def _columns(self) -> Sparse:
        return self.model.rows.a.tocsc()

    @cached_property
    def _tolerance(self) -> Array:
        """What each row may be missed by anywhere in the box."""
        model = self.model
        reach = np.maximum(-model.lower, model.upper)
        tolerance = model.covered_miss(reach) * (1 + (model.rows.lengths + 4) * EPS)
        return np.where((model.rel_tol > 0) & model.rows.uses(np.isinf(reach)), np.inf, tolerance)
