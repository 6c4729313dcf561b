"""What views share."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import panel as pn

from lma_engine.errors import InputError
from lma_explorer.state.visitor import State
from lma_explorer.web.components import Markup

EQUAL_SHARE = {"min-width": "0", "flex": "1 1 0"}
_helpers = ThreadPoolExecutor(4)


class View(ABC):
    layout: Any

    def __init__(self, state: State) -> None:
        self.state = state

    @abstractmethod
    def refresh(self) -> None:
        """Bring the page into line with the state. This is called several times a second, so it must be quick."""

    def markup(self, actions: dict[str, Callable[..., object]] | None = None, **options: Any) -> Markup:
        """Return HTML whose controls call these actions, after each of which the page is redrawn."""
        part = Markup(actions=actions, **options)
        part.after_action = self.state.poke
        return part

    def setter(self, name: str) -> Callable[[Any], None]:
        return lambda value: setattr(self.state.display, name, value)


class Later[T]:
    """Slow work for a view, done one piece at a time in another thread, so that the page goes on answering."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._future: Future[T] | None = None
        self.key: object = None  # of the latest piece that was begun
        self.error = ""

    @property
    def working(self) -> bool:
        return self._future is not None

    def want(self, key: object, work: Callable[[], T]) -> None:
        """Begin the work, unless it has been done for this key, or an earlier piece has not been taken yet."""
        if key != self.key and self._future is None:
            self.key, self._future = key, _helpers.submit(work)
            self._future.add_done_callback(lambda _: self._state.poke())

    def take(self) -> T | None:
        """Return a result once, when it is ready."""
        if self._future is None or not self._future.done():
            return None
        future = self._future
        self._future = None
        self.error = ""
        try:
            return future.result()
        except InputError as error:
            self.error = str(error)
        except Exception as error:  # a fault of ours must not freeze the page
            logging.getLogger(__name__).exception("A view failed")
            self.error = f"This failed unexpectedly: {error!r}"
        return None


def column(*parts: Any, **options: Any) -> pn.Column:
    return pn.Column(*parts, **{"sizing_mode": "stretch_width", "margin": 0} | options)


def row(*parts: Any, gap: int = 12, **options: Any) -> pn.Row:
    styles = {"gap": f"{gap}px"} | options.pop("styles", {})
    return pn.Row(*parts, styles=styles, **{"sizing_mode": "stretch_width", "margin": 0} | options)


def beside(part: Any, width: str) -> pn.Column:
    """Return a side panel of this CSS width."""
    return column(part, stylesheets=[f":host {{ flex: 0 0 {width} !important; min-width: 0; }}"])


def tab_height(less: int) -> str:
    """Return, in CSS, what the header, the status and the tabs leave of the window, less this many pixels."""
    return f"max(100vh - {70 + less}px - var(--top-height, 110px), 260px)"


def figure_box(height: str, outlined: bool = True, **options: Any) -> pn.Column:
    outline = "border: 1px solid light-dark(#dde2e7, #363c43); border-radius: 8px; overflow: hidden;" * outlined
    return column(stylesheets=[f":host {{ height: {height} !important; flex: none !important; {outline} }}"], **options)


def filling(figure: Any) -> pn.pane.Bokeh:
    return pn.pane.Bokeh(figure, sizing_mode="stretch_both", margin=0)
