"""Simulated annealing under constraints: by ejection chains at three temperatures, and for two special structures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import component

if TYPE_CHECKING:
    from .multistart.structure import ModelStructure

_PACKING_RATES = (0.02, 0.15)  # the range of the first acceptance rate of losing moves
_REPAIR_SHARE = 0.1  # of the work, for each point that annealed spins give


@component("heuristic", "packing_annealing", lambda s: s.is_model and s.packing is not None, priority=-80)
def packing_annealing(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """For rows that only forbid pairs. Every move keeps them."""
    from .moves.packing import anneal_packing

    assert structure.packing is not None
    first_rate = np.exp(rng.uniform(*np.log(_PACKING_RATES)))
    return anneal_packing(structure.arrays, structure.packing, structure.rounded(start), first_rate, work, rng, clock)


@component("heuristic", "lagrangian_annealing", lambda s: s.is_model and s.suits_spins, priority=-70)
def lagrangian_annealing(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """Anneal spins with multipliers on the few rows, and repair the results by cold chains."""
    from .moves.chains import COLD, anneal_chains

    model = structure.model
    points = []
    given = np.where(structure.rounded(start) == model.upper, 1, -1)
    for spins in structure.spins.anneal(given, work * (1 - 2 * _REPAIR_SHARE), rng, clock):
        x = np.where(spins > 0, model.upper, model.lower)
        points.append(anneal_chains(structure.arrays, x, COLD, work * _REPAIR_SHARE, rng, clock))
    return max(points, key=lambda x: (model.accepts(x), model.value(x)))


@component("heuristic", "cold_chains", lambda s: s.is_model and s.is_two_valued and not s.has_fast_moves, priority=-60)
def cold_chains(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Ejection chains that stay near a good start, and repair the rows where that costs least."""
    from .moves.chains import COLD, anneal_chains

    return anneal_chains(structure.arrays, structure.rounded(start), COLD, work, rng, clock)


@component("heuristic", "hot_chains", lambda s: s.is_model and s.has_general_rows, priority=-40)
def hot_chains(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Ejection chains from a temperature at which they soon forget their start."""
    from .moves.chains import HOT, anneal_chains

    return anneal_chains(structure.arrays, structure.rounded(start), HOT, work, rng, clock)


@component("heuristic", "warm_chains", lambda s: s.is_model and s.has_general_rows and s.is_two_valued, priority=-30)
def warm_chains(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Ejection chains between those two. Nodes use them on any model, to search near their relaxation's point."""
    from .moves.chains import WARM, anneal_chains

    return anneal_chains(structure.arrays, structure.rounded(start), WARM, work, rng, clock)
