"""The LP relaxation of a graph of spins by odd-cycle inequalities: its cut pool, its duals and its point."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.graph import Graph
from ...presolve.graph.shrunk import GONE, PresolvedGraph
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from .pool import CyclePool
from .proximal import softness_of, sweep
from .separation import SCAN_WORK, shortest_cycles
from .triangles import Triangles

_LEAST_VIOLATION = 1e-3
_KEPT_SLACK = 0.1  # a cycle with a zero dual stays while it is this near to binding
_TRIANGLE_DEGREE = 8  # on average: from here on, a cycle for each vertex is too few
_SWEEPS = 150
_STEPS_PER_CALL = 3e7  # between looks at the clock
_STEP_WORK = 3.0  # these two are rough nanoseconds
_CALL_WORK = 5e5


@dataclass
class CycleLp:
    """`x` has a product for each edge, in [−1, 1]."""

    graph: Graph
    pool: CyclePool
    x: Array

    @cached_property
    def softness(self) -> Array:
        return softness_of(self.graph.weights)

    @cached_property
    def _triangles(self) -> Triangles:
        return Triangles(self.graph, self.softness)

    def separate(self, rng: np.random.Generator, clock: Clock) -> float:
        """Take in violated cycles, and drop slack ones. Returns the work."""
        found, scanned = shortest_cycles(self.graph, self.x, _LEAST_VIOLATION, rng, clock)
        if 2 * len(self.x) >= _TRIANGLE_DEGREE * self.graph.size and not clock.expired:
            found = found.joined(self._triangles.violated(self.x, _LEAST_VIOLATION))
            scanned += self._triangles.scans
        cycles, duals = self.pool
        near = cycles.keeping((duals <= 0) & (cycles.slacks(self.x) < _KEPT_SLACK))
        self.pool = self.pool.renewed(found.joined(near))
        return _CALL_WORK + SCAN_WORK * scanned

    def improve(self, clock: Clock) -> float:
        """Move the duals and x towards the optimum over the pool. Returns the work."""
        cycles, duals = self.pool
        steps = len(cycles.edges) + len(self.x)
        calls = min(1 + int(_SWEEPS * steps / _STEPS_PER_CALL), _SWEEPS)
        for _ in range(calls):
            if not clock.expired:
                sweep(cycles, duals, self.graph.weights, self.softness, self.x, _SWEEPS // calls)
        return _STEP_WORK * _SWEEPS * steps

    def pushed(self, edge: int, force: float) -> "CycleLp":
        """A copy with `force` added to one weight."""
        weights = self.graph.weights.copy()
        weights[edge] += force
        x = self.x.copy()
        x[edge] = np.sign(force)
        trial = CycleLp(replace(self.graph, weights=weights), CyclePool(self.pool.cycles, self.pool.duals.copy()), x)
        trial.softness = self.softness
        return trial

    def carried(self, step: PresolvedGraph) -> "CycleLp":
        """A warm start for the smaller graph. It shares no mutable array with this one."""
        old, new = self.graph, step.graph
        left, right = step.index[old.tails].astype(np.int64), step.index[old.heads].astype(np.int64)
        keys = np.minimum(left, right) * new.size + np.maximum(left, right)
        new_keys = np.append(new.tails.astype(np.int64) * new.size + new.heads, np.iinfo(np.int64).max)
        edges = np.searchsorted(new_keys, keys)
        survives = (left != GONE) & (right != GONE) & (new_keys[edges] == keys)
        x = np.zeros(len(new.weights))
        x[edges[survives]] = (self.x * old.products(step.sign))[survives]
        return CycleLp(new, self.pool.carried(step), x)
