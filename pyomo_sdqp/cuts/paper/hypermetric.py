"""The odd clique inequalities of `cuts`, as a family: the violated ones come in, and the slack ones go."""

import math

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ...paper.node_context import PaperNodeContext
from ...paper.subproblem import Subproblem
from ...runtime.arrays import Array, Sparse, absolute
from ..hypermetric_search import MOST_ORDER, NO_CUTS, cut_rows, renumbered, separate
from ..inherited import InheritedCuts
from .family import Family

_CUTS_PER_VARIABLE = 5  # added in a round
_TRIALS_PER_VARIABLE = 7  # for larger cuts
_TRIED_ORDER = 200  # past this there are fewer, since each costs a few passes over the variables
_CALL_WORK = 3e5  # rough nanoseconds of Python around one separation
_MOST_NEIGHBOURHOODS = 8


class CliqueCuts(Family):
    essential = False

    def __init__(self, context: PaperNodeContext, inherited: InheritedCuts) -> None:
        super().__init__(context, inherited)
        self._cuts = _cuts_in(context.sub, inherited.members if len(inherited.members) else NO_CUTS)
        self._waiting = NO_CUTS
        self.rows = cut_rows(self._cuts)
        self.first_duals = inherited.duals

    def separate(self, vectors: Array, duals: Array, least: float) -> None:
        known = self._cuts[duals > 0]
        search = self._among if len(vectors) <= MOST_ORDER else self._in_neighbourhoods
        self._waiting = search(vectors, known, least)

    def _among(self, vectors: Array, known: Array, least: float) -> Array:
        n = len(vectors)
        most = _CUTS_PER_VARIABLE * n
        trials = _TRIALS_PER_VARIABLE * min(n, math.isqrt(_TRIED_ORDER * n))
        self.work += 10 * n**2 + trials * (300 + 4 * n) + _CALL_WORK
        single = vectors.astype(np.float32)
        return separate(single @ single.T.copy(), known, most, trials, least, self.context.rng)

    def _in_neighbourhoods(self, vectors: Array, known: Array, least: float) -> Array:
        """For a node too large to search whole."""
        sub = self.context.sub
        links = absolute(sub.couplings[1:, 1:])
        found = [NO_CUTS]
        for _ in range(min(round(sub.order / MOST_ORDER), _MOST_NEIGHBOURHOODS)):
            if self.context.clock.expired:
                break
            part = _neighbourhood(links, self.context.rng)
            position = np.full(sub.order, -1)
            position[part] = np.arange(len(part))
            known = np.concatenate([known, found[-1]])
            inside = renumbered(known[(np.append(0, position)[np.abs(known)] >= 0).all(axis=1)], position)
            found.append(renumbered(self._among(vectors[part], inside, least), part))
        return np.concatenate(found)

    def renew(self, duals: Array) -> Array:
        waiting = self._waiting
        self._waiting = NO_CUTS
        active = duals > 0
        self._cuts = np.concatenate([self._cuts[active], waiting])
        self.rows = cut_rows(self._cuts)
        return np.concatenate([duals[active], np.zeros(len(waiting))])

    def inherited(self, duals: Array) -> InheritedCuts:
        active = duals > 0
        return InheritedCuts(_cuts_out(self.context.sub, self._cuts[active]), duals[active].astype(np.float32))


def _neighbourhood(links: Sparse, rng: np.random.Generator) -> Array:
    """Variable 0, and the others that are nearest to a random one. `links` leaves out variable 0."""
    count = links.shape[0]
    start = int(rng.integers(count))
    distances = dijkstra(links, indices=start, unweighted=True)
    return np.append(0, 1 + np.lexsort((np.roll(np.arange(count), start), distances))[: MOST_ORDER - 1])


def _cuts_in(sub: Subproblem, stored: Array) -> Array:
    """A variable that is now fixed becomes ±t₀."""
    sign = np.where((sub.box_radius == 0) & (sub.box_middle < 0), -1, 1)
    return renumbered(stored, np.append(0, sub.position), np.append(1, sign))


def _cuts_out(sub: Subproblem, cuts: Array) -> Array:
    return renumbered(cuts, np.append(0, sub.ids + 1)).astype(np.int16 if len(sub.box_radius) < 2**15 - 2 else np.int32)
