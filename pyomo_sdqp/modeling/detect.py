"""From a Pyomo model to a Problem. The model is only read."""

import math
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as core
import scipy.sparse as sp
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import RangedExpression

from ..assembly.assembler import Assembler
from ..assembly.row import InputRow
from ..assembly.terms import TermList
from ..assembly.values import ValueSet, inexact
from ..errors import RefusalError, listing
from ..limits import check_size
from ..objective import Quadratic
from ..problem import LazyNames, Problem
from ..runtime.exact import shortening_error
from ..tolerances import CURVED_SIDE_SHARE, FIXED_VALUE_SLACK
from .advice import rewriting
from .curved import (
    CurvedRows,
    OutsideClassError,
    Power,
    Sum,
    convex_sides,
    invert_outer_functions,
    magnitude_range,
    translate,
)
from .foreign import foreign_parts
from .ordered_sets import OrderedSet, active_suffixes, suffix_sets
from .terms import NotQuadraticError, Reader, check_expandable
from .walk import UnreadableError, arguments, instantiated

_PLAIN = {int, float, type(None)}
_NO_VAR = {
    False: "is no Var (pyomo.kernel variables are not read). Declare it as a Var",
    True: "is a BooleanVar, used as a number. Use a Var with the domain Binary",
}


@dataclass(frozen=True)
class Detected:
    """The Problem that a Pyomo model states, and the components that it was read from."""

    problem: Problem
    variables: list[Any]
    objective: Any  # None if the model has none: the problem then minimises 0
    constraints: list[Any]
    sets: list[OrderedSet]
    fixed: list[Any]  # the fixed variables in use, which Pyomo's own solvers count as part of the solution

    @property
    def components(self) -> list[Any]:
        """The objective and the constraints of every kind."""
        sets = [own.source for own in self.sets if own.source.ctype is core.SOSConstraint]
        return [*([] if self.objective is None else [self.objective]), *self.constraints, *sets]


def is_model(thing: object) -> bool:
    return isinstance(thing, BlockData) or type(thing).__module__.startswith("pyomo.")


def detect(
    model: Any,
    skipped: Any = None,
    replaced: Container[int] = (),
    check_clock: Callable[[], None] = lambda: None,
    sets_as_pairs: bool = False,
) -> Detected:
    """`skipped` is a block to leave out. The components that it `replaced`, given by id, are read though inactive.

    `check_clock` is called often, and raises to end the reading. `sets_as_pairs` is as in Assembler.
    """
    if not isinstance(model, BlockData):
        raise RefusalError(f"a {type(model).__name__} is no ConcreteModel or Block (pyomo.kernel models are not read)")
    if not model.parent_component().is_constructed():
        raise RefusalError(f"{model.name}: is abstract. Solve model.create_instance(data)")
    if not model.active:
        raise RefusalError(f"{model.name}: is deactivated, and so is all that it holds. Call its activate()")
    with PauseGC():
        blocks = [block for block in model.block_data_objects(active=True) if block is not skipped]
        detection = _Detection(blocks, replaced, check_clock)
        detection.assembler.sets_as_pairs = sets_as_pairs
        return detection.run()


