"""Simulated annealing for set packing: stable sets, vertex covers, and groups that each take one variable.

The rows only forbid pairs, which are the edges of a conflict graph. A variable enters, leaves, or takes the place of
its only chosen neighbour. So every point is feasible, and a move is evaluated in constant time.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Array, entry_rows
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.components import component
from ...runtime.jit import nonallocating_kernel, subroutine, view
from .arrays import SearchArrays
from .groups import Packing
from .structure import ModelStructure
from .walk import Walk, assign, coupling, keep_if_best, outcome, refresh, single_gain, steered, uniform, walk_from

_FIRST_RATES = (0.02, 0.15)  # the range of the acceptance rate of losing moves at the start
_LAST_RATE = 5e-4
_HOPELESS = 15.0  # a loss of this many temperatures is not worth a random number
_FIRST_TEMPERATURE = 0.1  # in typical gains


class _Conflicts(NamedTuple):
    """How many of each variable's neighbours are chosen, and the sum of their indices."""

    chosen: Array
    total: Array
    temperature: Array


@component("heuristic", "packing_annealing", lambda s: s.packing is not None, priority=-80)
def packing_annealing(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """Drop chosen variables at random until the start has no conflict, and anneal from there."""
    arrays, packing, x = structure.arrays, structure.packing, structure.rounded(start)
    assert packing is not None
    first_rate = np.exp(rng.uniform(*np.log(_FIRST_RATES)))
    size = len(x)
    pairs = sp.csr_array((np.ones(len(packing.neighbour)), packing.neighbour, packing.starts), (size, size))
    chosen = x == packing.on
    priority = (1 + rng.random(size)) * chosen
    owner = entry_rows(pairs)
    chosen[owner[priority[packing.neighbour] >= priority[owner]]] = False
    walk = walk_from(arrays, np.where(chosen, packing.on, packing.off), rng)
    count, total = ((pairs @ (chosen * weight)).astype(np.int64) for weight in (1, np.arange(size)))
    conflicts = _Conflicts(count, total, np.array([_FIRST_TEMPERATURE * arrays.typical_gain]))
    fall = math.log(_LAST_RATE / first_rate) / work
    done = 0.0
    while done < work and not clock.expired:
        chunk = float(min(work - done, CHUNK_WORK))
        done += _anneal(arrays, walk, packing, conflicts, first_rate * math.exp(fall * done), fall, chunk)
    return outcome(walk)


@subroutine
def _toggle(arrays: SearchArrays, walk: Walk, packing: Packing, conflicts: _Conflicts, j: int) -> float:
    change = 1 if walk.x[j] == packing.off[j] else -1
    work = assign(arrays, walk, j, packing.on[j] if change > 0 else packing.off[j])
    for p in range(packing.starts[j], packing.starts[j + 1]):
        conflicts.chosen[packing.neighbour[p]] += change
        conflicts.total[packing.neighbour[p]] += change * j
    return work + 10 + 1.5 * (packing.starts[j + 1] - packing.starts[j])


@nonallocating_kernel
def _anneal(
    arrays: SearchArrays,
    walk: Walk,
    packing: Packing,
    conflicts: _Conflicts,
    first_rate: float,
    fall: float,
    allowed: float,
) -> float:
    """After each sweep the temperature is steered toward the acceptance rate first_rate·exp(fall·work)."""
    arrays, walk, packing, conflicts = view(arrays), view(walk), view(packing), view(conflicts)
    work = refresh(arrays, walk)
    keep_if_best(arrays, walk)
    while True:
        temperature = conflicts.temperature[0]
        offered = losses = 0
        for j in arrays.box.movable:
            is_chosen = walk.x[j] == packing.on[j]
            if conflicts.chosen[j] > 1 or (is_chosen and not packing.may_leave):
                continue
            target = packing.off[j] if is_chosen else packing.on[j]
            gain = single_gain(arrays, walk, j, target)
            old = conflicts.total[j] if conflicts.chosen[j] else -1
            if old >= 0:
                gain += single_gain(arrays, walk, old, packing.off[old])
                gain += coupling(arrays.terms, old, j) * (target - walk.x[j]) * (packing.off[old] - walk.x[old])
            work += 12
            offered += gain < 0
            # Metropolis's rule would take every even swap, and a sweep in order would then go round in circles.
            if gain < -_HOPELESS * temperature or uniform(walk) * (1 + math.exp(-gain / temperature)) > 1:
                continue
            losses += gain < 0
            if old >= 0:
                work += _toggle(arrays, walk, packing, conflicts, old)
            work += _toggle(arrays, walk, packing, conflicts, j)
            keep_if_best(arrays, walk)
        work += 60 + 2.0 * len(arrays.box.movable)
        wanted = offered * first_rate * math.exp(fall * work)
        conflicts.temperature[0] = steered(arrays, temperature, 0.05 * (wanted - losses) / (wanted + 3))
        if work >= allowed:
            return work
