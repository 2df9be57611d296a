"""Walking Pyomo expressions with no recursion, and visiting a shared subexpression once.

Pyomo's own walkers (`value`, `is_fixed`, `identify_variables`, `str`) follow every path to a subexpression, which takes
exponential time on a recurrence. A memo here maps `id(node)` to `(node, result)`: holding the node keeps its id unique.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any

from pyomo.common.numeric_types import native_logical_types, native_types, value
from pyomo.core.base.constraint import Constraint, ConstraintData
from pyomo.core.base.initializer import ConstantInitializer
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.template_expr import resolve_template

Memo = dict[int, tuple[Any, Any]]
_LEAVES: set[Any] = {int, float, VarData, ParamData}  # the commonest
_MOST_PRINTED = 200  # nodes


class UnreadableError(Exception):
    """The message says what is wrong with the expression."""


def arguments(node: Any) -> Sequence[Any]:
    if node.__class__ in _LEAVES or not hasattr(node, "is_expression_type") or not node.is_expression_type():
        return ()
    if node.is_named_expression_type() and node.expr is None:
        raise UnreadableError(f"uses {node.name}, which has no expression")
    return node.args  # type: ignore[no-any-return]


def is_variable(node: Any) -> bool:
    return hasattr(node, "is_variable_type") and bool(node.is_variable_type())


def postorder(root: Any, known: Container[int] = ()) -> Iterator[tuple[Any, Sequence[Any]]]:
    """Each node whose id is not known, with its arguments and after them, from left to right."""
    seen = set()
    stack: list[tuple[Any, Sequence[Any], Iterator[Any]]] = [(None, (), iter((root,)))]
    while stack:
        for node in stack[-1][2]:
            if (key := id(node)) not in seen and key not in known:
                seen.add(key)
                if own := arguments(node):
                    stack.append((node, own, iter(own)))
                    break
                yield node, own
        else:
            node, own, _ = stack.pop()
            if stack:
                yield node, own


def fold(root: Any, combine: Callable[[Any, list[Any]], Any], memo: Memo) -> Any:
    """The root's result, where a node's is `combine(node, the results of its arguments)`."""
    for node, own in postorder(root, memo):
        memo[id(node)] = node, combine(node, [memo[id(argument)][1] for argument in own])
    return memo[id(root)][1]


def constant_value(node: Any, memo: Memo | None = None) -> float:
    """The value in floats, as Pyomo computes it."""
    try:
        if any(map(arguments, own := arguments(node))):
            return float(fold(node, _value, {} if memo is None else memo))
        return float(_value(node, [_value(part, []) for part in own]))
    except (ArithmeticError, TypeError, ValueError):
        printed = str(node) if written_size(node) <= _MOST_PRINTED else "a long expression"
        raise UnreadableError(f"has a coefficient that is not a real number: {printed[:80]}") from None


def _value(node: Any, values: list[Any]) -> Any:
    if values:
        return node._apply_operation(values)
    if node.__class__ in native_types:
        return node
    number = node(exception=False) if node.__class__ in _LEAVES else value(node, exception=False)
    if number is None:
        raise UnreadableError(f"uses {node.name}, which has no value. Give it one")
    return number


def written_size(root: Any) -> int:
    """The number of nodes, where a shared one counts at each use."""
    return int(fold(root, lambda _, sizes: 1 + sum(sizes), {}))


def instantiated(component: Any) -> Any:
    """A constraint or an objective, or a stand-in for a templatized one.

    Its `.expr` would convert it, and would call its rule again, whose closure may have changed since it was built.
    """
    if not hasattr(component, "template_expr"):
        return component
    expression, templates = component.template_expr()
    if expression is not Constraint.Skip and not isinstance(component.parent_component().rule, ConstantInitializer):
        try:
            for template in templates:
                template.set_value(component.index())
            expression = resolve_template(expression)
        except (LookupError, AttributeError, ArithmeticError, ValueError) as error:
            raise UnreadableError(f"has a template that fails at this index: {error}") from None
        finally:
            for template in templates:
                template.set_value()
    if component.ctype is not Constraint:
        return expression
    if expression is Constraint.Skip or type(expression) in native_logical_types:  # an empty sum compares to a bool
        expression = Constraint.Feasible if expression else Constraint.Infeasible
    return ConstraintData(expression)
