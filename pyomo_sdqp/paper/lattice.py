"""The spacing of the values that a form on spins can take."""

import numpy as np

from ..model.lattice import Lattice
from ..runtime.arrays import EPS, row_sums
from ..runtime.exact import sums_are_exact
from .form import Form


def find_lattice(form: Form) -> Lattice:
    """The common step of the changes: with x = 1 − 2b, xᵀQx changes by −4 Σ (row sum)ᵢbᵢ + 8 Σᵢ<ⱼ qᵢⱼbᵢbⱼ."""
    if not form.all_spins or not form.couplings.nnz:
        return Lattice()
    terms = np.concatenate([4 * row_sums(form.couplings), 8 * form.couplings.data])
    abs_sum = form.abs_sum + abs(form.constant)
    if not form.error and sums_are_exact(abs_sum, form.q.data, np.array([form.constant])):
        return Lattice.of_exact_terms(terms, abs_sum)
    error = form.error + EPS * (4 * form.size * form.abs_sum + 2 * abs(form.constant))  # of the terms, and of a value
    return Lattice.of_rounded_terms(terms, 1, error)
