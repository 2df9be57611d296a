"""The odd clique inequalities of `cuts`, as a family: the violated ones come in, and the slack ones go."""

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array
from .bounder import Request
from .cuts import NO_CUTS, cut_rows, renumbered, separate
from .cycle_cuts import suits_cycles
from .family import Family, Legacy
from .subproblem import DENSE_ORDER

_CUTS_PER_VARIABLE = 5  # added in a round, and as many trials for larger cuts
_CALL_WORK = 3e5  # rough nanoseconds of Python around one separation
_MOST_NEIGHBOURHOODS = 60
_WHOLE_ORDER = 1024  # the most that `separate` takes


class CliqueCuts(Family):
    essential = False

    def __init__(self, request: Request, legacy: Legacy) -> None:
        super().__init__(request, legacy)
        self._cuts = request.sub.cuts_in(legacy.members if len(legacy.members) else NO_CUTS)
        self._waiting = NO_CUTS
        self.rows = cut_rows(self._cuts)
        self.first_prices = legacy.prices

    def separate(self, vectors: Array, prices: Array, least: float) -> None:
        n = self.request.sub.size
        known = self._cuts[prices > 0]
        if n > _WHOLE_ORDER:
            if not suits_cycles(self.request):
                self._waiting = self._in_neighbourhoods(vectors, known, least)
            return
        most = _CUTS_PER_VARIABLE * n
        self.work += n**3 / 4 + most * (300 + 4 * n) + _CALL_WORK
        self._waiting = separate(vectors @ vectors.T, known, most, most, least, self.request.rng)

    def _in_neighbourhoods(self, vectors: Array, known: Array, least: float) -> Array:
        """For a node too large to search whole."""
        sub, rng = self.request.sub, self.request.rng
        found = [NO_CUTS]
        for _ in range(min(2 * sub.size // DENSE_ORDER, _MOST_NEIGHBOURHOODS)):
            part = _neighbourhood(sub.couplings, rng)
            position = np.full(sub.size, -1)
            position[part] = np.arange(len(part))
            inside = renumbered(known[(np.append(0, position)[np.abs(known)] >= 0).all(axis=1)], position)
            cuts = separate(vectors[part] @ vectors[part].T, inside, len(part), len(part), least, rng)
            found.append(renumbered(cuts, part))
            if self.request.clock.expired:
                break
        return np.concatenate(found)

    def renew(self, prices: Array) -> Array:
        waiting = self._waiting
        self._waiting = NO_CUTS
        active = prices > 0
        self._cuts = np.concatenate([self._cuts[active], waiting])
        self.rows = cut_rows(self._cuts)
        return np.concatenate([prices[active], np.zeros(len(waiting))])

    def legacy(self, prices: Array) -> Legacy:
        active = prices > 0
        return Legacy(self.request.sub.cuts_out(self._cuts[active]), prices[active].astype(np.float32))


def _neighbourhood(couplings: sp.csr_array, rng: np.random.Generator) -> Array:
    """Variable 0 and up to DENSE_ORDER others, found breadth first from random starts."""
    found: dict[int, None] = {0: None}
    while len(found) < DENSE_ORDER:
        queue = [int(rng.integers(1, couplings.shape[0]))]
        for i in queue:
            if i not in found and len(found) < DENSE_ORDER:
                found[i] = None
                queue += rng.permutation(couplings.indices[couplings.indptr[i] : couplings.indptr[i + 1]])[
                    :DENSE_ORDER
                ].tolist()
    return np.array(list(found))
