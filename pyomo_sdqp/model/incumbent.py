"""The best point of a Model so far."""

import math
from collections.abc import Callable

from ..runtime.arrays import Array
from .model import Model


class ModelIncumbent:
    """Checks each point for feasibility. `confirms` may add a check, and `improved` is called for each new point."""

    def __init__(
        self,
        model: Model,
        confirms: Callable[[Array], bool] = lambda _: True,
        improved: Callable[[], None] = lambda: None,
    ) -> None:
        self.model = model
        self._confirms = confirms
        self._improved = improved
        self.point: Array | None = None
        self.value = -math.inf
        self._merit = -math.inf

    def offer(self, x: Array | None) -> bool:
        return x is not None and self._is_better(x) and self.model.accepts(x) and self.adopt(x)

    def adopt(self, y: Array | None) -> bool:
        """As `offer`, without the model's own check, for a point that another incumbent has accepted."""
        if y is None or not self._is_better(y) or not self._confirms(y):
            return False
        self.point = y
        self.value, self._merit = self.model.value(y), self.model.merit(y)
        self._improved()
        return True

    def _is_better(self, x: Array) -> bool:
        return self._merit < self.model.merit(x) < math.inf
