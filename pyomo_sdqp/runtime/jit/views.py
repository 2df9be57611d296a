"""Named tuples of arrays, passed between compiled functions by address.

By value, each array is seven arguments, and a function that takes fifty arrays is slow to compile. A view has the
tuple's attributes. Its vectors can be indexed, measured and iterated over, but an index must not be negative.
"""

import operator
from typing import Any

from numba.core import cgutils, types
from numba.core.types.containers import BaseNamedTuple
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)


class _View(types.Type):
    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(name=f"View({whole})")

    def member(self, name: str) -> Any:
        kind = self.whole[self.whole.fields.index(name)]
        if isinstance(kind, BaseNamedTuple):
            return _View(kind)
        return _Vector(kind) if isinstance(kind, types.Array) and (kind.ndim, kind.layout) == (1, "C") else kind


class _Vector(types.IterableType):
    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(name=f"Vector({whole})")

    @property
    def iterator_type(self) -> Any:
        return self.whole.iterator_type


register_model(_View)(models.OpaqueModel)
register_model(_Vector)(models.OpaqueModel)


def _typed(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    return builder.bitcast(address, context.get_value_type(kind.whole).as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _View

    def generic_resolve(self, kind: _View, name: str) -> Any:
        return kind.member(name) if name in kind.whole.fields else None


@lower_getattr_generic(_View)
def _load_member(context: Any, builder: Any, kind: _View, address: Any, name: str) -> Any:
    builder.function.attributes.add("optsize")  # short sparse loops gain nothing by unrolling, which is slow to compile
    member = cgutils.gep_inbounds(builder, _typed(context, builder, kind, address), 0, kind.whole.fields.index(name))
    if isinstance(kind.member(name), _View | _Vector):
        return builder.bitcast(member, cgutils.voidptr_t)
    return builder.load(member)


def _field(context: Any, builder: Any, kind: _Vector, address: Any, name: str) -> Any:
    position = context.data_model_manager[kind.whole].get_field_position(name)
    return builder.load(cgutils.gep_inbounds(builder, _typed(context, builder, kind, address), 0, position))


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(_field(context, builder, signature.args[0], arguments[0], "data"), [index], inbounds=True)


@type_callable(len)
def _type_length(_: Any) -> Any:
    return lambda vector: types.intp if isinstance(vector, _Vector) else None


@type_callable(operator.getitem)
def _type_reading(_: Any) -> Any:
    return lambda vector, index: vector.whole.dtype if isinstance(vector, _Vector) else None


@type_callable(operator.setitem)
def _type_writing(_: Any) -> Any:
    return lambda vector, index, value: types.none if isinstance(vector, _Vector) else None


@lower_builtin(len, _Vector)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _field(context, builder, signature.args[0], arguments[0], "nitems")


@lower_builtin(operator.getitem, _Vector, types.Integer)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.unpack_value(builder, signature.return_type, _element(context, builder, signature, arguments))


@lower_builtin(operator.setitem, _Vector, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].whole.dtype
    value = context.cast(builder, arguments[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, _element(context, builder, signature, arguments))
    return context.get_dummy_value()


@lower_builtin("getiter", _Vector)
def _iterate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = builder.load(_typed(context, builder, kind, arguments[0]))
    return context.get_function("getiter", signature.return_type(kind.whole))(builder, [array])


def _view(_: Any, whole: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return _View(whole)(whole), emit


# A view lasts until the kernel that took it returns.
view = intrinsic(_view)
