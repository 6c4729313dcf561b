"""Compiled functions, and their cache.

numba copies a function into each of its callers and optimises it there again, so a sampler that is compiled whole
would take minutes. A kernel is compiled once, for the types in its annotations, and is called by its address.
"""

import ctypes
import functools
import hashlib
import inspect
import os
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, cast

import llvmlite.binding
import numba
import platformdirs
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_constant
from numba.extending import register_jitable, typeof_impl

from lma_engine.arrays import Floats
from lma_engine.compiled.signatures import KernelType, numba_type

# Sums may be reordered; infinities and NaN keep their meaning.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
_INLINED: set[Callable[..., Any]] = set()


@functools.cache
def cache_folder() -> Path:
    """Return the folder of compiled code for this exact source.

    numba notices a change only in a function's own file, and not in those that it calls, so the
    folder's name is a hash of every file that holds compiled code.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{package}{numba.__version__}".encode())
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "compiled" or b"from lma_engine.compiled" in source:
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lma-explorer")
    return Path(root) / f"kernels-{digest.hexdigest()[:16]}"


class Kernel:
    """A function that Python and other kernels can call. It cannot allocate, and it releases the GIL."""

    defined: ClassVar[list["Kernel"]] = []

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.symbol = f"{function.__module__}.{function.__name__}"
        self.defined.append(self)
        # Callers read the address from here, so that their cached code holds a name and no address.
        self._slot = ctypes.c_void_p()
        llvmlite.binding.add_symbol(self.symbol, ctypes.addressof(self._slot))

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)

    @functools.cached_property
    def type(self) -> KernelType:
        *arguments, result = map(numba_type, typing.get_type_hints(self.function).values())
        return KernelType(result, tuple(arguments))

    def load(self) -> int:
        """Compile this kernel and those that it calls, or read them from the cache. Return its address."""
        _ = self._dispatcher
        return cast(int, self._slot.value)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        with global_compiler_lock:
            if "_dispatcher" in vars(self):  # another thread has just loaded it, and its code must stay alive
                return vars(self)["_dispatcher"]
            _load_callees(self.function)
            dispatcher = _cached(self.function)
            dispatcher.compile(self.type.result(*self.type.arguments))
            dispatcher.disable_compile()
            (result,) = dispatcher.overloads.values()
            self._slot.value = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
            vars(self)["_dispatcher"] = dispatcher
            return dispatcher


def _load_callees(function: Callable[..., Any]) -> None:
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, Kernel) and callee.function is not function:
            callee.load()
        elif inspect.isfunction(callee) and callee in _INLINED and callee is not function:
            _load_callees(callee)


@typeof_impl.register(Kernel)
def _type_of_kernel(kernel: Kernel, context: Any) -> KernelType:
    return kernel.type


@lower_constant(KernelType)
def _address_of_kernel(context: Any, builder: Any, kernel_type: KernelType, kernel: Kernel) -> Any:
    return builder.load(context.get_c_value(builder, cgutils.voidptr_t, kernel.symbol))


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba first imports all that it can compile, which code that is compiled already has no use of."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def _cached(function: Callable[..., Any]) -> Any:
    config = cast(Any, numba.config)
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(cache_folder())
    try:
        dispatcher = cast(Any, numba).njit(_nrt=False, nogil=True, **_ARITHMETIC)(function)
        dispatcher._cache = _Cache(function)
        return dispatcher
    finally:
        config.CACHE_DIR = previous


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Make a kernel, which is compiled on first use."""
    return cast(F, Kernel(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Let kernels take a small function into their own code, for whatever types they pass. Python runs it as it is."""
    _INLINED.add(function)
    return cast(F, register_jitable(forceinline=True, _nrt=False, **_ARITHMETIC)(function))


@compiled
def copy_into(target: Floats, source: Floats) -> None:
    """`target[:] = source`, which numba is slow to compile and slow to run."""
    for i in range(len(source)):
        target[i] = source[i]
