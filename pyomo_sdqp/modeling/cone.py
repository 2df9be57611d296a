"""Z ⪰ 0 as a component of its own type. Other solvers don't know the type, so they refuse the model."""

from typing import Any

from pyomo.core.base.component import ActiveComponent


class PositiveSemidefinite(ActiveComponent):
    """The entries of the block's Z can be completed to a positive semidefinite matrix of this order."""

    def __init__(self, order: int) -> None:
        super().__init__(ctype=PositiveSemidefinite)
        self.order = order

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def _pprint(self) -> tuple[Any, Any, Any, Any]:
        return [("Active", self.active)], [(None, self)], ("Matrix", "Order"), lambda _, cone: ["Z", cone.order]
