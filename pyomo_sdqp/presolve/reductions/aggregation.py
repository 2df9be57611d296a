"""Aggregation: a variable that an equality defines is substituted out, where the degree stays at most two.

Its bounds become a row on the formula. A cardinality or an assignment row defines none of its variables.
"""

from collections.abc import Iterator

from ...runtime.components import component
from ..exact_model import ExactModel, PresolveRow
from ..numbers import bits
from ..substitution import LONGEST_NUMBER, can_solve_for, eliminate_by_row, is_implied_free, is_whole_row

_NEW_ROW_TERMS = 16  # that one substitution may add to the rows
_SHORT_FORMULA = 6  # terms
_WORK_SHARE = 0.25  # of the work that is left, for the terms that one substitution adds to the objective
_LEAST_PIVOT = 1e-3  # of the row's other numbers: a smaller one would magnify the tolerance of the rows that it enters


@component("presolver", "aggregation", priority=110)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.low != row.high or not row.is_exact or row.length < 2:
            continue
        for i in _candidates(model, row):
            may_go = model.is_removable(i) and _may_enter(model, row, i)
            if may_go and eliminate_by_row(model, row, i, row.low, row.reason):
                model.findings.of_variable("variables defined by an equality", i)
                break


def _candidates(model: ExactModel, row: PresolveRow) -> Iterator[int]:
    """The variables that the row may define: continuous ones first, and then those with the fewest terms."""
    continuous = [i for i in row.variables if not model.is_discrete(i)]
    able = [i for i in continuous if i in row.linear] if continuous or not is_whole_row(model, row) else row.linear
    is_short = row.length == 2 and not row.products
    found = []
    for i in able:
        degree, count, length = model.objective.degree(i), len(model.uses[i]) - 1, row.length - 1
        if count and (count * (length - 1) > length + _NEW_ROW_TERMS or (length > 1 and model.pairs.get(i))):
            continue  # too much fill-in
        if not can_solve_for(model, row, i) or (row.products and (degree or model.pairs.get(i))):
            continue
        is_lone = len(model.uses[i]) == 1 and not degree
        is_cheap = (is_lone or is_short) and not model.two_valued[i]
        if is_cheap or continuous == [i] or is_implied_free(model, row, i, row.low):
            found.append((model.two_valued[i], len(model.uses[i]) + degree, -i))
    return (-i for *_, i in sorted(found))


def _may_enter(model: ExactModel, row: PresolveRow, i: int) -> bool:
    """Are the fill-in and the pivot acceptable?"""
    length = row.length - 1
    count = len(model.uses[i]) - 1
    degree = model.objective.degree(i)
    if degree and length * (length + degree) > _WORK_SHARE * (model.most_work - model.work):
        return False
    if degree and length > 1 and not model.in_sets.isdisjoint(row.linear):
        return False  # the members of an ordered set would all come to be in products
    is_dense = degree and length > _SHORT_FORMULA and (count or degree > _SHORT_FORMULA)
    if is_dense and _has_other_continuous(model, row, i):
        return False
    if not count:
        return True
    if not model.spend(count + length):
        return False
    open_numbers = [abs(a) for j, a in row.linear.items() if j != i and not model.is_discrete(j)]
    open_numbers += [abs(w) for pair, w in row.products.items() if not all(map(model.is_discrete, pair))]
    if open_numbers and abs(row.linear[i]) < _LEAST_PIVOT * max(*open_numbers, abs(row.low)):
        return False
    # A sign row holds exactly, and one with a constant in it would not.
    return not any(
        other.rel_tol or (other.is_sign and row.low) or bits(other.linear.get(i, 0)) > LONGEST_NUMBER
        for other in model.rows_of(i)
    )


def _has_other_continuous(model: ExactModel, row: PresolveRow, i: int) -> bool:
    """If so the row is like a step of dynamics or a budget, and substituting would only make the objective dense."""
    model.spend(row.length)
    return any(j != i and not model.is_discrete(j) for j in row.linear)
