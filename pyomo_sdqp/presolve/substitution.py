"""Substituting a formula for a variable, and the postsolve step that restores it."""

from dataclasses import dataclass

from ..rows import Exact
from .activity import ADMITTED_SHARE, implied_range
from .cancellation import Cancellation, Summand, amplification_of, in_row, spoils_objective
from .exact_model import ExactModel, PresolveRow
from .findings import Reason
from .numbers import bits, is_finite, is_whole, quotient, scaled
from .terms import Formula, Key, Values

LONGEST_NUMBER = 256  # bits, of a numerator or a denominator in a formula


@dataclass(frozen=True, slots=True)
class ComputedValue:
    """Restores a variable from its formula, clipped to its bounds, since the point may meet the rows only nearly."""

    variable: int
    formula: Formula
    lower: Exact
    upper: Exact

    def postsolve(self, values: Values) -> Values:
        values[self.variable] = min(max(self.formula.at(values), self.lower), self.upper)
        return values


def _solved_for(model: ExactModel, row: PresolveRow, i: int, side: Exact) -> Formula | None:
    """The variable's value where the row is at this side. None if its numbers grow too long."""
    a = -row.linear[i]
    formula = Formula(
        quotient(-side, a),
        {j: quotient(b, a) for j, b in model.paced(row.linear.items()) if j != i},
        {pair: quotient(w, a) for pair, w in model.paced(row.products.items())},
    )
    numbers = [formula.constant, *formula.linear.values(), *formula.products.values()]
    return formula if max(map(bits, model.paced(numbers))) <= LONGEST_NUMBER else None


def can_solve_for(model: ExactModel, row: PresolveRow, i: int) -> bool:
    """Can the variable's linear term bring the row exactly to a side, if its bounds are ignored?"""
    if not row.is_exact or model.uses[i][row.number] > 1 or i in model.protected:
        return False
    if not model.is_discrete(i):
        return True
    has_gaps = model.two_valued[i] and model.upper[i] - model.lower[i] != 1
    return model.integral[i] and not has_gaps and abs(row.linear[i]) == 1


def is_whole_row(model: ExactModel, row: PresolveRow) -> bool:
    """Are all its data and variables whole?"""
    numbers = [row.low, row.high, *row.linear.values(), *row.products.values()]
    return all(model.integral[i] for i in row.variables) and all(map(is_whole, numbers))


def eliminate_by_row(model: ExactModel, row: PresolveRow, i: int, side: Exact, reason: Reason) -> bool:
    """Hold the row at this side, and substitute the variable out by it. False if that would not be accurate.

    What is left of the row says that the formula lies within the variable's bounds.
    """
    if (formula := _solved_for(model, row, i, side)) is None:
        return False
    if not (substitution := Substitution(model, i, formula, row)).is_stable():
        return False
    is_free = is_implied_free(model, row, i, side)
    least, most = scaled(*model.ends(i), model.take_term(row, i))
    row.reason = (reason, model.bound_reasons.get(i))
    cancelling = [min(abs(side), abs(end)) for end in (least, most) if is_finite(end)]
    row.offset_size += 2 * float(max(cancelling, default=0)) * row.has_continuous
    model.set_sides(row, side - most, side - least)
    if is_free:
        model.drop_row(row)
    substitution.apply(reason)
    return True


def is_implied_free(model: ExactModel, row: PresolveRow, i: int, side: Exact) -> bool:
    """Do the variable's bounds follow from the row at this side?"""
    if not (is_finite(model.lower[i]) or is_finite(model.upper[i])):
        return True
    low, high = implied_range(model, row, i, side)
    return bool(model.lower[i] <= low and high <= model.upper[i])


def add_formula(model: ExactModel, row: PresolveRow, formula: Formula, factor: Exact) -> None:
    model.add_constant(row, factor * formula.constant)
    for i, a in formula.linear.items():
        model.add_term(row, i, factor * a)
    for pair, w in model.paced(formula.products.items()):
        model.add_term(row, pair, factor * w)


