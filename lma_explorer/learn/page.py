"""The Learn page. The lesson in view and its settings are kept in the address, so a link brings them back."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

import panel as pn
import panel_material_ui as pmui
import param

from lma_explorer.glossary import glossary_as_html
from lma_explorer.learn.controls import accepted, as_text
from lma_explorer.learn.lesson import Lesson
from lma_explorer.learn.noise import NoiseLesson
from lma_explorer.learn.penalties import PenaltiesLesson
from lma_explorer.learn.race import RaceLesson
from lma_explorer.learn.recovery import RecoveryLesson
from lma_explorer.learn.tails import TailsLesson
from lma_explorer.serving.server import Server
from lma_explorer.serving.session import Session, asked_in_address
from lma_explorer.state.visitor import State
from lma_explorer.views.base import RULED, View, column
from lma_explorer.views.controls import WRAPPED_ON_A_PHONE, tab_row

LESSONS: dict[str, type[Lesson[Any]]] = {
    "tails": TailsLesson,
    "noise": NoiseLesson,
    "penalties": PenaltiesLesson,
    "recovery": RecoveryLesson,
    "race": RaceLesson,
}
_GLOSSARY = "glossary"
_TAB_STYLE = WRAPPED_ON_A_PHONE | {"& .MuiTab-root": {"minWidth": 0, "fontSize": 15}}


def create_learn(server: Server | None = None, explorer: str = "explorer") -> pmui.Page:
    """`explorer` is the explorer's address, relative to this page's."""
    pn.extension("katex")
    session = Session(server)
    lessons = Lessons(session.state, asked_in_address(), explorer)
    return session.page("Learn", {"Back to the explorer": explorer}, lessons, on_close=lessons.leave)


class Lessons(View):
    lesson = param.Selector[str](objects={each.label: name for name, each in LESSONS.items()} | {"Glossary": _GLOSSARY})

    def __init__(self, state: State, asked: Mapping[str, str], explorer: str) -> None:
        super().__init__(state)
        self._asked = dict(asked)
        self._explorer = explorer
        self._lessons = dict[str, Lesson[Any]]()
        self.lesson = accepted(self.param["lesson"], asked.get("lesson") or _GLOSSARY * ("term" in asked))
        tabs = self.control("lesson", tab_row, lambda _: self._asked.clear(), sx=_TAB_STYLE, styles=RULED)
        self._top = self.markup()
        self._glossary = self.markup()
        self._pages = column(self._glossary, margin=(10, 0, 0, 0))
        self.layout = column(tabs, self._top, self._pages, styles={"--top-height": "62px"})

    def refresh(self) -> None:
        self._glossary.visible = self.lesson == _GLOSSARY
        for name, other in self._lessons.items():
            other.layout.visible = name == self.lesson
        if self.lesson == _GLOSSARY:
            self._glossary.text = self._glossary.text or glossary_as_html(self._asked.get("term", ""))
            self._keep_in_address({"term": self._asked["term"]} if "term" in self._asked else {})
            return
        is_new = self.lesson not in self._lessons
        lesson = self._lessons[self.lesson] = self._lessons.get(self.lesson) or LESSONS[self.lesson](
            self.state, self._asked
        )
        lesson.refresh()
        if is_new:
            self._pages.append(lesson.layout)
        self._keep_in_address(lesson.settings)
        if isinstance(lesson, RecoveryLesson) and lesson.has_sent and not self.state.busy:
            lesson.has_sent = False
            self._top.go_to(self._explorer)

    def leave(self) -> None:
        for lesson in self._lessons.values():
            lesson.leave()

    def _keep_in_address(self, settings: Mapping[str, Any]) -> None:
        written = {name: as_text(value) for name, value in settings.items()}
        self._top.query = urlencode({"lesson": self.lesson, **written}, safe=":")
