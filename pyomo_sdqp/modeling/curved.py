"""Rows that are not quadratic, as functions of the squares u = x². CVXPY's DCP rules judge their convexity."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.expr import exp, log
from pyomo.core.expr import numeric_expr as nodes

from ..tolerances import POWER_MATCH
from .terms import Reader
from .walk import UnreadableError, constant_value, is_variable, postorder

NOT_CONVEX = "is not convex in the squares u = x² (by CVXPY's DCP rules)"
_FUNCTIONS = {"exp": exp, "log": log, "abs": abs}
_MOST_NESTED_CALLS = 50
_MOST_REPEATED_CALLS = 10_000  # CVXPY gets a shared subexpression once for each use


class OutsideClassError(UnreadableError):
    """A sound row, which is neither quadratic nor convex in the squares."""


@dataclass(frozen=True)
class Power:
    """|x|^exponent, times the sign of x if `odd`."""

    variable: int
    exponent: float
    odd: bool


@dataclass(frozen=True)
class Call:
    """exp, log, abs, or a power of a whole sum."""

    function: str
    argument: "Sum"
    exponent: float = 1.0


@dataclass(frozen=True)
class Sum:
    constant: float = 0.0
    terms: tuple[tuple[float, Power | Call], ...] = ()

    def times(self, factor: float) -> "Sum":
        return Sum(self.constant * factor, tuple((a * factor, term) for a, term in self.terms if a * factor != 0))

    @property
    def lone(self) -> tuple[float, Power | Call] | None:
        return self.terms[0] if len(self.terms) == 1 and not self.constant else None

    @property
    def nonnegative(self) -> bool:
        return self.constant >= 0 and all(a > 0 and _nonnegative(term) for a, term in self.terms)

    @cached_property
    def nesting(self) -> tuple[int, int]:
        """How deep its calls nest, and how many there are once it is written out."""
        inner = [term.argument.nesting for _, term in self.terms if term.__class__ is Call]  # type: ignore[union-attr]
        return max((depth + 1 for depth, _ in inner), default=0), sum(calls + 1 for _, calls in inner)

    def powers(self) -> list[Power]:
        return [p for _, term in self.terms for p in ([term] if isinstance(term, Power) else term.argument.powers())]

    def radicands(self) -> list["Sum"]:
        """What must not be negative for the roots and logarithms to exist."""
        calls = [term for _, term in self.terms if isinstance(term, Call)]
        own = [c.argument for c in calls if (c.function == "log" or c.exponent % 1) and not c.argument.nonnegative]
        return own + [inner for call in calls for inner in call.argument.radicands()]

    @property
    def finite(self) -> bool:
        inner = all(math.isfinite(a) and (isinstance(term, Power) or term.argument.finite) for a, term in self.terms)
        return inner and math.isfinite(self.constant)


def _nonnegative(term: Power | Call) -> bool:
    if isinstance(term, Power):
        return not term.odd
    if term.function == "power":
        return term.exponent % 2 != 1 or term.argument.nonnegative
    return term.function != "log"


def _single(term: Power | Call, factor: float = 1.0) -> Sum:
    return Sum(0.0, ((factor, term),))


def translate(expression: Any, reader: Reader, never_negative: Callable[[int], bool]) -> Sum:
    """The expression as a Sum, bottom up. A part that fails stands as its error, since a zero may switch it off."""
    order = list(postorder(expression))
    uses = Counter(id(argument) for _, own in order for argument in own)
    results: dict[int, Any] = {}
    try:
        for node, own in order:
            reader.check_clock()
            parts = [results[id(argument)] for argument in own]
            try:
                result: Any = _translated(node, parts, reader, never_negative)
                _check_nesting(result, len(order))
            except (UnreadableError, ArithmeticError) as error:
                result = Sum(0.0) if _vanishes(node, parts, reader) else error.with_traceback(None)
            results[id(node)] = result
            for argument in own:  # a recurrence's partial sums would take quadratic memory
                uses[id(argument)] -= 1
                if not uses[id(argument)]:
                    del results[id(argument)]
        if not isinstance(body := results[id(expression)], Sum):
            raise body
    except (RecursionError, ArithmeticError):
        raise UnreadableError("nests too deeply, or has an infinite coefficient") from None
    if not body.finite:
        raise UnreadableError("has a NaN or infinite coefficient")
    return body


def _vanishes(node: Any, parts: list[Any], reader: Reader) -> bool:
    """Is this zero, though some part of it can't be translated?"""
    if isinstance(node, nodes.ProductExpression) and Sum() in parts:
        return True
    may_cancel = isinstance(node, nodes.SumExpression | nodes.ProductExpression | nodes.DivisionExpression)
    return may_cancel and reader.is_zero(node)


