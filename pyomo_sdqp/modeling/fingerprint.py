"""Telling whether a model or its relaxation's block was edited. Pickles hold the digests, so their formats stay."""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import pyomo.core as core

from ..problem import Problem, general_constraints, has_general_constraints, origin_of
from .terms import Reader
from .walk import UnreadableError, arguments, is_variable, postorder, written_size

_SAME_SHARE = 1e-11  # of the largest number in an expression: what another order of rounding explains


def problem_digest(problem: Problem) -> str:
    head = (problem.sense, problem.constant, problem.convex, origin_of(problem).contradiction)
    digest = hashlib.sha256(repr(head).encode())
    digest.update(repr([str(label) for label in problem.labels or ()]).encode())
    arrays = [part for matrix in (problem.q, problem.rows[0]) for part in (matrix.indptr, matrix.indices, matrix.data)]
    arrays += [problem.c, problem.lower, problem.upper, problem.two_valued, problem.square_lower, *problem.rows[1:]]
    if has_general_constraints(problem):
        rows = general_constraints(problem)
        arrays += [problem.integer, rows.a.indptr, rows.a.indices, rows.a.data, rows.low, rows.high]
        arrays += [rows.row, rows.left, rows.right, rows.weight]
    for array in (*arrays, problem.same_sign, problem.opposite_sign, problem.same_side, problem.opposite_side):
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()


def _items(block: Any) -> Iterator[tuple[bool, Any, Any]]:
    """For the objective and each constraint: whether it is active, its sense or sides, and its body."""
    for item in block.component_data_objects((core.Objective, core.Constraint)):
        if item.ctype is core.Constraint:
            yield item.active, (item.lb, item.ub), item.body
        else:
            yield item.active, int(item.sense), item.expr


def _members(block: Any) -> list[tuple[str, bool]]:
    return [(component.local_name, component.active) for component in block.component_objects()]


def _is_tree(expression: Any) -> bool:
    return written_size(expression) == 1 + sum(len(own) for _, own in postorder(expression))


def block_digest(block: Any, check_clock: Callable[[], None]) -> str:
    reader = Reader(check_clock)
    state: list[Any] = [_members(block), [(reader.index(v), v.bounds, v.is_continuous()) for v in block.Z.values()]]
    for active, limits, body in _items(block):
        check_clock()
        try:
            terms = reader.read(body)
            state.append((active, limits, [getattr(terms, part) for part in terms.__slots__]))
        except UnreadableError:  # we write only trees, and any other expression may be too long to print
            state.append((active, limits, _is_tree(body) and body.to_string(labeler=lambda v: v.local_name)))
    return hashlib.sha256(repr(state).encode()).hexdigest()


def same_block(first: Any, second: Any) -> bool:
    """Do they hold the same relaxation of the same variables, up to rounding?"""
    own, others = list(_contents(first)), list(_contents(second))
    return len(own) == len(others) and all(map(_alike, own, others))


def _contents(block: Any) -> Iterator[list[Any]]:
    """Lists, in each of which the floats are of one scale."""
    yield _members(block)
    if hasattr(block, "variables"):  # an infeasible model's block has none
        yield list(map(id, block.variables))
        yield from map(list, zip(block.offset, block.scale, strict=False))
    yield [(key, v.bounds, v.fixed, v.is_continuous()) for key, v in block.Z.items()]
    keys = {id(variable): key for key, variable in block.Z.items()}
    for active, limits, body in _items(block):
        tokens = [active, *(limits if isinstance(limits, tuple) else [limits])]
        pending = [body] if _is_tree(body) else []
        while pending:
            pending += (own := arguments(node := pending.pop()))
            tokens.append((type(node), len(own)) if own else keys.get(id(node)) if is_variable(node) else node)
        yield tokens


def _alike(first: list[Any], second: list[Any]) -> bool:
    size = max((abs(a) for a in first + second if isinstance(a, float) and math.isfinite(a)), default=0.0)

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, int | float) and isinstance(b, int | float):
            return a == b or (isinstance(a - b, float) and abs(a - b) <= _SAME_SHARE * size)
        return type(a) is type(b) and bool(a == b)

    return len(first) == len(second) and all(map(same, first, second))
