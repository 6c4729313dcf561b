"""Records: many arrays and numbers that compiled code takes as one pointer.

A record is a row of 64-bit words. Python owns the row and all that it points to, so kernels count no references.
"""

import ctypes
import typing
from typing import Any, ClassVar, cast, dataclass_transform

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, models, register_model, unbox
from numba.np.arrayobj import populate_array

from lma_engine.compiled.kernels import Kernel
from lma_engine.compiled.signatures import KernelType, call_kernel, intrinsic, numba_type

type Variable[T] = T  # a number or a record that can be assigned to, by Python or by a kernel

_MARGIN, _LARGEST_WITH_MARGINS = 512, 65_536  # bytes
_WORD = ir.IntType(64)
_GENERATOR_WORDS = {
    "state": "state",
    "fnptr_next_uint64": "next_uint64",
    "fnptr_next_uint32": "next_uint32",
    "fnptr_next_double": "next_double",
}


class _Member(typing.NamedTuple):
    type: Any
    word: int
    variable: bool


class _RecordType(types.Type):
    def __init__(self, name: str, members: dict[str, _Member]) -> None:
        self.members = members
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.members.items())

    def __hash__(self) -> int:
        """The key holds every nested record, and numba hashes a type thousands of times as it loads."""
        return hash(self.name)


register_model(_RecordType)(models.OpaqueModel)


@dataclass_transform(kw_only_default=True, eq_default=False)
class Record:
    """Its annotated members are shared between Python and kernels, so both see what either writes into an array.

    A member is converted to its annotated type, which may copy it, so an array is shared by reading it from a record.
    A member of a type that kernels cannot use is Python's alone.
    """

    _numba_type_: ClassVar[_RecordType]
    _length: ClassVar[int]

    def __init_subclass__(cls) -> None:
        members, cls._length = {}, 0
        for name, annotation in typing.get_type_hints(cls).items():
            variable = typing.get_origin(annotation) is Variable
            if kind := numba_type(typing.get_args(annotation)[0] if variable else annotation):
                members[name] = _Member(kind, cls._length, variable)
                generator = isinstance(kind, types.NumPyRandomGeneratorType)
                cls._length += len(_GENERATOR_WORDS) if generator else 1 + getattr(kind, "ndim", 0)
        cls._numba_type_ = _RecordType(cls.__name__, members)

    def __init__(self, **values: Any) -> None:
        words = np.zeros(self._length, np.int64)
        vars(self).update(_words=words, _records={}, address=words.ctypes.data)
        if missing := self._numba_type_.members.keys() - values.keys():
            raise TypeError(f"{type(self).__name__} lacks {sorted(missing)}")
        for name, value in values.items():
            self._write(name, value)

    def __reduce__(self) -> Any:
        raise TypeError("a record holds addresses, and cannot be copied")

    if typing.TYPE_CHECKING:
        address = 0
    else:

        def __getattr__(self, name: str) -> Any:
            """Read a variable. Every other member is an ordinary attribute."""
            if name not in self._numba_type_.members:
                raise AttributeError(name)
            kind, word, _ = self._numba_type_.members[name]
            if kind == types.float64:
                return float(self._words.view(float)[word])
            value = int(self._words[word])
            return self._records[value] if isinstance(kind, _RecordType) else value

        def __setattr__(self, name: str, value: Any) -> None:
            if name in self._numba_type_.members and not self._numba_type_.members[name].variable:
                if value is vars(self)[name]:  # as after `record.array += 1`
                    return
                raise AttributeError(f"{name} is not a variable")
            self._write(name, value)

    def _write(self, name: str, value: Any) -> None:
        kind, word, variable = self._numba_type_.members.get(name, (None, 0, False))
        words = vars(self)["_words"][word:]
        if kind is types.float64:
            words.view(float)[0] = value
        elif isinstance(kind, types.Array):
            value = _with_margins(np.require(value, str(kind.dtype), requirements=["C", "W", "A"]))
            words[0] = value.ctypes.data
            words[1 : 1 + kind.ndim] = np.reshape(value.shape, kind.ndim)
        elif isinstance(kind, _RecordType) and type(value)._numba_type_ == kind:
            words[0], vars(self)["_records"][value.address] = value.address, value
        elif isinstance(kind, KernelType) and value is None:
            words[0] = 0  # for a kernel that the record's owner never calls
        elif isinstance(kind, KernelType) and value.type == kind:
            words[0] = value.load()
        elif isinstance(kind, types.NumPyRandomGeneratorType):
            for i, part in enumerate(_GENERATOR_WORDS.values()):
                words[i] = ctypes.cast(getattr(value.bit_generator.ctypes, part), ctypes.c_void_p).value
        elif kind in (types.int64, types.boolean):
            words[0] = value
        elif kind is not None:
            raise TypeError(f"{type(self).__name__}.{name} cannot hold {value!r}")
        if not variable:
            vars(self)[name] = value


