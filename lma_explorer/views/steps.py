"""The sidebar. A step is built when it is first opened, and brings its own tab forward."""

from collections.abc import Callable
from typing import Any, NamedTuple

import panel_material_ui as pmui

from lma_explorer.glossary import help_line
from lma_explorer.state.visitor import State
from lma_explorer.views.base import View, column
from lma_explorer.views.data_step import DataStep
from lma_explorer.views.model_step import ModelStep
from lma_explorer.views.priors_step import PriorsStep
from lma_explorer.views.sampler_step import SamplerStep
from lma_explorer.views.space_step import SpaceStep


class Entry(NamedTuple):
    title: str
    view: Callable[[State], View]
    tab: str | None
    terms: tuple[str, ...]  # in the glossary


_STEPS = [
    Entry("1. Data", DataStep, "data", ("points", "crs")),
    Entry("2. Mesh or neighbours", SpaceStep, "space", ("mesh", "margin", "boundary", "neighbours")),
    Entry("3. Model", ModelStep, None, ("formula", "term", "family", "grf", "lma", "nugget", "smoothness")),
    Entry("4. Priors", PriorsStep, "priors", ("prior", "pc", "range", "sd", "spikiness")),
    Entry("5. Sampler", SamplerStep, None, ("chain", "warm-up", "r-hat", "effective-draws", "quick-fit")),
]


class Steps(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._boxes = [column(margin=(0, 4, 4, 4)) for _ in _STEPS]
        self._views = dict[int, View]()
        self.layout = pmui.Accordion(
            *[(title, box) for (title, *_), box in zip(_STEPS, self._boxes, strict=True)],
            active=[0],
            toggle=True,
            disable_gutters=True,
            elevation=0,
            margin=0,
            title_variant="subtitle1",
            sizing_mode="stretch_width",
        )
        self.layout.param.watch(self._opened, "active")
        self._tab = ""
        self._is_following = False  # whether a step is being opened to suit the tab

    def refresh(self) -> None:
        if (tab := self.state.display.tab) != self._tab:
            self._tab = tab
            own = [i for i, step in enumerate(_STEPS) if step.tab == ("data" if tab == "table" else tab)]
            self._is_following = True
            self.layout.active = own or self.layout.active
            self._is_following = False
        for position in self.layout.active:
            is_new = position not in self._views
            view = self._views[position] = self._views.get(position) or _STEPS[position].view(self.state)
            view.refresh()
            if is_new:
                self._boxes[position].objects = [view.layout, self.markup(text=help_line(*_STEPS[position].terms))]

    def _opened(self, event: Any) -> None:
        # Live, a change is made in order to watch the results.
        is_watching = self.state.live.is_on and self.state.display.tab not in {step.tab for step in _STEPS}
        for position in () if is_watching or self._is_following else event.new:
            self._tab = self.state.display.tab = _STEPS[position].tab or self.state.display.tab
        self.state.poke()
