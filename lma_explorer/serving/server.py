"""What outlives a page: the workers, the queue for them, and the state of each visitor's tabs."""

import atexit
import ctypes
import functools
import mimetypes
import os
import platform
import secrets
from collections import OrderedDict
from pathlib import Path

from lma_engine.errors import InputError
from lma_engine.runs.execution.executors import executor_for
from lma_engine.runs.execution.fair_queue import FairQueue
from lma_explorer.state.library import Library, visitor_folder
from lma_explorer.state.visitor import State
from lma_explorer.state.workspace import Workspace, delete_old_workspaces, kept_workspaces

_MOST_WORKERS = 8
_MOST_IDLE_STATES = 64
_M_MMAP_THRESHOLD = -3
_MEDIA_TYPES = {".js": "text/javascript", ".mjs": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class Server:
    def __init__(self, start: Path | None = None, workers: int | None = None, scheduler: str | None = None) -> None:
        """`panel serve` passes no options, so what is absent here is taken from the environment."""
        _give_freed_arrays_back()
        _correct_media_types()
        self._start = start
        self._states = OrderedDict[tuple[str, str], State]()
        scheduler = scheduler or (None if workers else os.environ.get("LMA_EXPLORER_SCHEDULER") or None)
        workers = workers or (None if scheduler else _setting("LMA_EXPLORER_WORKERS"))
        self._executor = executor_for(_MOST_WORKERS, workers, scheduler)
        self._queue = FairQueue(self._executor, _setting("LMA_EXPLORER_JOBS") or max(self._executor.size // 2, 2))

    def state_for(self, visitor: str, workspace: str) -> State:
        """Return the state of one of a visitor's browser tabs. All of them share a library."""
        key = visitor, workspace
        if key not in self._states:
            siblings = self._states_of(visitor)
            library = next((state.runs.library for state in siblings.values()), None) or Library(visitor)
            folder = visitor_folder("work", visitor)
            delete_old_workspaces(folder, [workspace, *siblings])
            self._states[key] = State(self._queue, library, self._start, Workspace(folder / workspace))
        self._states.move_to_end(key)
        idle = [old for old, state in self._states.items() if not (state.runs.sampling or state.pages or old == key)]
        for old in idle[:-_MOST_IDLE_STATES]:
            self._states.pop(old).close()
        return self._states[key]

    def workspace_for(self, visitor: str, left: str = "") -> str:
        """Name the workspace for a tab that asks for none: the one that it has just `left`, a free one, or a new."""
        states = self._states_of(visitor)
        if left in states:
            return left
        # A server that was started on a file is to show that file, and not what an earlier one was left with.
        kept = [] if self._start else kept_workspaces(visitor_folder("work", visitor))
        names = sorted(dict.fromkeys([*kept, *reversed(states)]), key=lambda name: not _is_running(states.get(name)))
        free = (name for name in names if name not in states or not any(is_open() for is_open in states[name].editors))
        return next(free, None) or new_workspace()

    def _states_of(self, visitor: str) -> dict[str, State]:
        return {name: state for (owner, name), state in self._states.items() if owner == visitor}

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


def new_workspace() -> str:
    return secrets.token_hex(4)


def _is_running(state: State | None) -> bool:
    return state is not None and state.runs.sampling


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
