"""The Model step's pickers for groups, smooths and the like. They know only what the engine's registry tells them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import param

from lma_engine.data.table import Table
from lma_engine.model.terms import TERMS
from lma_explorer.plots.markup import paragraph
from lma_explorer.state.column_kinds import ColumnKinds, column_kinds
from lma_explorer.state.drafts import Draft
from lma_explorer.state.formula_text import picks_of, quoted
from lma_explorer.state.term_text import TermPick, terms_of, with_term_added, with_term_replaced
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Controls, View, column, row
from lma_explorer.views.controls import select, text_box

type Change = Callable[[TermPick], TermPick | None]

_CARD = {"border": "1px solid light-dark(#dde2e7, #363c43)", "border-radius": "8px", "padding": "2px 10px 4px"}


class TermOption(Controls):
    text = param.String()

    def __init__(self, state: State, name: str, change: Callable[[Change], None]) -> None:
        super().__init__(state)
        self.layout = self.control(
            "text",
            text_box,
            lambda text: change(lambda term: term.with_option(name, text)),
            label=name,
            placeholder="default",
        )


class TermCard(Controls):
    group = param.Selector[str](label="Group")
    number = param.Selector[str]()

    def __init__(self, state: State, function: str, change: Callable[[Change], None]) -> None:
        super().__init__(state)
        kind = TERMS[function]
        self.function = function
        self._group = self.control("group", select, lambda text: change(lambda term: replace(term, group=text)))
        self._number = self.control("number", select, lambda text: change(lambda term: replace(term, number=text)))
        self.options = {name: TermOption(state, name, change) for name in kind.options}
        self._options = row(*(option.layout for option in self.options.values()), gap=8)
        self._help = self.markup(text=paragraph(kind.help, "muted small"))
        title = self.markup(text=f'<h4 style="margin: 0">{escape(kind.label)}</h4>', align="center")
        remove = self.button("✕", lambda: change(lambda _: None), variant="text", aria_label=f"Remove: {kind.label}")
        self.layout = column(
            row(title, remove),
            self._help,
            self._group,
            self._number,
            self._options,
            styles=_CARD,
            css_classes=["term-card"],
            margin=(0, 0, 8, 0),
        )

    def show(self, term: TermPick, kinds: ColumnKinds, response: str, is_new: bool) -> None:
        def options(columns: list[str], chosen: str, optional: bool = False) -> dict[str, str]:
            blank = {"None": ""} if optional else {} if chosen else {"Choose a column…": ""}
            return blank | {column: quoted(column) for column in columns if quoted(column) != response}

        self._help.visible = is_new
        self._options.visible = not is_new
        self._group.visible = term.takes_group
        self.param["number"].label = "Slope on" if term.takes_group else "Column"
        self.offer("group", options(kinds.groups, term.group), term.group)
        is_optional = term.takes_group and not term.needs_number
        self.offer("number", options(kinds.numbers, term.number, is_optional), term.number)
        for name, option in self.options.items():
            option.put(text=f"{term.options[name]:.15g}" if name in term.options else "")


class TermPickers(View):
    """A new term enters the formula once its columns are chosen."""

    added = param.Selector[str](label="Add a term")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._list = column()
        self._menu = self.control("added", select, self._begin)
        self.layout = column(self._list, self._menu)
        self.cards = list[TermCard]()
        self._new: TermPick | None = None
        self._shown: object = None
        self._kinds: tuple[Table, ColumnKinds] | None = None

    def refresh(self) -> None:
        draft = self.state.draft
        if self.state.busy or (shown := (draft, self._new, self.state.refusal)) == self._shown:
            return
        self._shown = shown
        self.offer(
            "added", {"Group, curve, trend in time…": ""} | {kind.label: name for name, kind in TERMS.items()}, ""
        )
        self._menu.visible = self._new is None
        terms = [*terms_of(draft.arguments["formula"]), *filter(None, [self._new])]
        cards = [self._card(position, term) for position, term in enumerate(terms)]
        for card, term in zip(cards, terms, strict=True):
            if self._kinds is None or self._kinds[0] is not draft.table:
                self._kinds = draft.table, column_kinds(draft.table)
            card.show(term, self._kinds[1], picks_of(draft.arguments["formula"]).response, term is self._new)
        if cards != self.cards:
            self.cards = cards
            self._list.objects = [card.layout for card in cards]

    def _card(self, position: int, term: TermPick) -> TermCard:
        if position < len(self.cards) and self.cards[position].function == term.function:
            return self.cards[position]
        return TermCard(self.state, term.function, partial(self._change, position))

    def _begin(self, function: str) -> None:
        self._new = TermPick(function) if function in TERMS else None

    def _change(self, position: int, change: Change) -> None:
        if self._new is None or position < len(self.cards) - 1:
            self.state.revise(partial(_with_change, position=position, change=change))
            return
        self._new = term = change(self._new)
        if term and term.complete:
            self._new = None
            self.state.revise(lambda draft: {"formula": with_term_added(draft.arguments["formula"], term)})


def _with_change(draft: Draft, position: int, change: Change) -> dict[str, Any]:
    formula = draft.arguments["formula"]
    terms = terms_of(formula)
    if position >= len(terms):
        return {}  # an earlier click removed it
    return {"formula": with_term_replaced(formula, position, change(terms[position]))}
