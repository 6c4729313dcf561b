"""The app in a notebook."""

import asyncio
import atexit
import tempfile
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import panel as pn

from lma_engine.analysis.description import Analysis
from lma_engine.analysis.validation import FilePath, check_whole, is_path
from lma_engine.errors import InputError
from lma_engine.interface.cross_validation import CrossValidation
from lma_engine.interface.fit import Fits
from lma_engine.runs.storage.inputs import copy_input, with_inputs_moved
from lma_explorer.listening import check_start, free_port, listen
from lma_explorer.serving.server import Server

type Start = Analysis | Fits | CrossValidation | FilePath | None


def explore(start: Start = None, *, port: int | None = None, workers: int | None = None, height: int = 800) -> "App":
    """Open the app on an analysis, on fits, or on the path of an analysis file or a run.

    It is served on this machine alone, until `stop` or the end of the process. As the last line of a cell, it shows
    in the notebook, `height` pixels tall. It works on a copy, so nothing that is done there alters `start`.
    """
    check_whole("port", port, 0, 65_535)
    check_whole("height", height, 200, 5000)
    return App(start, port, workers, height)


class App(pn.viewable.Viewer):
    """The app, with its own server. The server has its own thread, so the app answers while a cell runs."""

    def __init__(self, start: Start, port: int | None, workers: int | None, height: int) -> None:
        super().__init__()
        self._height = height
        self._scratch = tempfile.TemporaryDirectory(prefix="lma-explorer-", ignore_cleanup_errors=True)
        try:
            path = _as_a_path(start, Path(self._scratch.name))
            check_start(path)
            port = free_port(port)
            self._held = Server(path, workers)
        except BaseException:
            self._scratch.cleanup()
            raise
        self.url = f"http://localhost:{port}/"
        listening = Future[Any]()
        self._thread = threading.Thread(target=self._serve, args=(port, listening), daemon=True)
        self._thread.start()
        self._loop = listening.result()
        atexit.register(self.stop)

    def stop(self) -> None:
        """End the server and its workers. Runs that were made in the app stay in its history."""
        atexit.unregister(self.stop)
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()

    def _serve(self, port: int, listening: Future[Any]) -> None:
        asyncio.set_event_loop(loop := asyncio.new_event_loop())
        try:
            server = listen(self._held, port)
            server.start()
            listening.set_result(loop)
            loop.run_forever()
            server.stop()
        except Exception as error:
            if listening.done():
                raise
            listening.set_exception(error)
        finally:
            self._held.close()
            self._scratch.cleanup()

    def _repr_html_(self) -> str:
        if not self._thread.is_alive():
            return "<p>LMA Explorer has been stopped.</p>"
        return (
            f'<p><a href="{self.url}" target="_blank">Open LMA Explorer in a tab of its own</a></p>'
            f'<iframe src="{self.url}" title="LMA Explorer" allow="clipboard-write" '
            f'style="width: 100%; height: {self._height}px; border: 1px solid #8886; border-radius: 6px"></iframe>'
        )

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> dict[str, str]:
        """A frame needs none of Panel's scripts in the notebook."""
        return {"text/html": self._repr_html_(), "text/plain": repr(self)}

    def __panel__(self) -> pn.pane.HTML:
        return pn.pane.HTML(self._repr_html_(), sizing_mode="stretch_width")

    def __repr__(self) -> str:
        return f"<LMA Explorer, at {self.url}>" if self._thread.is_alive() else "<LMA Explorer, stopped>"

    __str__ = __repr__


def _as_a_path(start: Start, folder: Path) -> Path | None:
    if start is None:
        return None
    if is_path(start):
        return Path(start).absolute()
    if isinstance(start, Fits | CrossValidation):
        start.save(folder / "run")
        return folder / "run"
    if not isinstance(start, Analysis):
        raise InputError(f"explore takes an Analysis, what fit returns, or a path, and not a {type(start).__name__}.")
    (inputs := folder / "inputs").mkdir()
    analysis = with_inputs_moved(start, lambda role, source: copy_input(role, source, inputs))
    (folder / "analysis.toml").write_text(analysis.to_toml(), encoding="utf-8")
    return folder / "analysis.toml"
