"""Loading a Model into the ExactModel that the reductions rewrite."""

import numpy as np

from ..model.canonicalize import Canonical
from ..model.model import Model
from ..problem import stored_objective
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..tolerances import PROMISED_ROW_SHARE
from . import plain_auxiliaries
from .activity import ADMITTED_SHARE
from .exact_model import ExactModel, OutOfTimeError, PresolveRow
from .findings import Findings
from .numbers import exact, is_finite
from .presolver import if_enabled
from .reductions.binary_pairs import plain_conflicts
from .reductions.redundant_rows import refuse_crossed_sides
from .terms import ObjectiveTerms


def load(canonical: Canonical, clock: Clock) -> ExactModel:
    """Raises OutOfTimeError if the clock stops first."""
    original, is_rounded = canonical.model, canonical.domains.bound_error > 0
    findings = Findings(canonical.row_names, canonical.variable_names)
    objective = ObjectiveTerms(stored_objective(canonical.objective), original)
    model = ExactModel(original, original.two_valued & is_rounded, objective, findings, clock)
    used = None if is_rounded.any() else if_enabled(plain_auxiliaries.on_arrays, model, original)
    load_rows(model, original, np.arange(len(original.rows)) if used is None else np.flatnonzero(~used))
    model.changes = len(model.removed)
    return model


def _user_tolerances(original: Model) -> Array:
    """What the user accepts in each row, at any point of the box."""
    least = np.maximum(0, np.maximum(original.lower, -original.upper))
    largest = original.continuous_coefficients(np.ones(original.size))[1]
    return np.asarray(0.9 * PROMISED_ROW_SHARE * largest + ADMITTED_SHARE * original.continuous_abs_sum(least))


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
    notes = system.notes
    rounded = {r for r, _ in notes.unrounded}
    decimal = ~system.has_whole_data | (original.rel_tol > 0)
    # PresolveRow's fields in their order: those of an ExactRow, and its own.
    heads = [system.low, system.high, notes.side_error, notes.offset_size, decimal, notes.cancellation]
    heads += [original.rel_tol, ~original.discrete_rows, _user_tolerances(original)]
    for r, low, high, *rest in zip(wanted.tolist(), *(column[wanted].tolist() for column in heads), strict=True):
        own = slice(starts[r], starts[r + 1])
        linear = dict(zip(columns[own], map(exact, model.paced(slopes[own])), strict=True))
        row = PresolveRow(linear, {}, exact(low), exact(high), *rest, r, r)  # type: ignore[call-arg]
        if r in rounded:
            true = system.exact_row(r)
            row.linear, row.products, row.low, row.high = true.linear, true.products, true.low, true.high
        elif product_starts[r] < product_starts[r + 1]:
            own = slice(product_starts[r], product_starts[r + 1])
            row.products = dict(zip(pairs[own], map(exact, model.paced(weights[own])), strict=True))
        model.add_row(row)
        row.normalised = normalised[r]
        if row.low >= row.high and (row.low > row.high or not is_finite(row.low)):
            refuse_crossed_sides(model, row)
        if not model.spend(row.length + 1):
            raise OutOfTimeError
