"""Compiling the samplers' kernels ahead of a run, so that no chain's time includes it."""

import importlib

from filelock import FileLock

from lma_engine.compiled import Kernel, cache_folder


def are_compiled() -> bool:
    return (cache_folder() / "complete").exists()


def load_kernels() -> None:
    """Load every kernel. One process compiles, while the others wait to read its cache."""
    if are_compiled():
        _load()
        return
    cache_folder().mkdir(parents=True, exist_ok=True)
    with FileLock(cache_folder() / "lock"):
        _load()
        (cache_folder() / "complete").touch()


def _load() -> None:
    for module in (
        "model.families",
        "model.fields",
        "sampling.chain",
        "approximation.quick_fit",
        "evidence.from_chains",
    ):
        importlib.import_module(f"lma_engine.{module}")
    for kernel in Kernel.defined:
        kernel.load()
