"""Passing a named tuple by its address.

numba passes a tuple of arrays as all of their addresses, shapes and strides: for the engine's
memory, hundreds of numbers at every call. That is slow to run, and slower to compile.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from cilsweep.engine.simd import Lowering, intrinsic


class Pointer(types.Type):
    """It has the fields of the named tuple that it points to."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Pointer({target})")

    def field(self, name: str) -> Any:
        held = self.target.types[self.target.fields.index(name)]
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
    return address if isinstance(pointer.field(name), Pointer) else builder.load(address)


@intrinsic
def pointer_to(_: Any, named: Any) -> Lowering:
    """A pointer to a copy of a named tuple, which lasts until the caller returns."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return Pointer(named)(named), lower
