"""What views share."""

import contextlib
import logging
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from lma_engine.errors import InputError
from lma_explorer.plain_words import in_plain_words
from lma_explorer.state.visitor import State
from lma_explorer.views import controls
from lma_explorer.web.components import Markup

EQUAL_SHARE = {"min-width": "0", "flex": "1 1 0"}
RULED = {"border-bottom": "1px solid light-dark(#dde2e7, #363c43)"}
ON_A_PHONE = "@media (max-width: 700px)"
_STACKED = f"{ON_A_PHONE} {{ :host {{ flex-wrap: wrap !important; }} div {{ min-width: 100% !important; }} }}"
_helpers = ThreadPoolExecutor(4)


class Controls(param.ParameterizedABC):
    """A part of the page, which declares its controls as parameters."""

    layout: Any

    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state
        self._silent_in: int | None = None  # a thread

    def control(
        self, name: str, make: Callable[..., Any], act: Callable[[Any], object] | None = None, **options: Any
    ) -> Any:
        """Return a widget for a parameter. When the user changes it, `act` gets the value, and the page is redrawn.

        Panel may call `act` without the document's lock, so it must leave Bokeh's figures to `refresh`.
        """

        def changed(event: param.parameterized.Event) -> None:
            if self._silent_in != threading.get_ident():
                if act:
                    act(event.new)
                self.state.poke()

        self.param.watch(changed, name)
        with self.silently():
            return make(self.param[name], **options)

    def button(self, label: str, act: Callable[[], object], **options: Any) -> pmui.Button:
        def clicked(_: object) -> None:
            act()
            self.state.poke()

        return controls.button(label, on_click=clicked, **options)

    @contextlib.contextmanager
    def silently(self) -> Iterator[None]:
        """Within this, a change of a control is the view's own, and not the user's."""
        before = self._silent_in
        self._silent_in = threading.get_ident()
        try:
            yield
        finally:
            self._silent_in = before

    def put(self, **values: Any) -> None:
        with self.silently():
            for name, value in values.items():
                if getattr(self, name) != value:
                    setattr(self, name, value)

    def offer(self, name: str, options: Mapping[str, Any], chosen: Any) -> None:
        """Set a selector's options, from label to value, and its choice. A choice that is not among them is added."""
        labelled = dict(options)
        for value in chosen if isinstance(chosen, list) else [chosen]:
            if value not in labelled.values():
                labelled[str(value)] = value
        with self.silently():
            if list(self.param[name].get_range().items()) != list(labelled.items()):
                self.param[name].objects = labelled
        self.put(**{name: chosen})

    def markup(self, actions: dict[str, Callable[..., object]] | None = None, **options: Any) -> Markup:
        """Return HTML whose controls call these actions, after each of which the page is redrawn."""
        part = Markup(actions=actions, **options)
        part.after_action = self.state.poke
        return part

    def setter(self, name: str) -> Callable[[Any], None]:
        return lambda value: setattr(self.state.display, name, value)


class View(Controls):
    """A part that keeps itself in step with the state."""

    @abstractmethod
    def refresh(self) -> None:
        """Bring the page into line with the state. This is called several times a second, so it must be quick."""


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
            self._state.slow_work[self._future] = time.monotonic()
            self._future.add_done_callback(self._ended)

    def _ended(self, future: Future[T]) -> None:
        del self._state.slow_work[future]
        self._state.poke()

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
            self.error = in_plain_words(str(error))
        except Exception as error:  # a fault of ours must not freeze the page
            logging.getLogger(__name__).exception("A view failed")
            self.error = f"This failed unexpectedly: {error!r}"
        return None


def column(*parts: Any, **options: Any) -> pn.Column:
    return pn.Column(*parts, **{"sizing_mode": "stretch_width", "margin": 0} | options)


def row(*parts: Any, gap: int = 12, stacks: bool = False, **options: Any) -> pn.Row:
    """With `stacks`, the parts go one under another on a phone."""
    styles = {"gap": f"{gap}px"} | options.pop("styles", {})
    stylesheets = [_STACKED] * stacks + options.pop("stylesheets", [])
    options = {"sizing_mode": "stretch_width", "margin": 0} | options
    return pn.Row(*parts, styles=styles, stylesheets=stylesheets, **options)


def toolbar(*parts: Any, **options: Any) -> pn.Row:
    """Return controls in a line, which wraps where it must. None is a gap that pushes the rest to the right."""
    spaced = [pn.HSpacer(margin=0, min_width=0) if part is None else part for part in parts]
    styles = {"align-items": "center", "flex-wrap": "wrap", "row-gap": "6px"} | options.pop("styles", {})
    options.setdefault("min_width", 0)  # Panel would otherwise make the line at least as wide as all its boxes
    return row(*spaced, gap=8, styles=styles, **options)


def beside(part: Any, width: str) -> pn.Column:
    """Return a side panel of this CSS width."""
    return column(part, stylesheets=[f":host {{ flex: 0 0 {width} !important; min-width: 0; }}"])


def tab_height(less: int) -> str:
    """Return, in CSS, what the header, the status and the tabs leave of the window, less this many pixels.

    On a phone it is less again, so that a map leaves some of the page to scroll by.
    """
    return f"clamp(260px, 100vh - {70 + less}px - var(--top-height, 110px), 115vw)"


def figure_box(height: str, outlined: bool = True, **options: Any) -> pn.Column:
    outline = "border: 1px solid light-dark(#dde2e7, #363c43); border-radius: 8px; overflow: hidden;" * outlined
    return column(stylesheets=[f":host {{ height: {height} !important; flex: none !important; {outline} }}"], **options)


def filling(figure: Any) -> pn.pane.Bokeh:
    return pn.pane.Bokeh(figure, sizing_mode="stretch_both", margin=0)
