"""One open page: who is looking at it, and the timer that keeps its views drawn."""

import contextlib
import re
import secrets
import threading
from collections.abc import Callable, Sequence
from typing import Any

import panel as pn
import panel_material_ui as pmui

from lma_explorer.serving.server import Server, new_workspace, shared_server
from lma_explorer.views.base import ON_A_PHONE, View, column
from lma_explorer.web.components import Browser, Markup
from lma_explorer.web.page import page

_TICK_MILLISECONDS = 250
_COOKIE = "lma_visitor"
_LEFT_COOKIE = "lma_left"  # browser.js sets it as a page is left
_AT_THE_RIGHT = ":host { margin-left: auto !important; }"
_ABOVE_THE_FOOT = f"{ON_A_PHONE} {{ :host {{ padding-bottom: 64px; }} }}"


class Session:
    def __init__(self, server: Server | None) -> None:
        # Otherwise a map that fills its box makes every layout around it stretch too. Each session needs telling.
        pn.config.respect_explicit_sizing = True
        self._server = server or shared_server()
        self._visitor, self._cookie = _visitor()
        self._workspace = asked_in_address().get("work", "")
        if not re.fullmatch(r"[0-9a-f]{8}", self._workspace):
            left = (pn.state.cookies or {}).get(_LEFT_COOKIE, "")
            self._workspace = self._server.workspace_for(self._visitor, left)
        self.state = self._server.state_for(self._visitor, self._workspace)

    def page(
        self,
        title: str,
        links: dict[str, str],
        main: View,
        sidebar: View | None = None,
        header: Sequence[Any] = (),
        on_close: Callable[[], None] = lambda: None,
    ) -> pmui.Page:
        """`links` go in the header. A page with a sidebar edits the analysis, and so has the keys to undo that."""
        state = self.state
        state.is_receiving = False  # a page that was left in the middle of an upload never ended it
        requests = {"undo": state.undo, "redo": state.redo, "part": lambda: browser.open_workspace(self._copy())}
        browser: Browser = Browser(
            requests if sidebar else {},
            cookie=self._cookie,
            workspace=self._workspace,
            is_editor=sidebar is not None,
            dark=state.display.dark,
        )
        browser.param.watch(lambda event: setattr(state.display, "dark", event.new), "dark")
        self._keep_drawn([main, sidebar] if sidebar else [main], on_close, is_editor=sidebar is not None)
        anchors = "".join(f'<a href="{address}">{label}</a>' for label, address in links.items())
        return page(
            title,
            browser,
            header=[
                *header,
                Markup(f"<nav>{anchors}</nav>", align="center", sizing_mode=None, stylesheets=[_AT_THE_RIGHT]),
            ],
            sidebar=[sidebar.layout] if sidebar else [],
            main=[column(main.layout, browser, margin=(0, 16), stylesheets=[_ABOVE_THE_FOOT])],
        )

    def _copy(self) -> str:
        """Return a new workspace with this one's analysis, for a tab that was opened at another's address."""
        name = new_workspace()
        self._server.state_for(self._visitor, name).copy_from(self.state)
        return name

    def _keep_drawn(self, views: list[View], on_close: Callable[[], None], is_editor: bool) -> None:
        state = self.state
        document = pn.state.curdoc
        asked = threading.Event()

        def draw() -> None:
            asked.clear()
            with pn.io.hold():
                for view in views:
                    view.refresh()

        def draw_soon() -> None:
            if not asked.is_set():
                asked.set()
                # Another thread can ask just as Bokeh takes a closed page apart.
                with contextlib.suppress(AttributeError):
                    document.add_next_tick_callback(draw)

        def is_connected() -> bool:
            session = getattr(document.session_context, "session", None)
            return bool(is_editor and session and session.connection_count)

        def close(_: object) -> None:
            state.editors.discard(is_connected)
            state.pages.discard(draw_soon)
            on_close()

        draw()
        if document and document.session_context:
            # Bokeh's own callbacks hold the document's lock, which changing a figure needs.
            document.add_periodic_callback(draw, _TICK_MILLISECONDS)
            state.pages.add(draw_soon)
            state.editors.add(is_connected)
            pn.state.on_session_destroyed(close)


def asked_in_address() -> dict[str, str]:
    return {name: values[0].decode(errors="replace") for name, values in (pn.state.session_args or {}).items()}


def _visitor() -> tuple[str, str]:
    """Return who is asking, and the cookie that their browser is to keep."""
    if (user := pn.state.user) and user != "guest":  # Panel gives that name to all who have not logged in
        return f"user {user}", ""
    token = (pn.state.cookies or {}).get(_COOKIE, "")
    token = token if re.fullmatch(r"[\w-]{32}", token) else secrets.token_urlsafe(24)
    return f"cookie {token}", f"{_COOKIE}={token}"
