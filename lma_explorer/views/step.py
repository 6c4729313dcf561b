"""What the steps share: controls that edit the draft, and that explain a wrong entry beside themselves."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import panel_material_ui as pmui

from lma_engine.analysis.description import GEOGRAPHY_KEYS, Analysis
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View
from lma_explorer.views.uploader import uploader

CONTROL: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (8, 0), "size": "small"}
SELECT: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (8, 0), "visual_size": "small"}
SWITCH: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 0, 8, 6), "size": "small"}


class Step(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._shown: tuple[Draft, str] | None = None
        self._showing = False
        self._explained: dict[str, tuple[Any, str]] = {}  # each argument's control, and its usual help

    @abstractmethod
    def show(self, draft: Draft) -> None:
        """Set the controls from the draft."""

    def refresh(self) -> None:
        # While changes are queued, the controls are ahead of the draft and must not be put back.
        if self.state.busy or (current := (self.state.draft, self.state.refusal)) == self._shown:
            return
        self._shown, self._showing = current, True
        try:
            self.show(draft := current[0])
            at_fault = next((key for key in self._explained if key in draft.blamed), None)
            for key, (widget, hint) in self._explained.items():
                widget.param.update(error_state=key == at_fault, helper_text=draft.error if key == at_fault else hint)
        finally:
            self._showing = False

    def on_change(self, widget: Any, act: Callable[[Any], object], explains: str = "") -> Any:
        """Call `act` with the widget's value whenever the user, and not `show`, changes it.

        An error that a change of the argument `explains` brings is shown under the widget.
        """
        widget.param.watch(lambda event: None if self._showing else act(event.new), "value")
        if explains and "error_state" in widget.param:
            self._explained[explains] = widget, widget.helper_text
        return widget

    def bound(self, widget: Any, key: str) -> Any:
        """Have the widget edit one argument. Empty text stands for none."""
        return self.on_change(widget, lambda value: self.state.edit(**{key: None if value == "" else value}), key)

    def set_help(self, key: str, hint: str) -> None:
        self._explained[key] = self._explained[key][0], hint

    def uploader(self, label: str, as_boundary: bool = False) -> pmui.FileInput:
        return uploader(self.state, label, lambda files: self.state.upload(files, as_boundary))

    def setting(self, key: str) -> Any:
        """Return an argument as it was given, or else as it was inferred, or else its default."""
        draft = self.state.draft
        given = draft.arguments.get(key)
        if given is None and (resolved := draft.mapped if key in GEOGRAPHY_KEYS else draft.problem):
            return getattr(resolved.analysis, key)
        return getattr(Analysis, key, None) if given is None else given


def choose(widget: Any, options: list[Any] | dict[str, Any], value: Any) -> None:
    """Set a select's options and value together, adding the value if it is not among them."""
    labelled = options if isinstance(options, dict) else {str(option): option for option in options}
    if value not in labelled.values():
        labelled = labelled | {str(value): value}
    widget.param.update(options=labelled, value=value)


def column_options(draft: Draft, blank: str) -> dict[str, str]:
    return {blank: ""} | {name: name for name in draft.table.columns}
