"""The engine's use of numba: cached kernels, and records that hand them many arrays at once."""

import dataclasses
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast, dataclass_transform

import numba
import numpy as np
import platformdirs
from numba.core import types
from numba.experimental import structref
from numba.extending import overload

from lma_engine.arrays import Floats, Indices, Ints, Offsets


@functools.cache
def cache_folder() -> Path:
    """Return the folder of compiled code for this exact source.

    numba notices a change only in a function's own file, and not in those that it calls, so the
    folder's name is a hash of every file that holds compiled code.
    """
    package = Path(__file__).parent
    digest = hashlib.sha256(f"{package}{numba.__version__}".encode())
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"lma_engine.compiled import" in source:
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lma-explorer")
    return Path(root) / f"kernels-{digest.hexdigest()[:16]}"


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use and cache. Sums may be reordered; infinities and NaN keep their meaning."""
    config = cast(Any, numba.config)
    previous, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        jit = numba.njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
        return cast(F, jit(function))
    finally:
        config.CACHE_DIR = previous


@structref.register
class _RecordType(types.StructRef):
    pass


structref.define_boxing(_RecordType, structref.StructRefProxy)

_DTYPES = {Floats: np.float64, Ints: np.int64, Indices: np.uint32, Offsets: np.uint64}


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Record:
    """A frozen dataclass that compiled code takes as one pointer.

    Its arrays are shared between Python and compiled code, so both see what either writes into them.
    Fields are converted to their annotated types, so that no kernel is compiled twice.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)

    def __post_init__(self) -> None:
        fields = dataclasses.fields(cast(Any, self))
        values = {field.name: _converted(getattr(self, field.name), field.type) for field in fields}
        record_type = _RecordType([(name, numba.typeof(value)) for name, value in values.items()])
        proxy = _allocate(record_type, tuple(values.values()))
        vars(self).update(values, _numba_type_=proxy._type, _meminfo=proxy._meminfo)


def _converted(value: Any, annotation: Any) -> Any:
    if annotation in _DTYPES:
        return np.require(value, _DTYPES[annotation], requirements=["C", "W", "A"])
    return annotation(value) if annotation in (int, float, bool) else value


def _filled(record_type: Any, values: tuple[Any, ...]) -> Any:
    raise NotImplementedError("exists in compiled code only")


@overload(_filled, strict=False)
def _compile_filled(record_type: Any, values: Any) -> Any:
    # numba can set a field only by its literal name, so the assignments are written out.
    lines = [f"record.{name} = values[{i}]" for i, name in enumerate(record_type.instance_type.field_dict)]
    scope = {"new": structref.new}
    exec(f"def fill(record_type, values): record = new(record_type); {'; '.join(lines)}; return record", scope)
    return scope["fill"]


@compiled
def _allocate(record_type: Any, values: tuple[Any, ...]) -> Any:
    return _filled(record_type, values)


@compiled
def copy_into(target: Floats, source: Floats) -> None:
    """`target[:] = source`, which numba is slow to compile and slow to run."""
    for i in range(len(source)):
        target[i] = source[i]
