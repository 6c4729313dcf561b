"""What the lessons share: a few sentences, an equation, some controls, and one figure that follows them."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import panel as pn
import param

from lma_explorer.learn.controls import Seed, accepted
from lma_explorer.plots.markup import alert
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, Later, View, beside, column, row, toolbar
from lma_explorer.views.controls import choice_row
from lma_explorer.views.slider import Stepped, slider

type Settings = dict[str, Any]


class Lesson[T](View):
    """Its parameters are its settings. One that is neither a choice, a slider nor a seed is set on the figure."""

    label: ClassVar[str]  # on its tab
    title: ClassVar[str]
    words: ClassVar[str]  # HTML
    equation: ClassVar[str]  # TeX

    def __init__(self, state: State, asked: Mapping[str, str]) -> None:
        super().__init__(state)
        self._names = [name for name in self.param if name != "name"]
        self.put(**{name: accepted(self.param[name], asked.get(name, "")) for name in self._names})
        self._work = Later[tuple[Settings, T]](state)
        self._widgets = {}
        draws_again = []
        for name in self._names:
            parameter = self.param[name]
            if isinstance(parameter, param.Selector):
                self._widgets[name] = self.control(name, choice_row, margin=(0, 0, 12, 0), align="start")
            elif isinstance(parameter, Stepped):
                self._widgets[name] = self.control(name, slider)
            elif isinstance(parameter, Seed):
                draws_again.append(self.button(str(parameter.label), partial(self._next_seed, name)))
        self.finding = self.markup(css_classes=["lesson-finding"], min_height=46)
        text = self.markup(text=f'<div class="lesson"><h2>{self.title}</h2>{self.words}</div>')
        equation = pn.pane.LaTeX(
            f"${self.equation}$", renderer="katex", margin=(0, 0, 14, 0), sizing_mode="stretch_width"
        )
        side = column(text, equation, *self._widgets.values(), toolbar(*draws_again, *self.buttons()))
        figure = column(self.figure(), self.finding, styles=EQUAL_SHARE)
        self.layout = row(beside(side, "clamp(320px, 25vw, 440px)"), figure, gap=28, stacks=True)

    @property
    def settings(self) -> Settings:
        return {name: getattr(self, name) for name in self._names}

    @abstractmethod
    def figure(self) -> Any:
        """Return the figure's layout, empty."""

    @abstractmethod
    def work_out(self, settings: Settings) -> T:
        """Run the engine. This is in another thread, and must touch nothing on the page."""

    @abstractmethod
    def draw(self, settings: Settings, worked_out: T) -> None: ...

    def buttons(self) -> list[Any]:
        """Make any buttons of the lesson's own."""
        return []

    def offers(self, name: str) -> bool:
        """Return whether a control applies under the present settings."""
        return True

    def leave(self) -> None:
        """Stop whatever the lesson has running."""

    def say(self, html: str) -> None:
        self.finding.text = f'<p class="verdict" style="margin-top: 8px" role="status">{html}</p>'

    def refresh(self) -> None:
        settings = self.settings
        if done := self._work.take():
            self.draw(*done)
        elif self._work.error:
            self.finding.text = alert("error", self._work.error)
        self._work.want(settings, lambda: (settings, self.work_out(settings)))
        for name, widget in self._widgets.items():
            widget.visible = self.offers(name)

    def _next_seed(self, name: str) -> None:
        setattr(self, name, accepted(self.param[name], str(getattr(self, name) + 1)))
