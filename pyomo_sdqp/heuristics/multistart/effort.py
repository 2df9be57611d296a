"""How long a multistart goes on. Work is in rough nanoseconds, counted from sizes and never from a clock."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..moves.structure import ModelStructure

EffortName: TypeAlias = Literal[
    "brief", "opening", "modest", "usual", "remaining", "persistent", "patient", "unlimited"
]

_PAIR_WORK = 8e3  # for each pair of variables
_ENTRY_WORK = 2e4  # for each entry of the rows
_CONTINUOUS_FACTOR = 5.0
_LEAST_WORK = 4e6
_MOST_WORK = 2.4e9
_MOST_FIRST_WORK = 2e8
_MOST_SHORT_WORK = 1.5e8
_MOST_SPIN_WORK = 8e8  # sixteen chains share each step
_DISPUTED_FACTOR = 6.0
_PATIENCE = 3.0  # times the work that it took to find the best point
_LONGEST_FACTOR = 30.0


@dataclass(frozen=True)
class Effort:
    """A search ends once `least` work is done and `confirmations` jobs have each reached the best value on their own.

    Failing that, it ends after `most` work. A late improvement puts the end off, but not past `longest`. With
    no point by then, it goes on for `spare_rounds`.
    """

    least: float
    most: float
    confirmations: int
    longest: float = 0.0
    spare_rounds: int = 6
    asks_highs: bool = True  # for a first point. Its work is not counted
    in_boxes: float = 0.0  # work for the neighbourhood search, before the first round

    def left(self, work: float, work_to_best: float, confirmations: int) -> float:
        """The work that remains."""
        if work >= self.least and confirmations >= self.confirmations:
            return 0.0
        return max(self.most, min(_PATIENCE * work_to_best, self.longest)) - work


def planned_work(structure: ModelStructure) -> float:
    """The work that a model of this size deserves. Every Effort is a multiple of it."""
    size = int(structure.movable.sum())
    work = _PAIR_WORK * size**2 + _ENTRY_WORK * structure.entries
    return float(np.clip(work * (_CONTINUOUS_FACTOR if structure.has_continuous else 1), _LEAST_WORK, _MOST_WORK))


def effort_for(name: EffortName, structure: ModelStructure) -> Effort:
    planned = planned_work(structure)
    least = planned / 4
    most = min(_DISPUTED_FACTOR * planned, _MOST_SPIN_WORK if structure.relies_on_spins else _MOST_WORK)
    short = min(planned / 4, _MOST_SHORT_WORK)
    return {
        # For the first search, before any relaxation.
        "brief": Effort(0.0, min(planned / 2, _MOST_FIRST_WORK), 3)
        if structure.is_two_valued
        else Effort(0.0, short, 3, spare_rounds=0),
        # Before a proof that was asked for. Its tree goes on with the search.
        "opening": Effort(0.0, short, 3, _MOST_WORK, spare_rounds=1),
        # Before a proof that is likely to be short. Its nodes look for points too.
        "modest": Effort(least / 2, planned / 2, 3),
        # With no time limit.
        "usual": Effort(least, most, 4),
        # After a modest search and a proof that left the gap open.
        "remaining": Effort(least, max(least, most - planned / 2), 4),
        # Under a time limit, before a proof: it goes on while better points keep coming.
        "persistent": Effort(least, most, 4, _LONGEST_FACTOR * most),
        # Under a time limit that nothing else has a use for.
        "patient": Effort(least, _PATIENCE * most, 4, _LONGEST_FACTOR * most),
        # Until the clock ends.
        "unlimited": Effort(math.inf, math.inf, 0),
    }[name]
