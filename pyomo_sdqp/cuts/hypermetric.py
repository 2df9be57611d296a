"""The separator of triangle, pentagonal and heptagonal inequalities. `hypermetric_search` gives their encoding."""

import math

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..runtime.arrays import Array, Sparse, absolute
from ..verify.lifted.centred import Centred
from ..verify.lifted.lifting import Lifting
from ..verify.lifted.spins import SpinLifting
from ..verify.sdp.program import Rows
from .hypermetric_search import MOST_ORDER, NO_CUTS, cut_rows, renumbered, separate
from .separator import InheritedCuts, Moments, Separator, separator

_CUTS_PER_VARIABLE = 5  # added in a round
_TRIALS_PER_VARIABLE = 7  # for larger cuts
_TRIED_ORDER = 200  # past this there are fewer trials, since each costs a few passes over the variables
_LARGEST_FULL_ORDER = 700  # where Z is held in full
_CALL_WORK = 3e5  # rough nanoseconds of Python around one separation
_MOST_NEIGHBOURHOODS = 8


@separator("hypermetric", priority=20)
class Hypermetric(Separator):
    def rows_of(self, cuts: Array) -> Rows:
        return cut_rows(cuts)

    def for_children(self, cuts: Array) -> Array:
        is_small = len(self.node.position) < 2**15 - 2
        return renumbered(cuts, np.append(0, self.node.ids + 1)).astype(np.int16 if is_small else np.int32)

    def from_parent(self, inherited: InheritedCuts) -> InheritedCuts:
        return InheritedCuts(renumbered(inherited.cuts, *_positions_and_signs(self.node)), inherited.duals)

    def separate(self, moments: Moments, active: Array | None, least: float) -> Array | None:
        known, order = NO_CUTS if active is None else active, self.node.order
        if moments.vectors is not None and not isinstance(self.node, Lifting):
            if order > MOST_ORDER:
                return self._in_neighbourhoods(absolute(self.node.sdp.couplings[1:, 1:]), moments.vectors, known, least)
            return self._among(moments.vectors, known, least)
        if order > _LARGEST_FULL_ORDER:
            return None
        most = _CUTS_PER_VARIABLE * order
        self.work += order**3 / 4 + most * (300 + 4 * order) + _CALL_WORK
        return separate(moments.z, known, most, most, least, self.context.rng)

    def _among(self, vectors: Array, known: Array, least: float) -> Array:
        n = len(vectors)
        trials = _TRIALS_PER_VARIABLE * min(n, math.isqrt(_TRIED_ORDER * n))
        self.work += 10 * n**2 + trials * (300 + 4 * n) + _CALL_WORK
        single = vectors.astype(np.float32)
        return separate(single @ single.T.copy(), known, _CUTS_PER_VARIABLE * n, trials, least, self.context.rng)

    def _in_neighbourhoods(self, links: Sparse, vectors: Array, known: Array, least: float) -> Array:
        """For a node too large to search whole. `links` is the objective's graph, without t₀."""
        found = [NO_CUTS]
        for _ in range(min(round(len(vectors) / MOST_ORDER), _MOST_NEIGHBOURHOODS)):
            if self.context.clock.expired:
                break
            part = _neighbourhood(links, self.context.rng)
            position = np.full(len(vectors), -1)
            position[part] = np.arange(len(part))
            known = np.concatenate([known, found[-1]])
            inside = renumbered(known[(np.append(0, position)[np.abs(known)] >= 0).all(axis=1)], position)
            found.append(renumbered(self._among(vectors[part], inside, least), part))
        return np.concatenate(found)


def _positions_and_signs(node: Centred | SpinLifting) -> tuple[Array, Array]:
    """For t₀ and then for each variable: its position in Z, and −1 or 1. One that has left Z becomes ±t₀."""
    position, side = np.append(0, node.position), node.box_middle
    if isinstance(node, Centred):
        position[position >= node.order] = 0
        model = node.layout.model
        with np.errstate(invalid="ignore"):
            side = (side - (model.lower + model.upper) / 2) * node.layout.orientation
    sign = np.ones(len(position), int)
    sign[1 : 1 + len(side)] = np.where((node.box_radius == 0) & (side < 0), -1, 1)
    return position, sign


def _neighbourhood(links: Sparse, rng: np.random.Generator) -> Array:
    """The positions of t₀, and of the variables that are nearest to a random one."""
    count = links.shape[0]
    start = int(rng.integers(count))
    distances = dijkstra(links, indices=start, unweighted=True)
    return np.append(0, 1 + np.lexsort((np.roll(np.arange(count), start), distances))[: MOST_ORDER - 1])
