"""Passing a named tuple by its address.

numba passes a tuple of arrays as all of their addresses, shapes and strides: for the engine's
memory, hundreds of numbers at every call. That is slow to run, and slower to compile.

The tuple's arrays take no negative indices, which spares each access a test.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)
from numba.np.arrayobj import load_item, store_item

from cilsweep.engine.simd import Lowering, intrinsic


class Forward(types.Array):
    """A contiguous array that is indexed from its start only."""

    def __init__(self, plain: Any) -> None:
        self.plain = plain
        super().__init__(
            plain.dtype, plain.ndim, plain.layout, not plain.mutable, f"Forward({plain})"
        )

    @property
    def key(self) -> Any:
        return self.plain


register_model(Forward)(models.ArrayModel)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of one element, or None if the index picks several."""
    array, index = signature.args[:2]
    kinds = [index] if isinstance(index, types.Integer) else [*index]
    if len(kinds) < array.ndim or not all(isinstance(it, types.Integer) for it in kinds):
        return None
    places = [values[1]] if kinds == [index] else cgutils.unpack_tuple(builder, values[1])
    model, flat = context.data_model_manager[array], context.get_constant(types.intp, 0)
    for axis, (place, kind) in enumerate(zip(places, kinds, strict=True)):
        size = builder.extract_value(model.get(builder, values[0], "shape"), axis)
        flat = builder.add(builder.mul(flat, size), context.cast(builder, place, kind, types.intp))
    return builder.gep(model.get(builder, values[0], "data"), [flat], inbounds=True)


def _indexing(function: Any, access: Any, *value: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, *rest = signature.args
        if (address := _address(context, builder, signature, values)) is None:
            plain = signature.return_type(array.plain, *rest)
            return context.get_function(function, plain)(builder, values)
        given = [context.cast(builder, it, rest[1], array.dtype) for it in values[2:]]
        return access(context, builder, array, *given, address)

    for index in (types.Integer, types.BaseTuple):
        lower_builtin(function, Forward, index, *value)(lower)


_indexing(operator.getitem, load_item)
_indexing(operator.setitem, store_item, types.Any)


class Pointer(types.Type):
    """It has the fields of the named tuple that it points to."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Pointer({target})")

    def field(self, name: str) -> Any:
        held = self.target.types[self.target.fields.index(name)]
        if isinstance(held, types.Array) and held.layout == "C":
            return Forward(held)
        return Pointer(held) if isinstance(held, types.BaseNamedTuple) else held


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pointer: Pointer) -> None:
        target = manager.lookup(pointer.target).get_value_type()
        super().__init__(manager, pointer, target.as_pointer())


@infer_getattr
class _PointerFields(AttributeTemplate):
    key = Pointer

    def generic_resolve(self, pointer: Pointer, name: str) -> Any:  # type: ignore[override]
        return pointer.field(name)


@lower_getattr_generic(Pointer)
def _load_field(context: Any, builder: Any, pointer: Pointer, value: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, value, 0, pointer.target.fields.index(name))
    if isinstance(pointer.field(name), Pointer):
        return address
    held = builder.load(address)
    held.set_metadata("invariant.load", builder.module.add_metadata([]))
    return held


@intrinsic
def pointer_to(_: Any, named: Any) -> Lowering:
    """A pointer to a copy of a named tuple, which lasts until the caller returns."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = cgutils.alloca_once_value(builder, values[0])
        # Reading a field is declared safe to move anywhere. An empty piece of assembly hides the
        # address until the copy is made, so that no read can move before that.
        kind = ir.FunctionType(address.type, [address.type])
        return builder.asm(kind, "", "=r,0,~{memory}", [address], side_effect=True)

    return Pointer(named)(named), lower
