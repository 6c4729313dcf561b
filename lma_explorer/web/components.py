"""The server's side of the app's own browser components."""

import base64
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar

import param
from panel.custom import JSComponent

from lma_explorer.plots.markup import STYLE

_FOLDER = Path(__file__).parent


def style_sheet(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


class Markup(JSComponent):
    """HTML that is patched in place, and so keeps its focus and its scroll as it is redrawn.

    Controls in the rows of a table, where a widget each would be slow, call `actions`. One that is written as
    "name:key" passes its key before the value.
    """

    text = param.String()
    height_variable = param.String(doc="A CSS variable that is kept equal to the height of the layout around this.")
    query = param.String(doc="A query that is kept in the page's address.")

    _esm = (_FOLDER / "markup.js").read_text(encoding="utf-8")
    _stylesheets: ClassVar[list[str]] = [STYLE]

    def __init__(
        self, text: str = "", actions: Mapping[str, Callable[..., object]] | None = None, **options: Any
    ) -> None:
        super().__init__(text=text, **{"sizing_mode": "stretch_width", "margin": 0} | options)
        self._actions = actions or {}
        self.after_action: Callable[[], None] = lambda: None

    def download(self, name: str, content: bytes) -> None:
        self._send_msg({"name": name, "content": base64.b64encode(content).decode()})

    def copy(self, text: str, note: str) -> None:
        """Put text on the clipboard, and show the note for a moment."""
        self._send_msg({"copy": text, "note": note})

    def go_to(self, address: str) -> None:
        self._send_msg({"address": address})

    def _handle_msg(self, data: list[str]) -> None:
        name, *key = str(data[0]).split(":", 1)
        if name in self._actions:
            self._actions[name](*key, str(data[1]))
            self.after_action()


class Browser(JSComponent):
    cookie = param.String(doc="A name=value pair for the browser to keep.")
    workspace = param.String(doc="The name of this tab's.")
    is_editor = param.Boolean(doc="Whether the page edits the workspace, and so must have it to itself.")
    dark = param.Boolean()

    _esm = (_FOLDER / "browser.js").read_text(encoding="utf-8")
    _stylesheets: ClassVar[list[str]] = [STYLE]

    def __init__(self, requests: Mapping[str, Callable[[], object]], **options: Any) -> None:
        super().__init__(width=0, height=0, margin=0, **options)
        self._requests = {"ping": lambda: self._send_msg({}), **requests}

    def open_workspace(self, name: str) -> None:
        self._send_msg({"workspace": name})

    def _handle_msg(self, data: str) -> None:
        if data in self._requests:
            self._requests[data]()
