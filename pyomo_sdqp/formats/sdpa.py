"""The relaxation in SDPA sparse format: maximise ⟨F₀, Y⟩ subject to ⟨Fᵢ, Y⟩ = cᵢ and Y ⪰ 0.

Block 1 is Z. Block 2 is diagonal: an entry fixed at 1 that carries the constant, then a slack for each inequality.
A variable that appears only linearly follows there, as its distance from a bound, or as a difference if it is free.
"""

import os

import numpy as np

from ..errors import RefusalError, listing
from ..problem import Problem, origin_of
from ..runtime.arrays import Array
from ..runtime.files import replacing
from ..verdicts import InfeasibleError
from ..verify.sdp.program import NO_ROWS, Rows
from .relaxation import Export, export_relaxation


def write_relaxation(problem: Problem, path: str | os.PathLike[str]) -> None:
    try:
        content = export_relaxation(problem)
    except InfeasibleError as proof:
        raise RefusalError(f"there is no relaxation to write, since {proof}") from None
    if content.has_convex_rows:
        names = listing(origin_of(problem).names.get("convex", ["convex"]))
        raise RefusalError(f"{names}: the SDPA format holds only rows that are quadratic, or linear in the squares")
    remark = f". Past the size limit, some are left out of: {listing(content.thinned)}" if content.thinned else ""
    sense = "the model's bound" if problem.sense == "max" else "minus the model's bound (the model minimises)"
    _write(content, f"pyomo_sdqp: the optimal value is {sense}{remark}", path)


def _all_rows(content: Export) -> Rows:
    """The rows of all the groups, followed by the bounds on diag Z as rows."""
    rows = sum(content.groups.values(), NO_ROWS)
    if content.lifted is not None:
        lo, hi = content.lower, content.upper
        for chosen, sign, limit in ((np.isfinite(hi), 1, hi), ((lo > 0) & (lo != hi), -1, lo)):
            i = np.flatnonzero(chosen)
            rows += Rows.of(np.ones(len(i), int), i, i, np.full(len(i), sign), sign * limit[i], (lo == hi)[i])
    return rows


def _write(content: Export, comment: str, path: str | os.PathLike[str]) -> None:
    q, rows, cone = content.q, _all_rows(content), content.cone
    matrix = np.concatenate([np.zeros(q.nnz, int), rows.row_of_entry + 2])
    left = np.concatenate([q.row, rows.left])
    right = np.concatenate([q.col, rows.right])
    values = np.concatenate([q.data, rows.coefficient * np.where(rows.left == rows.right, 1, 0.5)])
    inside = cone[left]
    position = np.cumsum(cone) - 1
    slacked = np.flatnonzero(~rows.equal)
    slacks = np.arange(len(slacked)) + 1
    outside, shifts, count = _outside(
        content, len(rows), matrix[~inside], left[~inside], 2 * values[~inside], len(slacked) + 1
    )
    sides = [1.0, *(rows.rhs - shifts[2:]).tolist()]
    header = f'"{comment}\n{len(rows) + 1}\n2\n{np.count_nonzero(cone)} {-count}\n'
    with replacing(path) as stream:
        stream.write((header + " ".join(map(repr, sides)) + "\n").encode())
        for table in (
            _entries(matrix[inside], 1, position[left[inside]], position[right[inside]], values[inside]),
            _entries(np.arange(2), 2, 0, 0, np.array([content.constant + shifts[0], 1.0])),
            _entries(slacked + 2, 2, slacks, slacks, np.ones(len(slacked))),
            outside,
        ):
            np.savetxt(stream, table[table[:, 4] != 0], fmt="%d %d %d %d %.17g")


def _outside(
    content: Export, count: int, matrix: Array, variable: Array, slope: Array, first: int
) -> tuple[Array, Array, int]:
    """The entries of the linear variables, the constant that they add to each matrix, and the order of block 2."""
    used, own = np.unique(variable, return_inverse=True)
    lower, upper = content.lower[used], content.upper[used]
    free = np.isinf(lower) & np.isinf(upper)
    downward = np.isinf(lower) & ~free
    origin = np.where(free, 0.0, np.where(downward, upper, lower))
    place = (first + np.arange(len(used)))[own]
    split = free[own]
    second = (first + len(used) + np.cumsum(free) - 1)[own][split]
    tables = [
        _entries(matrix, 2, place, place, np.where(downward[own], -slope, slope)),
        _entries(matrix[split], 2, second, second, -slope[split]),
    ]
    shifts = np.bincount(matrix, slope * origin[own], count + 2)
    return np.vstack(tables), shifts, first + len(used) + int(free.sum())


def _entries(matrix: Array | int, block: int, i: Array | int, j: Array | int, values: Array) -> Array:
    return np.column_stack(np.broadcast_arrays(matrix, block, i + 1, j + 1, values))