def _check_nesting(body: Sum, node_count: int) -> None:
    depth, calls = body.nesting
    if depth > _MOST_NESTED_CALLS or calls > node_count + _MOST_REPEATED_CALLS:
        raise OutsideClassError("nests functions past the size limit")


def _translated(node: Any, parts: list[Any], reader: Reader, never_negative: Callable[[int], bool]) -> Sum:
    if is_variable(node) and (i := reader.index(node)) is not None:
        return _single(Power(i, 1, not never_negative(i)))
    if not parts:
        return Sum(constant_value(node))
    if not isinstance(node, _TRANSLATED) and not node.is_named_expression_type():
        if isinstance(node, nodes.Expr_ifExpression) and reader.is_fixed(node.arg(0)):
            parts = [parts[1 if reader.constant(node.arg(0)) else 2]]
        elif reader.is_fixed(node):
            return Sum(reader.constant(node))
        else:
            raise OutsideClassError("can't be written in the squares")
    for part in parts:
        if not isinstance(part, Sum):
            raise part
    if node.is_named_expression_type() or not isinstance(node, _TRANSLATED):
        return parts[0]
    if not any(part.terms for part in parts):
        return Sum(constant_value(node.create_node_with_local_data(tuple(part.constant for part in parts))))
    if isinstance(node, nodes.SumExpression):
        totals: dict[Power | Call, float] = defaultdict(float)
        for a, term in (entry for part in parts for entry in part.terms):
            totals[term] += a
        return Sum(sum(part.constant for part in parts), tuple((a, term) for term, a in totals.items() if a != 0))
    if isinstance(node, nodes.NegationExpression):
        return parts[0].times(-1)
    if isinstance(node, nodes.ProductExpression):
        return _product(*parts)
    if isinstance(node, nodes.DivisionExpression):
        return _product(parts[0], _raised(parts[1], -1) if parts[1].terms else Sum(1 / parts[1].constant))
    if isinstance(node, nodes.PowExpression):
        if not parts[1].terms:
            return _raised(parts[0], parts[1].constant)
        if parts[0].terms or parts[0].constant <= 0:
            raise OutsideClassError(NOT_CONVEX)
        return _single(Call("exp", parts[1].times(math.log(parts[0].constant))))
    return _function(node.getname(), parts[0])


_TRANSLATED = (
    nodes.SumExpression,
    nodes.NegationExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.UnaryFunctionExpression,
)


def _product(first: Sum, second: Sum) -> Sum:
    if not (first.terms and second.terms):
        return first.times(second.constant) if first.terms else second.times(first.constant)
    if first.lone and second.lone:
        (a, p), (b, q) = first.lone, second.lone
        if isinstance(p, Power) and isinstance(q, Power) and p.variable == q.variable and p.exponent + q.exponent != 0:
            return _single(Power(p.variable, p.exponent + q.exponent, p.odd != q.odd), a * b)
    if first == second.times(ratio := first.terms[0][0] / second.terms[0][0]):
        return _raised(second, 2).times(ratio)
    raise OutsideClassError(NOT_CONVEX)


def _raised(base: Sum, exponent: float) -> Sum:
    if exponent in (0, 1):
        return base if exponent else Sum(1.0)
    a, term = base.lone or (1.0, None)
    if isinstance(term, Power) and (exponent % 1 == 0 or base.nonnegative):
        return _single(Power(term.variable, term.exponent * exponent, term.odd and exponent % 2 == 1), a**exponent)
    if isinstance(term, Call) and term.function == "power" and term.argument.nonnegative and base.nonnegative:
        return _raised(term.argument, term.exponent * exponent).times(a**exponent)
    if not base.nonnegative and (exponent % 2 == 1 or exponent < 0):
        raise OutsideClassError(NOT_CONVEX)  # CVXPY would restrict the base to be positive, which the model does not
    if not base.nonnegative and exponent % 2 == 0 and exponent != 2:
        base = _single(Call("abs", base))  # for the same reason
    return _single(Call("power", base, exponent))


def _function(name: str, argument: Sum) -> Sum:
    a, term = argument.lone or (1.0, None)
    if name == "sqrt":
        return _raised(argument, 0.5)
    if name == "abs" and isinstance(term, Power):
        return _single(Power(term.variable, term.exponent, False), abs(a))
    if name == "abs" and argument.nonnegative:
        return argument
    if name == "log10":
        return _function("log", argument).times(1 / math.log(10))
    if name == "log" and isinstance(term, Power) and argument.nonnegative:
        return Sum(math.log(a), ((term.exponent / 2, Call("log", _single(Power(term.variable, 2, False)))),))
    if name not in _FUNCTIONS:
        raise OutsideClassError(NOT_CONVEX)
    return _single(Call(name, argument))


