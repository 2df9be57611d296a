"""Writing the presolved model as a Problem. What floats can't hold goes into its Origin, or is rounded outward."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..model.canonicalize import Canonical
from ..model.domains import Domains
from ..objective import Numbers, Written
from ..problem import (
    LazyNames,
    Origin,
    Problem,
    ReadingErrors,
    origin_of,
    row_arguments,
    variable_name,
    with_origin,
    written_objective,
)
from ..rows import RowSystem
from ..runtime.arrays import Array, symmetric
from .exact_model import ExactModel, PresolveRow
from .numbers import float_above, float_below
from .paper_class import in_class

_LEAST_NUMBER = 1e-300  # a float still holds it to the last bit


def restate(model: ExactModel, canonical: Canonical, domains: Domains | None, kept: Array, fitting: bool) -> Problem:
    """The new variables are the `kept` ones. Any of these that were taken out are held at zero.

    Raises OverflowError if a number is out of the range of floats.
    """
    old = canonical.problem
    size = len(kept)
    position = np.full(old.size, -1)
    position[kept] = np.arange(size)
    variables, bound_errors = _variables(model, canonical, domains, kept)
    notes = None
    arguments: dict[str, Any]
    if fitting:
        rows = in_class(model, position.tolist(), size)
        arguments, sources = rows.arguments | {"integer": False}, rows.sources
        reading_errors = ReadingErrors(bound_errors, rows.side_errors, rows.coefficients)
    else:
        linear = [row for row in model.live_rows() if not row.products]
        quadratic = [row for row in model.live_rows() if row.products]
        system = _system(linear + quadratic, position.tolist(), size, renumber=size < old.size)
        arguments, notes = row_arguments(system, len(linear)), system.notes
        sources = {"linear": [row.source for row in linear], "quadratic": [row.source for row in quadratic]}
        reading_errors = ReadingErrors(bound_errors, np.empty(0), Numbers.of([]))
    objective, written = (old.q, old.c, old.constant), written_objective(old)
    if model.objective.changed:
        objective, written = _objective(model.objective.written(position, size))
    labels = _labels(old, kept)
    problem = Problem(*objective, sense=old.sense, convex=old.convex, labels=labels, **variables | arguments)
    names: dict[str, Sequence[str]] = {
        group: LazyNames(own, canonical.row_names.__getitem__) for group, own in sources.items()
    }
    if "convex" in origin_of(old).names:
        names["convex"] = origin_of(old).names["convex"]
    problem.notes = list(old.notes)
    return with_origin(problem, Origin(names, "", reading_errors, written, notes))


def _labels(old: Problem, kept: Array) -> Sequence[Any] | None:
    if len(kept) == old.size:
        return old.labels
    if isinstance(old.labels, tuple):
        return [old.labels[i] for i in kept.tolist()]
    return LazyNames(kept.tolist(), partial(variable_name, old))


def _variables(
    model: ExactModel, canonical: Canonical, domains: Domains | None, kept: Array
) -> tuple[dict[str, Any], Array]:
    original = canonical.model
    lower, upper, two_valued = original.lower.copy(), original.upper.copy(), original.two_valued.copy()
    bound_error = np.zeros(model.size)
    if domains is not None:
        # `canonicalize` widens these ends again.
        bound_error = np.where(original.integer, 0.0, domains.bound_error)
        lower, upper = np.where(bound_error > 0, domains.lower, lower), np.where(bound_error > 0, domains.upper, upper)
    for i in model.bound_reasons:
        lower[i], upper[i] = float_below(model.lower[i]), float_above(model.upper[i])
        two_valued[i] = model.two[i]
        bound_error[i] = 0
    gone = list(model.gone)
    lower[gone] = upper[gone] = bound_error[gone] = 0
    arrays = {"lower": lower, "upper": upper, "two_valued": two_valued & (lower < upper), "integer": original.integer}
    return {name: array[kept] for name, array in arrays.items()}, bound_error[kept]


def _system(rows: list[PresolveRow], position: list[int], size: int, renumber: bool) -> RowSystem:
    for row in rows if renumber else ():
        row.linear = {position[i]: a for i, a in row.linear.items()}
        row.products = {(position[i], position[j]): w for (i, j), w in row.products.items()}
    system = RowSystem.of(size, rows)
    _check_range(np.array([float(number) for number in system.notes.unrounded.values()]))
    return system


def _objective(written: Written) -> tuple[tuple[Any, Array, float], Written | None]:
    n = written.size
    weights = written.weight.values
    _check_range(weights)
    inside = written.right < n
    border = np.bincount(written.left[~inside], weights[~inside], n + 1)
    q = symmetric(n, written.left[inside], written.right[inside], weights[inside])
    return (q, border[:n], float(border[n])), None if written.weight.remembered is None else written


def _check_range(numbers: Array) -> None:
    if (np.abs(numbers) < _LEAST_NUMBER).any():
        raise OverflowError("a coefficient is too small for a float")
