"""The numba types that annotations stand for."""

import collections.abc
import typing
from typing import Any

import numba.extending
import numpy as np
from numba.core import cgutils, types
from numba.core.typing.templates import Signature
from numba.extending import lower_builtin, models, register_model

from lma_engine.arrays import Floats, Indices, Ints, Matrix, Offsets

_PLAIN = {
    None: types.none,
    type(None): types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    Floats: types.float64[::1],
    Matrix: types.float64[:, ::1],
    Ints: types.int64[::1],
    Indices: types.uint32[::1],
    Offsets: types.uint64[::1],
    np.random.Generator: types.NumPyRandomGeneratorType("NumPyRandomGeneratorType"),
}


class KernelType(types.Callable):
    """The address of a kernel. Calling through it keeps the kernel's code out of its callers."""

    def __init__(self, result: types.Type, arguments: tuple[types.Type, ...]) -> None:
        self.result, self.arguments = result, arguments
        super().__init__(f"kernel{arguments} -> {result}")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Signature | None:
        if kws or len(args) != len(self.arguments) or None in map(context.can_convert, args, self.arguments):
            return None
        return Signature(self.result, self.arguments, recvr=self)

    def get_call_signatures(self) -> tuple[list[Signature], bool]:
        return [self.result(*self.arguments)], False

    def get_impl_key(self, sig: Signature) -> type:
        return KernelType


register_model(KernelType)(models.OpaqueModel)


@lower_builtin(KernelType, KernelType, types.VarArg(types.Any))
def _call(context: Any, builder: Any, signature: Signature, values: Any) -> Any:
    return call_kernel(context, builder, signature.args[0], values[0], values[1:])


def call_kernel(context: Any, builder: Any, kernel: KernelType, address: Any, values: Any) -> Any:
    convention = context.call_conv
    function = builder.bitcast(address, convention.get_function_type(kernel.result, kernel.arguments).as_pointer())
    status, result = convention.call_function(builder, function, kernel.result, kernel.arguments, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def numba_type(annotation: Any) -> Any:
    """Return None for an annotation that compiled code has no use of."""
    if typing.get_origin(annotation) is collections.abc.Callable:
        arguments, result = typing.get_args(annotation)
        return KernelType(numba_type(result), tuple(map(numba_type, arguments)))
    return _PLAIN.get(annotation) or getattr(annotation, "_numba_type_", None)


def intrinsic(definition: collections.abc.Callable[..., Any]) -> collections.abc.Callable[..., Any]:
    """numba's decorator, whose own annotations would have every caller pass a typing context."""
    return numba.extending.intrinsic(definition)
