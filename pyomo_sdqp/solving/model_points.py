"""The stages that look for points which keep the rows."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..heuristics.multistart.effort import Effort, brief, endless, modest, patient, persistent, remaining, usual
from ..heuristics.multistart.structure import Terrain
from ..result import number
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..tree.model_node import ProgramSpace
from .convex_start import offer_plain_points, suits_highs
from .model_proving import proves_by_default
from .model_relaxing import Root
from .model_state import Standing
from .proving import AUTO_PROVE_SIZE
from .state import Means

_FIRST_SHARE = 0.25  # of the time that is left
_SHARE_BEFORE_A_PROOF = 0.3
_LAST_SHARE = 0.9
_NARROW_GAP = 0.01


def warm_start(space: ProgramSpace, x: Array | None, standing: Standing, means: Means) -> None:
    if x is None or not np.isfinite(x).all():
        return
    carried = standing.posed.presolve_result.carry(x)
    if not standing.incumbent.offer(carried):
        standing.incumbent.offer(space.finder.settle(carried, means.clock.share(_FIRST_SHARE)))
    means.progress.line(f"warm start, made feasible: {number(standing.shown_value)}")


def first_points(space: ProgramSpace, standing: Standing, means: Means) -> None:
    """Before any relaxation, so that it has a value to aim at, and so that a short time limit still gives a point."""
    clock = means.clock.share(_FIRST_SHARE)
    incumbent = standing.incumbent
    model = space.model
    if means.options.polish:
        space.finder.thorough(brief, [], incumbent.point, means.rng, means.context.team, clock, incumbent.offer)
    if incumbent.point is None:
        incumbent.offer(space.finder.settle(np.clip(0.0, model.lower, model.upper), clock))
    if incumbent.point is None:
        offer_plain_points(model, standing)
    means.progress.line(f"first search: best {number(standing.shown_value)}")


def polish_points(root: Root, standing: Standing, means: Means) -> Root:
    """From the relaxation's point. The root comes back changed if time ran out."""
    options = means.options
    timed = options.polish_time is not None
    if not options.polish or standing.closed:
        return root
    defers = root.bound < math.inf and _defers_to_tree(root.space, means)
    before_proof = defers or options.prove is True
    clock = means.clock.share(_SHARE_BEFORE_A_PROOF if before_proof else _LAST_SHARE)
    capped = options.polish_time is None or clock.remaining < options.polish_time
    clock = clock if capped else Clock(options.polish_time, clock.stop)
    incumbent = standing.incumbent
    effort = modest if defers else _effort(root, standing, means, clock)
    finder = root.space.finder
    finder.thorough(effort, root.guides, incumbent.point, means.rng, means.context.team, clock, incumbent.offer)
    means.progress.line(f"local search: best {number(standing.shown_value)}")
    cut_short = capped and not before_proof and (clock.expired or timed)
    return replace(root, stop="time_limit") if cut_short else root


def _defers_to_tree(space: ProgramSpace, means: Means) -> bool:
    """Is a cheap tree to come before the long search?"""
    options = means.options
    if options.prove is False or options.polish_time is not None:
        return False
    model = space.model
    # A switch for each variable doubles the size, and adds little to the tree's cost.
    is_small = 0 < model.in_products.sum() <= AUTO_PROVE_SIZE and model.size <= 2 * AUTO_PROVE_SIZE
    return (proves_by_default(space) or (is_small and options.prove is True)) and not suits_highs(model)


def _is_narrow(standing: Standing) -> bool:
    value = standing.incumbent.value
    return value > -math.inf and standing.bound.value - value <= _NARROW_GAP * abs(value)


def _effort(root: Root, standing: Standing, means: Means, clock: Clock) -> Callable[[Terrain], Effort]:
    options = means.options
    is_limited = clock.remaining < math.inf
    if options.polish_time is not None and is_limited:
        return endless
    tree_follows = options.prove is True or (options.prove == "auto" and proves_by_default(root.space))
    if _is_narrow(standing) and tree_follows:
        return modest
    if not is_limited:
        return usual
    return persistent if tree_follows else patient


def refine_point(space: ProgramSpace, standing: Standing, means: Means) -> None:
    """After a tree. A node's point may close the gap as it stands, and still be short of its local optimum."""
    incumbent = standing.incumbent
    if not means.options.polish or means.clock.expired:
        return
    if _defers_to_tree(space, means) and not (standing.closed or _is_narrow(standing)):
        clock = means.clock.share(_LAST_SHARE)
        effort = persistent if clock.remaining < math.inf else remaining
        space.finder.thorough(effort, [], incumbent.point, means.rng, means.context.team, clock, incumbent.offer)
        means.progress.line(f"local search: best {number(standing.shown_value)}")
    if incumbent.point is not None and not means.clock.expired:
        incumbent.offer(space.finder.refine(incumbent.point, means.clock).point)
