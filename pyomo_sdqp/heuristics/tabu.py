"""Tabu searches over two-valued variables under constraints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import component

if TYPE_CHECKING:
    from .multistart.structure import ModelStructure


@component("heuristic", "tabu_exchanges", lambda s: s.is_model and s.suits_exchanges, priority=-100)
def tabu_exchanges(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """Moves within a group that takes one variable, and 2-exchanges in an assignment."""
    from .moves.exchanges import exchange_search

    return exchange_search(structure.arrays, structure.groups, structure.rounded(start), work, rng, clock)


@component("heuristic", "tabu_flips", lambda s: s.is_model and s.suits_tabu and not s.suits_exchanges, priority=-90)
def tabu_flips(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Single flips, with a varying penalty on violated rows."""
    from .moves.tabu import tabu_search

    return tabu_search(structure.arrays, structure.rounded(start), work, rng, clock)
