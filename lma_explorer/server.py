"""What outlives a page: the workers, the queue for them, and each visitor's state; and the server that holds them."""

import atexit
import ctypes
import functools
import mimetypes
import os
import platform
import signal
import socket
import sys
import threading
import webbrowser
from collections import OrderedDict
from pathlib import Path

from lma_engine.errors import InputError
from lma_engine.runs.archive import holds_run
from lma_engine.runs.executors import executor_for
from lma_engine.runs.saved import read_run
from lma_engine.runs.turns import Turns
from lma_explorer import drafts
from lma_explorer.examples import EXAMPLES
from lma_explorer.library import Library
from lma_explorer.state import State

_ADDRESS, _USUAL_PORT = "127.0.0.1", 5006
_MOST_WORKERS, _MOST_IDLE_STATES = 8, 64
_M_MMAP_THRESHOLD = -3
_SIGNAL_CHECK_MILLISECONDS = 250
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
        self._turns = Turns(self._executor, _setting("LMA_EXPLORER_JOBS") or max(self._executor.size // 2, 2))

    def state_for(self, visitor: str) -> State:
        if visitor not in self._states:
            self._states[visitor] = State(self._turns, Library(visitor), self._start)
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


def serve_app(
    start: Path | None, port: int | None, open_browser: bool, workers: int | None, scheduler: str | None
) -> None:
    port = _free_port(port)
    # The workers compile while the app is imported.
    held = Server(start, workers, scheduler)
    try:
        _check_start(start)
        _serve(held, port, open_browser)
    finally:
        held.close()


def _check_start(start: Path | None) -> None:
    """Fail here on a bad file, and not in the browser."""
    if start is None:
        drafts.from_example(next(iter(EXAMPLES)))
    elif start.is_dir() or holds_run(start):
        read_run(start)
    else:
        drafts.from_file(start)


def _serve(held: Server, port: int, open_browser: bool) -> None:
    import panel as pn
    from tornado.ioloop import PeriodicCallback

    from lma_explorer.app import create_app

    def learn() -> object:
        from lma_explorer.learn.page import create_learn

        return create_learn(held, explorer="./")

    server = pn.serve(
        {"/": lambda: create_app(held), "/learn": learn},
        address=_ADDRESS,
        port=port,
        websocket_origin=[f"localhost:{port}", f"{_ADDRESS}:{port}"],
        title="LMA Explorer",
        show=False,
        start=False,
        verbose=False,
    )
    server.start()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: server.io_loop.asyncio_loop.call_soon_threadsafe(server.io_loop.stop))
    # On Windows, Ctrl-C need not wake an idle loop, and its handler runs only once something does.
    server.io_loop.add_callback(PeriodicCallback(lambda: None, _SIGNAL_CHECK_MILLISECONDS).start)
    url = f"http://localhost:{port}/"
    print(f"LMA Explorer is at {url}  (Ctrl-C stops it)", file=sys.stderr, flush=True)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    server.io_loop.start()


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


def _free_port(wanted: int | None) -> int:
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((_ADDRESS, port)) as probe:
                return int(probe.getsockname()[1])
        except OSError as error:
            cause = error.strerror
    raise InputError(f"Cannot listen on port {wanted}: {cause}. Choose another with --port.")
