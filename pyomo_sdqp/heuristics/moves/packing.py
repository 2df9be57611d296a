"""Annealing where the rows only forbid pairs: stable sets, vertex covers, and groups that each take one variable.

A variable enters, leaves, or takes the place of its only chosen rival. So every point meets the rows, and a move is
judged in constant time.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.model import Model
from ...runtime.arrays import Array, entry_rows, off_diagonal, with_data
from ...runtime.clock import Clock
from ...runtime.unmanaged import CHUNK_WORK, lean_kernel, part
from ...runtime.views import view
from .arrays import SearchArrays
from .groups import Groups, counting_rows
from .walk import (
    VALUE,
    Walk,
    coupling,
    keep_if_best,
    lone_gain,
    note_moved,
    outcome,
    refresh,
    shift_gradient,
    uniform,
    walk_from,
)

_MOST_PAIRS = 20_000_000
_LAST_SHARE = 5e-4  # of the losing moves, that are taken
_HOPELESS = 15.0  # a loss of this many temperatures is not worth a random number
_HEATS = (1e-9, 1e3)  # in typical gains
_FIRST_HEAT = 0.1


class Packing(NamedTuple):
    """A variable is chosen when it is at `on`, and then none of its rivals may be."""

    starts: Array
    rival: Array
    on: Array
    off: Array
    may_leave: bool  # with no rival to take its place


class _Blocks(NamedTuple):
    """How many of each variable's rivals are chosen, and the sum of their numbers."""

    blockers: Array
    total: Array
    heat: Array


def packing_of(model: Model, groups: Groups) -> Packing | None:
    """None unless it stands for all the rows. The movable variables must be two-valued."""
    movable = model.lower < model.upper
    extended, least, most, lengths = counting_rows(model, movable)
    live = lengths > 0
    if not extended[live].all() or (lengths.astype(float) ** 2).sum() > _MOST_PAIRS:
        return None
    is_partition = groups.is_whole_model and not groups.cell.size
    if is_partition or ((least == 0) & (most == 1))[live].all():
        on, off = model.upper, model.lower
    elif ((least == lengths - 1) & (most == lengths))[live].all():
        on, off = model.lower, model.upper
    else:
        return None
    a = model.rows.a
    members = with_data(a, 1.0 * (movable[a.indices] & (a.data != 0)))
    pairs = off_diagonal(sp.csr_array(members.T @ members))
    starts, rival = pairs.indptr.astype(np.int64), pairs.indices.astype(np.int64)
    return Packing(starts, rival, np.array(on, float), np.array(off, float), not is_partition)


def anneal_packing(
    arrays: SearchArrays,
    packing: Packing,
    x: Array,
    first_share: float,
    work: float,
    rng: np.random.Generator,
    clock: Clock,
) -> Array:
    """Of two rivals that x has chosen, one leaves first. The share of losing moves that are taken then falls."""
    size = len(x)
    pairs = sp.csr_array((np.ones(len(packing.rival)), packing.rival, packing.starts), (size, size))
    chosen = x == packing.on
    priority = (1 + rng.random(size)) * chosen
    owner = entry_rows(pairs)
    chosen[owner[priority[packing.rival] >= priority[owner]]] = False
    walk = walk_from(arrays, np.where(chosen, packing.on, packing.off), rng)
    blockers, total = ((pairs @ (chosen * weight)).astype(np.int64) for weight in (1, np.arange(size)))
    blocks = _Blocks(blockers, total, np.array([_FIRST_HEAT * arrays.gain_unit]))
    fall = math.log(_LAST_SHARE / first_share) / work
    done = 0.0
    while done < work and not clock.expired:
        chunk = float(min(work - done, CHUNK_WORK))
        done += _anneal(arrays, walk, packing, blocks, first_share * math.exp(fall * done), fall, chunk)
    return outcome(walk)


@part
def _toggle(arrays: SearchArrays, walk: Walk, packing: Packing, blocks: _Blocks, j: int) -> float:
    change = 1 if walk.x[j] == packing.off[j] else -1
    target = packing.on[j] if change > 0 else packing.off[j]
    walk.tally[VALUE] += lone_gain(arrays, walk, j, target)
    work = shift_gradient(arrays, walk, j, target - walk.x[j])
    walk.x[j] = target
    note_moved(walk, j)
    for p in range(packing.starts[j], packing.starts[j + 1]):
        blocks.blockers[packing.rival[p]] += change
        blocks.total[packing.rival[p]] += change * j
    return work + 10 + 1.5 * (packing.starts[j + 1] - packing.starts[j])


@lean_kernel
def _anneal(
    arrays: SearchArrays, walk: Walk, packing: Packing, blocks: _Blocks, first_share: float, fall: float, allowed: float
) -> float:
    """After each sweep the temperature is steered toward the share first_share·exp(fall·work)."""
    arrays, walk, packing, blocks = view(arrays), view(walk), view(packing), view(blocks)
    work = refresh(arrays, walk)
    keep_if_best(arrays, walk)
    while True:
        heat = blocks.heat[0]
        offered = losses = 0
        for j in arrays.box.movable:
            is_chosen = walk.x[j] == packing.on[j]
            if blocks.blockers[j] > 1 or (is_chosen and not packing.may_leave):
                continue
            target = packing.off[j] if is_chosen else packing.on[j]
            gain = lone_gain(arrays, walk, j, target)
            old = blocks.total[j] if blocks.blockers[j] else -1
            if old >= 0:
                gain += lone_gain(arrays, walk, old, packing.off[old])
                gain += coupling(arrays.terms, old, j) * (target - walk.x[j]) * (packing.off[old] - walk.x[old])
            work += 12
            offered += gain < 0
            # Metropolis's rule would take every even swap, and a sweep in order would then go round in circles.
            if gain < -_HOPELESS * heat or uniform(walk) * (1 + math.exp(-gain / heat)) > 1:
                continue
            losses += gain < 0
            if old >= 0:
                work += _toggle(arrays, walk, packing, blocks, old)
            work += _toggle(arrays, walk, packing, blocks, j)
            keep_if_best(arrays, walk)
        work += 60 + 2.0 * len(arrays.box.movable)
        wanted = offered * first_share * math.exp(fall * work)
        heat *= math.exp(max(0.05 * (wanted - losses) / (wanted + 3), -0.3))
        blocks.heat[0] = min(max(heat, _HEATS[0] * arrays.gain_unit), _HEATS[1] * arrays.gain_unit)
        if work >= allowed:
            return work
