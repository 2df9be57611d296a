"""Z ⪰ 0 as a component of its own type. Other solvers don't know the type, so they refuse the model."""

from typing import Any

from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression


class PositiveSemidefinite(ActiveComponent):
    """On the indices that have a diagonal entry, the block's Z can be completed to a positive semidefinite matrix."""

    def __init__(self, order: int) -> None:
        super().__init__(ctype=PositiveSemidefinite)
        self.order = order

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def _pprint(self) -> tuple[Any, Any, Any, Any]:
        return [("Active", self.active)], [(None, self)], ("Matrix", "Order"), lambda _, cone: ["Z", cone.order]


def _zero(_: float) -> float:
    return 0.0


def guard(entry: Any) -> Any:
    """A row that always holds, with a function that no solver knows. Some interfaces skip unknown components."""
    return UnaryFunctionExpression((entry,), "PositiveSemidefinite_needs_sdqp", _zero) <= 0
