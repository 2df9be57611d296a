"""Convex and linear models: their relaxation, or HiGHS's point, is mostly the answer, so both come first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...backends.highs import solve_mip
from ...model.model import Model
from ...reformulate.perspective import with_perspectives
from ...relaxations.convex.linear_part import linear_part
from ...result import number
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ...tree.model_node import ModelProcessor
from ..state import SolveContext, SolveState

_HIGHS_SHARE = 0.4  # of the time that is left
_PERSPECTIVE_SHARE = 0.3
_LAST_SECONDS = 0.2  # past a stop, to reach any feasible point
_SHORTEST_STEP = 1 / 32  # of the way to a point that misses the constraints
_NODE_ENTRIES = 2_000_000  # nodes times the matrix's entries
_NODES = (20, 2000)


_search_mip = component("heuristic", "mip_search")(solve_mip)


def find_point_late(
    processor: ModelProcessor, guides: Sequence[Array], state: SolveState, context: SolveContext
) -> None:
    model, incumbent, clock = processor.model, state.incumbent, context.clock
    offer_plain_points(model, state, guides)
    if incumbent.point is None:
        start = guides[0] if guides else np.clip(0.0, model.lower, model.upper)
        incumbent.offer(
            processor.finder.make_feasible(start, clock if clock.remaining > _LAST_SECONDS else Clock(_LAST_SECONDS))
        )
    if context.options.polish and incumbent.point is not None and not clock.expired:
        incumbent.offer(processor.finder.refine(incumbent.point, clock).point)


def offer_plain_points(model: Model, state: SolveState, guides: Sequence[Array] = ()) -> None:
    """Points that take no search, for after a stop: nearest zero, at the bounds, and from there toward each guide."""
    incumbent = state.incumbent
    origin = np.clip(0.0, model.lower, model.upper)
    for x in (origin, model.lower, model.upper, *guides):
        incumbent.offer(model.snapped(np.where(np.isfinite(x), x, origin)))
    for guide in guides:
        step = 1.0
        while incumbent.point is not None and (step := step / 2) >= _SHORTEST_STEP:
            incumbent.offer(model.snapped(incumbent.point + step * (guide - incumbent.point)))


def strengthened_processor(processor: ModelProcessor, state: SolveState, context: SolveContext) -> ModelProcessor:
    """For a convex objective on variables that binaries switch off."""
    model = processor.model
    if state.closed or model.discrete.all() or not model.two_valued.any() or not model.objective.q.nnz:
        return processor
    found = with_perspectives(processor.convex, context.clock.share(_PERSPECTIVE_SHARE))
    return processor if found is None else replace(processor, strengthened=found)


def search_by_highs(processor: ModelProcessor, state: SolveState, context: SolveContext) -> bool:
    """Does HiGHS hold that no better point exists? That ends the search for one, and proves nothing."""
    model = processor.model
    if not (context.options.polish and _search_mip.enabled):
        return False
    clock = context.clock.share(_HIGHS_SHARE)
    part = linear_part(model, processor.convex.units)
    nodes = int(np.clip(_NODE_ENTRIES // (model.rows.a.nnz + 1), *_NODES))
    answer = _search_mip(part.maximising(model.objective.c), model.discrete, clock, nodes, context.options.workers)
    if answer.x is None:
        return answer.outcome == "infeasible"
    x = model.snapped(part.offset + part.unit * answer.x)
    holds = model.accepts(x)
    point = x if holds else processor.finder.quick(x, context.rng, clock, state.incumbent.value).point
    _search_mip.count(improvements=int(state.incumbent.offer(point)))
    context.progress.line(f"HiGHS's point: best {number(state.shown_value)}")
    return answer.outcome == "solved" and holds
