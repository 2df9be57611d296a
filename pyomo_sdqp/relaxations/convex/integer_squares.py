"""Multipliers for a box whose integers have concave squares of their own, with each square replaced by its secants.

Such an integer is held at a whole value, and a new column moves it along each secant. Nothing here is trusted.
"""

import numpy as np
import scipy.sparse as sp

from ...backends.highs import SolverAnswer
from ...runtime.arrays import Array, compressed
from ...runtime.clock import Clock
from ...verify.convex.envelopes import BoxRelaxation
from .solvers import Suggester

UNIT_SECANTS = 4  # this many secants on each side join neighbouring integers, and the others are longer
_DISTANCES = np.append(np.arange(UNIT_SECANTS), UNIT_SECANTS * 4.0 ** np.arange(5))


def suggest_with_secants(
    suggester: Suggester, node: BoxRelaxation, separable: Array, z: Array, clock: Clock
) -> SolverAnswer:
    """Solves the relaxation with secants for the `separable` integers. They are finest around z."""
    objective, scales = node.form.objective, suggester.scales
    chosen = np.flatnonzero(separable)
    centre = node.inside(np.rint(z))
    marks = centre[chosen, None, None] + np.outer([1, -1], _DISTANCES)
    marks = np.clip(marks, node.lower[chosen, None, None], node.upper[chosen, None, None])
    real = np.diff(marks) != 0
    start, stop = marks[..., :-1][real], marks[..., 1:][real]
    owner = chosen[np.nonzero(real)[0]]
    slopes = objective.c[owner] + objective.q.diagonal()[owner] * (start + stop)
    steps = (stop - start) / scales.columns[owner]

    lp = suggester.scaled(node, scales.objective * np.where(separable, 0.0, objective.c))
    size = len(lp.cost)
    a = sp.csr_array((lp.rows.data, lp.rows.indices, lp.rows.starts), shape=(len(lp.low), size))
    held = centre / scales.columns
    lp = lp._replace(
        cost=np.append(lp.cost, scales.objective * slopes * scales.columns[owner]),
        lower=np.append(np.where(separable, held, lp.lower), np.minimum(steps, 0)),
        upper=np.append(np.where(separable, held, lp.upper), np.maximum(steps, 0)),
        rows=compressed(sp.hstack([a, a[:, owner]], format="csr")),
    )
    answer = suggester.solve(lp, suggester.hessian.where(~separable[suggester.hessian.row]), clock)
    if answer.x is not None:
        answer = answer._replace(x=answer.x[:size] + np.bincount(owner, answer.x[size:], size))
    return suggester.unscaled(node, answer, scales.objective)
