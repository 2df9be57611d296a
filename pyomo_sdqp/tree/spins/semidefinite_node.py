"""A node on spins that (R) bounds. Its region has ±1 for each fixed spin, and 0 for each free one."""

from collections.abc import Callable

import numpy as np

from ...cuts.pool import CutPool
from ...cuts.separator import SeparationContext
from ...paper.points import Incumbent
from ...runtime.arrays import Array, absolute
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.threads import Team
from ...tolerances import NODE_SHARE
from ...verify.bound import Bound
from ...verify.enumeration import MOST_SPINS, enumerate_spins
from ...verify.lifted.spins import SpinLifting
from ..node import Branching, Node, RelaxedNode
from .cut_loop import CutLoop, SpinStart, bound_by_low_rank, branching_spin
from .processor import SpinProcessor

_NODE_WORK = 1.5e6  # rough nanoseconds
_ROOT_PATIENCE = 0.5
_FIXING_PASSES = 20
_HYPERPLANES = 16
_SWEEPS = 30

_enumerate = component("relaxation", "enumeration")(enumerate_spins)


class SemidefiniteProcessor(SpinProcessor):
    def root(self, bound: Bound, vectors: Array | None = None) -> Node:
        """`vectors` are those of (R), if it has been solved."""
        signs = np.zeros(self.form.size, np.int8)
        signs[self.form.pivot] = 1
        if vectors is None:
            return Node(bound, signs)
        pivot = vectors[self.form.pivot].astype(float)
        return Node(bound, signs, SpinStart(np.vstack([pivot / (np.linalg.norm(pivot) or 1), vectors])))

    def relax(
        self, node: Node, incumbent: Incumbent, rng: np.random.Generator, clock: Clock, report: Callable[[Bound], None]
    ) -> RelaxedNode:
        signs = self._dual_fixed(node.region)
        lifting = SpinLifting(self.sdp, signs)
        if lifting.order <= 1 + MOST_SPINS * (_enumerate.name in self.plan.relaxations):
            point, bound = _enumerate(lifting)
            _enumerate.count(pruned=1)
            incumbent.offer(point)
            return RelaxedNode(bound, _NODE_WORK + 2.0**lifting.order)
        start = node.warm
        if not isinstance(start, SpinStart):
            start = SpinStart(rng.standard_normal((len(signs) + 1, 8)) / 3)
        pool = CutPool(SeparationContext(self.form, lifting, rng, clock), self.plan.separators, start.cuts)
        loop = CutLoop(lifting.sdp, pool, start.vectors[np.append(0, lifting.ids + 1)], rng, clock)
        bound_by_low_rank(
            loop,
            1.0 if node.depth else _ROOT_PATIENCE,
            lambda: self.cutoff(incumbent.value),
            report,
            lambda vectors: self._round(lifting.original(vectors), incumbent, rng, clock),
        )
        cutoff = self.cutoff(incumbent.value)
        bound_by_low_rank.count(pruned=int(loop.bound <= cutoff))

        def branch(_: Bound) -> Branching:
            children, vectors = np.array([signs, signs]), loop.engine.vectors
            children[:, branching_spin(lifting, vectors)] = 1, -1
            branching_spin.count(children=2)
            own = vectors[np.append(0, lifting.position)].astype(np.float16)
            return Branching(list(children), SpinStart(own, pool.inheritance(loop.engine.multipliers)))

        return RelaxedNode(loop.bound, _NODE_WORK + loop.work + pool.work, cutoff, branch)

    def _dual_fixed(self, signs: Array) -> Array:
        """A spin is fixed if the fixed ones pull it harder than all the free ones could."""
        couplings = self.form.couplings
        sizes = absolute(couplings)
        for _ in range(_FIXING_PASSES):
            pull = couplings @ signs
            is_decided = (signs == 0) & (np.abs(pull) > sizes @ np.where(signs, NODE_SHARE, 1.0))
            if not is_decided.any():
                break
            signs = np.where(is_decided, np.sign(pull), signs).astype(np.int8)
        return signs

    def _round(self, vectors: Array, incumbent: Incumbent, rng: np.random.Generator, clock: Clock) -> float:
        """By hyperplanes and a short annealing. Returns the work."""
        couplings = self.form.couplings
        spins = np.where(vectors @ rng.standard_normal((vectors.shape[1], _HYPERPLANES)) < 0, -1.0, 1.0)
        if self.plan.polish and couplings.nnz:
            spins = self.annealer.run(spins, _SWEEPS, rng, Team(), clock).T
        incumbent.offer(spins[:, np.argmax(np.einsum("ij,ij->j", couplings @ spins, spins))])
        return 3e5 + 40 * self.form.q.nnz
