"""The bound on a semidefinite program, from any dual point.

Dualize the rows: M = Q − Σ λᵣAᵣ. If Diag(y) − M ⪰ 0, then constant + λ·rhs + max{y·u : lo ≤ u ≤ hi, Σu ≤ trace} bounds
the relaxation. Engines only suggest y and λ, and y is raised here until the matrix is verified: by Cholesky, by
Lanczos, or by diagonal dominance.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ...model.squares import box_support
from ...runtime.arrays import EPS, HUGE, TINY, Array, absolute, entry_rows, squared_norms, with_data
from ...runtime.clock import Clock
from ...runtime.spectrum import spectrum
from ...tolerances import ROOT_RISK, ROW_ROUNDINGS
from ..bound import NO_BOUND, Bound
from ..certified import certified
from .cholesky import Band, dense_flops, dense_test
from .elimination import SparseCholesky
from .lanczos import NORM, Lanczos
from .program import Sdp
from .vectors import pulls, top_ritz_value

CHOLESKY = "Cholesky factorisation of the dual matrix"
DOMINANCE = "diagonal dominance of the dual matrix"
LANCZOS = "Lanczos test of the dual matrix from a random start (failure probability under 1e-9)"

_EIGENVALUE_ORDER = 300  # up to here the least shift is computed outright
_FLOPS_PER_SECOND = 3e10  # only the ratio of these two matters; they pick a method, never a result
_ENTRIES_PER_SECOND = 2.5e9
_LANCZOS_STEPS = 14  # times √(spread/room)
_LANCZOS_HANDICAP = 1.5  # a factorisation risks nothing, so it may take this much longer
_BAND_HANDICAP = 1.5  # a band's flops are slower than dense ones
_DENSE_ORDER = 250  # up to here, and
_DENSE_SHARE = 0.1  # with this share of its entries, a matrix is factored whole
_ELIMINATION_ORDER = 4096  # past this, the sets of bits that find an order are too long
_BAND_SEARCH_FLOPS = 1e8  # with less scattered work than this, a band can't repay the search for it
_MOST_FACTOR_ENTRIES = 4e7
_GRACE = 0.25  # seconds that a stopped run may still spend on its bound
_MOST_GRACE_ENTRIES = 2e6  # with more, setting up Lanczos would use them up
_AT_BOUND = 1e-5  # a square this near its bound gets a multiplier there
_LEAST_PART = 1e-30  # so that Z = 0 still gives a direction
_PAD = 1e-4  # of the least shift: room for the factorisation
_LEAST_MARGIN = 1e-9  # so that the padding is never zero
_SHIFT_RESOLUTION = 1e-8  # Lanczos stops this near its Ritz value

_Test: TypeAlias = Callable[[Any, Array], bool]  # as `dense_test`


class RiskBudget:
    """Random starts for Lanczos tests. The k-th may fail with probability total/(k(k+1)), and all with `total`."""

    def __init__(self, rng: np.random.Generator, total: float = ROOT_RISK) -> None:
        self.rng = rng
        self._total = total
        self._tests = 0

    def next_risk(self) -> float:
        self._tests += 1
        return self._total / (self._tests * (self._tests + 1))


class Dual:
    """A suggested dual point. Unless y is given whole, it follows from the vectors and the bounds' multipliers."""

    def __init__(
        self,
        sdp: Sdp,
        vectors: Array,
        multipliers: Array | None = None,
        bound_multipliers: Array | None = None,
        y: Array | None = None,
    ) -> None:
        rows = sdp.rows
        multipliers = np.zeros(len(rows)) if multipliers is None else multipliers
        multipliers = np.where(rows.equal, multipliers, np.maximum(multipliers, 0))
        self.sdp = sdp
        self.couplings, self.diagonal = sdp.dualized(multipliers)
        self._absolute = absolute(self.couplings) if sp.issparse(self.couplings) else np.abs(self.couplings)
        self.row_sums = self._absolute @ np.ones(sdp.size)
        self._isolated = self.row_sums == 0
        self._step_entries = self.couplings.size + 8 * sdp.size  # that a step of Lanczos reads
        self.offset = sdp.constant + float(multipliers @ rows.rhs) + self._dualizing_error(multipliers)
        self._vectors = vectors
        self._given = bound_multipliers
        if y is not None:
            self.y = y

    def _dualizing_error(self, multipliers: Array) -> float:
        """What the bound must add for the rounding of M and λ·rhs, and for the errors of the sides."""
        rows = self.sdp.rows
        error = 2 * EPS * abs(self.sdp.constant)
        if multipliers.any():
            reach = np.sqrt(self.sdp.hi)
            sizes = np.abs(rows.coefficient) * reach[rows.left] * reach[rows.right]
            abs_sum = np.abs(multipliers[rows.row_of_entry]) @ sizes + np.abs(multipliers) @ np.abs(rows.rhs)
            abs_sum += reach @ (self._absolute @ reach) + np.abs(self.diagonal) @ self.sdp.hi
            error += (np.count_nonzero(multipliers) + ROW_ROUNDINGS) * EPS * float(abs_sum)
            error += float(np.abs(multipliers[: len(self.sdp.slack)]) @ self.sdp.slack)
        return error

    @cached_property
    def _squares(self) -> Array:
        return squared_norms(self._vectors)

    @cached_property
    def y(self) -> Array:
        sdp, u = self.sdp, self._squares
        pull = pulls(self.couplings, self._vectors)
        stationary = self.diagonal + pull / np.maximum(u, TINY)
        given = self._given
        if given is None:
            at_hi, at_lo = u >= sdp.hi * (1 - _AT_BOUND), (u <= sdp.lo * (1 + _AT_BOUND)) & (sdp.lo > 0)
            given = np.where(np.where(stationary > 0, at_hi, at_lo), stationary, 0)
        return np.where(self._isolated, self.diagonal, np.where(sdp.fixed, stationary, given))

    @cached_property
    def _direction(self) -> Array:
        """The direction in which y is raised, per unit of bound. A variable with a far bound gets little."""
        sdp = self.sdp
        lengths = np.sqrt(self._squares)
        part = lengths * (self._absolute @ lengths)
        direction = np.where(self._isolated, 0, (part + part.mean() + _LEAST_PART) / sdp.hi)
        varying = ~sdp.fixed & ~self._isolated
        budget = sdp.trace - sdp.lo[sdp.fixed].sum()
        if 0 < budget < 0.5 * sdp.hi[varying].sum():  # rows, not bounds, limit these squares
            direction[varying] = (direction @ (sdp.hi * varying)) / budget
        cost = box_support(direction, sdp.lo, sdp.hi, sdp.trace)
        return direction / cost if cost > 0 else direction

    def value(self, y: Array) -> float:
        """The bound that y gives, if it is valid."""
        y = np.where(self._isolated, self.diagonal, y)  # these rows are left out of every test, so they must be exact
        value = self.offset + box_support(y, self.sdp.lo, self.sdp.hi, self.sdp.trace)
        return math.inf if math.isnan(value) else value

    @cached_property
    def estimate(self) -> float:
        """The bound if y needed no raising."""
        return self.value(self.y)

    def dominant(self) -> Bound:
        """The bound by diagonal dominance, which needs no test: 2|m|·|Zᵢⱼ| ≤ |m|(t·Zᵢᵢ + Zⱼⱼ/t) for any t > 0."""
        return self._by_dominance(self.row_sums)

    def dominant_at(self, x: Array) -> Bound:
        """With tᵢⱼ = xⱼ/xᵢ, which is tight where Z has the magnitudes x. TINY pays for products that underflow."""
        return self._by_dominance((self._absolute @ x + TINY) / x) if (x >= 0).all() else self.dominant()

    def dominant_with(self, ratios: Array) -> Bound:
        """With tᵢⱼ given for each stored entry above the diagonal of `sdp.couplings`. For rows on the diagonal only."""
        couplings, rows, n = self.sdp.couplings, self.sdp.rows, self.sdp.size
        if (rows.left != rows.right).any() or not (ratios > 0).all():
            return self.dominant()
        upper = entry_rows(couplings) < couplings.indices
        i, j, weight = entry_rows(couplings)[upper], couplings.indices[upper], np.abs(couplings.data[upper])
        return self._by_dominance(np.bincount(i, weight * ratios, n) + np.bincount(j, weight / ratios, n))

    def _by_dominance(self, sums: Array) -> Bound:
        """`sums` holds Σⱼ|mᵢⱼ|·tᵢⱼ."""
        terms = np.diff(self.couplings.indptr) if sp.issparse(self.couplings) else self.sdp.size
        y = self.diagonal + sums + EPS * ((terms + 4) * sums + np.abs(self.diagonal) * ~self._isolated)
        return certified(self.value(y), DOMINANCE)

    def _margins(self, y: Array) -> Array:
        """The diagonal of Diag(y) − M, with 1 for a variable that is coupled to none."""
        return np.where(self._isolated, 1.0, y - self.diagonal)

    @property
    def least_excess(self) -> float:
        """About the least that a verified bound must exceed the estimate by, from Ritz values. It proves nothing."""
        return top_ritz_value(self.couplings, self.y - self.diagonal, self._direction, self._vectors)

    @cached_property
    def _factorisation(self) -> tuple[float, _Test]:
        """The flops of the cheapest test that fits in memory, and that test."""
        n = self.sdp.size
        choices: list[tuple[float, _Test]] = [
            (dense_flops(n) if n * n <= _MOST_FACTOR_ENTRIES else math.inf, dense_test)
        ]
        try_band = self.couplings.nnz < _DENSE_SHARE * n * n
        if try_band and n <= _ELIMINATION_ORDER:
            elimination = SparseCholesky.of(self.couplings)
            choices.append((elimination.flops, elimination.test))
            try_band = elimination.scattered_flops > _BAND_SEARCH_FLOPS
        if try_band and (band := Band.of(self.couplings)).entries <= _MOST_FACTOR_ENTRIES:
            choices.append((_BAND_HANDICAP * band.flops, band.test))
        return min(choices, key=lambda choice: choice[0])

    def _cholesky_test(self, room: float) -> _Test | None:
        """The cheapest factorisation, or None if fill-in makes each clearly slower than Lanczos."""
        n = self.sdp.size
        if n <= _DENSE_ORDER or not sp.issparse(self.couplings):
            return dense_test
        flops, test = self._factorisation
        spread = float(np.abs(self._margins(self.y))[~self._isolated] @ self._squares[~self._isolated])
        steps = min(_LANCZOS_STEPS * math.sqrt(spread / max(room, TINY)), 4.0 * n)
        lanczos = steps * self._step_entries / _ENTRIES_PER_SECOND
        return test if n <= _EIGENVALUE_ORDER or flops / _FLOPS_PER_SECOND < _LANCZOS_HANDICAP * lanczos else None

    def _lanczos(self, y: Array, start: Array) -> tuple[Lanczos, Array]:
        """Lanczos on M − Diag(y), scaled by D^(-1/2) on both sides. Rows are sorted by length, which helps branches."""
        couplings = self.couplings if sp.issparse(self.couplings) else sp.csr_array(self.couplings)
        margins = self._margins(y)
        scale = np.maximum(margins, self.row_sums / (NORM - 1))
        root = 1 / np.sqrt(scale)
        scaled = with_data(couplings, couplings.data * root[entry_rows(couplings)] * root[couplings.indices])
        order = np.argsort(np.diff(couplings.indptr), kind="stable")
        order = order[~self._isolated[order]]
        position = np.zeros(len(y), np.int32)
        position[order] = np.arange(len(order))
        scaled = scaled[order]
        scaled.indices = position[scaled.indices]
        return Lanczos(scaled, (-margins / scale)[order], start[order]), np.where(self._isolated, 0, scale)

    def _batch(self) -> int:
        """The steps of Lanczos between two looks at the clock."""
        return int(np.clip(2e7 / self._step_entries, 2, 64))

    def within(self, target: float, risk_budget: RiskBudget, clock: Clock) -> Bound | None:
        """A bound no greater than `target`, or None if this dual point doesn't give one."""
        room = target - self.estimate
        if not room > 0:
            return None
        y = self.y + 0.99 * room * self._direction
        if self._isolated.all():
            return self.dominant()
        if not (self._margins(y) > 0).all():
            return None
        if (test := self._cholesky_test(room)) is None:
            return certified(self.value(y), LANCZOS) if self._passes_lanczos(y, risk_budget, clock) else None
        return certified(self.value(y), CHOLESKY) if test(self.couplings, self._margins(y)) else None

    def _passes_lanczos(self, y: Array, risk_budget: RiskBudget, clock: Clock) -> bool:
        lanczos, _ = self._lanczos(y, risk_budget.rng.standard_normal(len(y)))
        needed = lanczos.needed(risk_budget.next_risk())
        while not clock.expired and len(lanczos.alpha) < 200_000:
            lanczos.advance(self._batch())
            growth = lanczos.growth(-lanczos.rounding)
            if growth > needed or growth == -math.inf:
                return growth > needed
        return False

    def best(self, risk_budget: RiskBudget, clock: Clock) -> Bound:
        """About the least bound that this dual point gives. It comes quickly even if the clock has run out."""
        late = clock.expired and self._step_entries > _MOST_GRACE_ENTRIES
        if late or self._isolated.all() or not np.isfinite(self.y).all():
            return self.dominant()
        small = self.sdp.size <= _EIGENVALUE_ORDER
        return min(self.dominant(), self._best_by_eigenvalue() if small else self._best_by_lanczos(risk_budget, clock))

    def _best_by_eigenvalue(self) -> Bound:
        couplings = self.couplings.toarray() if sp.issparse(self.couplings) else self.couplings
        with np.errstate(all="ignore"):
            root = 1 / np.sqrt(np.where(self._isolated, 1, self._direction))
            matrix = (couplings - np.diag(self._margins(self.y))) * root[:, None] * root
        if (found := spectrum(matrix, Clock())) is None:
            return NO_BOUND
        shift = max(float(found[0][-1]), 0.0)
        spread = float(np.abs(self._margins(self.y)) @ self._squares + _LEAST_MARGIN)
        pad = _PAD * shift + 4 * (len(root) + 2) ** 2 * EPS * spread
        for _ in range(12):
            y = self.y + (shift + pad) * self._direction
            if dense_test(couplings, self._margins(y)):
                return certified(self.value(y), CHOLESKY)
            pad *= 10
        return NO_BOUND

    def _best_by_lanczos(self, risk_budget: RiskBudget, clock: Clock) -> Bound:
        y = np.maximum(self.y, self.diagonal)
        lanczos, scale = self._lanczos(y, risk_budget.rng.standard_normal(len(y)))
        shift = self.least_shift(lanczos, risk_budget, clock)
        return certified(self.value(y + shift * scale), LANCZOS) if shift < math.inf else NO_BOUND

    def least_shift(
        self, lanczos: Lanczos, risk_budget: RiskBudget, clock: Clock, enough: float = _SHIFT_RESOLUTION
    ) -> float:
        """A bound on the largest eigenvalue, within a tenth of it and `enough` if there is time."""
        needed = lanczos.needed(risk_budget.next_risk())
        grace = Clock(_GRACE)
        shift = math.inf
        while len(lanczos.alpha) < 5000 and not (clock.expired and grace.expired):
            lanczos.advance(self._batch())
            shift = lanczos.least_above(needed)
            if shift <= 1.1 * lanczos.least_above(-HUGE) + enough:
                break
        return shift + lanczos.rounding
