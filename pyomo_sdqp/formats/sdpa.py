"""The relaxation in SDPA sparse format: maximise ⟨F₀, Y⟩ subject to ⟨Fᵢ, Y⟩ = cᵢ and Y ⪰ 0.

Block 1 is Z. Block 2 is diagonal: an entry fixed at 1 that carries the constant, then a slack for each inequality.
"""

import os

import numpy as np
import scipy.sparse as sp

from ..errors import InfeasibleError, RefusalError, listing
from ..problem import Problem, origin_of
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.files import replacing


def write_relaxation(problem: Problem, path: str | os.PathLike[str]) -> None:
    from ..presolve.lift import lift
    from ..relaxation.sdp import Rows
    from ..relaxation.written import written_relaxation

    try:
        lifted = lift(problem, Clock())
    except InfeasibleError as proof:
        raise RefusalError(f"there is no relaxation to write, since {proof}") from None
    form = lifted.form
    if form.squares.convex is not None:
        names = listing(origin_of(problem).names.get("convex", ["convex"]))
        raise RefusalError(f"{names}: the SDPA format holds only rows that are linear in the squares")
    written = written_relaxation(form)
    rows = written.squares + written.signs
    fixed = written.lo == written.hi
    for chosen, sign, limit in ((np.isfinite(written.hi), 1, written.hi), ((written.lo > 0) & ~fixed, -1, written.lo)):
        i = np.flatnonzero(chosen)
        rows += Rows.of(np.ones(len(i), int), i, i, np.full(len(i), sign), sign * limit[i], fixed[i])
    q = sp.triu(form.q, format="coo")
    slacked = np.flatnonzero(~rows.equal)
    halved = rows.coefficient * np.where(rows.left == rows.right, 1, 0.5)
    slacks = np.arange(len(slacked)) + 1
    sense = "the model's bound" if lifted.sense > 0 else "minus the model's bound (the model minimises)"
    header = f'"pyomo_sdqp: the optimal value is {sense}\n{len(rows) + 1}\n2\n{form.size} {-1 - len(slacked)}\n'
    with replacing(path) as stream:
        stream.write((header + " ".join(map(repr, [1.0, *rows.rhs.tolist()])) + "\n").encode())
        for table in (
            _entries(0, 1, q.row, q.col, q.data),
            _entries(np.arange(2), 2, 0, 0, np.array([form.constant, 1.0])),
            _entries(rows.row_of_entry + 2, 1, rows.left, rows.right, halved),
            _entries(slacked + 2, 2, slacks, slacks, np.ones(len(slacked))),
        ):
            np.savetxt(stream, table[table[:, 4] != 0], fmt="%d %d %d %d %.17g")


def _entries(matrix: Array | int, block: int, i: Array | int, j: Array | int, values: Array) -> Array:
    return np.column_stack(np.broadcast_arrays(matrix, block, i + 1, j + 1, values))
