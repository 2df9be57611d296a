"""What to do with an expression that is not quadratic."""

from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed, polynomial_degree, value

_PRODUCT = "for a product a*b, a new variable t with the row t == a*b"
_SUM = "for each long sum, a new variable t with a row that sets t equal to it"
_ABS = "for abs(e), p + n, with new variables p, n >= 0 and the rows p - n == e and p*n == 0"
_ROOT = "for sqrt(e), a new variable t >= 0 with the row t**2 == e"
_QUOTIENT = "for a/b, a new variable t with the row t*b == a, if b can't be zero"
_BY_FUNCTION = {"abs": _ABS, "sqrt": _ROOT}


def rewriting(expression: Any) -> str:
    """A sentence on how to bring it into the class. It is empty where no exact way is known."""
    steps: dict[str, None] = {}
    pending = [expression]
    seen = set()
    try:
        while pending:
            node = pending.pop()
            if id(node) in seen or not hasattr(node, "args") or not node.is_potentially_variable():
                continue
            seen.add(id(node))
            own = _steps(node)
            if own is None and not is_fixed(node):
                return ""
            steps.update(dict.fromkeys(own or ()))
            pending += node.args if own is not None else ()
    except (ArithmeticError, TypeError, ValueError):  # an exponent with no value
        return ""
    return f". Quadratic rows fit, so write: {'; '.join(steps or [_SUM])}"


def _steps(node: Any) -> list[str] | None:
    """What removes this one operation. None if nothing does."""
    if node.is_named_expression_type() or isinstance(node, nodes.SumExpression | nodes.NegationExpression):
        return []
    if isinstance(node, nodes.MonomialTermExpression) or is_fixed(node):
        return []
    if isinstance(node, nodes.ProductExpression):
        return [_PRODUCT] if not any(map(is_fixed, node.args)) and _past_quadratic(node) else []
    if isinstance(node, nodes.DivisionExpression):
        return [] if is_fixed(node.arg(1)) else [_QUOTIENT]
    if isinstance(node, nodes.PowExpression) and is_fixed(node.arg(1)):
        power = value(node.arg(1), exception=False)
        if power % 0.5:
            return None
        needed = {_PRODUCT: abs(power) > 1 and _past_quadratic(node), _ROOT: power % 1, _QUOTIENT: power < 0}
        return [step for step, wanted in needed.items() if wanted]
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _BY_FUNCTION:
        return [_BY_FUNCTION[node.getname()]]
    return None


def _past_quadratic(node: Any) -> bool:
    return polynomial_degree(node) not in (0, 1, 2)
