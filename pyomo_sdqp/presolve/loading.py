"""Loading a Model into the ExactModel that the reductions rewrite."""

from typing import Any

import numpy as np

from ..model.canonicalize import Canonical
from ..model.model import Model
from ..problem import stored_objective
from ..rows import Exact, RowSystem
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..tolerances import PROMISED_ROW_SHARE
from . import plain_auxiliaries
from .activity import ADMITTED_SHARE
from .exact_model import ExactDomains, ExactModel, OutOfTimeError, PresolveRow
from .findings import Findings
from .numbers import exact, is_finite, tidy
from .presolver import if_enabled
from .reductions.binary_pairs import plain_conflicts
from .reductions.redundant_rows import refuse_crossed_sides
from .terms import ObjectiveTerms

_LARGEST_INT = 2.0**62


def load(canonical: Canonical, clock: Clock) -> ExactModel:
    """Raises OutOfTimeError if the clock stops first."""
    original, is_rounded = canonical.model, canonical.domains.bound_error > 0
    findings = Findings(canonical.row_names, canonical.variable_names.__getitem__)
    objective = ObjectiveTerms(stored_objective(canonical.objective), original)
    model = ExactModel(exact_domains(original, original.two_valued & is_rounded), objective, findings, clock)
    used = None if is_rounded.any() else if_enabled(plain_auxiliaries.on_arrays, model, original)
    load_rows(model, original, np.arange(len(original.rows)) if used is None else np.flatnonzero(~used))
    model.changes = len(model.gone)
    return model


def exact_domains(original: Model, inexact: Array) -> ExactDomains:
    """`inexact` marks the two-valued variables whose ends were rounded."""
    lower, upper = original.lower, original.upper
    two = original.two_valued & (lower < upper) & ~inexact
    whole = original.integer | (two & (np.rint(lower) == lower) & (np.rint(upper) == upper))
    return ExactDomains(
        _exact_list(lower),
        _exact_list(upper),
        two.tolist(),
        whole.tolist(),
        set(np.flatnonzero(inexact).tolist()),
        set() if original.convex is None else set(np.flatnonzero(original.convex.support).tolist()),
    )


def _exact_list(values: Array) -> list[Exact]:
    if (np.abs(values) < _LARGEST_INT).all() and (np.rint(values) == values).all():
        return values.astype(np.int64).tolist()  # type: ignore[no-any-return]
    return list(map(exact, values.tolist()))


def _user_tolerances(original: Model) -> Array:
    """What the user accepts in each row, at any point of the box."""
    least = np.maximum(0, np.maximum(original.lower, -original.upper))
    largest = original.continuous_coefficients(np.ones(original.size))[1]
    return np.asarray(0.9 * PROMISED_ROW_SHARE * largest + ADMITTED_SHARE * original.continuous_gross(least))


def load_rows(model: ExactModel, original: Model, wanted: Array) -> None:
    """Add the rows with these indices, in exact numbers."""
    system = original.rows
    normalised = plain_conflicts(original).tolist()
    starts = system.a.indptr.tolist()
    columns = system.a.indices.tolist()
    slopes = system.a.data.tolist()
    product_starts = system.product_starts.tolist()
    pairs = list(zip(system.left.tolist(), system.right.tolist(), strict=True))
    weights = system.weight.tolist()
    rounded = {r for r, _ in system.notes.unrounded}
    notes = system.notes
    decimal = ~system.has_whole_data | (original.share > 0)
    continuous = (~original.discrete_rows, _user_tolerances(original))
    heads = (
        system.low,
        system.high,
        notes.side_error,
        notes.moved,
        decimal,
        notes.cancellation,
        original.share,
        *continuous,
    )
    for r, low, high, *rest in zip(wanted.tolist(), *(column[wanted].tolist() for column in heads), strict=True):
        own = slice(starts[r], starts[r + 1])
        linear = dict(zip(columns[own], map(exact, model.paced(slopes[own])), strict=True))
        own = slice(product_starts[r], product_starts[r + 1])
        products = (
            dict(zip(pairs[own], map(exact, model.paced(weights[own])), strict=True)) if own.stop > own.start else {}
        )
        row = PresolveRow(linear, products, exact(low), exact(high), *rest, r, r)  # type: ignore[call-arg]
        if r in rounded:
            _unround(row, system)
        model.add_row(row)
        row.normalised = normalised[r]
        if row.low >= row.high and (row.low > row.high or not is_finite(row.low)):
            refuse_crossed_sides(model, row)
        if not model.spend(row.length + 1):
            raise OutOfTimeError


def _unround(row: PresolveRow, system: RowSystem) -> None:
    """Put in the true values of the numbers that floats can't hold."""
    true = system.exact_row(row.source)
    row.linear = _tidied(true.linear)
    row.products = _tidied(true.products)
    row.low = tidy(true.low)
    row.high = tidy(true.high)


def _tidied(terms: dict[Any, Exact]) -> dict[Any, Exact]:
    return {key: tidy(value) for key, value in terms.items()}
