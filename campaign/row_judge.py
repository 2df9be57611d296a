"""Promises 1 to 3, for models with rows on x."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from . import hidden_forms, row_families
from .judge import Answer, fault
from .known_optimum import watching
from .row_models import Row, RowModel
from .row_settings import random_setting
from .row_truth import ROW_SHARE, find_row_truth, has_whole_data, miss, put_in
from .truth import Truth

FAMILIES = row_families.FAMILIES | hidden_forms.FAMILIES
_CONTINUOUS_SHARE = Fraction(1, 10**7)


def family_of(seed: int) -> str:
    return list(FAMILIES)[seed % len(FAMILIES)]


def random_row_model(seed: int) -> RowModel:
    return FAMILIES[family_of(seed)](row_families.RowDraw(seed))


def judge_rows(seed: int) -> tuple[str, str | None]:
    """The status, and what is wrong if anything is. Every model here is in the class, so a refusal is a fault."""
    model, setting = random_row_model(seed), random_setting(seed)
    truth = find_row_truth(model)
    try:
        with watching(truth, model.sense):
            given = setting.answer(model)
    except Exception as error:
        return "error", f"{type(error).__name__}: {error}"
    return given.status, row_fault(model, setting.options, given, truth)


def row_fault(model: RowModel, options: dict[str, Any], given: Answer, truth: Truth) -> str | None:
    if given.status == "unbounded" and truth.complete and truth.best is None and not _has_near_point(model):
        return "called unbounded, but it has no point"
    return fault(model, options, given, truth, point_fault)


def _has_near_point(model: RowModel) -> bool:
    """A row and its copy times 1e-9 may differ by a rounding, and promise 6 keeps that from changing the status."""

    def widened(row: Row) -> Row:
        give = float(ROW_SHARE) * max(map(abs, [*row.terms.values(), *row.sides]))
        return Row(row.terms, row.low - give, row.high + give)

    rows = [row if has_whole_data(row) else widened(row) for row in model.constraints]
    return find_row_truth(replace(model, constraints=rows)).best is not None


def point_fault(model: RowModel, point: Sequence[float | Fraction]) -> str | None:
    x = [*map(Fraction, point)]
    for v, low, high, two, whole in zip(x, model.lower, model.upper, model.two_valued, model.integer, strict=True):
        if not low <= v <= high or (two and v not in (low, high)) or (whole and v % 1):
            return f"{float(v)!r} is outside its set"
    if any(sign * x[i] * x[j] < 0 for i, j, sign in model.pairs):
        return "a sign constraint is broken"
    known = {i: v for i, v in enumerate(x) if model.discrete[i]}
    for row in model.all_rows():
        missed, allowed = miss(row, sum(row.values(x))), _tolerance(row, x, known)
        if missed > allowed:
            return f"{row} is missed by {float(missed):g}, where {float(allowed):g} is allowed"
    return None


def _tolerance(row: Row, x: list[Fraction], known: dict[int, Fraction]) -> Fraction:
    left = put_in(row.terms, known)
    settled = left.pop((), Fraction())
    if not left:
        is_whole = has_whole_data(row) and not any(x[i] % 1 for i in row.variables & known.keys())
        return Fraction() if is_whole else ROW_SHARE * sum(map(abs, row.values(x)))
    share = ROW_SHARE * sum(abs(a) for term, a in zip(row.terms, row.values(x), strict=True) if {*term} - known.keys())
    sizes = [*left.values(), *(Fraction(side) - settled for side in row.sides)]
    return share + _CONTINUOUS_SHARE * max(map(abs, sizes), default=0)