def _with_margins(array: Any) -> Any:
    """Return a small array with empty room on both sides, as a copy unless it has that already.

    A vectorised loop falls back on its scalar form where two arrays begin close together, and the two forms round
    differently. Draws would then depend on where numpy happened to put the arrays.
    """
    if array.nbytes > _LARGEST_WITH_MARGINS or (isinstance(array.base, np.ndarray) and array.base.dtype == np.uint8):
        return array
    room = np.zeros(array.nbytes + 3 * _MARGIN, np.uint8)
    first = _MARGIN + -room.ctypes.data % _MARGIN
    copy = room[first : first + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def bound(kernel: Any, record: Record) -> tuple[int, int]:
    """Return the two words from which `run_bound` calls kernel(record). The caller must keep the record alive."""
    if cast(Kernel, kernel).type != KernelType(types.none, (record._numba_type_,)):
        raise TypeError(f"{kernel.__name__} does not take a {type(record).__name__} alone")
    return kernel.load(), record.address


@intrinsic
def run_bound(typing_context: Any, kernel: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, argument = (builder.inttoptr(value, cgutils.voidptr_t) for value in values)
        return call_kernel(context, builder, KernelType(types.none, (types.voidptr,)), address, [argument])

    return types.none(types.int64, types.int64), generate


@intrinsic
def call_c(typing_context: Any, function: Any, array: Any) -> Any:
    """Call a C function, given by its address, on an array's data."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[1]).data
        builder.call(builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), [data.type]).as_pointer()), [data])

    return types.none(types.int64, array), generate


@unbox(_RecordType)
def _unbox(kind: _RecordType, record: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(record, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _MemberTypes(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, kind: _RecordType, name: str) -> Any:  # type: ignore[override]
        return kind.members[name].type if name in kind.members else None


def _pointer(builder: Any, record: Any, word: int, held: Any) -> Any:
    return builder.bitcast(builder.gep(builder.bitcast(record, _WORD.as_pointer()), [_WORD(word)]), held.as_pointer())


@lower_getattr_generic(_RecordType)
def _read(context: Any, builder: Any, record_type: _RecordType, record: Any, name: str) -> Any:
    kind, word, variable = record_type.members[name]

    def load(offset: int, held: Any) -> Any:
        value = builder.load(_pointer(builder, record, word + offset, held))
        if not variable:  # this lets the compiler lift the load out of a loop
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        size = _WORD(kind.dtype.bitwidth // 8)
        shape = [builder.and_(load(1 + axis, _WORD), _WORD(2**48 - 1)) for axis in range(kind.ndim)]  # not negative
        strides = [builder.mul(shape[1], size), size] if kind.ndim == 2 else [size]
        populate_array(array, load(0, array.data.type), shape, strides, size, meminfo=None)
        return array._getvalue()
    if isinstance(kind, types.NumPyRandomGeneratorType):
        bits = context.make_helper(builder, types.NumPyRandomBitGeneratorType("bit_generator"))
        for i, part in enumerate(_GENERATOR_WORDS):
            setattr(bits, part, load(i, _WORD))
        generator = context.make_helper(builder, kind)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()
    if kind == types.boolean:
        return builder.icmp_signed("!=", load(0, _WORD), _WORD(0))
    return load(0, context.get_value_type(kind))


@lower_setattr_generic(_RecordType)
def _assign(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, word, variable = signature.args[0].members[name]
    if not variable:
        raise AttributeError(f"{name} is not a variable")
    value = context.cast(builder, values[1], signature.args[1], types.int64 if kind == types.boolean else kind)
    builder.store(value, _pointer(builder, values[0], word, value.type))
