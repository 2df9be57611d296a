"""A 64-byte SIMD vector type (16 float32 or 8 float64) that stays in registers.

Numba's own vectoriser keeps a row's accumulator in memory unless its length is a compile-time
constant. Explicit vectors let one compiled kernel serve every rank. LLVM lowers them on any CPU.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros
from numba.extending import intrinsic, models, register_model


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


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """The vector that starts at array[row, column]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Lanes(array.dtype)(array, row, column), emit


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)

    return types.void(array, row, column, lanes), emit


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, word(0), word(3), word(1)])

    return types.void(array, row, column), emit


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, with the element type of the array `like`."""
    lanes = _Lanes(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(context, builder, arguments[1], signature.args[1], lanes)

    return lanes(like, value), emit


@intrinsic
def times(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return a(a, b), emit


@intrinsic
def times_plus(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _multiply_add(builder, *arguments)

    return a(a, b, c), emit


@intrinsic
def negate_where_less(_: Any, values: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[1:]), builder.fneg(arguments[0]), arguments[0])

    return values(values, a, b), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        count = lanes.count
        while count > 1:
            count //= 2
            halves = [_shuffle(builder, vector, list(range(first, first + count))) for first in (0, count)]
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return lanes.dtype(lanes), emit


@intrinsic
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
