"""The Learn page. The lesson in view and its settings are kept in the address, so a link brings them back."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

import panel as pn
import panel_material_ui as pmui

from lma_explorer.glossary import glossary_as_html
from lma_explorer.learn.lesson import Lesson
from lma_explorer.learn.noise import NoiseLesson
from lma_explorer.learn.penalties import PenaltiesLesson
from lma_explorer.learn.race import RaceLesson
from lma_explorer.learn.recovery import RecoveryLesson
from lma_explorer.learn.tails import TailsLesson
from lma_explorer.plots.markup import tab_bar
from lma_explorer.serving.server import Server
from lma_explorer.serving.session import Session
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View, column

LESSONS: dict[str, type[Lesson[Any]]] = {
    "tails": TailsLesson,
    "noise": NoiseLesson,
    "penalties": PenaltiesLesson,
    "recovery": RecoveryLesson,
    "race": RaceLesson,
}
_GLOSSARY = "glossary"


def create_learn(server: Server | None = None, explorer: str = "explorer") -> pmui.Page:
    """`explorer` is the explorer's address, relative to this page's."""
    pn.extension("katex")
    session = Session(server)
    asked = {name: values[0].decode(errors="replace") for name, values in (pn.state.session_args or {}).items()}
    lessons = Lessons(session.state, asked, explorer)
    return session.page("LMA Explorer: Learn", {"Back to the explorer": explorer}, lessons, on_close=lessons.leave)


class Lessons(View):
    def __init__(self, state: State, asked: Mapping[str, str], explorer: str) -> None:
        super().__init__(state)
        self._asked = dict(asked)
        self._explorer = explorer
        self._lessons = dict[str, Lesson[Any]]()
        self._name = _GLOSSARY if "term" in asked else next(iter(LESSONS))
        self._turn_to(asked.get("lesson", ""), keeps_settings=True)
        self._top = self.markup({"tab": self._turn_to})
        self._glossary = self.markup()
        self._pages = column(self._glossary, margin=(10, 0, 0, 0))
        self.layout = column(self._top, self._pages, styles={"--top-height": "62px"})

    def refresh(self) -> None:
        labels = {name: lesson.label for name, lesson in LESSONS.items()} | {_GLOSSARY: "Glossary"}
        self._top.text = f'<div class="large-tabs">{tab_bar(labels, self._name, groups=(_GLOSSARY,))}</div>'
        self._glossary.visible = self._name == _GLOSSARY
        for name, other in self._lessons.items():
            other.layout.visible = name == self._name
        if self._name == _GLOSSARY:
            self._glossary.text = self._glossary.text or glossary_as_html(self._asked.get("term", ""))
            self._keep_in_address({"term": self._asked["term"]} if "term" in self._asked else {})
            return
        is_new = self._name not in self._lessons
        lesson = self._lessons[self._name] = self._lessons.get(self._name) or LESSONS[self._name](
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

    def _turn_to(self, name: str, keeps_settings: bool = False) -> None:
        if name in (*LESSONS, _GLOSSARY):
            self._name, self._asked = name, self._asked if keeps_settings else {}

    def _keep_in_address(self, settings: Mapping[str, str]) -> None:
        self._top.query = urlencode({"lesson": self._name, **settings}, safe=":")
