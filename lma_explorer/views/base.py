"""What views share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import panel as pn

from lma_engine.analysis import Analysis
from lma_explorer.plots.tables import STYLE
from lma_explorer.state import Draft, State

CONTROL: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (8, 0), "size": "small"}
SELECT: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (8, 0), "visual_size": "small"}
SWITCH: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 0, 8, 6), "size": "small"}
EQUAL_SHARE = {"min-width": "0", "flex": "1 1 0"}
# What a map leaves of the window's height for the header, the status and the tabs.
MAP_HEIGHT = "max(calc(100vh - 275px), 360px)"


class View(ABC):
    layout: Any

    def __init__(self, state: State) -> None:
        self.state = state

    @abstractmethod
    def refresh(self) -> None:
        """Bring the page into line with the state. This is called several times a second, so it must be quick."""


class Step(View):
    """Controls that edit the draft."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._shown: tuple[Draft, str] | None = None
        self._showing = False

    @abstractmethod
    def show(self, draft: Draft) -> None:
        """Set the controls from the draft."""

    def refresh(self) -> None:
        # While changes are queued, the controls are ahead of the draft and must not be put back.
        if self.state.busy or (current := (self.state.draft, self.state.refusal)) == self._shown:
            return
        self._shown, self._showing = current, True
        try:
            self.show(current[0])
        finally:
            self._showing = False

    def on_change(self, widget: Any, act: Callable[[Any], object]) -> Any:
        """Call `act` with the widget's value whenever the user, and not `show`, changes it."""
        widget.param.watch(lambda event: None if self._showing else act(event.new), "value")
        return widget

    def bound(self, widget: Any, key: str) -> Any:
        """Have the widget edit one argument. Empty text stands for none."""
        return self.on_change(widget, lambda value: self.state.edit(**{key: None if value == "" else value}))

    def setting(self, key: str) -> Any:
        """Return an argument as it was given, or else as it was inferred, or else its default."""
        draft = self.state.draft
        given = draft.arguments.get(key)
        if given is None and (resolved := draft.problem or draft.geography):
            return getattr(resolved.analysis, key)
        return getattr(Analysis, key, None) if given is None else given


def html(text: str = "", **options: Any) -> pn.pane.HTML:
    return pn.pane.HTML(
        text, stylesheets=[STYLE], disable_math=True, **{"sizing_mode": "stretch_width", "margin": 0} | options
    )


def column(*parts: Any, **options: Any) -> pn.Column:
    return pn.Column(*parts, **{"sizing_mode": "stretch_width", "margin": 0} | options)


def row(*parts: Any, gap: int = 12, **options: Any) -> pn.Row:
    return pn.Row(*parts, styles={"gap": f"{gap}px"}, **{"sizing_mode": "stretch_width", "margin": 0} | options)


def set_height(box: pn.Column, height: str) -> None:
    """Give a box a height in CSS, which can follow the window's."""
    box.stylesheets = [f":host {{ height: {height} !important; flex: none !important; }}"]


def choose(widget: Any, options: list[Any] | dict[str, Any], value: Any) -> None:
    """Set a select's options and value together, adding the value if it is not among them."""
    labelled = options if isinstance(options, dict) else {str(option): option for option in options}
    if value not in labelled.values():
        labelled = labelled | {str(value): value}
    widget.param.update(options=labelled, value=value)


def column_options(draft: Draft, blank: str) -> dict[str, str]:
    return {blank: ""} | {name: name for name in draft.table.columns}
