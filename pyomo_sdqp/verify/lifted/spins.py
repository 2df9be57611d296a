"""The relaxation of a node on spins alone. The fixed spins fold into t₀ = 1, and the free ones follow it in Z."""

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import EPS, Array
from ..sdp.program import NO_ROWS, Sdp

_DENSE_ORDER = 300  # decides how the couplings are stored, and nothing else


class SpinLifting:
    """The node's objective is at most that of `sdp`. `signs` is 0 where a spin is free."""

    def __init__(self, whole: Sdp, signs: Array) -> None:
        self.box_middle, self.box_radius = signs * 1.0, (signs == 0) * 1.0
        ids = self.ids = np.flatnonzero(signs == 0)
        self.order = len(ids) + 1
        self.on_spheres = np.ones(self.order, bool)
        self.position = np.zeros(whole.size, np.int64)
        self.position[ids] = np.arange(1, self.order)
        couplings = whole.couplings
        pull = couplings @ self.box_middle
        if len(ids) < _DENSE_ORDER:
            is_small = whole.size <= 2 * _DENSE_ORDER
            block = couplings.toarray()[np.ix_(ids, ids)] if is_small else couplings[ids][:, ids].toarray()
            folded = np.zeros((self.order, self.order))
            folded[1:, 1:] = block
            folded[0, 1:] = folded[1:, 0] = pull[ids]
        else:
            border = sp.csr_array(pull[None, ids])
            folded = sp.block_array([[None, border], [border.T, couplings[ids][:, ids]]], format="csr")
        error = (whole.size + 8) * EPS * np.abs(couplings.data).sum() + 2 * EPS * abs(whole.constant)
        constant, ones = float(whole.constant + self.box_middle @ pull + error), np.ones(self.order)
        self.sdp = Sdp(folded, np.zeros(self.order), constant, ones, ones, NO_ROWS, self.order)

    def original(self, vectors: Array) -> Array:
        """The vectors of all the spins, from those of t."""
        return np.outer(self.box_middle, vectors[0]) + self.box_radius[:, None] * vectors[self.position]
