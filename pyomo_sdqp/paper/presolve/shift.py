"""The objective in shifted variables, and an account of what rounding does to it."""

from dataclasses import dataclass

import numpy as np

from ...errors import RefusalError
from ...objective import Quadratic, Written, error_model
from ...problem import Objective, exact_objective, stored_objective, written_objective
from ...runtime.arrays import EPS, Array, entry_rows, finite_part, row_sums, with_data, without
from ...runtime.exact import Rationals, multiples_of, sums_are_exact
from ...tolerances import SHIFT_ROUNDINGS

_FEW_TERMS = 500  # fractions cost little for so few
_WIDE = 100
_FEW_WRITTEN_TERMS = 30_000
_VISIBLE = 1e-7  # of the smallest coefficient: a tenth of the default gap
_NOISE = 16 * EPS  # a coefficient this small beside the terms it came from is a failed cancellation
_CANCELLATION = 1e3  # past this loss, the shift is done again in fractions


@dataclass(frozen=True)
class Shift:
    """x = offset + scale·y with |y| ≤ reach. The offset is a rounding of the middle of the two `ends`."""

    ends: tuple[Array, Array]
    scale: Array
    reach: Array

    @property
    def offset(self) -> Array:
        return self.ends[0] / 2 + self.ends[1] / 2

    def exact_offset(self) -> Rationals:
        """Followed by a 1."""
        twice = Rationals.of(np.append(self.ends[0], 1)) + Rationals.of(np.append(self.ends[1], 1))
        return Rationals(twice.numerators, 2 * twice.denominator)


def shift_objective(problem: Objective, shift: Shift, bound_error: Array) -> tuple[Quadratic, float, Quadratic | None]:
    """The objective in y, a bound on its error, and a coefficient error to add at |y| if some y has a wide range."""
    stored = stored_objective(problem)
    offset = shift.offset
    reach = finite_part(shift.reach)
    written = written_objective(problem)
    sizes, roundings = error_model(stored, written)
    extent = np.abs(offset) + shift.scale * reach
    if not np.isfinite(magnitude := sizes.at(extent)):
        raise RefusalError("the objective overflows within the variables' bounds: rescale the model")
    objective = stored.shifted(offset, shift.scale)
    if not roundings and not bound_error.any() and multiples_of(0.5, offset, shift.scale, *shift.ends):
        most = magnitude if (extent >= 1).all() else sizes.at(np.maximum(extent, 1))
        if sums_are_exact(most, stored.q.data, stored.c, np.array([stored.constant])):
            return objective, 0.0, None

    abs_sum = sizes.shifted(np.abs(offset), shift.scale)
    roundings += SHIFT_ROUNDINGS + bool(offset.any()) * stored.roundings
    lossy = roundings > SHIFT_ROUNDINGS and _has_cancelled(objective, abs_sum, shift)
    lossy = lossy or _hides_small_terms(written, roundings * EPS * abs_sum.at(reach))
    if lossy and (polynomial := exact_objective(problem)) is not None:
        objective = polynomial.shifted(shift.exact_offset(), shift.scale)
        abs_sum = objective.absolute()
        roundings = SHIFT_ROUNDINGS
    coefficient_error = abs_sum.scaled(roundings * EPS)
    if bound_error.any():
        coefficient_error = _with_bound_error(coefficient_error, stored, sizes, shift, bound_error)
    objective, dropped = _without_noise(objective, abs_sum, reach)
    if not (np.isinf(shift.reach) | (shift.scale * reach >= _WIDE)).any():
        return objective, coefficient_error.at(reach) + dropped, None
    return objective, coefficient_error.constant + dropped, coefficient_error


def _has_cancelled(objective: Quadratic, abs_sum: Quadratic, shift: Shift) -> bool:
    """Have many digits cancelled, over the whole box or in one coefficient of an unbounded variable?"""
    reach = finite_part(shift.reach)
    unbounded = np.isinf(shift.reach)
    net = objective.absolute()
    if abs_sum.at(reach) > (_CANCELLATION if objective.q.nnz > _FEW_TERMS else 10) * net.at(reach):
        return True
    if not unbounded.any():
        return False
    lost = (abs_sum.q[unbounded] > _CANCELLATION**3 * net.q[unbounded]).nnz
    return bool(lost or (abs_sum.c > _CANCELLATION**2 * net.c)[unbounded].any())


def _hides_small_terms(written: Written | None, error: float) -> bool:
    """Is the error large beside the smallest term, as under a large penalty, in a model small enough for fractions?"""
    if written is None or written.products is None or written.expanded_length > _FEW_WRITTEN_TERMS:
        return False
    lone = np.abs(written.lone_coefficients)
    return bool(error > _VISIBLE * lone[lone > 0].min(initial=np.inf))


def _with_bound_error(
    coefficient_error: Quadratic, stored: Quadratic, sizes: Quadratic, shift: Shift, bound_error: Array
) -> Quadratic:
    """Add what rounded bounds can cost: a true point is within `bound_error` of ours, times the slope there."""
    slope = np.abs(stored.c + 2 * (stored.q @ shift.offset))
    slope += _NOISE * len(slope) * (sizes.c + 2 * (sizes.q @ np.abs(shift.offset)))
    pull = sizes.q @ bound_error
    return Quadratic(
        coefficient_error.q,
        coefficient_error.c + 2 * shift.scale * pull,
        coefficient_error.constant + float(bound_error @ (slope + pull)),
    )


def _without_noise(objective: Quadratic, abs_sum: Quadratic, reach: Array) -> tuple[Quadratic, float]:
    """Drop terms that are only rounding, since they would hide the structure. Also returns the most they could add."""
    noise = (np.abs(objective.c) <= _NOISE * abs_sum.c) & (reach > 0)
    q = objective.q
    rows = entry_rows(q)
    terms = np.abs(q.data) * reach[rows] * reach[q.indices]
    sums = row_sums(with_data(q, terms))
    negligible = (terms > 0) & (terms <= EPS * np.maximum(sums[rows], sums[q.indices]))
    dropped = float(np.abs(objective.c[noise]) @ reach[noise] + terms[negligible].sum())
    return Quadratic(without(q, negligible), np.where(noise, 0, objective.c), objective.constant), dropped
