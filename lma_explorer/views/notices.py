"""Whatever needs the visitor's attention, each with the buttons that settle it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from html import escape
from typing import Any, NamedTuple

from lma_engine.errors import listing
from lma_engine.model.priors import DEFAULT
from lma_explorer.plain_words import in_plain_words
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View, column, toolbar
from lma_explorer.wording import setting_label

_MOST_ANSWERS = 12
_COLOURS = {
    "error": ("light-dark(#7a1c12, #ffcdc4)", "light-dark(#fdecea, #47201b)"),
    "notice": ("light-dark(#5c4400, #ffe49c)", "light-dark(#fff5d6, #403410)"),
}


class Notice(NamedTuple):
    kind: str
    text: str
    buttons: Mapping[str, Callable[[], object]]


def notices_of(state: State) -> Iterator[Notice]:
    draft = state.draft
    run = state.runs.shown
    if state.refusal:
        yield Notice("error", f"{state.refusal} Your work is as it was.", {"Dismiss": state.dismiss})
    if question := state.unread[0] if state.unread else draft.question:
        answers: dict[str, Callable[[], object]] = {
            label: partial(state.answer, label) for label in list(question.choices)[:_MOST_ANSWERS]
        }
        yield Notice("notice", str(question), answers | ({"Cancel": state.dismiss} if state.unread else {}))
    elif draft.error:
        yield Notice("error", draft.error, {"Undo": state.undo} if state.editor.past and not state.notice else {})
    if state.notice:
        yield Notice("notice", state.notice, {"Undo": state.undo, "Dismiss": state.dismiss})
    if state.long_fit:
        ways = {"Make the quick fit": state.fit_quickly, "Run the chains anyway": state.fit, "Cancel": state.dismiss}
        yield Notice("notice", state.long_fit, ways)
    elif run and run.sampling and not state.accepts_long_fit and (warning := run.long_fit_warning()):
        go_on = partial(setattr, state, "accepts_long_fit", True)
        yield Notice("notice", warning, {"Make the quick fit instead": state.fit_quickly, "Go on": go_on})
    if run and run.error and not state.shows_other_data:
        cause = str(run.error).strip().splitlines()[-1]
        remedies = {} if run.problem.analysis.is_quick else {"Try to go on": state.draw_more}
        yield Notice("error", f"The run failed. {cause}", remedies)
    if state.live.trouble:
        yield Notice("notice", state.live.trouble, {})
    if run and state.runs.unsaved:
        yield Notice("notice", state.runs.unsaved, {})


def outdated_notice(state: State) -> Notice | None:
    run = state.runs.shown
    if run is None or not state.outdated:
        return None
    if state.shows_other_data:
        cause = f"they are for {run.record['subject']}"
    else:
        # A default prior comes and goes with its parameter, and is no change of the visitor's.
        made = [change for change in state.changes or [] if {change.old, change.new} != {DEFAULT, "–"}]
        named = dict.fromkeys(setting_label(change.key.partition(".")[0]).lower() for change in made)
        cause = f"you have changed the {listing(named, 3) or 'analysis'} since"
    text = f"These results are outdated: {cause}."
    return Notice("notice", text, {"Go back to their settings": state.restore_settings})


class Notices(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = column()
        self.shows_results = False
        self._lines = dict[tuple[str, ...], tuple[Any, Any]]()

    def refresh(self) -> None:
        outdated = outdated_notice(self.state) if self.shows_results else None
        lines = {}
        for notice in (*notices_of(self.state), *filter(None, [outdated])):
            # A line is kept while its words change, so that a click on it is not lost.
            key = (notice.kind, *notice.buttons) if notice.buttons else (notice.kind, notice.text)
            lines[key] = _, words = self._lines.get(key) or self._line(notice)
            role = "alert" if notice.kind == "error" else "status"
            style = f"color: {_COLOURS[notice.kind][0]}; overflow-wrap: anywhere"
            words.text = f'<div role="{role}" style="{style}">{escape(in_plain_words(notice.text))}</div>'
        if list(lines) != list(self._lines):
            self.layout.objects = [line for line, _ in lines.values()]
        self._lines = lines

    def _line(self, notice: Notice) -> tuple[Any, Any]:
        words = self.markup(align="center", styles={"flex": "1 1 50%", "min-width": "min(280px, 100%)"})
        buttons = [self.button(label, act) for label, act in notice.buttons.items()]
        styles = {"background": _COLOURS[notice.kind][1], "border-radius": "6px", "padding": "5px 12px"}
        return toolbar(words, *buttons, styles=styles, margin=(6, 0, 0, 0)), words
