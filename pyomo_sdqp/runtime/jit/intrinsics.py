"""Numba set-up, and a 64-byte vector type (16 float32 or 8 float64) that stays in registers.

Numba's own vectoriser keeps a row's accumulator in memory unless its length is a compile-time
constant. Explicit vectors let one compiled kernel serve every rank. LLVM lowers them on any CPU.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from .compiling import KERNELS
from .kernel_cache import cache_on_disk, note_source

SINGLE_LANES = 16
DOUBLE_LANES = 8

_REORDERING = {"reassoc", "contract", "nsz", "arcp"}  # infinities and NaN keep their meaning


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, and release the GIL."""
    dispatcher = numba.njit(nogil=True, fastmath=_REORDERING, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        cache_on_disk(dispatcher, kernel)
        KERNELS.append(dispatcher)
    return dispatcher


note_source(kernel)


def inlined(function: Callable[..., Any]) -> Any:
    note_source(function)
    return numba.njit(inline="always", fastmath=_REORDERING, error_model="numpy")(function)


def _operation(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 512 // dtype.bitwidth
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    position = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, position)
    return builder.bitcast(pointer, context.get_value_type(_Lanes(kind.dtype)).as_pointer())


def _shuffle(builder: Any, vector: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    scalar = context.cast(builder, value, kind, lanes.dtype)
    empty = ir.Constant(context.get_value_type(lanes), None)
    return _shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * lanes.count)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


@_operation
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Lanes(array.dtype)(array, row, column), emit


@_operation
def store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)

    return types.void(array, row, column, lanes), emit


@_operation
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, word(0), word(3), word(1)])

    return types.void(array, row, column), emit


@_operation
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, with the element type of the array `like`."""
    lanes = _Lanes(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(context, builder, arguments[1], signature.args[1], lanes)

    return lanes(like, value), emit


@_operation
def times(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return a(a, b), emit


@_operation
def times_plus(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _multiply_add(builder, *arguments)

    return a(a, b, c), emit


@_operation
def negate_where_less(_: Any, values: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[1:]), builder.fneg(arguments[0]), arguments[0])

    return values(values, a, b), emit


@_operation
def total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        count = lanes.count
        while count > 1:
            count //= 2
            halves = [_shuffle(builder, vector, list(range(first, first + count))) for first in (0, count)]
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return lanes.dtype(lanes), emit


@_operation
def weighted_rows(_: Any, indices: Any, data: Any, first: Any, last: Any, block: Any, column: Any) -> Any:
    """Σ data[p]·block[indices[p], column:] over first ≤ p < last, in two chains to hide latency.

    As an inlined function this would count references to its arrays, which costs more than a short row does.
    """
    lanes = _Lanes(block.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def entry(kind: Any, array: Any, position: Any) -> Any:
            view = context.make_array(kind)(context, builder, array)
            return builder.load(cgutils.get_item_pointer(context, builder, kind, view, [position]))

        def add(position: Any, chain: Any) -> None:
            weight = _spread(context, builder, entry(data, arguments[1], position), data.dtype, lanes)
            place = (arguments[4], entry(indices, arguments[0], position), arguments[5])
            row = builder.load(_address(context, builder, lanes(block, indices.dtype, column), place), align=4)
            builder.store(_multiply_add(builder, weight, row, builder.load(chain)), chain)

        start, end = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (2, 3))
        one = start.type(1)
        zero = ir.Constant(context.get_value_type(lanes), None)
        even, odd = (cgutils.alloca_once_value(builder, zero) for _ in range(2))
        with cgutils.for_range_slice(builder, start, builder.sub(end, one), start.type(2)) as (position, _count):
            add(position, even)
            add(builder.add(position, one), odd)
        with builder.if_then(builder.trunc(builder.sub(end, start), ir.IntType(1))):
            add(builder.sub(end, one), even)
        return builder.fadd(builder.load(even), builder.load(odd))

    return lanes(indices, data, first, last, block, column), emit


def aligned_copy(values: Any, dtype: type) -> Any:
    """A copy that starts on a cache line, so that no vector straddles two."""
    size = values.size * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    copy: Any = raw[start : start + size].view(dtype).reshape(values.shape)
    copy[...] = values
    return copy
