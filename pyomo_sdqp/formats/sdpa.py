"""The relaxation in SDPA sparse format: maximise ⟨F₀, Y⟩ subject to ⟨Fᵢ, Y⟩ = cᵢ and Y ⪰ 0.

Block 1 is Z. Block 2 is diagonal: an entry fixed at 1 that carries the constant, then a slack for each inequality.
A variable that appears only linearly follows there, as its distance from a bound, or as a difference if it is free.
"""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..errors import InfeasibleError, RefusalError, listing
from ..problem import Problem, origin_of
from ..runtime.arrays import Array
from ..runtime.files import replacing

if TYPE_CHECKING:
    from ..paper.presolve.lift import Lifted
    from ..verify.sdp.program import Rows


@dataclass(frozen=True)
class _Content:
    """The objective's entries, and the rows. Z is of the indices that `cone` marks.

    Any other index i has only the entry Z[i, last], which lies between lower[i] and upper[i].
    """

    q: sp.coo_array
    constant: float
    rows: "Rows"
    cone: Array
    lower: Array = field(default_factory=lambda: np.empty(0))
    upper: Array = field(default_factory=lambda: np.empty(0))
    remark: str = ""


def write_relaxation(problem: Problem, path: str | os.PathLike[str]) -> None:
    from ..solving.exported_relaxation import lifted_if_in_class

    try:
        lifted = lifted_if_in_class(problem)
        content = _with_rows_on_x(problem) if lifted is None else _in_the_class(lifted)
    except InfeasibleError as proof:
        raise RefusalError(f"there is no relaxation to write, since {proof}") from None
    sense = "the model's bound" if problem.sense == "max" else "minus the model's bound (the model minimises)"
    _write(content, f"pyomo_sdqp: the optimal value is {sense}{content.remark}", path)


def _convex_refusal(problem: Problem) -> RefusalError:
    names = listing(origin_of(problem).names.get("convex", ["convex"]))
    return RefusalError(f"{names}: the SDPA format holds only rows that are quadratic, or linear in the squares")


def _in_the_class(lifted: "Lifted") -> _Content:
    from ..paper.relaxation import written_relaxation
    from ..verify.sdp.program import Rows

    form = lifted.form
    if form.squares.convex is not None:
        raise _convex_refusal(lifted.problem)
    written = written_relaxation(form)
    rows = written.squares + written.signs
    fixed = written.lo == written.hi
    for chosen, sign, limit in ((np.isfinite(written.hi), 1, written.hi), ((written.lo > 0) & ~fixed, -1, written.lo)):
        i = np.flatnonzero(chosen)
        rows += Rows.of(np.ones(len(i), int), i, i, np.full(len(i), sign), sign * limit[i], fixed[i])
    return _Content(sp.triu(form.q, format="coo"), form.constant, rows, np.ones(form.size, bool))


def _with_rows_on_x(problem: Problem) -> _Content:
    from ..model.canonicalize import canonicalize
    from ..solving.exported_relaxation import exported_relaxation
    from ..verify.sdp.program import NO_ROWS

    program = canonicalize(problem).model
    if program.convex is not None:
        raise _convex_refusal(problem)
    written = exported_relaxation(program)
    objective = program.objective
    return _Content(
        sp.triu(objective.bordered(), format="coo"),
        objective.constant,
        sum(written.groups.values(), NO_ROWS),
        written.cone,
        program.lower,
        program.upper,
        f". Past the size limit, some are left out of: {listing(written.thinned)}" if written.thinned else "",
    )


def _write(content: _Content, comment: str, path: str | os.PathLike[str]) -> None:
    q, rows, cone = content.q, content.rows, content.cone
    matrix = np.concatenate([np.zeros(q.nnz, int), rows.row_of_entry + 2])
    left = np.concatenate([q.row, rows.left])
    right = np.concatenate([q.col, rows.right])
    values = np.concatenate([q.data, rows.coefficient * np.where(rows.left == rows.right, 1, 0.5)])
    inside = cone[left]
    position = np.cumsum(cone) - 1
    slacked = np.flatnonzero(~rows.equal)
    slacks = np.arange(len(slacked)) + 1
    outside, shifts, count = _outside(content, matrix[~inside], left[~inside], 2 * values[~inside], len(slacked) + 1)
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


def _outside(content: _Content, matrix: Array, variable: Array, slope: Array, first: int) -> tuple[Array, Array, int]:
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
    shifts = np.bincount(matrix, slope * origin[own], len(content.rows) + 2)
    return np.vstack(tables), shifts, first + len(used) + int(free.sum())


def _entries(matrix: Array | int, block: int, i: Array | int, j: Array | int, values: Array) -> Array:
    return np.column_stack(np.broadcast_arrays(matrix, block, i + 1, j + 1, values))
