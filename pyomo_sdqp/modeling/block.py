"""The block that holds the relaxation, and the record that ties it to the model it came from."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from ..errors import RefusalError, listing
from ..formats.relaxation import Export, export_relaxation
from ..runtime.arrays import Array, Sparse
from ..verdicts import InfeasibleError
from ..verify.sdp.program import Rows
from .cone import PositiveSemidefinite, guard
from .curved import CurvedRows, to_expression
from .detect import Detected, detect
from .fingerprint import block_digest, problem_digest, same_block

logger = logging.getLogger("pyomo.sdqp")
_REDO = "Reverse the transformation, make the change, and apply it again"
_RECORD_VERSION = 1  # raise it when a change in reading models changes their digests


@dataclass
class Record:
    """Lives on the block, so that `clone` maps its components to the copy's."""

    originals: list[Any]
    model_digest: str
    block_digest: str
    in_class: bool = True
    version: int = 0  # pickles of earlier releases have no such field, and get this default


def build_block(detected: Detected) -> Any:
    block = core.Block(concrete=True)
    in_class = False
    try:
        export = export_relaxation(detected.problem)
        in_class = export.lifted is not None
        _fill(block, export, detected)
    except InfeasibleError:
        block.Z = core.Var([(0, 0)], domain=core.NonNegativeReals)
        block.objective = core.Objective(expr=block.Z[0, 0], sense=_sense(detected))
        block.squares = core.Constraint(expr=block.Z[0, 0] <= -1)
    block.psd = PositiveSemidefinite(sum(i == j for i, j in block.Z))
    block.psd_guard = core.Constraint(expr=guard(next(iter(block.Z.values()))))
    digests = problem_digest(detected.problem), block_digest(block, lambda: None)
    block._sdqp_record = Record(detected.components, *digests, in_class, _RECORD_VERSION)
    return block


def _sense(detected: Detected) -> Any:
    return core.maximize if detected.problem.sense == "max" else core.minimize


def _fill(block: Any, export: Export, detected: Detected) -> None:
    q, lifted, n = export.q, export.lifted, detected.problem.size
    entries = {*zip(q.row.tolist(), q.col.tolist(), strict=True), *((i, n) for i in range(0 if lifted else n))}
    entries.update((i, i) for i in np.flatnonzero(export.cone).tolist())
    for rows in export.groups.values():
        entries.update(zip(rows.left.tolist(), rows.right.tolist(), strict=True))
    block.Z = z = core.Var(sorted(entries))
    block.variables = list(detected.variables)
    block.offset = lifted.offset.tolist() if lifted else [0.0] * n
    block.scale = lifted.scale.tolist() if lifted else [1.0] * n
    _add_objective(block, q, export.constant, detected)
    if lifted:
        block.squares = core.Constraint(range(len(export.cone)))
        for i, (lo, hi) in enumerate(zip(export.lower.tolist(), export.upper.tolist(), strict=True)):
            block.squares[i] = z[i, i] == lo if lo == hi else (lo, z[i, i], None if hi == np.inf else hi)
    for name, rows in export.groups.items():
        block.add_component(name, core.ConstraintList())
        _add_rows(block.component(name), z, rows)
    block.convex = core.ConstraintList()
    if isinstance(convex := detected.problem.convex, CurvedRows):
        for body, limit in convex.rows:
            block.convex.add(to_expression(body, lambda i: z[i, i] + block.offset[i] ** 2) <= limit)
    if export.thinned:
        logger.warning("sdqp.relax: past the size limit, the block leaves out some of: %s", listing(export.thinned))


def _add_objective(block: Any, q: Sparse, constant: float, detected: Detected) -> None:
    """Add ⟨Q, Z⟩ + constant in the model's sense. `q` is the upper triangle of the Q that is maximised."""
    sense = 1.0 if detected.problem.sense == "max" else -1.0
    weights = (sense * q.data * np.where(q.row == q.col, 1, 2)).tolist()
    entries = zip(weights, q.row.tolist(), q.col.tolist(), strict=True)
    terms = [MonomialTermExpression((w, block.Z[i, j])) for w, i, j in entries]
    block.objective = core.Objective(expr=LinearExpression([sense * constant, *terms]), sense=_sense(detected))


def _add_rows(target: Any, z: Any, rows: Rows) -> None:
    entries = list(zip(rows.coefficient.tolist(), rows.left.tolist(), rows.right.tolist(), strict=True))
    for r, (rhs, equal) in enumerate(zip(rows.rhs.tolist(), rows.equal.tolist(), strict=True)):
        own = entries[rows.starts[r] : rows.starts[r + 1]] or [(0.0, *next(iter(z)))]
        body = LinearExpression([MonomialTermExpression((a, z[i, j])) for a, i, j in own])
        target.add(body == rhs if equal else body <= rhs)


def detect_through(model: Any, block: Any, check_clock: Callable[[], None]) -> Detected:
    """Read the originals of a transformed model, and refuse it if they or the block have changed.

    Another release may have read the same model into other digests. Its block is good if we would build it too.
    """
    record: Record = block._sdqp_record
    current = record.version == _RECORD_VERSION
    edited = RefusalError(f"{block.name}: was edited after sdqp.relax built it. {_REDO} on the model's own variables")
    if block.component("Z") is None:
        raise edited
    intact = block_digest(block, check_clock) == record.block_digest
    if current and not intact:
        raise edited
    read = partial(detect, model, block, {id(component) for component in record.originals}, check_clock)
    detected = read(sets_as_pairs=True)
    unchanged = problem_digest(detected.problem) == record.model_digest
    if (intact and unchanged) or (not current and same_block(block, build_block(detected))):
        return read() if detected.sets and not record.in_class else detected
    if unchanged:
        raise edited
    raise RefusalError(f"{block.name}: no longer matches the model, which changed after sdqp.relax. {_REDO}")


def entry_values(block: Any, x: Array, vectors: Array | None) -> list[tuple[Any, float]]:
    """Z = vectors·vectorsᵀ if the solver worked on this very relaxation, and otherwise the point's own yyᵀ."""
    if vectors is None or not block._sdqp_record.in_class:
        scale = np.array(block.scale)
        y = np.divide(x - block.offset, scale, out=np.zeros(len(x)), where=scale != 0)
        vectors = np.append(y, 1.0)[:, None]
    i, j = np.array(list(block.Z)).T
    return list(zip(block.Z.values(), np.einsum("ij,ij->i", vectors[i], vectors[j]).tolist(), strict=True))
