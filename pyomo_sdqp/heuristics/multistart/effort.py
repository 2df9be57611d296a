"""How long a multistart goes on. Work is in rough nanoseconds, counted from sizes and never from a clock."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .structure import ModelStructure

_PAIR_WORK = 8e3  # for each pair of variables
_ENTRY_WORK = 2e4  # for each entry of the rows
_CONTINUOUS_FACTOR = 5.0
_LEAST_WORK = 4e6
_MOST_WORK = 2.4e9
_MOST_FIRST_WORK = 2e8
_MOST_SPIN_WORK = 8e8  # sixteen chains share each step
_DISPUTED_FACTOR = 6.0
_PATIENCE = 3.0  # times the work that it took to find the best point
_LONGEST_FACTOR = 30.0


@dataclass(frozen=True)
class Effort:
    """A search ends once `least` work is done and `confirmations` jobs have each reached the best value on their own.

    Failing that, it ends after `most` work. A late improvement puts the end off, but not past `longest`.
    """

    least: float
    most: float
    confirmations: int
    longest: float = 0.0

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


def brief(structure: ModelStructure) -> Effort:
    """For the first search, before any relaxation."""
    return Effort(0.0, min(planned_work(structure) / 2, _MOST_FIRST_WORK), 3)


def modest(structure: ModelStructure) -> Effort:
    """Before a proof that is likely to be short. Its nodes look for points too."""
    planned = planned_work(structure)
    return Effort(planned / 8, planned / 2, 3)


def usual(structure: ModelStructure) -> Effort:
    """With no time limit."""
    planned = planned_work(structure)
    ceiling = _MOST_SPIN_WORK if structure.relies_on_spins else _MOST_WORK
    return Effort(planned / 4, min(_DISPUTED_FACTOR * planned, ceiling), 4)


def remaining(structure: ModelStructure) -> Effort:
    """After a modest search and a proof that left the gap open."""
    effort = usual(structure)
    return replace(effort, most=max(effort.least, effort.most - modest(structure).most))


def persistent(structure: ModelStructure) -> Effort:
    """Under a time limit, before a proof: it goes on while better points keep coming."""
    effort = usual(structure)
    return replace(effort, longest=_LONGEST_FACTOR * effort.most)


def patient(structure: ModelStructure) -> Effort:
    """Under a time limit that nothing else has a use for."""
    effort = persistent(structure)
    return replace(effort, most=_PATIENCE * effort.most)


def unlimited(_: ModelStructure) -> Effort:
    """Until the clock ends."""
    return Effort(math.inf, math.inf, 0)
