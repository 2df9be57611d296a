"""How a model with rows on x is solved: the options, and the shortcuts that are taken away.

Small models mostly end in presolve, in an enumeration, or with the optimum found before any bound. A wrong bound
shows only once those are gone.
"""

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

from pyomo_sdqp.relaxations.lifted.sparse import relax_sparse

from .judge import Answer, answer
from .models import Draw, Model

_SPARSE_WORK = 1e6  # rough nanoseconds
_SHORTCUTS: dict[str, tuple[str, Any]] = {
    "enumeration": ("pyomo_sdqp.tree.bounding.enumeration._MOST_POINTS", 1),
    "presolve": ("pyomo_sdqp.presolve.chain._reduce", lambda _: False),
    "linear relaxation": ("pyomo_sdqp.tree.relaxing._linear_first", lambda _: False),
    # What only large models get.
    "dense lifting": ("pyomo_sdqp.tree.relaxing.MAX_LIFTED_ORDER", 1),
    "short knapsacks": ("pyomo_sdqp.reformulate.counts._FEWEST_ITEMS", 2),
    "one engine": ("pyomo_sdqp.tree.planning._engine", lambda *_: "either"),
}


def _brief_sparse(lifting: Any, accuracy: Any, incumbent: float, most_work: float, context: Any) -> Any:
    """Its work is counted for large models, and would last a tiny one for minutes."""
    return relax_sparse(lifting, accuracy, incumbent, min(most_work, _SPARSE_WORK), context)


@dataclass(frozen=True)
class Setting:
    options: dict[str, Any] = field(default_factory=dict)
    without: tuple[str, ...] = ()

    def answer(self, model: Model, tee: bool = False) -> Answer:
        with ExitStack() as stack:
            for name in self.without:
                stack.enter_context(mock.patch(*_SHORTCUTS[name]))
            stack.enter_context(mock.patch("pyomo_sdqp.solving.model_root.relaxation.relax_sparse", _brief_sparse))
            return answer(model, self.options, tee)


def random_setting(seed: int) -> Setting:
    """A time limit here counts looks at the clock."""
    draw = Draw(seed + 2**32)
    if draw.chance(0.35):
        return Setting()
    options = {"engine": draw.pick("auto", "lowrank", "conic"), "polish": draw.chance(0.3)}
    options |= draw.pick(
        *[{"node_limit": 60}] * 3,
        *[{"time_limit": float(draw.rng.integers(1, draw.pick(30, 300, 1000)))}] * 2,
        {"prove": True, "node_limit": draw.pick(1, 3, 30)},
        {"rel_gap": 0.0, "abs_gap": 0.0, "node_limit": 60},
        {"prove": False},
    )
    chances = {"enumeration": 0.85, "presolve": 0.5, "linear relaxation": 0.3}
    chances |= {"dense lifting": 0.25, "short knapsacks": 0.6, "one engine": 0.25}
    return Setting(options, tuple(name for name, chance in chances.items() if draw.chance(chance)))
