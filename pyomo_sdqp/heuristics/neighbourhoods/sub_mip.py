"""Sub-MIPs: HiGHS searches the McCormick relaxation of a box, and a local solve makes a point of its answer.

Mostly one factor of each product is fixed first, so that the relaxation is exact (Berthold and Gleixner's Undercover).
Squares get a tangent at the start, which makes this an outer approximation for convex models.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...backends.highs import search_sub_mip
from ...model.box import Box
from ...relaxations.convex.linear_part import LinearPart, linear_part
from ...rows import RowSystem
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ...verify.convex.envelopes import relax_box, with_cuts
from ...verify.convex.form import ConvexForm
from ..local_solve.finishing import Found, finish, solve_work
from ..moves.structure import ModelStructure

_COVER_CHANCE = 0.7
_MOST_ENTRIES = 40_000
_ENTRIES_FOR_A_PRODUCT = 12
_POINTS_TRIED = 3
_SETUP_WORK = 2e6  # rough nanoseconds


def _is_small(structure: ModelStructure) -> bool:
    return bool(structure.entries + _ENTRIES_FOR_A_PRODUCT * structure.model.product_count <= _MOST_ENTRIES)


@component("heuristic", "sub_mip", _is_small, priority=1)
def sub_mip(
    structure: ModelStructure,
    box: Box,
    x: Array,
    to_beat: float,
    allowed: float,
    rng: np.random.Generator,
    clock: Clock,
) -> Found:
    model, form = structure.model, structure.lifted
    if to_beat > -np.inf and rng.random() < _COVER_CHANCE:
        box = _with_cover_fixed(form, box, x, rng)
    part = _relaxation(form, box, x)
    objective = form.objective
    lp = part.maximising(objective.c)
    scale = np.abs(lp.cost).max() / np.abs(objective.c * part.unit).max() if lp.cost.any() else 1.0
    cutoff = scale * (to_beat - objective.constant - objective.c @ part.offset)
    points, work = search_sub_mip(lp, np.append(model.discrete, np.zeros(len(form.left), bool)), cutoff, clock)
    work += _SETUP_WORK + 300.0 * len(lp.rows.data)
    for z in points[::-1][:_POINTS_TRIED]:
        start = model.snapped((part.offset + part.unit * z)[: model.size])
        found = finish(structure, start, solve_work(structure), clock, to_beat)
        work += found.work
        if found.point is not None and model.merit(found.point) > to_beat:
            return Found(found.point, work)
    return Found(None, work)


def _relaxation(form: ConvexForm, box: Box, x: Array) -> LinearPart:
    model, node = form.model, relax_box(form, box.low, box.high)
    node = with_cuts(node, np.append(x, np.full(len(form.left), -1.0))) or node
    a = sp.csr_array((node.slopes.value, (node.slopes.row, node.slopes.column)), shape=(len(node.low), form.size))
    integer, two_valued = (
        np.append(mask, np.zeros(len(form.left), bool)) for mask in (model.integer, model.two_valued)
    )
    rows = RowSystem.linear(a, node.low, node.high)
    linear = replace(model, lower=node.lower, upper=node.upper, integer=integer, two_valued=two_valued, rows=rows)
    return linear_part(linear, np.ones(form.size))


def _with_cover_fixed(form: ConvexForm, box: Box, x: Array, rng: np.random.Generator) -> Box:
    """Fix the factor that is in more products, or the other. A product with a binary is exact as it is."""
    model = form.model
    is_exact = model.two_valued | (box.low == box.high)
    own = ~(is_exact[form.left] | is_exact[form.right]) & (form.left != form.right)
    left, right = form.left[own], form.right[own]
    degrees = np.bincount(np.append(left, right), minlength=len(x))
    rank = rng.choice([-1, 1]) * (degrees + len(x) * model.integer + rng.random(len(x)))
    fixed = np.zeros(len(x), bool)
    fixed[np.where(rank[left] > rank[right], left, right)] = True
    x = np.clip(model.snapped(x), box.low, box.high)
    return Box(np.where(fixed, x, box.low), np.where(fixed, x, box.high))
