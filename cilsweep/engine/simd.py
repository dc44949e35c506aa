"""A numba type for vectors: WIDTH numbers that are computed on at once, in NumPy's notation.

It maps to LLVM's vector types, so it becomes AVX-512, AVX2 or NEON as the processor allows.
Elements never mix, and the compiler may not reorder operations, so the result in one element
cannot depend on its neighbours.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

# A step is a long chain of operations. With two registers to a vector, two chains overlap.
_CHOSEN = vars(config)["CPU_FEATURES"]
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN
WIDTH = 32 if "+avx512f" in _FEATURES else 16
TABLE = WIDTH // 2  # the numbers of one register

# Names for annotations. These exist only inside compiled code, where numba infers the types.
Vector = Any  # a value for each element
Record = Any  # one element of a structured array
Lowering = tuple[Any, Callable[..., Any]]

intrinsic: Any = extending.intrinsic


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class Across(types.Type):
    """A record whose fields, each an array of WIDTH numbers, read as vectors."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Across({record})")


MASK = VectorType(types.boolean)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        element = manager.lookup(vector_type.dtype).get_value_type()
        super().__init__(manager, vector_type, ir.VectorType(element, WIDTH))


@register_model(Across)
class _AcrossModel(models.PrimitiveModel):
    def __init__(self, manager: Any, view: Across) -> None:
        super().__init__(manager, view, manager.lookup(view.record).get_value_type())


@infer_getattr
class _AcrossFields(AttributeTemplate):
    key = Across

    def generic_resolve(self, view: Across, name: str) -> VectorType:  # type: ignore[override]
        return VectorType(view.record.typeof(name).dtype)


@lower_getattr_generic(Across)
def _load_field(context: Any, builder: Any, view: Across, record: Any, name: str) -> Any:
    vector = context.get_value_type(VectorType(view.record.typeof(name).dtype))
    address = cgutils.get_record_member(builder, record, view.record.offset(name), vector)
    return builder.load(address, align=4)


def _common(*operands: Any) -> VectorType | None:
    """The one vector type among the operands. Scalars adopt it; vectors never convert silently."""
    found = {operand for operand in operands if isinstance(operand, VectorType)}
    return found.pop() if len(found) == 1 else None


def _spread(context: Any, builder: Any, vector_type: Any, kinds: Any, values: Any) -> list[Any]:
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, VectorType):
            empty = context.get_value_type(vector_type)(ir.Undefined)
            scalar = context.cast(builder, value, kind, vector_type.dtype)
            first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def _is_float(vector_type: Any) -> bool:
    return isinstance(vector_type.dtype, types.Float)


def _operator(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    def result(left: Any, right: Any) -> VectorType | None:
        vector_type = _common(left, right)
        return MASK if vector_type and compares else vector_type

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector_type = _common(*signature.args)
        operands = _spread(context, builder, vector_type, signature.args, values)
        return emit(builder, _is_float(vector_type), *operands)

    type_callable(function)(lambda context: result)
    for operands in (
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
    ):
        lower_builtin(function, *operands)(lower)


def _arithmetic(name: str, for_floats: str, for_integers: str) -> None:
    def emit(builder: Any, floats: bool, left: Any, right: Any) -> Any:
        return getattr(builder, for_floats if floats else for_integers)(left, right)

    _operator(getattr(operator, f"__{name}__"), emit)
    _operator(getattr(operator, f"__i{name}__"), emit)


def _comparison(function: Any, sign: str) -> None:
    def emit(builder: Any, floats: bool, left: Any, right: Any) -> Any:
        return (builder.fcmp_ordered if floats else builder.icmp_signed)(sign, left, right)

    _operator(function, emit, compares=True)


_arithmetic("add", "fadd", "add")
_arithmetic("sub", "fsub", "sub")
_arithmetic("mul", "fmul", "mul")
_arithmetic("truediv", "fdiv", "")
_arithmetic("and", "", "and_")
_arithmetic("or", "", "or_")
_arithmetic("xor", "", "xor")
_arithmetic("lshift", "", "shl")
_arithmetic("rshift", "", "lshr")  # shifts zeros in, whatever the sign
_comparison(operator.lt, "<")
_comparison(operator.le, "<=")
_comparison(operator.gt, ">")
_comparison(operator.ge, ">=")
_comparison(operator.eq, "==")
_comparison(operator.ne, "!=")
type_callable(operator.invert)(lambda context: lambda mask: _common(mask))
lower_builtin(operator.invert, VectorType)(
    lambda context, builder, _, masks: builder.not_(masks[0])
)


def _elementwise(emit: Callable[..., Any], *operands: Any) -> Lowering:
    vector_type: Any = _common(*operands)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_spread(context, builder, vector_type, signature.args, values))

    return vector_type(*operands), lower


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        vector = values[0].type
        kind = ir.FunctionType(vector, [vector] * len(values))
        symbol = f"llvm.{name}.v{WIDTH}{vector.element.intrinsic_name}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), values)

    return emit


