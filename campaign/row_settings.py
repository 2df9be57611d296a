"""How a model with rows on x is solved: the options, and the shortcuts that are taken away.

Small models mostly end in presolve, in an enumeration, or with the optimum found before any bound. A wrong bound
shows only once those are gone.
"""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from typing import Any
from unittest import mock

from pyomo_sdqp.presolve.chain import presolver_names
from pyomo_sdqp.solving.component_names import component_names

from .judge import Answer, answer
from .models import Draw, Model

# What only large models get. The sparse relaxation's work is counted for those, and would last a tiny one for minutes.
_AS_IF_LARGE: dict[str, dict[str, Any]] = {
    "dense lifting": {
        "solving.schedule.MAX_LIFTED_ORDER": 1,
        "tree.relaxing.MAX_LIFTED_ORDER": 1,
        "tree.bounding.sparse._MOST_WORK": 1e6,
    },
    "short knapsacks": {"reformulate.counts._FEWEST_ITEMS": 2},
    "linear relaxation": {"solving.schedule._FEW_PRODUCTS_AT_A_NODE": -1},
    "one engine": {"solving.schedule._engine": lambda *_: "either"},
}


@dataclass(frozen=True)
class Setting:
    options: dict[str, Any] = field(default_factory=dict)
    without: tuple[str, ...] = ()

    def answer(self, model: Model, tee: bool = False) -> Answer:
        with ExitStack() as stack:
            for name in self.without:
                for target, value in _AS_IF_LARGE[name].items():
                    stack.enter_context(mock.patch(f"pyomo_sdqp.{target}", value))
            return answer(model, self.options, tee)


@cache
def optional_components() -> list[str]:
    return sorted(name for name, may_be_off in component_names().items() if may_be_off)


def optional_presolvers() -> list[str]:
    return [name for name in presolver_names() if name in optional_components()]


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
    disabled = ["enumeration"] * draw.chance(0.85) + optional_presolvers() * draw.chance(0.5)
    disabled += [name for name in optional_components() if draw.chance(0.3)] * draw.chance(0.3)
    if draw.chance(0.3):  # a tree on the LP alone
        options["engine"] = "auto"
        disabled = [*{*disabled, "enumeration", "semidefinite"} - {"linear"}]
    chances = {"linear relaxation": 0.3, "dense lifting": 0.25, "short knapsacks": 0.6, "one engine": 0.25}
    without = tuple(name for name, chance in chances.items() if draw.chance(chance))
    return Setting(options | {"disable": sorted(disabled)}, without)
