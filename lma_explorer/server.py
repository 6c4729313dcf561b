"""What outlives a page: the worker processes and each visitor's state, and the server that holds them."""

import functools
import secrets
import socket
import sys
import threading
import webbrowser
from collections import OrderedDict
from pathlib import Path

from lma_engine.errors import InputError
from lma_engine.runs.pool import WorkerPool, default_workers
from lma_explorer.state import State

_ADDRESS, _USUAL_PORT = "127.0.0.1", 5006
_MOST_WORKERS, _MOST_STATES = 8, 32
_states: OrderedDict[str, State] = OrderedDict()


@functools.cache
def shared_pool() -> WorkerPool:
    return WorkerPool(default_workers(_MOST_WORKERS))


def state_for(token: str, analysis_file: Path | None) -> tuple[str, State]:
    """Return the state that a page's address names, or else a new one under a token that cannot be guessed."""
    if token not in _states:
        token = secrets.token_urlsafe(12)
        _states[token] = State(shared_pool(), analysis_file)
    _states.move_to_end(token)
    idle = [old for old, state in _states.items() if not (state.running or state.open_pages) and old != token]
    for old in idle[: max(len(_states) - _MOST_STATES, 0)]:
        _states.pop(old).close()
    return token, _states[token]


def serve_app(analysis_file: Path | None, port: int | None, open_browser: bool) -> None:
    port = _free_port(port)
    if analysis_file is not None and analysis_file.is_dir():
        raise InputError(
            f"{analysis_file} is a folder. Give an analysis file, such as {analysis_file / 'analysis.toml'}."
        )
    # The workers compile while the app is imported, and a bad analysis file fails here and not in the browser.
    State(shared_pool(), analysis_file).close()
    import panel as pn

    from lma_explorer.app import create_app

    server = pn.serve(
        lambda: create_app(analysis_file),
        address=_ADDRESS,
        port=port,
        websocket_origin=[f"localhost:{port}", f"{_ADDRESS}:{port}"],
        title="LMA Explorer",
        show=False,
        start=False,
        verbose=False,
    )
    server.start()
    url = f"http://localhost:{port}/"
    print(f"LMA Explorer is at {url}  (Ctrl-C stops it)", file=sys.stderr, flush=True)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    try:
        server.io_loop.start()
    except KeyboardInterrupt:
        pass
    finally:
        shared_pool().close()


def _free_port(wanted: int | None) -> int:
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((_ADDRESS, port)) as probe:
                return int(probe.getsockname()[1])
        except OSError as error:
            cause = error.strerror
    raise InputError(f"Cannot listen on port {wanted}: {cause}. Choose another with --port.")