@intrinsic
def sqrt(_: Any, x: Any) -> Lowering:
    return _elementwise(_llvm("sqrt"), x)


@intrinsic
def absolute(_: Any, x: Any) -> Lowering:
    return _elementwise(_llvm("fabs"), x)


@intrinsic
def nearest_whole(_: Any, x: Any) -> Lowering:
    return _elementwise(_llvm("rint"), x)


@intrinsic
def floor(_: Any, x: Any) -> Lowering:
    return _elementwise(_llvm("floor"), x)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Lowering:
    """a * b + c."""
    return _elementwise(_llvm("fmuladd"), a, b, c)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Lowering:
    """The smaller of two floats; `b` if either is NaN."""
    return _elementwise(lambda to, x, y: to.select(to.fcmp_ordered("<", x, y), x, y), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Lowering:
    """The larger of two floats; `b` if either is NaN."""
    return _elementwise(lambda to, x, y: to.select(to.fcmp_ordered(">", x, y), x, y), a, b)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Lowering:
    vector_type: Any = _common(a, b)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = _spread(context, builder, vector_type, signature.args[1:], values[1:])
        return builder.select(values[0], *choices)

    return vector_type(mask, a, b), lower


@intrinsic
def bits_of(_: Any, mask: Any) -> Lowering:
    """A whole number with a bit for each element that is true, so 0 if none is."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def first_element(_: Any, bits: Any) -> Lowering:
    """The place of the lowest bit that is set."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), lower


@intrinsic
def convert(_: Any, x: Any, dtype: Any) -> Lowering:
    """`x` as a vector of another dtype. A scalar fills every element."""
    vector_type = VectorType(dtype.instance_type)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(x, VectorType):
            return _spread(context, builder, vector_type, [x], values[:1])[0]
        if _is_float(x) != _is_float(vector_type):
            name = "fptosi" if _is_float(x) else "sitofp"
        elif vector_type.dtype.bitwidth > x.dtype.bitwidth:
            name = "fpext" if _is_float(x) else "sext"
        else:
            name = "fptrunc" if _is_float(x) else "trunc"
        return getattr(builder, name)(values[0], context.get_value_type(vector_type))

    return vector_type(x, dtype), lower


@intrinsic
def reinterpret(_: Any, x: Any, dtype: Any) -> Lowering:
    """The same bits, read as another dtype."""
    vector_type = VectorType(dtype.instance_type)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(vector_type))

    return vector_type(x, dtype), lower


@intrinsic
def across(_: Any, record: Any) -> Lowering:
    """A view of a record in which each field reads as a vector."""
    return Across(record)(record), lambda context, builder, signature, values: values[0]


@intrinsic
def store(_: Any, field: Any, x: Any) -> Lowering:
    """Write a vector to a record's field."""
    if x != VectorType(field.dtype):
        raise TypeError(f"cannot store {x} in {field}")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(field)(context, builder, values[0]).data
        builder.store(values[1], builder.bitcast(data, values[1].type.as_pointer()), align=4)

    return types.void(field, x), lower


