"""Reading a Pyomo expression as a quadratic, in one pass and with no recursion along sums or constant factors.

A factor is carried from the root down to the variables. Once sums turn out to be shared, as in a recurrence, each waits
for the factors of all its parents and is read once, as in reverse-mode differentiation.
"""

import contextlib
import heapq
import math
from collections.abc import Callable
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes

from ..assembly.terms import CONSTANT, Affine, TermList
from ..runtime.arrays import TINY
from ..runtime.exact import Rounded, divided, shortened, shortening_error, times, total
from .walk import Memo, UnreadableError, constant_value, fold, is_variable, postorder

_NUMBER, _VARIABLE, _SUM, _PRODUCT, _NEGATION, _DIVISION, _POWER, _NAMED, _CONSTANT, _OTHER, _CHECKPOINT = range(11)
_NODE_KINDS = (
    (nodes.SumExpression, _SUM),
    (nodes.ProductExpression, _PRODUCT),
    (nodes.NegationExpression, _NEGATION),
    (nodes.DivisionExpression, _DIVISION),
    (nodes.PowExpression, _POWER),
)
_ONE = 1.0
_MOST_EXPANDED = 1_000_000
_MOST_REPEATS = 64  # of sums in one reading, before the expression is searched for shared parts
_MOST_NESTED = 8  # products, before it is searched for constant factors
_SUMS_PER_CHECK = 32
_TERMS_PER_CHECKPOINT = 4096
_LARGEST_ERROR = 2.0**-100  # of a shortened number: far below the roundings that each coefficient is charged for


class _Checkpoint:
    """Put among the terms of a long sum, so that only those places pay for a look at the clock."""


class NotQuadraticError(UnreadableError):
    """The expression is not a polynomial of degree at most two."""


class _UnrankedError(Exception):
    """The whole expression must be ranked, and read anew: the terms of single paths may be huge, and cancel."""


class _Kinds(dict[type, int]):
    def learn(self, node: Any) -> int:
        if node.__class__ in native_numeric_types or not hasattr(node, "is_potentially_variable"):
            kind = _NUMBER
        elif node.is_named_expression_type():
            kind = _NAMED
        elif node.is_variable_type():
            kind = _VARIABLE
        elif not node.is_potentially_variable():
            kind = _CONSTANT
        else:
            kind = next((kind for base, kind in _NODE_KINDS if isinstance(node, base)), _OTHER)
        self[node.__class__] = kind
        return kind


_KINDS = _Kinds({_Checkpoint: _CHECKPOINT})


def merge(terms: TermList) -> TermList:
    """The terms, with like ones added up so that their degree is the true one."""
    check_expandable(terms)
    terms.merge()
    return terms


def check_expandable(terms: TermList) -> None:
    if terms.products and sum(len(first) * len(second) for _, first, second in terms.products) > _MOST_EXPANDED:
        raise NotQuadraticError(f"has products of sums that expand past the limit of {_MOST_EXPANDED:,} terms")


def _push_with_checkpoints(summands: Any, factor: float, stack: list[tuple[Any, float]]) -> None:
    for start in reversed(range(0, len(summands), _TERMS_PER_CHECKPOINT)):
        stack += [(summand, factor) for summand in reversed(summands[start : start + _TERMS_PER_CHECKPOINT])]
        stack.append((_Checkpoint(), _ONE))


def _adds_or_scales(node: Any, values: list[float]) -> bool:
    """Does this step add at most a float's bits to an exact number? The others may double its length."""
    if isinstance(node, nodes.ProductExpression):
        return not all(isinstance(value, Rounded) for value in values)
    if isinstance(node, nodes.DivisionExpression):
        return not isinstance(values[1], Rounded)
    return not isinstance(node, nodes.PowExpression)


class _WaitingSums:
    """Shared sums, with the factors that have reached them. The highest rank has no parent left to wait for."""

    def __init__(self) -> None:
        self.factors: dict[int, list[float]] = {}
        self._heap: list[tuple[int, Any]] = []

    def add(self, node: Any, rank: int, factor: float) -> None:
        if rank not in self.factors:
            heapq.heappush(self._heap, (-rank, node))
        self.factors.setdefault(rank, []).append(factor)

    def pop(self) -> tuple[Any, float]:
        rank, node = heapq.heappop(self._heap)
        return node, total(self.factors.pop(-rank))


