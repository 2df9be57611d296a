"""Convex and linear models: their relaxation, or HiGHS's point, is mostly the answer, so both come first."""

from dataclasses import replace

import numpy as np

from ...form.program import Program
from ...relaxation.general.linear_part import linear_part
from ...result import number
from ...runtime.highs_call import solve_mip
from ...search.general.node import ProgramSpace
from ..state import Means
from .relaxing import Root, relax_root
from .state import Standing

_HIGHS_SHARE = 0.4  # of the time that is left
_MOST_HIGHS_ENTRIES = 200_000
_CONFLICT_ROWS = 2  # for each variable
_NODE_ENTRIES = 2_000_000  # nodes times the matrix's entries
_NODES = (20, 2000)


def is_continuous(program: Program) -> bool:
    """With nothing to branch on but products."""
    return not ((program.discrete & (program.lower < program.upper)).any() or program.rows.is_sign.any())


def is_convex(space: ProgramSpace) -> bool:
    return is_continuous(space.program) and space.convex.exact


def suits_highs(program: Program) -> bool:
    """A linear model with integers. But not a graph's conflicts, on which our own search and Z do far better."""
    if program.in_products.any() or is_continuous(program) or program.rows.a.nnz > _MOST_HIGHS_ENTRIES:
        return False
    return not (program.two_valued.all() and len(program.rows) > _CONFLICT_ROWS * program.size)


def convex_root(space: ProgramSpace, standing: Standing, means: Means) -> Root | None:
    """None unless the relaxation ends the solve."""
    with means.progress.stage("relaxation"):
        root = relax_root(space, standing, means)
    if standing.closed:
        return root
    return replace(root, stop="time_limit") if means.clock.expired else None


def ask_highs(space: ProgramSpace, standing: Standing, means: Means) -> bool:
    """Does HiGHS hold that no better point exists? That ends the search for one, and proves nothing."""
    program = space.program
    if not means.options.polish:
        return False
    clock = means.clock.share(_HIGHS_SHARE)
    part = linear_part(program, space.convex.units)
    nodes = int(np.clip(_NODE_ENTRIES // (program.rows.a.nnz + 1), *_NODES))
    answer = solve_mip(part.maximising(program.objective.c), program.discrete, clock, nodes)
    if answer.x is None:
        return answer.outcome == "infeasible"
    x = program.snapped(part.offset + part.unit * answer.x)
    holds = program.accepts(x)
    standing.incumbent.offer(x if holds else space.finder.quick(x, means.rng, clock).point)
    means.progress.line(f"HiGHS's point: best {number(standing.shown_value)}")
    return answer.outcome == "solved" and holds
