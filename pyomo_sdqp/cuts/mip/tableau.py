"""The rows of the simplex tableau from which Gomory's cuts are made. verify/gomory.py makes them."""

import numpy as np

from ...backends.highs import BASIC
from ...model.model import Model
from ...runtime.arrays import Array
from ...verify.gomory import LEAST_FRACTION

_MOST_BASIC = 1000


def tableau_rows(model: Model, basis: Array, x: Array, most: int) -> Array:
    """Multipliers of the rows that isolate each of the most fractional integers."""
    none = np.empty((0, len(model.rows)))
    basic = np.flatnonzero(basis[: model.size] == BASIC)
    active = np.flatnonzero(basis[model.size :] != BASIC)
    if not 0 < len(basic) == len(active) <= _MOST_BASIC:
        return none
    fraction = np.abs(x - np.rint(x))[basic] * model.integer[basic]
    chosen = np.argsort(-fraction, kind="stable")[: min(most, np.count_nonzero(fraction > LEAST_FRACTION))]
    try:
        solved = np.linalg.solve(model.rows.a[active][:, basic].toarray().T, np.eye(len(basic))[:, chosen])
    except np.linalg.LinAlgError:
        return none
    multipliers = np.zeros((len(chosen), len(model.rows)))
    multipliers[:, active] = solved.T
    return multipliers
