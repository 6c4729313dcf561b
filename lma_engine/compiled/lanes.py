"""Eight numbers that are worked on at once, by whatever vector instructions the CPU has.

`Lanes` take +, −, × and ÷, with each other and with plain numbers. All of this exists in compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from lma_engine.arrays import Floats
from lma_engine.compiled.signatures import intrinsic

LANES = 8
type Lanes = Any

_DOUBLE = ir.DoubleType()
_INT = ir.IntType(32)
VECTOR = ir.VectorType(_DOUBLE, LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, VECTOR)


LANES_TYPE = _LanesType()


def aligned_zeros(size: int) -> Floats:
    """Return zeros that begin on a cache line, so that no load of whole lanes straddles two."""
    room = np.zeros(size + LANES)
    first = -room.ctypes.data // 8 % LANES
    return room[first : first + size]


def as_type(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Convert a number or lanes to a float or lanes."""
    if given == wanted:
        return value
    value = context.cast(builder, value, given, types.float64)
    if wanted != LANES_TYPE:
        return value
    first = builder.insert_element(VECTOR(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _type(context: Any) -> Any:
        return lambda left, right: LANES_TYPE if LANES_TYPE in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (
            as_type(context, builder, *pair, LANES_TYPE) for pair in zip(values, signature.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any, held: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]], inbounds=True), held.as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, first: Any) -> Any:
    """Return eight entries, counted through the array as if it were flat. Nothing checks that they exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, VECTOR), align=8)

    return LANES_TYPE(array, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, first: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, VECTOR), align=8)

    return types.none(array, types.int64, LANES_TYPE), generate


@intrinsic
def entry(typing_context: Any, array: Any, index: Any) -> Any:
    """Return array.flat[index], without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, context.get_value_type(array.dtype)))

    return array.dtype(array, types.int64), generate


@intrinsic
def repeated(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_type(context, builder, values[0], number, LANES_TYPE)

    return LANES_TYPE(number), generate


@intrinsic
def lane(typing_context: Any, lanes: Any, index: Any) -> Any:
    return types.float64(LANES_TYPE, types.int64), lambda context, builder, _, values: builder.extract_element(*values)


@intrinsic
def with_first(typing_context: Any, lanes: Any, number: Any) -> Any:
    """Return the lanes with the first replaced."""
    return LANES_TYPE(LANES_TYPE, types.float64), lambda _, builder, __, both: builder.insert_element(*both, _INT(0))


@intrinsic
def total(typing_context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for distance in (4, 2, 1):
            partners = ir.VectorType(_INT, LANES)([i ^ distance for i in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners), flags=["contract"])
        return builder.extract_element(sums, _INT(0))

    return types.float64(LANES_TYPE), generate


def _permuted(context: Any, builder: Any, values: Any, instruction: str, sources: list[list[int]]) -> Any:
    """Move lanes as a mask says. For each mask, `sources` has the lane that each place takes, or LANES for a zero."""
    if "+avx512f" in context.codegen().magic_tuple()[2].split(","):
        flags = ir.VectorType(ir.IntType(1), LANES)
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(VECTOR, [VECTOR, VECTOR, flags]),
            f"llvm.x86.avx512.mask.{instruction}.v8f64",
        )
        bits = builder.bitcast(builder.trunc(values[1], ir.IntType(8)), flags)
        return builder.call(function, [values[0], VECTOR(None), bits])
    # Elsewhere, each place reads its lane from the stack, where a zero follows the eighth.
    table = context.insert_const_bytes(builder.module, b"".join(map(bytes, sources)), instruction)
    row = builder.gep(table, [builder.mul(values[1], values[1].type(LANES))])
    stack = cgutils.alloca_once(builder, _DOUBLE, size=LANES + 1)
    result = VECTOR(None)
    builder.store(values[0], builder.bitcast(stack, VECTOR.as_pointer()), align=8)
    builder.store(_DOUBLE(0), builder.gep(stack, [_INT(LANES)]))
    for i in range(LANES):
        source = builder.zext(builder.load(builder.gep(row, [_INT(i)])), _INT)
        result = builder.insert_element(result, builder.load(builder.gep(stack, [source])), _INT(i))
    return result


@intrinsic
def spread(typing_context: Any, lanes: Any, mask: Any) -> Any:
    """Deal the leading lanes, in order, to the places whose bits are set in the mask. The rest are zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sources = [[(m % 2**i).bit_count() if m >> i & 1 else LANES for i in range(LANES)] for m in range(2**LANES)]
        return _permuted(context, builder, values, "expand", sources)

    return LANES_TYPE(LANES_TYPE, types.int64), generate


@intrinsic
def packed(typing_context: Any, lanes: Any, mask: Any) -> Any:
    """The way back from `spread`: the lanes whose bits are set come first, in order. The rest are zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sources = [sorted(i if m >> i & 1 else LANES for i in range(LANES)) for m in range(2**LANES)]
        return _permuted(context, builder, values, "compress", sources)

    return LANES_TYPE(LANES_TYPE, types.int64), generate
