"""Detects constraints that are written as penalties in a problem on spins. No bound depends on the answer."""

import numpy as np

from ...paper.form import NO_ANCHOR, Form
from ...runtime.arrays import Array, row_sums, with_data

_CANCELLED = 0.8  # fields against row norms: 1 to 1.5 at a good point of a graph with no penalties
_LEAP = 4.0  # between two neighbours among the couplings' sorted sizes
_FEW = 0.1  # entries for each spin: fewer than this on one side of a leap are mere outliers
_CHANCE_SMALL = 10  # entries: the smallest few of any random weights lie far apart
_SAMPLE = 10_000


def has_penalties(form: Form, spins: Array) -> bool:
    """Does the objective seem to hold penalty terms? `spins` is a good point, such as a rounded one."""
    return _fields_cancel(form, spins) or _has_two_scales(form)


def _fields_cancel(form: Form, spins: Array) -> bool:
    """Are the local fields small beside the rows' norms? A penalty's couplings cancel where its constraint holds."""
    couplings = form.couplings
    fields = np.abs(couplings @ spins.astype(float))
    norms = np.sqrt(row_sums(with_data(couplings, couplings.data**2)))
    if form.anchor != NO_ANCHOR:
        fields[form.anchor] = norms[form.anchor] = 0
    return bool(fields.sum() < _CANCELLED * norms.sum())


def _has_two_scales(form: Form) -> bool:
    """Is there a leap in the couplings' sorted sizes? This finds penalties too short or few to show in the fields."""
    couplings = form.couplings
    stride = 1 + couplings.nnz // _SAMPLE
    picked = np.arange(0, couplings.nnz, stride)
    rows = np.searchsorted(couplings.indptr, picked, side="right") - 1
    picked = picked[(rows != form.anchor) & (couplings.indices[picked] != form.anchor)]
    sizes = np.sort(np.abs(couplings.data[picked]))
    outliers = int(_FEW * form.size / stride)
    sizes = sizes[max(outliers + len(sizes) // 100, _CHANCE_SMALL) : len(sizes) - outliers]
    return bool((sizes[1:] > _LEAP * sizes[:-1]).any())
