"""A row max(a, b) + r ≤ 0 as the rows a + r ≤ 0 and b + r ≤ 0. At a kink, one tangent would hold only one of them."""

from typing import Any


def pieces(node: Any) -> list[Any]:
    """Convex CVXPY expressions that are all ≤ 0 exactly where the convex `node` is."""
    return _split(node, 1, any_shape=True) or [node]


def _split(node: Any, sign: float, any_shape: bool) -> list[Any]:
    """Expressions whose maximum is sign·node, or none if it is no maximum.

    With `any_shape`, only scalars will be added to them, so the maximum may be over their entries too.
    """
    kind = type(node).__name__
    if node.is_affine():
        return []
    if kind == "NegExpression":
        return _split(node.args[0], -sign, any_shape)
    if kind == "AddExpression":
        return _split_sum(node.args, sign, any_shape)
    if kind in ("multiply", "DivExpression"):
        factor, other = sorted(node.args, key=lambda argument: not argument.is_constant())
        if factor.size > 1 or not (value := factor.value.item()):
            return []
        return _split(other, sign * value if kind == "multiply" else sign / value, any_shape)
    if kind in ("maximum", "minimum", "abs") or (any_shape and kind in ("max", "min", "norm_inf")):
        signs = (sign, -sign) if kind in ("abs", "norm_inf") else (sign,)
        # Inside an absolute value, a curved argument has one sign, and so one side that matters.
        sides = [(argument, side) for argument in node.args for side in signs if (side * argument).is_convex()]
        return [piece for argument, side in sides for piece in _split(argument, side, any_shape) or [side * argument]]
    return []


def _split_sum(terms: list[Any], sign: float, any_shape: bool) -> list[Any]:
    """Only the first term that has pieces is split, so that their numbers don't multiply."""
    vectors = sum(not _is_scalar(term) for term in terms)
    for index, term in enumerate(terms):
        alone = any_shape and vectors == (not _is_scalar(term))
        if found := _split(term, sign, alone):
            rest = [*terms[:index], *terms[index + 1 :]]
            remainder = sum(other.args[0] if _is_scalar(other) and other.size > 1 else other for other in rest)
            return [piece + sign * remainder for piece in found]
    return []


def _is_scalar(node: Any) -> bool:
    return node.size == 1 or type(node).__name__ == "Promote"
