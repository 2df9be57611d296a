"""The spacing of the values that an objective on discrete variables can take."""

import math
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array, entry_rows, off_diagonal
from ..runtime.exact import sums_are_exact
from ..tolerances import LATTICE_STEP_SHARE
from .model import Model

_USEFUL_ERROR = 1e-3  # of a step: with more, the lattice is not worth using
_FINEST_STEP = 1e-7  # of the largest term: any floats have a common step below this
_NO_REMAINDER = 1e-4  # of a step. What it hides goes into the lattice's error


@dataclass(frozen=True)
class Lattice:
    """Any two values differ by a multiple of `step`, to within `error`. A step of 0 says nothing."""

    step: float = 0.0
    error: float = 0.0

    @classmethod
    def of_exact_terms(cls, terms: Array, abs_sum: float) -> "Lattice":
        """For whole multiples of these terms, where `sums_are_exact` up to `abs_sum`."""
        unit = math.ldexp(1.0, math.frexp(abs_sum)[1] - 56)
        return cls(float(np.gcd.reduce((terms / unit).astype(np.int64))) * unit)

    @classmethod
    def of_rounded_terms(cls, terms: Array, counts: Array | int, error: float) -> "Lattice":
        """For up to `counts` of each term, in a sum that is known to within `error`."""
        if not (step := common_step(np.abs(terms))):
            return cls()
        error += float((np.abs(terms - step * np.rint(terms / step)) * counts).sum())
        return cls(step, error) if error < _USEFUL_ERROR * step else cls()

    def rounded_down(self, bound: float, value: float) -> float:
        """The bound, lowered to the lattice through the attained `value`."""
        if not (self.step and math.isfinite(bound) and math.isfinite(value)):
            return bound
        steps = math.floor((bound - value + self.error) / self.step + LATTICE_STEP_SHARE)
        return min(bound, value + self.step * steps + self.error)


def model_lattice(model: Model) -> Lattice:
    """With x = lower + width·k for whole k, and since k² − k is even, and zero where k has two values."""
    stored = model.objective
    used = (np.diff(stored.q.indptr) > 0) | (stored.c != 0)
    width = np.where(used, model.upper - model.lower, 0)
    if not (model.discrete[used].all() and np.isfinite(width).all() and width.any()):
        return Lattice()
    lower = np.where(used, model.lower, 0)
    scale = np.where(model.two_valued, width, np.minimum(width, 1))
    shifted = stored.shifted(lower, scale)
    own = shifted.q.diagonal()
    most = np.where(model.two_valued, 1, width)
    couplings = off_diagonal(shifted.q)
    terms = np.concatenate([2 * couplings.data, own + shifted.c, 2 * own * ~model.two_valued])
    counts = np.concatenate([most[entry_rows(couplings)] * most[couplings.indices], most, most**2])[terms != 0]
    terms = terms[terms != 0]
    if not len(terms):
        return Lattice()
    reach = np.abs(lower) + width
    abs_sum = 4 * model.sizes.at(reach)
    is_whole = not (lower % 1).any() and not (scale % 1).any() and not model.coefficient_error.at(reach)
    if is_whole and sums_are_exact(abs_sum, stored.q.data, stored.c, np.array([stored.constant])):
        return Lattice.of_exact_terms(terms, abs_sum)
    return Lattice.of_rounded_terms(terms, counts, 8 * model.error(reach))


def common_step(terms: Array) -> float:
    """Euclid's algorithm on floats, for objectives that are whole numbers times any factor."""
    largest = terms.max()
    step = largest
    while step > _FINEST_STEP * largest:
        remainders = np.abs(terms - step * np.rint(terms / step))
        remainders = remainders[remainders > _NO_REMAINDER * step]
        if not len(remainders):
            counts = np.rint(terms / step)
            return float(terms @ counts / (counts @ counts))
        step = remainders.min()
    return 0.0
