"""The `serve` command: a server on this machine, with its pages."""

import signal
import socket
import sys
import threading
import webbrowser
from pathlib import Path

from lma_engine.errors import InputError
from lma_engine.runs.storage.archive import holds_run
from lma_engine.runs.storage.saved import read_run
from lma_explorer.serving.server import Server
from lma_explorer.state import drafts
from lma_explorer.state.examples import EXAMPLES

_ADDRESS = "127.0.0.1"
_USUAL_PORT = 5006
_SIGNAL_CHECK_MILLISECONDS = 250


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


def _free_port(wanted: int | None) -> int:
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((_ADDRESS, port)) as probe:
                return int(probe.getsockname()[1])
        except OSError as error:
            cause = error.strerror
    raise InputError(f"Cannot listen on port {wanted}: {cause}. Choose another with --port.")
