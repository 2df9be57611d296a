"""Bounding one node by cycles: cut, fix edges by their reduced costs, reduce the graph, and repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...cuts.cycle_lp.lp import CycleLp
from ...cuts.cycle_lp.pool import CyclePool
from ...presolve.graph.chain import reduce
from ...presolve.graph.contraction import contract, joined
from ...presolve.graph.shrunk import PresolvedGraph
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ...verify.bound import NO_POINTS, Bound
from ...verify.graph.cycles import CycleBound, edge_bound
from ..node import Best
from .processor import SpinProcessor

_FEWEST_FIXED = 0.03  # of the edges: fewer don't pay for a new graph
_JITTER = 0.05  # breaks ties between edges that are about as sure
_WINDOW = 2  # rounds over which the pace is measured, at least
_SHRINKING_WORK = 2e6  # rough nanoseconds


@dataclass(frozen=True)
class Start:
    """What a node leaves to its children: its graph, the way back from that, and its LP."""

    shrunk: PresolvedGraph
    pool: CyclePool
    x: Array

    @property
    def nbytes(self) -> int:
        return self.shrunk.nbytes + self.pool.nbytes + self.x.nbytes


class Cutting:
    """`bound` is of the present graph, and `excluded` of the points that fixing has left out."""

    def __init__(
        self, processor: SpinProcessor, start: Start, incumbent: Best, rng: np.random.Generator, clock: Clock
    ) -> None:
        self._processor = processor
        self._incumbent = incumbent
        self._rng = rng
        self._clock = clock
        self.shrunk = start.shrunk
        self.lp = CycleLp(start.shrunk.graph, CyclePool(start.pool.cycles, start.pool.duals.copy()), start.x.copy())
        self.bound = edge_bound(self.lp.graph)
        self.excluded = NO_POINTS
        self.work = 0.0
        self._bounds: list[float] = []

    @property
    def start(self) -> Start:
        return Start(self.shrunk, self.lp.pool, self.lp.x)

    @property
    def whole_bound(self) -> Bound:
        return max(self.bound, self.excluded)

    @property
    def finished(self) -> bool:
        return self.bound <= self._cutoff or not len(self.lp.x)

    @property
    def _cutoff(self) -> float:
        return self._processor.cutoff(self._incumbent.value)

    def join(self, left: Array, right: Array, products: Array) -> None:
        """Keep to the points with these products between vertices of the present graph."""
        step = reduce(contract(self.lp.graph, left, right, products), self._clock)
        self.shrunk = self.shrunk.then(step)
        self.lp = self.lp.carried(step)
        self.bound = min(self.bound, edge_bound(step.graph))
        self.work += _SHRINKING_WORK
        if not len(self.lp.x):
            self._look_for_point()

    def run(
        self, horizon: float, report: Callable[[Bound], None], enough: float = -math.inf, work: float = math.inf
    ) -> None:
        """Until the bound is low enough, or would need more than `horizon` rounds for that at its present pace."""
        while not (self.finished or self.bound <= enough or self.work >= work or self._clock.expired):
            self._round()
            report(self.whole_bound)
            window = max(_WINDOW, len(self._bounds) // 4)
            if len(self._bounds) > window:
                pace = (self._bounds[-1 - window] - self.bound) / window
                if pace * horizon <= self.bound - max(enough, self._cutoff):
                    break
        run_cycle_lp.count(pruned=int(self.finished))

    def _round(self) -> None:
        lp = self.lp
        if lp.pool.cycles.number and not self._bounds:  # inherited cycles may be enough
            self.work += lp.improve(self._clock)
        else:
            self.work += lp.separate(self._rng, self._clock) + lp.improve(self._clock)
        proof = lp.pool.proof(lp.graph)
        self.bound = min(self.bound, proof.bound)
        if not self.finished:
            self._look_for_point()
        if not self.finished and not self._clock.expired:
            self._fix(proof)
        self._bounds.append(self.bound)

    def _fix(self, proof: CycleBound) -> None:
        graph = self.lp.graph
        fixed = np.flatnonzero(proof.against <= self._cutoff)
        if len(fixed) > _FEWEST_FIXED * len(graph.weights):
            self.excluded = max(self.excluded, proof.against_any(fixed))
            self.join(graph.tails[fixed], graph.heads[fixed], proof.costs[fixed])

    def _look_for_point(self) -> None:
        """Take the spins that agree with the LP's signs on the spanning forest of greatest |x|."""
        processor, incumbent, graph, x = self._processor, self._incumbent, self.lp.graph, self.lp.x
        order = np.argsort(_JITTER * self._rng.random(len(x)) - np.abs(x))
        point = self.shrunk.postsolve(joined(graph.size, graph.tails[order], graph.heads[order], x[order])[1])
        incumbent.offer(point)
        if processor.plan.polish and incumbent.point is not None:
            pair = np.array([incumbent.point, point], np.int8)
            incumbent.offer(processor.annealer.recombine(pair, 1, self._clock))


run_cycle_lp = component("relaxation", "cycle_lp")(Cutting.run)
