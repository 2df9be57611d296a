"""Rounding and local search from a node's relaxation."""

import numpy as np

from ...heuristics.magnitudes.ascent import ascend
from ...heuristics.magnitudes.coordinates import coordinate_search
from ...paper.hyperplanes import round_vectors
from ...paper.points import Incumbent
from ...paper.subproblem import Subproblem
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.threads import Team
from .processor import FormProcessor


def look_for_points(
    processor: FormProcessor,
    sub: Subproblem,
    vectors: Array,
    incumbent: Incumbent,
    depth: int,
    rng: np.random.Generator,
    clock: Clock,
) -> float:
    """Round and polish. Returns the work spent."""
    form = processor.form
    point_repair = processor.point_repair
    original = sub.original(vectors)
    if form.all_spins:
        spins = np.where(original @ rng.standard_normal((vectors.shape[1], 16)) < 0, -1.0, 1.0)
        if processor.plan.polish and form.couplings.nnz:
            spins = processor.annealer.run(spins, 30, rng, Team(), clock).T
        incumbent.offer(spins[:, np.argmax(np.einsum("ij,ij->j", form.couplings @ spins, spins))])
        return 3e5 + 40 * form.q.nnz
    mean = point_repair.make_feasible(
        original @ vectors[0], zero_conflicts=True, clock=clock if incumbent.point is None else None
    )
    points = [] if mean is None else [mean]
    if depth < 3 or not points:
        points += round_vectors(point_repair, original, 2, rng, clock).points[:1]
    work = 2e6 if form.squares.has_rows else 3e5
    for y in points:
        y = coordinate_search(point_repair, y, 0, 0.0, rng, clock) if processor.plan.polish else y
        if (incumbent.offer(y) or (depth < 6 and form.squares.has_rows)) and processor.plan.polish:
            incumbent.offer(ascend(point_repair, y, clock))
            work += 3e7 if form.squares.convex else 5e6
    return work
