"""The presolved model in arrays again. What floats can't hold is kept beside them, or is rounded outward."""

import numpy as np

from ..model.canonicalize import Canonical
from ..model.domains import Domains
from ..objective import Quadratic, Written
from ..problem import LazyNames, Objective
from ..rows import ExactRow, RowSystem
from ..runtime.arrays import Array, symmetric
from ..runtime.exact import round_up
from .exact_model import ExactModel, PresolveRow
from .numbers import round_down
from .reductions.binary_pairs import is_tie

_LEAST_NUMBER = 1e-300  # a float still holds it to the last bit


def restate(model: ExactModel, original: Canonical, kept: Array) -> Canonical:
    """The new variables are the `kept` ones. Any of these that were taken out are held at zero.

    Raises OverflowError if a number is out of the range of floats.
    """
    size = len(kept)
    position = np.full(model.size, -1)
    position[kept] = np.arange(size)
    rows = sorted(model.live_rows(), key=lambda row: bool(row.products))
    system = RowSystem.of(size, rows if size == model.size else _renumbered(rows, position.tolist()))
    _check_range(np.array([float(number) for number in system.notes.unrounded.values()]))
    objective = original.objective
    if model.objective.changed:
        objective = _objective(model.objective.written(position, size), objective.sense)
    return Canonical(
        objective,
        _domains(model, original, kept),
        original.model.integer[kept],
        system,
        np.array([is_tie(row) for row in rows], bool),
        np.zeros(len(rows), bool),
        original.convex,
        LazyNames(kept.tolist(), original.variable_names.__getitem__),
        LazyNames([row.source for row in rows], original.row_names.__getitem__),
        original.convex_names,
        original.sets and original.sets.renumbered(position),
    )


def _domains(model: ExactModel, original: Canonical, kept: Array) -> Domains:
    """A hole is among the rows. An end that presolve has moved is rounded outward, and so has no error."""
    given = original.domains
    lower, upper, bound_error = map(np.array, (given.lower, given.upper, given.bound_error))
    two_valued = original.model.two_valued.copy()
    for i in model.bound_reasons:
        lower[i], upper[i] = round_down(model.lower[i]), round_up(model.upper[i])
        two_valued[i] = model.two_valued[i]
        bound_error[i] = 0
    removed = list(model.removed)
    lower[removed] = upper[removed] = bound_error[removed] = 0
    two_valued &= lower < upper
    return Domains(lower[kept], upper[kept], np.zeros(len(kept)), two_valued[kept], bound_error[kept])


def _renumbered(rows: list[PresolveRow], position: list[int]) -> list[ExactRow]:
    return [
        ExactRow(
            {position[i]: a for i, a in row.linear.items()},
            {(position[i], position[j]): w for (i, j), w in row.products.items()},
            *(row.low, row.high, row.side_error, row.offset_size, row.decimal, row.cancellation),
        )
        for row in rows
    ]


def _objective(written: Written, sense: str) -> Objective:
    n = written.size
    weights = written.weight.values
    _check_range(weights)
    inside = written.right < n
    border = np.bincount(written.left[~inside], weights[~inside], n + 1).astype(float)
    q = symmetric(n, written.left[inside], written.right[inside], weights[inside])
    q.sort_indices()
    is_rounded = written.weight.remembered is not None
    return Objective(Quadratic(q, border[:n], float(border[n])), sense, written if is_rounded else None)


def _check_range(numbers: Array) -> None:
    if (np.abs(numbers) < _LEAST_NUMBER).any():
        raise OverflowError("a coefficient is too small for a float")
