"""What the steps share: controls that edit the draft, and that explain a wrong entry beside themselves."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import panel_material_ui as pmui

from lma_engine.analysis.description import GEOGRAPHY_KEYS, Analysis
from lma_explorer.plain_words import in_plain_words
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View
from lma_explorer.views.controls import switch
from lma_explorer.views.uploader import uploader


class Step(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._shown: tuple[Draft, str] | None = None
        self.widgets = dict[str, Any]()  # by parameter
        self.hints = dict[str, str]()  # the usual help under each that can show an error in its place

    @abstractmethod
    def show(self, draft: Draft) -> None:
        """Set the controls from the draft."""

    def refresh(self) -> None:
        # While changes are queued, the controls are ahead of the draft and must not be put back.
        if self.state.busy or (current := (self.state.draft, self.state.refusal)) == self._shown:
            return
        self._shown = current
        draft = current[0]
        self.show(draft)
        at_fault = next((key for key in self.hints if key in draft.blamed and self.widgets[key].visible), None)
        for key, hint in self.hints.items():
            words = in_plain_words(draft.error) if key == at_fault else hint
            self.widgets[key].param.update(error_state=key == at_fault, helper_text=words)

    def field(self, name: str, make: Callable[..., Any], act: Callable[[Any], object] | None = None) -> Any:
        """Return a parameter's widget. Without `act` it edits the argument of that name, and a blank stands for none.

        An error that is about the argument of that name is shown under the widget.
        """

        def edit(value: Any) -> None:
            self.state.edit(**{name: None if value == "" else value})

        options = {"margin": (4, 0, 8, 6), "align": "start"} if make is switch else {}
        self.widgets[name] = widget = self.control(name, make, act or edit, **options)
        if "error_state" in widget.param:
            self.hints[name] = widget.helper_text
        return widget

    def reveal(self, **is_shown: object) -> None:
        for name, shown in is_shown.items():
            self.widgets[name].visible = bool(shown)

    def uploader(self, label: str, as_boundary: bool = False) -> pmui.FileInput:
        return uploader(self.state, label, lambda files: self.state.upload(files, as_boundary))

    def setting(self, key: str) -> Any:
        """Return an argument as it was given, or else as it was inferred, or else its default."""
        draft = self.state.draft
        given = draft.arguments.get(key)
        if given is None and (resolved := draft.mapped if key in GEOGRAPHY_KEYS else draft.problem):
            return getattr(resolved.analysis, key)
        return getattr(Analysis, key, None) if given is None else given


def column_options(draft: Draft, blank: str) -> dict[str, str]:
    return {blank: ""} | {name: name for name in draft.table.columns}


def as_options(values: Any) -> dict[str, Any]:
    return {str(value): value for value in values}
