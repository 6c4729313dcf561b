"""What outlives a page: the workers, the queue for them, and each visitor's state."""

import atexit
import ctypes
import functools
import mimetypes
import os
import platform
from collections import OrderedDict
from pathlib import Path

from lma_engine.errors import InputError
from lma_engine.runs.execution.executors import executor_for
from lma_engine.runs.execution.fair_queue import FairQueue
from lma_explorer.state.library import Library
from lma_explorer.state.visitor import State

_MOST_WORKERS = 8
_MOST_IDLE_STATES = 64
_M_MMAP_THRESHOLD = -3
_MEDIA_TYPES = {".js": "text/javascript", ".mjs": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class Server:
    def __init__(self, start: Path | None = None, workers: int | None = None, scheduler: str | None = None) -> None:
        """`panel serve` passes no options, so what is absent here is taken from the environment."""
        _give_freed_arrays_back()
        _correct_media_types()
        self._start, self._states = start, OrderedDict[str, State]()
        scheduler = scheduler or (None if workers else os.environ.get("LMA_EXPLORER_SCHEDULER") or None)
        workers = workers or (None if scheduler else _setting("LMA_EXPLORER_WORKERS"))
        self._executor = executor_for(_MOST_WORKERS, workers, scheduler)
        self._queue = FairQueue(self._executor, _setting("LMA_EXPLORER_JOBS") or max(self._executor.size // 2, 2))

    def state_for(self, visitor: str) -> State:
        if visitor not in self._states:
            self._states[visitor] = State(self._queue, Library(visitor), self._start)
        self._states.move_to_end(visitor)
        idle = [
            old for old, state in self._states.items() if not (state.runs.sampling or state.pages or old == visitor)
        ]
        for old in idle[:-_MOST_IDLE_STATES]:
            self._states.pop(old).close()
        return self._states[visitor]

    def close(self) -> None:
        """Stop every run, and wait for each to be written."""
        for state in self._states.values():
            state.runs.stop()
        while self._states:
            self._states.popitem()[1].close()
        self._executor.close()


@functools.cache
def shared_server() -> Server:
    """Return the one server of a process that `panel serve` runs."""
    atexit.register((server := Server()).close)
    return server


def _give_freed_arrays_back() -> None:
    """glibc learns to keep large blocks, in a heap for each thread, so a server that redraws for hours would creep."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 256 * 1024)


def _correct_media_types() -> None:
    """Windows takes these from its registry, where other programs leave text/plain. A browser then refuses the file."""
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)


def _setting(name: str) -> int | None:
    text = os.environ.get(name, "").strip()
    if text and not (text.isdecimal() and int(text) > 0):
        raise InputError(f"{name} must be a whole number of 1 or more, and not {text!r}.")
    return int(text) if text else None
