"""One parameter's prior: its law, and once that is chosen, the quantity that it is on and its numbers."""

from collections.abc import Callable
from typing import NamedTuple

import param

from lma_explorer.plots.markup import paragraph
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Controls, column, row
from lma_explorer.views.controls import select, text_box


class Stated(NamedTuple):
    title: str  # the parameter's label, as on its curve and among the estimates
    law: str
    laws: dict[str, str]  # by label
    key: str
    keys: dict[str, str]  # by symbol
    text: str | None  # None for the default
    sentence: str
    fault: str


class PriorPicker(Controls):
    law = param.Selector[str]()
    key = param.Selector[str](label="On")
    text = param.String(label="Law and numbers")

    def __init__(self, state: State, start_from: Callable[[str, str], None], write: Callable[[str, str], None]) -> None:
        """`start_from` is given a key and a law, and `write` a key and a whole prior."""
        super().__init__(state)
        self._write = write
        self._law = self.control("law", select, lambda law: start_from(self.key, law))
        self._start_from = start_from
        self.layout = column(self._law, css_classes=["prior"], margin=(4, 0, 0, 0))

    def show(self, stated: Stated) -> None:
        is_written = stated.text is not None
        self.param["law"].label = stated.title
        self.offer("law", stated.laws, stated.law)
        self.offer("key", stated.keys, stated.key)
        self.put(text=stated.text or "")
        self._law.helper_text = "" if is_written else stated.sentence
        if is_written and len(self.layout) == 1:
            self._key = self.control("key", select, lambda key: self._start_from(key, self.law), width=76, margin=0)
            self._text = self.control("text", text_box, lambda text: self._write(self.key, text), margin=0)
            self._about = self.markup(margin=(3, 0, 6, 2))
            self.layout.append(column(row(self._key, self._text, gap=8), self._about, margin=(6, 0, 0, 0)))
        if len(self.layout) > 1:
            self.layout[1].visible = is_written
            self._key.visible = len(stated.keys) > 1
            self._text.error_state = bool(stated.fault)
            self._about.text = paragraph(
                stated.fault or stated.sentence, f"{'caution' if stated.fault else 'muted'} small"
            )
