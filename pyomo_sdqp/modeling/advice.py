"""What to do with an expression that is not quadratic."""

import math
from typing import Any

from pyomo.core.expr import numeric_expr as nodes

from .walk import Memo, UnreadableError, arguments, constant_value, fold, is_variable

_PRODUCT = "for a product a*b, a new variable t with the constraint t == a*b"
_SUM = "for each long sum, a new variable t with a constraint that sets t equal to it"
_ABS = "for abs(e), p + n, with new variables p, n >= 0 and the constraints p - n == e and p*n == 0"
_ROOT = "for sqrt(e), a new variable t >= 0 with the constraint t**2 == e"
_QUOTIENT = "for a/b, a new variable t with the constraint t*b == a, if b can't be zero"
_BY_FUNCTION = {"abs": _ABS, "sqrt": _ROOT}


def rewriting(expression: Any) -> str:
    """A sentence on how to bring it into the class. It is empty where no exact way is known."""
    steps: dict[str, None] = {}
    degrees: Memo = {}
    pending = [expression]
    seen = set()
    try:
        fold(expression, _degree, degrees)
        while pending:
            node = pending.pop()
            if id(node) in seen or not degrees[id(node)][1] or not (parts := arguments(node)):
                continue
            seen.add(id(node))
            own = _steps(node, degrees[id(node)][1], [not degrees[id(part)][1] for part in parts])
            if own is None:
                return ""
            steps.update(dict.fromkeys(own))
            pending += parts
    except UnreadableError:  # an exponent with no value
        return ""
    return f". Quadratic constraints fit, so write: {'; '.join(steps or [_SUM])}"


def _degree(node: Any, parts: list[float]) -> float:
    """0 for a constant, and ∞ for what is no polynomial."""
    if not any(parts):
        return float(is_variable(node) and not node.fixed)
    if node.is_named_expression_type() or isinstance(node, nodes.SumExpression | nodes.NegationExpression):
        return max(parts)
    if isinstance(node, nodes.ProductExpression):
        factors = [factor for factor, degree in zip(node.args, parts, strict=True) if not degree]
        return 0.0 if factors and not arguments(factors[0]) and not constant_value(factors[0]) else sum(parts)
    if isinstance(node, nodes.DivisionExpression) and not parts[1]:
        return parts[0]
    if isinstance(node, nodes.PowExpression) and not parts[1]:
        power = constant_value(node.arg(1))
        return math.inf if power < 0 or power % 1 else power and power * parts[0]
    return math.inf


def _steps(node: Any, degree: float, constant: list[bool]) -> list[str] | None:
    """What removes this one operation, given which of its arguments are constant. None if nothing does."""
    if node.is_named_expression_type() or isinstance(node, nodes.SumExpression | nodes.NegationExpression):
        return []
    if isinstance(node, nodes.ProductExpression):
        return [_PRODUCT] if not any(constant) and degree > 2 else []
    if isinstance(node, nodes.DivisionExpression):
        return [] if constant[1] else [_QUOTIENT]
    if isinstance(node, nodes.PowExpression) and constant[1]:
        power = constant_value(node.arg(1))
        if power % 0.5:
            return None
        needed = {_PRODUCT: abs(power) > 1 and degree > 2, _ROOT: power % 1, _QUOTIENT: power < 0}
        return [step for step, wanted in needed.items() if wanted]
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _BY_FUNCTION:
        return [_BY_FUNCTION[node.getname()]]
    return None
