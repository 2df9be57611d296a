"""Reading a Pyomo expression as a quadratic, in one pass and with no recursion along sums or constant factors."""

import math
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ..assembly.terms import CONSTANT, Affine, Terms
from ..runtime.exact import divided, times

_NUMBER, _VARIABLE, _SUM, _PRODUCT, _NEGATION, _DIVISION, _POWER, _NAMED, _CONSTANT, _OTHER = range(10)
_NODE_KINDS = (
    (nodes.SumExpression, _SUM),
    (nodes.ProductExpression, _PRODUCT),
    (nodes.NegationExpression, _NEGATION),
    (nodes.DivisionExpression, _DIVISION),
    (nodes.PowExpression, _POWER),
)
_ONE = 1.0
_MOST_EXPANDED = 1_000_000


class UnreadableError(Exception):
    """The message says what is wrong with the expression."""


class NotQuadraticError(UnreadableError):
    pass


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


_KINDS = _Kinds()


def constant_value(node: Any) -> float:
    try:
        number = (
            node.value
            if hasattr(node, "is_variable_type") and node.is_variable_type()
            else value(node, exception=False)
        )
        if number is not None:
            return float(number)
    except (ArithmeticError, TypeError, ValueError):
        pass
    leaves = [*identify_variables(node), *identify_mutable_parameters(node)]
    for leaf in leaves:
        if leaf(exception=False) is None:
            raise UnreadableError(f"uses {leaf.name}, which has no value. Give it one")
    raise UnreadableError(f"has a coefficient that is not a real number: {str(node)[:80]}")


def merge(terms: Terms) -> Terms:
    """The terms, with like ones added up so that their degree is the true one."""
    check_expandable(terms)
    terms.merge()
    return terms


def check_expandable(terms: Terms) -> None:
    if terms.products and terms.expanded_length > _MOST_EXPANDED:
        raise NotQuadraticError(f"has products of sums that expand past the limit of {_MOST_EXPANDED:,} terms")


class Reader:
    """Numbers the unfixed variables in the order it meets them."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.fixed: dict[int, Any] = {}
        self._index: dict[int, int] = {}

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

    def read(self, expression: Any) -> Terms:
        try:
            return self._read(expression)
        except RecursionError:
            raise UnreadableError("nests products too deeply") from None
        except (ZeroDivisionError, OverflowError):
            raise UnreadableError("has an infinite coefficient") from None

    def _read(self, expression: Any) -> Terms:
        terms = Terms()
        stack = [(expression, _ONE)]
        kinds = _KINDS.get
        known = self._index.get
        push = stack.append
        monomial = nodes.MonomialTermExpression
        left = terms.left.append
        right = terms.right.append
        weight = terms.weight.append
        while stack:
            node, factor = stack.pop()
            kind = kinds(node.__class__)
            if kind is None:
                kind = _KINDS.learn(node)
            if not factor:
                self.skip(node)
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
                stack += [(argument, factor) for argument in reversed(node.args)]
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
                if b.__class__ in (int, float):
                    push((a, divided(factor, b)))
                else:
                    self._quotient(a, b, factor, stack)
            elif kind == _POWER:
                a, b = node.args
                self._power(a, b, factor, terms)
            elif kind == _NAMED:
                if node.expr is None:
                    raise UnreadableError(f"uses {node.name}, which has no expression")
                push((node.expr, factor))
            elif kind == _OTHER and isinstance(node, nodes.Expr_ifExpression) and self._is_fixed(node.arg(0)):
                push((node.arg(1 if constant_value(node.arg(0)) else 2), factor))
            elif kind == _OTHER and not self._is_fixed(node):
                terms.constants.append(times(factor, self._function_of_a_constant(node)))
            else:
                terms.constants.append(times(factor, constant_value(node)))
        return terms

    def skip(self, node: Any) -> None:
        """For a term that is multiplied by zero. Its variables still get values, so that it can be evaluated."""
        if id(node) not in self._index and node.__class__ not in native_numeric_types:
            for variable in identify_variables(node, include_fixed=False):
                self.index(variable)

    def is_zero(self, node: Any) -> bool:
        try:
            terms = merge(self._read(node))
        except NotQuadraticError:
            return False
        return not terms.degree and not terms.constant

    def _function_of_a_constant(self, node: Any) -> float:
        complaint = f"uses the function {node.getname()}"
        if not isinstance(node, nodes.UnaryFunctionExpression):
            raise NotQuadraticError(complaint)
        return constant_value(node.create_node_with_local_data((self._number(node.arg(0), complaint),)))

    def _quotient(self, a: Any, b: Any, factor: float, stack: list[tuple[Any, float]]) -> None:
        try:
            stack.append((a, divided(factor, self._number(b, "divides by a variable"))))
        except NotQuadraticError:
            if not self.is_zero(a):
                raise
            self.skip(b)

    def _is_fixed(self, node: Any) -> bool:
        return all(self.index(variable) is None for variable in identify_variables(node))

    def _plain_constant(self, node: Any) -> bool:
        kind = _KINDS.get(node.__class__)
        kind = _KINDS.learn(node) if kind is None else kind
        return kind in (_NUMBER, _CONSTANT) or (kind == _VARIABLE and self.index(node) is None)

    def _product(self, a: Any, b: Any, factor: float, terms: Terms, stack: list[tuple[Any, float]]) -> None:
        if factor and (one := self._short_sum(a)) is not None and (other := self._short_sum(b)) is not None:
            terms.add_product(one, other, factor)
        elif self._plain_constant(a):
            stack.append((b, times(factor, constant_value(a))))
        elif self._plain_constant(b):
            stack.append((a, times(factor, constant_value(b))))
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
    def _multiply(first: Terms, second: Terms, factor: float, terms: Terms) -> None:
        if first.degree + second.degree > 2 and merge(first).degree + merge(second).degree > 2:
            raise NotQuadraticError("has terms of degree three or more")
        if first.degree and second.degree:
            terms.add_product(first.affine, second.affine, factor)
        else:
            number, other = (second, first) if first.degree else (first, second)
            terms.add(other, times(factor, number.constant))

    def _short_sum(self, node: Any) -> Affine | None:
        """The commonest factors, x and 2*x - 1 and x - y."""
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

    def _number(self, node: Any, otherwise: str) -> float:
        try:
            terms = merge(self._read(node))
        except NotQuadraticError:
            raise NotQuadraticError(otherwise) from None
        if terms.degree:
            raise NotQuadraticError(otherwise)
        return terms.constant

    def _power(self, base: Any, exponent: Any, factor: float, terms: Terms) -> None:
        power = (
            exponent if exponent.__class__ in (int, float) else self._number(exponent, "has a variable in an exponent")
        )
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
