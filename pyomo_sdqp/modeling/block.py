"""The block that holds the relaxation, and the record that ties it to the model it came from."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as core
import scipy.sparse as sp
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from ..errors import InfeasibleError, RefusalError
from ..presolve.lift import Lifted, lift
from ..problem import Problem, origin_of
from ..relaxation.sdp import Rows
from ..relaxation.written import written_relaxation
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from .cone import PositiveSemidefinite, guard
from .curved import CurvedRows, to_expression
from .detect import Detected, detect
from .terms import Reader, UnreadableError

_REDO = "Reverse the transformation, make the change, and apply it again"


@dataclass
class Record:
    """Lives on the block, so that `clone` maps its components to the copy's."""

    originals: list[Any]
    model_digest: str
    block_digest: str


def build_block(detected: Detected) -> Any:
    block = core.Block(concrete=True)
    try:
        _fill(block, lift(detected.problem, Clock()), detected)
    except InfeasibleError:
        block.Z = core.Var([(0, 0)], domain=core.NonNegativeReals)
        block.objective = core.Objective(expr=block.Z[0, 0], sense=_sense(detected))
        block.squares = core.Constraint(expr=block.Z[0, 0] <= -1)
    block.psd = PositiveSemidefinite(1 + max(j for _, j in block.Z))
    block.psd_guard = core.Constraint(expr=guard(block.Z[0, 0]))
    block._sdqp_record = Record(detected.components, _problem_digest(detected.problem), _block_digest(block))
    return block


def _sense(detected: Detected) -> Any:
    return core.maximize if detected.problem.sense == "max" else core.minimize


def _fill(block: Any, lifted: Lifted, detected: Detected) -> None:
    form = lifted.form
    written = written_relaxation(lifted.form)
    q = sp.triu(form.q, format="coo")
    entries = list(zip(q.row.tolist(), q.col.tolist(), strict=True))
    signed = zip(written.signs.left.tolist(), written.signs.right.tolist(), strict=True)
    block.Z = z = core.Var(sorted({*entries, *signed, *((i, i) for i in range(form.size))}))
    block.variables = list(detected.variables)
    block.offset = lifted.offset.tolist()
    block.scale = lifted.scale.tolist()
    weights = (lifted.sense * q.data * np.where(q.row == q.col, 1, 2)).tolist()
    terms = [MonomialTermExpression((w, z[entry])) for w, entry in zip(weights, entries, strict=True)]
    block.objective = core.Objective(
        expr=LinearExpression([lifted.sense * form.constant, *terms]), sense=_sense(detected)
    )
    block.squares = core.Constraint(range(form.size))
    for i, (lo, hi) in enumerate(zip(written.lo.tolist(), written.hi.tolist(), strict=True)):
        block.squares[i] = z[i, i] == lo if lo == hi else (lo, z[i, i], None if hi == np.inf else hi)
    block.rows = core.ConstraintList()
    block.signs = core.ConstraintList()
    block.convex = core.ConstraintList()
    _add_rows(block.rows, z, written.squares)
    _add_rows(block.signs, z, written.signs)
    if isinstance(convex := detected.problem.convex, CurvedRows):
        for body, limit in convex.rows:
            block.convex.add(to_expression(body, lambda i: z[i, i] + float(lifted.offset[i]) ** 2) <= limit)


def _add_rows(target: Any, z: Any, rows: Rows) -> None:
    entries = list(zip(rows.coefficient.tolist(), rows.left.tolist(), rows.right.tolist(), strict=True))
    for r, (rhs, equal) in enumerate(zip(rows.rhs.tolist(), rows.equal.tolist(), strict=True)):
        own = entries[rows.starts[r] : rows.starts[r + 1]] or [(0.0, 0, 0)]
        body = LinearExpression([MonomialTermExpression((a, z[i, j])) for a, i, j in own])
        target.add(body == rhs if equal else body <= rhs)


def _problem_digest(problem: Problem) -> str:
    digest = hashlib.sha256(
        repr((problem.sense, problem.constant, problem.convex, origin_of(problem).contradiction)).encode()
    )
    digest.update(repr([str(label) for label in problem.labels or ()]).encode())
    arrays = [part for matrix in (problem.q, problem.rows[0]) for part in (matrix.indptr, matrix.indices, matrix.data)]
    arrays += [problem.c, problem.lower, problem.upper, problem.two_valued, problem.square_lower, *problem.rows[1:]]
    for array in (*arrays, problem.same_sign, problem.opposite_sign, problem.same_side, problem.opposite_side):
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()


def _block_digest(block: Any) -> str:
    reader = Reader()
    facts = [(c.local_name, c.active) for c in block.component_objects()]
    state: list[Any] = [facts, [(reader.index(v), v.bounds, v.is_continuous()) for v in block.Z.values()]]
    for item in block.component_data_objects((core.Objective, core.Constraint)):
        limits = (item.lb, item.ub) if item.ctype is core.Constraint else int(item.sense)
        body = item.body if item.ctype is core.Constraint else item.expr
        try:
            terms = reader.read(body)
            state.append((item.active, limits, [getattr(terms, part) for part in terms.__slots__]))
        except UnreadableError:
            state.append((item.active, limits, body.to_string(labeler=lambda v: v.local_name)))
    return hashlib.sha256(repr(state).encode()).hexdigest()


def detect_through(model: Any, block: Any) -> Detected:
    """Read the originals of a transformed model, and refuse it if they or the block have changed."""
    record: Record = block._sdqp_record
    if block.component("Z") is None or _block_digest(block) != record.block_digest:
        raise RefusalError(f"{block.name}: was edited after sdqp.relax built it. {_REDO} on the model's own variables")
    detected = detect(model, block, {id(component) for component in record.originals})
    if _problem_digest(detected.problem) != record.model_digest:
        raise RefusalError(f"{block.name}: no longer matches the model, which changed after sdqp.relax. {_REDO}")
    return detected


def entry_values(block: Any, vectors: Array) -> list[tuple[Any, float]]:
    i, j = np.array(list(block.Z)).T
    return list(zip(block.Z.values(), np.einsum("ij,ij->i", vectors[i], vectors[j]).tolist(), strict=True))
