"""The page: it finds its visitor's state, arranges the views, and keeps them drawn."""

import re
import secrets
import threading

import panel as pn
import panel_material_ui as pmui

from lma_explorer.server import Server, shared_server
from lma_explorer.state import State
from lma_explorer.views.base import View, column
from lma_explorer.views.steps import Steps
from lma_explorer.views.tabs import Tabs
from lma_explorer.web.components import Browser
from lma_explorer.web.page import page, prepare_session

_TICK_MILLISECONDS = 250
_COOKIE = "lma_visitor"


def create_app(server: Server | None = None) -> pmui.Page:
    prepare_session()
    visitor, cookie = _visitor()
    state = (server or shared_server()).state_for(visitor)
    steps, tabs = Steps(state), Tabs(state)
    browser = Browser({"undo": state.undo, "redo": state.redo}, cookie=cookie, dark=state.display.dark)
    shell = page("LMA Explorer", browser, sidebar=[steps.layout], main=[column(tabs.layout, browser, margin=(0, 16))])
    browser.param.watch(lambda event: setattr(state.display, "dark", event.new), "dark")
    _keep_drawn(state, [tabs, steps])
    return shell


def _visitor() -> tuple[str, str]:
    """Return who is asking, and the cookie that their browser is to keep."""
    if (user := pn.state.user) and user != "guest":  # Panel gives that name to all who have not logged in
        return f"user {user}", ""
    token = (pn.state.cookies or {}).get(_COOKIE, "")
    token = token if re.fullmatch(r"[\w-]{32}", token) else secrets.token_urlsafe(24)
    return f"cookie {token}", f"{_COOKIE}={token}"


def _keep_drawn(state: State, views: list[View]) -> None:
    document, asked = pn.state.curdoc, threading.Event()

    def draw() -> None:
        asked.clear()
        with pn.io.hold():
            for view in views:
                view.refresh()

    def draw_soon() -> None:
        if not asked.is_set():
            asked.set()
            document.add_next_tick_callback(draw)

    draw()
    if document and document.session_context:
        # Bokeh's own callbacks hold the document's lock, which changing a figure needs.
        document.add_periodic_callback(draw, _TICK_MILLISECONDS)
        state.pages.add(draw_soon)
        pn.state.on_session_destroyed(lambda _: state.pages.discard(draw_soon))
