"""The searches as one family: each goes from a start to a point whose continuous part is still to be solved for."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ..local_solve.lagrangian import ROUGH, augmented_lagrangian
from ..moves.chains import Cooling, anneal_chains
from ..moves.exchanges import exchange_search
from ..moves.packing import anneal_packing
from ..moves.tabu import tabu_search
from .structure import ModelStructure

Search: TypeAlias = Callable[[ModelStructure, Array, float, np.random.Generator, Clock], Array]

_HOT = Cooling(0.1, 0.004, 0.1, 2.0)
_WARM = Cooling(0.02, 0.001, 0.02, 2.0)
_COLD = Cooling(0.001, 0.0001, 0.001, 0.02)
_PACKING_SHARES = (0.02, 0.15)  # of the losing moves, at the start
_REPAIR_SHARE = 0.1  # of the work, for each point that annealed spins give
_JOLT = 0.3  # the largest share of the variables that a jump draws anew


def by_flips(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    return tabu_search(structure.arrays, structure.rounded(start), work, rng, clock)


def by_exchanges(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    return exchange_search(structure.arrays, structure.groups, structure.rounded(start), work, rng, clock)


def by_packing(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    assert structure.packing is not None
    first_share = np.exp(rng.uniform(*np.log(_PACKING_SHARES)))
    return anneal_packing(structure.arrays, structure.packing, structure.rounded(start), first_share, work, rng, clock)


def by_hot_chains(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    return anneal_chains(structure.arrays, structure.rounded(start), _HOT, work, rng, clock)


def by_warm_chains(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    return anneal_chains(structure.arrays, structure.rounded(start), _WARM, work, rng, clock)


def by_cold_chains(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """It keeps the shape of a good start, and mends the rows where that costs least."""
    return anneal_chains(structure.arrays, structure.rounded(start), _COLD, work, rng, clock)


def by_spins(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    model = structure.model
    points = []
    given = np.where(structure.rounded(start) == model.upper, 1, -1)
    for spins in structure.spins.anneal(given, work * (1 - 2 * _REPAIR_SHARE), rng, clock):
        x = np.where(spins > 0, model.upper, model.lower)
        points.append(anneal_chains(structure.arrays, x, _COLD, work * _REPAIR_SHARE, rng, clock))
    return max(points, key=lambda x: (model.accepts(x), model.value(x)))


def by_relaxing(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """A local optimum with no integrality shows where wide integers belong."""
    return by_warm_chains(
        structure, augmented_lagrangian(structure.arrays, start, ROUGH, work, clock).x, work / 2, rng, clock
    )


def by_jumping(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Some variables are drawn anew, and the local solve does the rest."""
    drawn = rng.random(len(start)) < _JOLT * rng.random()
    drawn[rng.choice(structure.arrays.box.movable)] = True
    return structure.rounded(np.where(drawn, structure.random_point(rng), start))


def searches_for(structure: ModelStructure) -> list[Search]:
    """The likeliest first."""
    if structure.packing is not None:
        if structure.suits_exchanges:
            return [by_exchanges, by_packing]
        return [by_flips, by_packing] if structure.suits_tabu else [by_packing]
    if structure.suits_exchanges:
        return [by_exchanges]
    if structure.suits_spins:
        return [by_flips, by_spins] if structure.suits_tabu else [by_spins, by_cold_chains]
    if structure.suits_tabu:
        return [by_flips, by_hot_chains, by_warm_chains]
    if structure.is_two_valued:
        return [by_cold_chains, by_hot_chains, by_warm_chains]
    if not structure.has_discrete:
        return [by_jumping, by_hot_chains]
    return [by_hot_chains, by_relaxing, *([by_jumping] if structure.has_continuous else [])]
