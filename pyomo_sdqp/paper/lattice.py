"""The spacing of the values that a form on spins can take."""

import math

import numpy as np

from ..model.lattice import USEFUL_ERROR, Lattice, common_step
from ..runtime.arrays import EPS, row_sums
from ..runtime.exact import sums_are_exact
from .form import Form


def find_lattice(form: Form) -> Lattice:
    """The common step of the changes: with x = 1 − 2b, xᵀQx changes by −4 Σ (row sum)ᵢbᵢ + 8 Σᵢ<ⱼ qᵢⱼbᵢbⱼ."""
    if not form.all_spins or not form.couplings.nnz:
        return Lattice()
    terms = np.concatenate([4 * row_sums(form.couplings), 8 * form.couplings.data])
    if not form.error and sums_are_exact(form.abs_sum + abs(form.constant), form.q.data, np.array([form.constant])):
        unit = math.ldexp(1.0, math.frexp(form.abs_sum + abs(form.constant))[1] - 56)
        return Lattice(float(np.gcd.reduce((terms / unit).astype(np.int64))) * unit)
    step = common_step(np.abs(terms))
    error = form.error + EPS * (4 * form.size * form.abs_sum + 2 * abs(form.constant))  # of the terms, and of a value
    error += float(np.abs(terms - step * np.rint(terms / step)).sum()) if step else 0.0
    return Lattice(step, error) if error < USEFUL_ERROR * step else Lattice()