@intrinsic
def gather(_: Any, array: Any, places: Any) -> Lowering:
    """`array[places]`, one by one, which every processor can do."""
    vector_type = VectorType(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        found = context.get_value_type(vector_type)(ir.Undefined)
        for element in map(ir.IntType(32), range(WIDTH)):
            place = builder.zext(builder.extract_element(values[1], element), ir.IntType(64))
            found = builder.insert_element(found, builder.load(builder.gep(data, [place])), element)
        return found

    return vector_type(array, places), lower


@intrinsic
def look_up(_: Any, table: Any, places: Any) -> Lowering:
    """`table[places % TABLE]`, for a vector `table`. LLVM makes one shuffle of each register."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, halves = _picked(builder, values[0], None, range(TABLE)), []
        for first in (0, TABLE):
            found, own = start, _picked(builder, values[1], None, range(first, first + TABLE))
            own = builder.and_(own, own.type([TABLE - 1] * TABLE))
            for element in map(ir.IntType(32), range(TABLE)):
                value = builder.extract_element(start, builder.extract_element(own, element))
                found = builder.insert_element(found, value, element)
            halves.append(found)
        return _picked(builder, halves[0], halves[1], range(WIDTH))

    return table(table, places), lower


@intrinsic
def copy_element(_: Any, source: Any, target: Any, element: Any) -> Lowering:
    """Copy every field from a plain record to one element of a record of vectors, or back."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for name in source.fields:
            addresses = []
            for record, value in zip((source, target), values, strict=False):
                field = record.typeof(name)
                is_vector = isinstance(field, types.NestedArray)
                scalar = ir.IntType((field.dtype if is_vector else field).bitwidth)
                first = cgutils.get_record_member(builder, value, record.offset(name), scalar)
                addresses.append(builder.gep(first, [values[2]]) if is_vector else first)
            builder.store(builder.load(addresses[0]), addresses[1])

    return types.void(source, target, types.intp), lower


@intrinsic
def scatter(_: Any, source: Any, records: Any, places: Any) -> Lowering:
    """Copy each element of a record of vectors to `records.flat[places[element]]`.

    It transposes 16 bytes at a time, which must hold two or four fields of one size.
    """
    record, byte = records.dtype, ir.IntType(8)
    names = sorted(record.fields, key=record.offset)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(base: Any, offset: Any, kind: Any) -> Any:
            moved = builder.gep(builder.bitcast(base, byte.as_pointer()), [offset])
            return builder.bitcast(moved, kind.as_pointer())

        number = ir.IntType(64)
        data = context.make_array(records)(context, builder, values[1]).data
        indices = context.make_array(places)(context, builder, values[2]).data
        targets = []
        for element in range(WIDTH):
            place = builder.zext(builder.load(builder.gep(indices, [number(element)])), number)
            targets.append(address(data, builder.mul(place, number(record.size)), byte))
        for first in range(0, WIDTH, 4):
            for offset in range(0, record.size, 16):
                group = [name for name in names if offset <= record.offset(name) < offset + 16]
                count, size = len(group), record.typeof(group[0]).bitwidth // 8
                assert all(record.typeof(name).bitwidth * count == 128 for name in group)
                kind = ir.VectorType(ir.IntType(8 * size), count)
                for start in range(first, first + 4, count):
                    fields = (number(source.offset(name) + start * size) for name in group)
                    rows = [builder.load(address(values[0], at, kind), align=4) for at in fields]
                    for target, row in zip(
                        targets[start:], _transposed(builder, rows), strict=False
                    ):
                        builder.store(row, address(target, number(offset), kind), align=4)

    return types.void(source, records, places), lower


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Interleaving the first half of the rows with the second, log₂ n times, transposes them."""
    count, half = len(rows), len(rows) // 2
    order = [k + side for k in range(count) for side in (0, count)]
    masks = [ir.VectorType(ir.IntType(32), count)(it) for it in (order[:count], order[count:])]
    for _ in range(count.bit_length() - 1):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [builder.shuffle_vector(a, b, mask) for a, b in pairs for mask in masks]
    return rows


def _picked(builder: Any, a: Any, b: Any, places: Iterable[int]) -> Any:
    """Some elements of two vectors laid end to end, or of one."""
    mask = [*places]
    return builder.shuffle_vector(a, b or a, ir.VectorType(ir.IntType(32), len(mask))(mask))


@intrinsic
def prefetch(_: Any, records: Any, place: Any) -> Lowering:
    """Begin to bring `records.flat[place]` into the cache. Any place is harmless."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        data = context.make_array(records)(context, builder, values[0]).data
        start = builder.bitcast(builder.gep(data, [values[1]]), byte)
        for offset in range(0, records.dtype.size, 64):
            builder.call(function, [builder.gep(start, [word(offset)]), word(1), word(3), word(1)])

    return types.void(records, types.intp), lower
