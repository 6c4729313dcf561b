"""The engine's use of numba: cached kernels, the records that they work on, and vector arithmetic."""

from lma_engine.compiled.kernels import Kernel, cache_folder, compiled, copy_into, inlined
from lma_engine.compiled.records import Record, Variable

__all__ = ["Kernel", "Record", "Variable", "cache_folder", "compiled", "copy_into", "inlined"]
