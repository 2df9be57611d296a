"""Dual fixing: a linear variable goes to the bound that the objective prefers, if no row locks that direction.

One with no cost and no bound in an unlocked direction can always meet its rows, and is removed with them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ...rows import Exact
from ...runtime.components import component
from ..exact_model import ExactModel, PresolveRow
from ..numbers import between, ceil, floor, is_finite
from ..terms import Values

_FAR = 10**9  # a variable with no cost is not sent to a bound past this, which would swamp its rows


@dataclass(frozen=True, slots=True)
class FeasibleValue:
    """Restores a variable with no cost to the value nearest to zero that meets its rows, in which it is linear."""

    variable: int
    rows: Sequence[PresolveRow]
    lower: Exact
    upper: Exact
    integral: bool

    def postsolve(self, values: Values) -> Values:
        chosen = values[self.variable] = 0
        for row in self.rows:
            rest = row.terms.at(values)
            low, high = between(row.low - rest, row.high - rest, row.linear[self.variable])
            chosen = min(max(chosen, ceil(low) if self.integral else low), floor(high) if self.integral else high)
        values[self.variable] = min(max(chosen, self.lower), self.upper)
        return values


@component("presolver", "dual_fixing", priority=150)
def apply(model: ExactModel) -> None:
    for i in model.changed_variables(apply):
        if model.objective.degree(i) or model.pairs.get(i) or model.lower[i] == model.upper[i]:
            continue
        free = _free_directions(model, i)
        if not free or not model.is_removable(i):
            continue
        direction = model.objective.direction(model.objective.cost(i))
        if not direction and not model.uses[i]:
            _fix(model, i, model.nearest(i, 0))
        elif not direction or direction in free:
            end = model.upper[i] if (direction or free[0]) > 0 else model.lower[i]
            if is_finite(end) and (direction or abs(end) <= _FAR):
                _fix(model, i, end)
            elif not direction and not is_finite(end):
                _drop_with_rows(model, i)


def _free_directions(model: ExactModel, i: int) -> list[int]:
    """Those of +1 and −1 in which no row has a lock on the variable."""
    free = [1, -1]
    for number in model.uses[i]:
        model.work += 1
        if not (free := [direction for direction in free if is_unlocked(model.rows[number], i, direction)]):
            break
    return free


def is_unlocked(row: PresolveRow, i: int, direction: int) -> bool:
    """Can a variable with only a linear term in the row move this way for ever?"""
    return not is_finite(row.high if (row.linear[i] > 0) == (direction > 0) else row.low)


def _fix(model: ExactModel, i: int, value: Exact) -> None:
    model.narrow(i, value, value, None)
    model.findings.of_variable("variables fixed at their best bound", i)


def _drop_with_rows(model: ExactModel, i: int) -> None:
    rows = model.rows_of(i)
    for row in rows:
        model.drop_row(row)
    model.objective.clear(i)
    model.remove(i, FeasibleValue(i, rows, *model.ends(i), model.integral[i]))
    model.findings.of_variable("variables that can always meet their constraints", i)
