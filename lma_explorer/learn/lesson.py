"""What the lessons share: a few sentences, an equation, some controls, and one figure that follows them."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import panel as pn

from lma_explorer.learn.controls import Control
from lma_explorer.plots.markup import alert
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, Later, View, beside, column, row

type Settings = dict[str, str]


class Lesson[T](View):
    label: ClassVar[str]  # on its tab
    title: ClassVar[str]
    words: ClassVar[str]  # HTML
    equation: ClassVar[str]  # TeX
    controls: ClassVar[dict[str, Control]]

    def __init__(self, state: State, asked: Mapping[str, str]) -> None:
        super().__init__(state)
        self.settings = {name: control.accepted(asked.get(name, "")) for name, control in self.controls.items()}
        self._work = Later[tuple[Settings, T]](state)
        self._controls = self.markup({"set": self.set} | self.actions())
        self.finding = self.markup(css_classes=["lesson-finding"], min_height=46)
        text = self.markup(text=f'<div class="lesson"><h2>{self.title}</h2>{self.words}</div>')
        equation = pn.pane.LaTeX(
            f"${self.equation}$", renderer="katex", margin=(0, 0, 14, 0), sizing_mode="stretch_width"
        )
        figure = column(self.figure(), self.finding, styles=EQUAL_SHARE)
        self.layout = row(beside(column(text, equation, self._controls), "clamp(320px, 25vw, 440px)"), figure, gap=28)

    @abstractmethod
    def figure(self) -> Any:
        """Return the figure's layout, empty."""

    @abstractmethod
    def work_out(self, settings: Settings) -> T:
        """Run the engine. This is in another thread, and must touch nothing on the page."""

    @abstractmethod
    def draw(self, settings: Settings, worked_out: T) -> None: ...

    def actions(self) -> dict[str, Callable[..., object]]:
        return {}

    def buttons(self) -> str:
        return ""

    def offers(self, name: str) -> bool:
        """Return whether a control applies under the present settings."""
        return True

    def leave(self) -> None:
        """Stop whatever the lesson has running."""

    def set(self, name: str, text: str) -> None:
        if name in self.controls:
            self.settings = self.settings | {name: self.controls[name].accepted(text)}

    def say(self, html: str) -> None:
        self.finding.text = f'<p class="verdict" style="margin-top: 8px" role="status">{html}</p>'

    def refresh(self) -> None:
        settings = self.settings
        if done := self._work.take():
            self.draw(*done)
        elif self._work.error:
            self.finding.text = alert("error", self._work.error)
        self._work.want(settings, lambda: (settings, self.work_out(settings)))
        offered = (control.html(name, settings[name]) for name, control in self.controls.items() if self.offers(name))
        self._controls.text = "".join(offered) + self.buttons()
