"""Putting a formula in a variable's place, and the two ways in which a variable gets its value back."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...rows import Exact, ExactRow
from .findings import Why
from .model import Model, Row
from .numbers import between, bits, ceil, floor, is_whole, quotient, scaled
from .terms import Formula, Values

LONGEST_NUMBER = 256  # bits, of a numerator or a denominator in a formula


@dataclass(frozen=True, slots=True)
class Computed:
    """The variable is a formula in others. A point that meets the rows only nearly must not take it past its bounds."""

    variable: int
    formula: Formula
    lower: Exact
    upper: Exact

    def restore(self, values: Values) -> None:
        values[self.variable] = min(max(self.formula.at(values), self.lower), self.upper)


@dataclass(frozen=True, slots=True)
class Chosen:
    """The variable has no cost, and takes the value nearest to zero that meets its rows, in which it is linear."""

    variable: int
    rows: Sequence[ExactRow]
    lower: Exact
    upper: Exact
    whole: bool

    def restore(self, values: Values) -> None:
        chosen = 0
        for row in self.rows:
            others = {i: a for i, a in row.linear.items() if i != self.variable}
            rest = Formula(0, others, row.products).at(values)
            low, high = between(row.low - rest, row.high - rest, row.linear[self.variable])
            chosen = min(max(chosen, ceil(low) if self.whole else low), floor(high) if self.whole else high)
        values[self.variable] = min(max(chosen, self.lower), self.upper)


def solved_for(model: Model, row: Row, i: int, side: Exact) -> Formula | None:
    """The variable's value where the row is at this side. None if its numbers grow too long."""
    a = -row.linear[i]
    formula = Formula(
        quotient(-side, a),
        {j: quotient(b, a) for j, b in model.paced(row.linear.items()) if j != i},
        {pair: quotient(w, a) for pair, w in model.paced(row.products.items())},
    )
    numbers = [formula.constant, *formula.linear.values(), *formula.products.values()]
    return formula if max(map(bits, model.paced(numbers))) <= LONGEST_NUMBER else None


def can_take_up(model: Model, row: Row, i: int) -> bool:
    """Can the variable, by its linear term, bring the row to a side exactly? Its bounds aside."""
    if not row.is_exact or model.uses[i][row.number] > 1 or i in model.pinned:
        return False
    if not model.is_discrete(i):
        return True
    has_gaps = model.two[i] and model.upper[i] - model.lower[i] != 1
    return model.whole[i] and not has_gaps and abs(row.linear[i]) == 1


def is_whole_row(model: Model, row: Row) -> bool:
    numbers = [row.low, row.high, *row.linear.values(), *row.products.values()]
    return all(model.whole[i] for i in row.variables) and all(map(is_whole, numbers))


def absorb(model: Model, row: Row, i: int, low: Exact, high: Exact) -> None:
    """Take the variable out of the row, whose terms lie between low and high. Its bounds move into the sides."""
    least, most = scaled(model.lower[i], model.upper[i], model.take_term(row, i))
    row.why = (row.why, model.bound_why.get(i))
    model.set_sides(row, low - most, high - least)


def add_formula(model: Model, row: Row, formula: Formula, factor: Exact) -> None:
    model.add_constant(row, factor * formula.constant)
    for i, a in formula.linear.items():
        model.add_term(row, i, factor * a)
    for pair, w in model.paced(formula.products.items()):
        model.add_term(row, pair, factor * w)


def substitute(model: Model, i: int, formula: Formula, why: Why, soft: bool) -> None:
    """In the rows and in the objective. A formula with products can replace only linear terms."""
    rows = model.rows_of(i)
    for number, pair in sorted(model.pairs.get(i, ())):
        row = model.rows[number]
        weight = model.take_term(row, pair)
        add_formula(model, row, _product(formula, i, pair[0] + pair[1] - i), weight)
        model.spend(formula.length + 1)
    for row in rows:
        if i in row.linear:
            add_formula(model, row, formula, model.take_term(row, i))
        row.why = (row.why, why)
        row.soft |= soft
    model.spend(len(rows) * (formula.length + 1))
    if model.objective.is_known:
        _substitute_in_objective(model, i, formula)


def _product(formula: Formula, i: int, other: int) -> Formula:
    return formula.times(formula if other == i else Formula(0, {other: 1}))


def _substitute_in_objective(model: Model, i: int, formula: Formula) -> None:
    objective = model.objective
    is_zero = not (formula.constant or formula.length)
    cost = objective.cost(i)
    products = {} if is_zero or not objective.degree(i) else objective.products_of(i)
    model.reconsider(objective.clear(i))
    objective.add(formula, cost)
    if cost:
        model.reconsider(formula.linear)
    if square := products.pop(i, 0):
        objective.add(formula.times(formula), square)
    if products:
        objective.add(formula.times(Formula(0, products)))
    model.spend((len(products) + 1 + formula.length * bool(square)) * (formula.length + 1))


def eliminate(model: Model, i: int, formula: Formula, why: Why = None, soft: bool = False) -> None:
    substitute(model, i, formula, why, soft)
    model.remove(i, Computed(i, formula, model.lower[i], model.upper[i]))
