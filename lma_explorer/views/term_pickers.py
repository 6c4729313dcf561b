"""The Model step's pickers for groups, smooths and the like. They know only what the engine's registry tells them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

from lma_engine.data.table import Table
from lma_engine.model.terms import TERMS
from lma_explorer.plots.markup import box, drop_down, line, paragraph, text_box
from lma_explorer.state.column_kinds import ColumnKinds, column_kinds
from lma_explorer.state.drafts import Draft
from lma_explorer.state.formula_text import picks_of, quoted
from lma_explorer.state.term_text import TermPick, terms_of, with_term_added, with_term_replaced
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View

_NEW = "new"  # in an action, in place of a term's position


class TermPickers(View):
    """A new term enters the formula once its columns are chosen."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "add": self._begin,
            "number": lambda place, text: self._change(place, lambda term: replace(term, number=text)),
            "group": lambda place, text: self._change(place, lambda term: replace(term, group=text)),
            "option": self._set_option,
            "remove": lambda place, _: self._change(place, lambda term: None),
        }
        self.layout = self.markup(actions)
        self._new: TermPick | None = None
        self._shown: object = None
        self._kinds: tuple[Table, ColumnKinds] | None = None

    def refresh(self) -> None:
        draft = self.state.draft
        if self.state.busy or (shown := (draft, self._new, self.state.refusal)) == self._shown:
            return
        self._shown = shown
        terms = terms_of(draft.arguments["formula"])
        cards = [self._card(draft, str(position), term) for position, term in enumerate(terms)]
        if self._new:
            cards.append(self._card(draft, _NEW, self._new))
        else:
            kinds = {"": "+ Add a term"} | {function: kind.label for function, kind in TERMS.items()}
            cards.append(drop_down("Add a term", "add", kinds, ""))
        # A refusal changes the text, so that the browser puts the menus back as they were.
        self.layout.text = box("terms refused" if self.state.refusal else "terms", *cards)

    def _card(self, draft: Draft, place: str, term: TermPick) -> str:
        kind = TERMS[term.function]
        if self._kinds is None or self._kinds[0] is not draft.table:
            self._kinds = draft.table, column_kinds(draft.table)
        numbers, groups = self._kinds[1]
        response = picks_of(draft.arguments["formula"]).response

        def picker(title: str, action: str, columns: list[str], chosen: str, optional: bool = False) -> str:
            options = {"": "None"} if optional else {} if chosen else {"": "Choose a column…"}
            options |= {quoted(column): column for column in columns if quoted(column) != response}
            options.setdefault(chosen, chosen)  # a typed formula can have arithmetic there
            menu = drop_down(f"{kind.label}: {title.lower()}", f"{action}:{place}", options, chosen, "100%")
            return f'<label class="line"><span>{title}</span>{menu}</label>'

        remove = f'data-action="remove:{place}" aria-label="{escape(kind.label)}: remove" title="Remove this term"'
        parts = [
            line(f'<h4 class="grow">{escape(kind.label)}</h4>', f'<button class="quiet" {remove}>✕</button>'),
            paragraph(kind.help, "muted small") * (place == _NEW),
        ]
        if term.takes_group:
            parts.append(picker("Group", "group", groups, term.group))
            parts.append(picker("Slope on", "number", numbers, term.number, optional=not term.needs_number))
        else:
            parts.append(picker("Column", "number", numbers, term.number))
        if place != _NEW and kind.options:
            parts.append(box("line wrap options", *(_option_box(place, term, name) for name in kind.options)))
        return f'<div class="card" title="{escape(kind.help)}">{"".join(parts)}</div>'

    def _begin(self, function: str) -> None:
        self._new = TermPick(function) if function in TERMS else None

    def _set_option(self, key: str, typed: str) -> None:
        place, _, name = key.partition(" ")
        self._change(place, lambda term: term.with_option(name, typed))

    def _change(self, place: str, change: Callable[[TermPick], TermPick | None]) -> None:
        if place.isdecimal():
            self.state.revise(partial(_with_change, position=int(place), change=change))
        elif self._new:
            self._new = term = change(self._new)
            if term and term.complete:
                self._new = None
                self.state.revise(lambda draft: {"formula": with_term_added(draft.arguments["formula"], term)})


def _option_box(place: str, term: TermPick, name: str) -> str:
    value = f"{term.options[name]:.15g}" if name in term.options else ""
    label = f"{TERMS[term.function].label}: {name}"
    entry = text_box(label, f"option:{place} {name}", value, 'placeholder="default" inputmode="decimal"')
    return f'<label class="line"><span>{escape(name)}</span>{entry}</label>'


def _with_change(draft: Draft, position: int, change: Callable[[TermPick], TermPick | None]) -> dict[str, Any]:
    formula = draft.arguments["formula"]
    terms = terms_of(formula)
    if position >= len(terms):
        return {}  # an earlier click removed it
    return {"formula": with_term_replaced(formula, position, change(terms[position]))}
