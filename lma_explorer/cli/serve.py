"""The `serve` command: a server on this machine, with its pages."""

import signal
import sys
import threading
import webbrowser
from pathlib import Path

from lma_explorer.listening import check_start, free_port, listen
from lma_explorer.serving.server import Server

_SIGNAL_CHECK_MILLISECONDS = 250


def serve_app(
    start: Path | None, port: int | None, open_browser: bool, workers: int | None, scheduler: str | None
) -> None:
    port = free_port(port)
    # The workers compile while the app is imported.
    held = Server(start, workers, scheduler)
    try:
        check_start(start)
        _serve(held, port, open_browser)
    finally:
        held.close()


def _serve(held: Server, port: int, open_browser: bool) -> None:
    from tornado.ioloop import PeriodicCallback

    server = listen(held, port)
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