class _Detection:
    """One reading of a model's active components into an Assembler."""

    def __init__(self, blocks: list[Any], replaced: Container[int], check_clock: Callable[[], None]) -> None:
        self.blocks = blocks
        self.replaced = replaced
        self.check_clock = check_clock
        self.reader = Reader(check_clock)
        self.labels = LazyNames(self.reader.variables)
        self.assembler = Assembler(self.labels.__getitem__)
        self.assembler.group = partial(_group_name, {})
        self.assembler.check_clock = check_clock
        self.curved: list[tuple[Any, tuple[Sum, float]]] = []
        self._domains: dict[int, tuple[bool, Any]] = {}

    def _components(self, kind: type) -> Iterator[Any]:
        seen = set()  # a Reference shows a component twice
        for block in self.blocks:
            for item in block.component_data_objects(kind, active=None if self.replaced else True, descend_into=False):
                if (item.active or id(item) in self.replaced) and id(item) not in seen:
                    seen.add(id(item))
                    yield item

    def run(self) -> Detected:
        for name, reason in foreign_parts(self.blocks):
            self.assembler.refuse(name, reason)
        objectives, constraints = list(self._components(core.Objective)), list(self._components(core.Constraint))
        terms = self._objective(objectives)
        objective = objectives[0] if objectives else None
        postponed = [(row, complaint) for row in constraints if (complaint := self._try(row, self._quadratic_row))]
        for constraint, complaint in postponed:
            self._try(constraint, partial(self._curved_row, complaint))
        sets = self._ordered_sets()
        self._declare_variables()
        self._check_fixed_variables()
        size = len(self.reader.variables)
        total = Quadratic(sp.csr_array((size, size)), np.zeros(size), 0.0)
        written = None
        try:
            check_size(size, len(terms.weight))
            total, written = terms.written(size).expanded()
        except RefusalError as error:
            self.assembler.refuse(objective if objectives else "the model", error.reasons[0])
        if not total.is_finite:
            self.assembler.refuse(objective, "has a NaN or infinite coefficient")
        sense = "max" if objectives and objectives[0].sense == core.maximize else "min"
        convex = CurvedRows(tuple(row for _, row in self.curved)) if self.curved else None
        sources = [constraint for constraint, _ in self.curved]
        problem = self.assembler.finish(total, written, sense, self.labels, convex, sources)
        return Detected(problem, self.reader.variables, objective, constraints, sets, [*self.reader.fixed.values()])

    def _ordered_sets(self) -> list[OrderedSet]:
        sets = [OrderedSet(sos, int(sos.level), list(sos.get_items())) for sos in self._components(core.SOSConstraint)]
        if numbers := active_suffixes(self.blocks, "sosno"):
            try:
                sets += suffix_sets(numbers, active_suffixes(self.blocks, "ref"))
            except UnreadableError as error:
                self.assembler.refuse(numbers[0], str(error))
        for own in sets:
            self.check_clock()
            try:
                self.assembler.sets.append(own.read(self.reader))
            except UnreadableError as error:
                self.assembler.refuse(own.source, str(error))
        return sets

    def _objective(self, objectives: list[Any]) -> TermList:
        if len(objectives) > 1:
            self.assembler.refuse(listing(objectives), "several objectives are active. Keep one")
        if len(objectives) != 1:
            return TermList()
        try:
            expression = instantiated(objectives[0])
            return self.reader.read(expression)
        except NotQuadraticError as error:
            advice = rewriting(expression)
            self.assembler.refuse(objectives[0], f"{error}, but the objective must be quadratic{advice}")
        except UnreadableError as error:
            self.assembler.refuse(objectives[0], str(error))
        return TermList()

    def _try(self, constraint: Any, read: Any) -> str:
        """What keeps the row from being quadratic, if anything does."""
        self.check_clock()
        try:
            lower, body, upper = self._sides_and_body(instantiated(constraint))
            constant = self.reader.constant
            low = -math.inf if lower is None else lower if lower.__class__ in (int, float) else constant(lower)
            high = math.inf if upper is None else upper if upper.__class__ in (int, float) else constant(upper)
            if math.isnan(low) or math.isnan(high):
                raise UnreadableError("has a NaN bound")
            read(constraint, body, low, high)
        except NotQuadraticError as error:
            return str(error)
        except (UnreadableError, ValueError) as error:
            self.assembler.refuse(constraint, str(error))
        return ""

    def _sides_and_body(self, constraint: Any) -> Any:
        relation: Any = getattr(constraint, "_expr", None)  # a subclass of Constraint may have none
        if relation.__class__ is not RangedExpression:
            return constraint.to_bounded_expression()
        # Pyomo would test the sides with a walker of its own.
        if not all(side.__class__ in _PLAIN or self.reader.is_fixed(side) for side in relation.args[::2]):
            raise UnreadableError("is a range with a variable in a side. Write it as two inequalities")
        return relation.args

    def _quadratic_row(self, constraint: Any, body: Any, low: float, high: float) -> None:
        terms = self.reader.read(body)
        check_expandable(terms)
        row = InputRow.of(constraint, terms, low, high, self.check_clock)
        if not math.isfinite(terms.constant + sum(row.linear.values()) + sum(row.products.values())):
            raise UnreadableError("has a NaN or infinite coefficient")
        self._declare_variables()
        if self.reader.has_shortened:
            row.side_error = self._shortening_error(row, terms.constant)
        if not row.products:
            row.cancellation = terms.cancellation(row.linear)
        self.assembler.add(row)

    def _shortening_error(self, row: InputRow, constant: float) -> float:
        """What shortened numbers can move a row by.

        A term with no bound can't be charged here. Its coefficient is no float, so a whole rounding is charged later.
        """
        values = self.assembler.values
        moves = [shortening_error(constant)]
        for variables, a in (*(((i,), a) for i, a in row.linear.items()), *row.products.items()):
            if error := shortening_error(a):
                moves.append(error * math.prod(max(-values[i].lower, values[i].upper) for i in variables))
        return 2 * sum(filter(math.isfinite, moves))  # twice, for the rounding of this sum

    def _curved_row(self, complaint: str, constraint: Any, expression: Any, low: float, high: float) -> None:
        def never_negative(i: int) -> bool:
            self._declare_variables()
            return self.assembler.values[i].lower >= 0

        try:
            body = translate(expression, self.reader, never_negative)
            self._add_curved(constraint, *invert_outer_functions(body, low, high))
            for radicand in body.radicands():
                self._add_curved(constraint, *invert_outer_functions(radicand, 0.0, math.inf))
        except OutsideClassError as error:
            raise UnreadableError(f"{complaint}, and {error}{rewriting(expression)}") from None

    def _add_curved(self, constraint: Any, body: Sum, low: float, high: float) -> None:
        powers = [(a, term) for a, term in body.terms if isinstance(term, Power)]
        if low > high or high == -math.inf or low == math.inf or (body.nonnegative and high < 0):
            self.assembler.add(InputRow.impossible(constraint))
        elif low == -math.inf and high == math.inf:
            self.assembler.read_as(constraint, "redundant")
        elif len(powers) == len(body.terms) and all(term.exponent == 1 + (not term.odd) for _, term in powers):
            linear = {term.variable: a for a, term in powers if term.odd}
            squares = {(term.variable, term.variable): a for a, term in powers if not term.odd}
            side_error = CURVED_SIDE_SHARE * sum(abs(side) for side in (low, high) if math.isfinite(side) and side % 1)
            self.assembler.add(InputRow(constraint, linear, squares, low, high, side_error=side_error))
        elif len(powers) == len(body.terms) == 1 and not powers[0][1].odd:
            near, far = magnitude_range(powers[0][1].exponent, low, high)
            pieces = [(-far, -near), (near, far)] if near else [(-far, far)]
            self.assembler.restrict(powers[0][1].variable, [(_root(p), _root(q)) for p, q in pieces], constraint)
        else:
            self.curved += [(constraint, side) for side in convex_sides(body, low, high, len(self.reader.variables))]
            self.assembler.in_curved_rows.update(power.variable for power in body.powers())
            self.assembler.read_as(constraint, "a constraint that is convex in the squares")

    def _declare_variables(self) -> None:
        for variable in self.reader.variables[len(self.assembler.values) :]:
            self.check_clock()
            self.assembler.declare(self._values(variable))

    def _values(self, variable: Any) -> ValueSet:
        try:
            if not isinstance(variable, VarData):
                raise UnreadableError(_NO_VAR[variable.is_logical_type()])
            domain = variable.domain
            if id(domain) not in self._domains:
                self._domains[id(domain)] = _read_domain(domain)
            lower, upper = self._bounds(variable)
            low, high = -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
            if math.isnan(low) or math.isnan(high):
                raise UnreadableError("has a NaN bound")
            return ValueSet(low, high, *self._domains[id(domain)])
        except (UnreadableError, ValueError) as error:
            self.assembler.refuse(variable, str(error))
            return ValueSet(-math.inf, math.inf)

    def _bounds(self, variable: Any) -> Any:
        given = (variable._lb, variable._ub)
        if (given[0].__class__ in _PLAIN and given[1].__class__ in _PLAIN) or not any(map(arguments, given)):
            return variable.bounds
        return [None if end is None else self.reader.constant(end) for end in (variable.lower, variable.upper)]

    def _check_fixed_variables(self) -> None:
        for variable in self.reader.fixed.values():
            value = variable.value
            if isinstance(variable, VarData) and value is not None and math.isfinite(value):
                values = self._values(variable)
                slack = FIXED_VALUE_SLACK * max(1, abs(value))
                values.keep([(value - slack, value + slack)])
                if not values.pieces and not self.assembler.contradiction:
                    self.assembler.contradiction = f"{variable.name} is fixed at {value}, outside its bounds or domain"


def _group_name(known: dict[int, str], component: Any) -> str:
    parent = component.parent_component()
    if id(parent) not in known:
        known[id(parent)] = parent.local_name
    return known[id(parent)]


def _root(end: float) -> float:
    return end if abs(end) == 1 else inexact(end, CURVED_SIDE_SHARE * abs(end))


def _read_domain(domain: Any) -> tuple[bool, list[float] | None]:
    """Whether the domain is the integers in an interval, or else its values if it has finitely many."""
    first, _, step = domain.get_interval()
    if step == 0 or (step == 1 and (first is None or first % 1 == 0)):
        return step == 1, None
    if domain.isfinite() and len(domain) <= 1000:
        return False, [float(value) for value in domain]
    raise UnreadableError(
        f"has the domain {domain.name}, which is neither an interval nor a few values. Give it an interval, and "
        "write each gap from p to q as the constraint (x - p)*(x - q) >= 0, "
        "or each step of k as x == k*n with a whole n"
    )