def invert_outer_functions(body: Sum, low: float, high: float) -> tuple[Sum, float, float]:
    """The same row with its monotone outer functions inverted: a p-norm is not convex in u, but its ball is."""
    while True:
        low, high = low - body.constant, high - body.constant
        body = Sum(0.0, body.terms)
        if body.lone is None:
            break
        a, term = body.lone
        low, high, body = *sorted((low / a, high / a), reverse=low > high), _single(term)
        if isinstance(term, Power):
            return body, low, high
        whole = term.exponent % 1 == 0
        if term.function == "abs" and low <= 0:
            low = -high
        elif term.function == "abs" or (term.function == "power" and whole and not term.argument.nonnegative):
            break
        elif term.function == "log":
            with np.errstate(over="ignore"):
                low, high = np.exp([low, high]).tolist()
        elif high < 0 or (high == 0 and (term.function == "exp" or term.exponent < 0)):
            return Sum(), 1.0, -1.0
        elif term.function == "exp":
            low = math.log(low) if low > 0 else -math.inf
            high = math.log(high)
        else:
            low, high = magnitude_range(term.exponent, low, high)
        body = term.argument
    return body, (-math.inf if body.nonnegative and low <= 0 else low), high


def magnitude_range(exponent: float, low: float, high: float) -> tuple[float, float]:
    """The t ≥ 0 with low ≤ t^exponent ≤ high, for high ≥ 0."""
    with np.errstate(divide="ignore", over="ignore"):
        first, second = (np.array([max(low, 0.0), high]) ** (1 / exponent)).tolist()
    return (first, second) if exponent > 0 else (second, first)


def to_cvxpy(body: Sum, u: Any) -> Any:
    """The sum as a CVXPY expression of u. Like terms become one vector atom, which is far faster than scalars."""
    import cvxpy as cp

    def apply(function: str, argument: Any, exponent: float) -> Any:
        if function != "power" or exponent == 1:
            return argument if function == "power" else getattr(cp, function)(argument)
        if math.isclose(Fraction(exponent).limit_denominator(512), exponent, rel_tol=POWER_MATCH):
            return cp.power(argument, exponent)
        return cp.power(argument, exponent, approx=False)

    groups: dict[tuple[str, float, float, bool], list[tuple[float, int, float, float]]] = defaultdict(list)
    parts = [cp.Constant(body.constant)]
    for a, term in body.terms:
        call = term if isinstance(term, Call) else Call("power", _single(term))
        b, inner = call.argument.terms[0]
        if len(call.argument.terms) == 1 and isinstance(inner, Power):
            key = (call.function, call.exponent, inner.exponent / 2, a > 0)
            groups[key].append((a, inner.variable, b, call.argument.constant))
        else:
            parts.append(a * apply(call.function, to_cvxpy(call.argument, u), call.exponent))
    for (function, exponent, inner_exponent, _), members in groups.items():
        outer, variables, factors, shifts = np.array(members).T
        inside = cp.multiply(factors, apply("power", u[variables.astype(int)], inner_exponent)) + shifts
        parts.append(outer @ apply(function, inside, exponent))
    return cp.sum(cp.hstack(parts))


def to_expression(body: Sum, square: Callable[[int], Any]) -> Any:
    """A Pyomo expression, given each variable's square."""

    def one(term: Power | Call) -> Any:
        if isinstance(term, Power):
            return square(term.variable) ** (term.exponent / 2)
        inner = to_expression(term.argument, square)
        return inner**term.exponent if term.function == "power" else _FUNCTIONS[term.function](inner)

    return body.constant + sum(a * one(term) for a, term in body.terms)


@dataclass(frozen=True)
class CurvedRows:
    """Rows body ≤ limit, callable as a Problem's `convex`."""

    rows: tuple[tuple[Sum, float], ...]

    def __call__(self, u: Any) -> list[Any]:
        return [to_cvxpy(body, u) <= limit for body, limit in self.rows]


def convex_sides(body: Sum, low: float, high: float, size: int) -> list[tuple[Sum, float]]:
    """The row as one or two rows `convex ≤ limit` of unit size."""
    import cvxpy as cp

    if any(power.odd for power in body.powers()):
        raise OutsideClassError("is no function of the squares, since it depends on a variable's sign")
    scale = 1 / max(abs(a) for a, _ in body.terms)
    limits = ((scale, high), (-scale, low))
    sides = [(body.times(factor), factor * limit) for factor, limit in limits if math.isfinite(limit)]
    if not all(to_cvxpy(side, cp.Variable(size, nonneg=True)).is_convex() for side, _ in sides):
        raise OutsideClassError(NOT_CONVEX)
    return sides
