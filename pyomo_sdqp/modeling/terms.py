"""Reading a Pyomo expression as a quadratic, in one pass and with no recursion along sums or constant factors."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ..arrays import Array, Sparse
from ..limits import check_size

_NUMBER, _VARIABLE, _SUM, _PRODUCT, _NEGATION, _DIVISION, _POWER, _NAMED, _CONSTANT, _OTHER = range(10)
_NODE_KINDS = (
    (nodes.SumExpression, _SUM),
    (nodes.ProductExpression, _PRODUCT),
    (nodes.NegationExpression, _NEGATION),
    (nodes.DivisionExpression, _DIVISION),
    (nodes.PowExpression, _POWER),
)
_EXPANDED_AT_ONCE = 16  # longer products of sums wait for one sparse matrix product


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


class Terms:
    """constant + Σ slope·x[linear] + Σ weight·x[left]·x[right] + Σ factor·(sum)·(sum). Terms may repeat."""

    __slots__ = ("constants", "left", "linear", "long_products", "right", "slope", "weight")

    def __init__(self) -> None:
        self.constants: list[float] = []
        self.linear: list[int] = []
        self.slope: list[float] = []
        self.left: list[int] = []
        self.right: list[int] = []
        self.weight: list[float] = []
        self.long_products: list[tuple[float, Terms, Terms]] = []

    @property
    def constant(self) -> float:
        try:
            return math.fsum(self.constants)
        except (ValueError, OverflowError):
            return math.nan

    @property
    def degree(self) -> int:
        return 2 if self.weight or self.long_products else int(bool(self.linear))

    def add(self, other: "Terms", factor: float, products: bool = True) -> None:
        self.linear += other.linear
        self.slope += [factor * a for a in other.slope]
        if products:
            self.constants += [factor * a for a in other.constants]
            self.left += other.left
            self.right += other.right
            self.weight += [factor * a for a in other.weight]
            self.long_products += [(factor * a, first, second) for a, first, second in other.long_products]

    def add_short_product(self, first: list[tuple[int, float]], second: list[tuple[int, float]], factor: float) -> None:
        for i, a in first:
            for j, b in second:
                if i >= 0 and j >= 0:
                    self.left.append(i)
                    self.right.append(j)
                    self.weight.append(factor * a * b)
                elif i >= 0 or j >= 0:
                    self.linear.append(i + j + 1)
                    self.slope.append(factor * a * b)
                else:
                    self.constants.append(factor * a * b)

    def add_product(self, first: "Terms", second: "Terms", factor: float) -> None:
        if not (first.linear and second.linear) or first.degree + second.degree > 2:
            if first.degree and second.degree:
                first, second = first.merged(), second.merged()
            if not (first.degree and second.degree):
                number, other = (second, first) if first.degree else (first, second)
                self.add(other, factor * number.constant)
                return
            if first.degree + second.degree > 2:
                raise NotQuadraticError("has terms of degree three or more")
        if first.constants:
            self.add(second, factor * first.constant)
        if second.constants:
            self.add(first, factor * second.constant, products=False)
        if len(first.linear) * len(second.linear) > _EXPANDED_AT_ONCE:
            self.long_products.append((factor, first, second))
            return
        for i, a in zip(first.linear, first.slope, strict=True):
            for j, b in zip(second.linear, second.slope, strict=True):
                self.left.append(i)
                self.right.append(j)
                self.weight.append(factor * a * b)

    def merged(self) -> "Terms":
        linear, products = self.dictionaries()
        result = Terms()
        result.constants, result.linear, result.slope = self.constants, list(linear), list(linear.values())
        result.left, result.right, result.weight = (
            [i for i, _ in products],
            [j for _, j in products],
            list(products.values()),
        )
        return result

    def dictionaries(self) -> tuple[dict[int, float], dict[tuple[int, int], float]]:
        """Like terms added up, and dropped where they cancel."""
        left, right, weight = self.left, self.right, self.weight
        if self.long_products:
            if sum(len(first.linear) * len(second.linear) for _, first, second in self.long_products) > 1e6:
                raise NotQuadraticError("has products of long sums")
            table = self.matrix(
                1 + max(left + right + [max(a.linear + b.linear) for _, a, b in self.long_products])
            ).tocoo()
            left, right, weight = table.row.tolist(), table.col.tolist(), table.data.tolist()
        pairs = [(i, j) if i <= j else (j, i) for i, j in zip(left, right, strict=True)]
        return _added(self.linear, self.slope), _added(pairs, weight)

    def vector(self, size: int) -> Array:
        return np.bincount(np.array(self.linear, dtype=int), np.array(self.slope, dtype=float), size)

    def matrix(self, size: int) -> Sparse:
        where = (np.array(self.left, dtype=np.int32), np.array(self.right, dtype=np.int32))
        matrix = sp.csr_array((np.array(self.weight, dtype=float), where), shape=(size, size))
        if not self.long_products:
            return matrix
        first = _stacked([terms for _, terms, _ in self.long_products], size)
        second = _stacked([terms for _, _, terms in self.long_products], size)
        reached = (first != 0).T.astype(float) @ np.diff(second.indptr)
        check_size(size, int(np.minimum(reached, len(np.unique(second.indices))).sum()) // 2)
        factors = np.array([product[0] for product in self.long_products])
        return (matrix + first.T @ second.multiply(factors[:, None])).tocsr()


def _stacked(sums: list[Terms], size: int) -> Sparse:
    rows = np.repeat(np.arange(len(sums), dtype=np.int32), [len(terms.linear) for terms in sums])
    columns = np.concatenate([terms.linear for terms in sums]).astype(np.int32)
    return sp.csr_array((np.concatenate([terms.slope for terms in sums]), (rows, columns)), shape=(len(sums), size))


def _added(keys: list[Any], amounts: list[float]) -> dict[Any, float]:
    totals = dict(zip(keys, amounts, strict=True))
    if len(totals) == len(keys):
        return totals if all(amounts) else {key: a for key, a in totals.items() if a}
    parts = defaultdict(list)
    for key, amount in zip(keys, amounts, strict=True):
        parts[key].append(amount)
    return {key: sum(own) for key, own in parts.items() if not abs(sum(own)) <= 1e-15 * max(map(abs, own)) < math.inf}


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
        terms, stack = Terms(), [(expression, 1.0)]
        kinds, known, push, monomial = _KINDS.get, self._index.get, stack.append, nodes.MonomialTermExpression
        left, right, weight = terms.left.append, terms.right.append, terms.weight.append
        while stack:
            node, factor = stack.pop()
            kind = kinds(node.__class__)
            if kind is None:
                kind = _KINDS.learn(node)
            if kind == _PRODUCT:
                a, b = node.args
                if a.__class__ is monomial and (inner := a.args)[0].__class__ in native_numeric_types:
                    factor, a = factor * float(inner[0]), inner[1]
                i, j = known(id(a)), known(id(b))
                if i is not None and j is not None:
                    left(i)
                    right(j)
                    weight(factor)
                elif a.__class__ in native_numeric_types:
                    push((b, factor * float(a)))
                else:
                    self._product(a, b, factor, terms, stack)
            elif kind == _SUM:
                stack += [(argument, factor) for argument in reversed(node.args)]
            elif kind == _NUMBER:
                terms.constants.append(factor * (node if node.__class__ in (int, float) else constant_value(node)))
            elif kind == _VARIABLE and ((i := known(id(node))) is not None or (i := self.index(node)) is not None):
                terms.linear.append(i)
                terms.slope.append(factor)
            elif kind == _NEGATION:
                push((node.args[0], -factor))
            elif kind == _DIVISION:
                a, b = node.args
                push((a, factor / (b if b.__class__ in (int, float) else self._number(b, "divides by a variable"))))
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
                raise NotQuadraticError(f"uses the function {node.getname()}")
            else:
                terms.constants.append(factor * constant_value(node))
        return terms

    def _is_fixed(self, node: Any) -> bool:
        return all(self.index(variable) is None for variable in identify_variables(node))

    def _plain_constant(self, node: Any) -> bool:
        kind = _KINDS.get(node.__class__)
        kind = _KINDS.learn(node) if kind is None else kind
        return kind in (_NUMBER, _CONSTANT) or (kind == _VARIABLE and self.index(node) is None)

    def _product(self, a: Any, b: Any, factor: float, terms: Terms, stack: list[tuple[Any, float]]) -> None:
        if self._plain_constant(a):
            stack.append((b, factor * constant_value(a)))
        elif self._plain_constant(b):
            stack.append((a, factor * constant_value(b)))
        elif (one := self._short_sum(a)) is not None and (other := self._short_sum(b)) is not None:
            terms.add_short_product(one, other, factor)
        else:
            first = self._read(a)
            terms.add_product(first, first if a is b else self._read(b), factor)

    def _short_sum(self, node: Any) -> list[tuple[int, float]] | None:
        """The commonest factors, x and 2*x - 1 and x - y, as (index, coefficient). The constant's index is -1."""
        parts, known = [], self._index.get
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
                i, a = -1, part
            if i is None or a.__class__ not in (int, float):
                return None
            parts.append((i, a))
        return parts

    def _number(self, node: Any, otherwise: str) -> float:
        terms = self._read(node)
        if terms.degree:
            raise NotQuadraticError(otherwise)
        return terms.constant

    def _power(self, base: Any, exponent: Any, factor: float, terms: Terms) -> None:
        power = (
            exponent if exponent.__class__ in (int, float) else self._number(exponent, "has a variable in an exponent")
        )
        if power == 2 and (short := self._short_sum(base)) is not None:
            terms.add_short_product(short, short, factor)
            return
        if power == 2 and isinstance(base, nodes.AbsExpression):
            base = base.arg(0)
        inner = self._read(base)
        if power == 2:
            terms.add_product(inner, inner, factor)
        elif power == 1:
            terms.add(inner, factor)
        elif power == 0 or not inner.degree:
            number = 1.0 if power == 0 else inner.constant**power
            terms.constants.append(factor * (math.nan if isinstance(number, complex) else number))
        else:
            raise NotQuadraticError(f"has terms of degree {power:g}")