class Reader:
    """Numbers the unfixed variables in the order it meets them. `check_clock` raises to end the reading."""

    def __init__(self, check_clock: Callable[[], None] = lambda: None) -> None:
        self.variables: list[Any] = []
        self.fixed: dict[int, Any] = {}
        self.check_clock = check_clock
        self.has_shortened = False  # whether any number so far may have a `shortening_error`
        self._index: dict[int, int] = {}
        self._floats: Memo = {}
        self._all_fixed: Memo = {}
        self._complaints: Memo = {}  # why a node is not quadratic
        self._ranks: Memo = {}  # places in postorder
        self._constants: dict[int, float] = {}  # the values of ranked nodes whose variables are all fixed
        self._depth = 0

    def index(self, variable: Any) -> int | None:
        """None for a fixed variable."""
        key = id(variable)
        if key not in self._index:
            if variable.fixed:
                self.fixed[key] = variable
                return None
            self._index[key] = len(self.variables)
            self.variables.append(variable)
        return self._index[key]

    def read(self, expression: Any) -> TermList:
        try:
            terms = self._read(expression)
        except RecursionError:
            raise UnreadableError("nests products too deeply") from None
        except (ZeroDivisionError, OverflowError):
            raise UnreadableError("has an infinite coefficient") from None
        if self.has_shortened:
            terms.shorten()
            if any(shortening_error(a) > _LARGEST_ERROR * abs(a) + TINY for a in terms.numbers):
                raise UnreadableError(
                    "has a recurrence so unstable that its value is lost to rounding. Give each period a variable, and "
                    "a constraint that defines it"
                )
        return terms

    def constant(self, node: Any) -> float:
        """The value of a node that has no unfixed variable."""
        known = self._constants.get(id(node))
        return constant_value(node, self._floats) if known is None else known

    def _rank(self, expression: Any) -> None:
        """Rank the nodes, and evaluate the constant ones from the bottom up, so that no reading descends into them."""
        ranks, constants = self._ranks, self._constants
        self.has_shortened = True
        for node, own in postorder(expression, ranks):
            self.check_clock()
            ranks[id(node)] = node, len(ranks)
            if all(id(part) in constants for part in own) and not (is_variable(node) and self.index(node) is not None):
                with contextlib.suppress(UnreadableError, ArithmeticError):  # a zero may yet switch it off
                    value = self._read(node).constant
                    grows_slowly = _adds_or_scales(node, [constants[id(part)] for part in own])
                    constants[id(node)] = value if grows_slowly else shortened(value)

    def _read(self, expression: Any) -> TermList:
        if id(expression) in self._complaints:
            raise NotQuadraticError(self._complaints[id(expression)][1])
        if id(expression) in self._constants:
            terms = TermList()
            terms.constants.append(self._constants[id(expression)])
            return terms
        if self._depth >= _MOST_NESTED and id(expression) not in self._ranks:
            raise _UnrankedError
        self._depth += 1
        try:
            try:
                return self._terms(expression)
            except _UnrankedError:
                if self._depth > 1:
                    raise
            self._rank(expression)
            return self._terms(expression)
        except NotQuadraticError as error:
            self._complaints[id(expression)] = expression, str(error)
            raise
        finally:
            self._depth -= 1

    def _terms(self, expression: Any) -> TermList:
        terms = TermList()
        stack = [(expression, _ONE)]
        kinds = _KINDS.get
        known = self._index.get
        constants, complaints, ranks = self._constants, self._complaints, self._ranks
        push = stack.append
        monomial = nodes.MonomialTermExpression
        left = terms.left.append
        right = terms.right.append
        weight = terms.weight.append
        seen: set[int] = set()
        visits = 0
        short: list[int] = []
        waiting = released = None
        while stack or (waiting and waiting.factors):
            if not stack and waiting:
                push(waiting.pop())
                released = stack[0][0]
            node, factor = stack.pop()
            kind = kinds(node.__class__)
            if kind is None:
                kind = _KINDS.learn(node)
            if not factor:
                self.skip(node)
            elif constants and id(node) in constants:
                terms.constants.append(times(factor, constants[id(node)]))
            elif kind == _PRODUCT:
                a, b = node.args
                if a.__class__ is monomial and (inner := a.args)[0].__class__ in native_numeric_types:
                    factor = float(inner[0]) if factor is _ONE else times(factor, float(inner[0]))
                    a = inner[1]
                i, j = known(id(a)), known(id(b))
                if i is not None and j is not None:
                    if factor:
                        left(i)
                        right(j)
                        weight(factor)
                elif a.__class__ in native_numeric_types:
                    push((b, float(a) if factor is _ONE else times(factor, float(a))))
                else:
                    self._product(a, b, factor, terms, stack)
            elif kind == _SUM:
                if node.__class__ is not nodes.LinearExpression and node is not expression:
                    key = id(node)
                    if key in complaints:
                        raise NotQuadraticError(complaints[key][1])
                    if key in ranks and node is not released:
                        waiting = waiting or _WaitingSums()
                        waiting.add(node, ranks[key][1], factor)
                        continue
                    seen.add(key)
                    visits += 1
                    if visits - len(seen) == _MOST_REPEATS and id(expression) not in ranks:
                        raise _UnrankedError
                    if not visits % _SUMS_PER_CHECK:
                        self.check_clock()
                        if shortened(factor) is not factor:  # along a chain, exact factors grow without end
                            short = terms.shorten(short)
                if len(summands := node.args) > _TERMS_PER_CHECKPOINT:
                    _push_with_checkpoints(summands, factor, stack)
                    continue
                for summand in reversed(summands):
                    push((summand, factor))
            elif kind == _NUMBER and node.__class__ is int and node == 1:
                terms.constants.append(factor)
            elif kind == _NUMBER:
                terms.constants.append(times(factor, node if node.__class__ in (int, float) else constant_value(node)))
            elif kind == _VARIABLE and ((i := known(id(node))) is not None or (i := self.index(node)) is not None):
                terms.linear.append(i)
                terms.slope.append(factor)
            elif kind == _NEGATION:
                push((node.args[0], -factor if factor.__class__ is float else times(factor, -1.0)))
            elif kind == _DIVISION:
                a, b = node.args
                divisor = b if b.__class__ in (int, float) else self._number(b)
                if divisor is not None:
                    push((a, divided(factor, divisor)))
                elif self.is_zero(a):
                    self.skip(b)
                else:
                    raise NotQuadraticError("divides by a variable")
            elif kind == _POWER:
                a, b = node.args
                self._power(a, b, factor, terms)
            elif kind == _NAMED:
                if node.expr is None:
                    raise UnreadableError(f"uses {node.name}, which has no expression")
                push((node.expr, factor))
            elif kind == _CHECKPOINT:
                self.check_clock()
            elif kind == _OTHER and isinstance(node, nodes.Expr_ifExpression) and self.is_fixed(node.arg(0)):
                push((node.arg(1 if self.constant(node.arg(0)) else 2), factor))
            elif kind == _OTHER and not self.is_fixed(node):
                terms.constants.append(times(factor, self._function_of_a_constant(node)))
            else:
                terms.constants.append(times(factor, self.constant(node)))
        if short:
            terms.shorten(short)
            self.has_shortened = True
        return terms

    def skip(self, node: Any) -> None:
        """Number the variables of a term that is multiplied by zero, so that it can be evaluated at the point."""
        if id(node) not in self._index and node.__class__ not in native_numeric_types:
            self.is_fixed(node)

    def is_zero(self, node: Any) -> bool:
        return self._number(node) == 0

    def _function_of_a_constant(self, node: Any) -> float:
        if isinstance(node, nodes.UnaryFunctionExpression) and (argument := self._number(node.arg(0))) is not None:
            return constant_value(node.create_node_with_local_data((argument,)))
        try:
            complaint = f"uses the function {node.getname()}"
        except NotImplementedError:
            complaint = f"uses a {type(node).__name__}"
        raise NotQuadraticError(complaint)

    def is_fixed(self, node: Any) -> bool:
        """Are all its variables fixed? The others get their numbers."""
        return bool(
            fold(node, lambda own, parts: self.index(own) is None if is_variable(own) else all(parts), self._all_fixed)
        )

    def _plain_constant(self, node: Any) -> bool:
        kind = _KINDS.get(node.__class__)
        kind = _KINDS.learn(node) if kind is None else kind
        if kind == _VARIABLE:
            return self.index(node) is None
        return kind in (_NUMBER, _CONSTANT) or id(node) in self._constants

    def _product(self, a: Any, b: Any, factor: float, terms: TermList, stack: list[tuple[Any, float]]) -> None:
        if factor and (one := self._short_sum(a)) is not None and (other := self._short_sum(b)) is not None:
            terms.add_product(one, other, factor)
        elif self._plain_constant(a):
            stack.append((b, times(factor, self.constant(a))))
        elif self._plain_constant(b):
            stack.append((a, times(factor, self.constant(b))))
        elif not factor:
            stack += [(a, 0.0), (b, 0.0)]
        else:
            try:
                first = self._read(a)
            except NotQuadraticError:
                if not self.is_zero(b):
                    raise
                self.skip(a)
                return
            if not first.degree:
                stack.append((b, times(factor, first.constant)))
                return
            try:
                self._multiply(first, first if a is b else self._read(b), factor, terms)
            except NotQuadraticError:
                if merge(first).degree:
                    raise
                stack.append((b, times(factor, first.constant)))

    @staticmethod
    def _multiply(first: TermList, second: TermList, factor: float, terms: TermList) -> None:
        if first.degree + second.degree > 2 and merge(first).degree + merge(second).degree > 2:
            raise NotQuadraticError("has terms of degree three or more")
        if first.degree and second.degree:
            terms.add_product(first.affine, second.affine, factor)
        else:
            number, other = (second, first) if first.degree else (first, second)
            terms.add(other, times(factor, number.constant))

    def _short_sum(self, node: Any) -> Affine | None:
        """The fast path for the commonest factors, such as x, 2*x - 1 and x - y. None for any other."""
        parts = []
        known = self._index.get
        arguments = node.args if node.__class__ is nodes.LinearExpression else (node,)
        if len(arguments) > 4:
            return None
        for part in arguments:
            if part.__class__ is nodes.MonomialTermExpression:
                a, part = part.args
                i = known(id(part))
            elif (i := known(id(part))) is not None:
                a = 1
            else:
                i, a = CONSTANT, part
            if i is None or a.__class__ not in (int, float):
                return None
            parts.append((i, a))
        return None if len(parts) == 1 and parts[0][0] == CONSTANT else parts

    def _number(self, node: Any) -> float | None:
        """Its value, or None if variables are left once like terms are added."""
        try:
            terms = merge(self._read(node))
        except NotQuadraticError:
            return None
        return None if terms.degree else terms.constant

    def _power(self, base: Any, exponent: Any, factor: float, terms: TermList) -> None:
        power = exponent if exponent.__class__ in (int, float) else self._number(exponent)
        if power is None:
            raise NotQuadraticError("has a variable in an exponent")
        if power == 2 and (i := self._index.get(id(base))) is not None:
            terms.left.append(i)
            terms.right.append(i)
            terms.weight.append(factor)
            return
        if power == 2 and (short := self._short_sum(base)) is not None:
            terms.add_product(short, short, factor)
            return
        if power == 2 and isinstance(base, nodes.AbsExpression):
            base = base.arg(0)
        if power == 0:
            self.skip(base)
            terms.constants.append(factor)
            return
        inner = self._read(base)
        if power == 2:
            self._multiply(inner, inner, factor, terms)
        elif power == 1:
            terms.add(inner, factor)
        elif not merge(inner).degree:
            number = inner.constant**power
            terms.constants.append(math.nan if isinstance(number, complex) else times(factor, number))
        else:
            raise NotQuadraticError(f"has terms of degree {power:g}")