class Substitution:
    """A formula for a variable, in the rows and in the objective. One with products can replace only linear terms.

    `source` is the row that it was solved from, which it does not enter. The rounding of the formula's data is
    `amplification` times EPS, and its constant was summed from numbers of total size `offset_size`.
    """

    def __init__(self, model: ExactModel, i: int, formula: Formula, source: PresolveRow | None = None) -> None:
        self.model, self.variable, self.formula, self.source = model, i, formula, source
        self.amplification, self.offset_size = float(not is_whole(formula.constant)), 0.0
        if source is not None:
            self.amplification = max((source.amplified or {}).values(), default=float(source.decimal))
            self.offset_size = source.offset_size / abs(float(source.linear[i]))
        self._in_rows = self._row_summands()
        self._in_objective = self._objective_summands() if model.objective.is_known else []
        self._cancellations: dict[int, Cancellation] = {}

    def is_stable(self) -> bool:
        """Does it leave no coefficient that is only rounding noise? Call it before `apply`."""
        self.model.spend(len(self._in_rows) * self.formula.length)
        for number, own in self._in_rows.items():
            row = self.model.rows[number]
            if not row.rel_tol and (row.decimal or self.amplification):
                if (found := in_row(self.model, row, own.values())) is None:
                    return False
                self._cancellations[number] = found
        is_rounded = any(amplification for *_, amplification in self._in_objective)
        return not (is_rounded and self.model.has_unbounded and spoils_objective(self.model, self._in_objective))

    def apply(self, reason: Reason = None) -> None:
        """Replace the variable's terms, and remove it unless it must stay."""
        model, i = self.model, self.variable
        for number, own in self._in_rows.items():
            row = model.rows[number]
            for key, (formula, factor, _) in own.items():
                model.take_term(row, key)
                add_formula(model, row, formula, factor)
                model.spend(self.formula.length + 1)
                if key == i:
                    row.offset_size += abs(float(factor)) * self.offset_size * row.has_continuous
                    if not model.is_discrete(i):
                        row.user_tolerance += ADMITTED_SHARE * abs(float(factor * formula.constant))
            row.reason = (row.reason, reason)
            row.decimal |= bool(self.amplification)
            if self.source is not None:
                row.has_continuous |= self.source.has_continuous
                row.cancellation = max(row.cancellation, self.source.cancellation)
            if number in self._cancellations:
                self._cancellations[number].apply(model, row)
        if model.objective.is_known:
            model.reconsider(model.objective.clear(i))
            for formula, factor, _ in self._in_objective:
                model.objective.add(formula, factor)
                model.reconsider(formula.linear)
                model.spend(formula.length + 1)
        if model.is_removable(i):
            model.remove(i, ComputedValue(i, self.formula, *model.ends(i)))

    def _row_summands(self) -> dict[int, dict[Key, Summand]]:
        """For each row, what takes the place of each of the variable's terms."""
        model, i = self.model, self.variable
        rows = [row for row in model.rows_of(i) if row is not self.source]
        found: dict[int, dict[Key, Summand]] = {row.number: {} for row in rows}

        def note(row: PresolveRow, key: Key, formula: Formula, factor: Exact) -> None:
            found[row.number][key] = (formula, factor, max(self.amplification, amplification_of(row, key)))

        for number, pair in sorted(model.pairs.get(i, ())):
            row, other = model.rows[number], sum(pair) - i
            product = self.formula.times(self.formula if other == i else Formula(0, {other: 1}))
            note(row, pair, product, row.products[pair])
        for row in rows:
            if i in row.linear:
                note(row, i, self.formula, row.linear[i])
        return found

    def _objective_summands(self) -> list[Summand]:
        objective, i, formula = self.model.objective, self.variable, self.formula
        if not (formula.constant or formula.length):
            return []
        cost = objective.cost(i)
        products = objective.products_of(i) if objective.degree(i) else {}
        is_decimal = not all(map(is_whole, (cost, *products.values())))
        amplification = max(self.amplification, float(is_decimal))
        summands = [(formula, cost, amplification)] if cost else []
        if square := products.pop(i, 0):
            summands.append((formula.times(formula), square, amplification))
        if products:
            summands.append((formula.times(Formula(0, products)), 1, amplification))
        return summands
