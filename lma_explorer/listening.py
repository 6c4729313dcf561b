"""The pages of a server, on a port of this machine."""

import socket
from pathlib import Path
from typing import Any

from lma_engine.errors import InputError
from lma_engine.runs.storage.archive import holds_run
from lma_engine.runs.storage.saved import read_run
from lma_explorer.serving.server import Server
from lma_explorer.state import drafts
from lma_explorer.state.examples import EXAMPLES

ADDRESS = "127.0.0.1"
_USUAL_PORT = 5006


def listen(held: Server, port: int, **options: Any) -> Any:
    """Return Panel's server, not yet started. `options` are those of `panel.serve`."""
    # These take seconds to import, which the workers can use.
    import panel as pn

    from lma_explorer.app import create_app

    return pn.serve(
        {"/": lambda: create_app(held), "/learn": lambda: create_app(held, learn=True)},
        address=ADDRESS,
        port=port,
        websocket_origin=[f"localhost:{port}", f"{ADDRESS}:{port}"],
        title="LMA Explorer",
        show=False,
        start=False,
        verbose=False,
        **options,
    )


def check_start(start: Path | None) -> None:
    """Fail here on a bad file, and not in the browser."""
    if start is None:
        drafts.from_example(next(iter(EXAMPLES)))
    elif start.is_dir() or holds_run(start):
        read_run(start)
    else:
        drafts.from_file(start)


def free_port(wanted: int | None) -> int:
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((ADDRESS, port)) as probe:
                return int(probe.getsockname()[1])
        except OSError as error:
            cause = error.strerror
    raise InputError(f"Cannot listen on port {wanted}: {cause}. Choose another with --port.")
