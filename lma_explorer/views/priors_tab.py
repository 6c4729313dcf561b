"""What the priors believe: each as a curve and a sentence, and fields drawn from them."""

from typing import NamedTuple

import numpy as np

from lma_engine.model.simulate import draw_field, draw_hyperparameters
from lma_engine.preparation.problem import Problem
from lma_explorer.plots.backdrop import Backdrop, backdrop_of
from lma_explorer.plots.densities import curves_of, density_cards
from lma_explorer.plots.layers import Painting, Picture, link_scale
from lma_explorer.plots.markup import empty_state, waiting
from lma_explorer.plots.palettes import diverging
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View, beside, column, row, toolbar
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.wording import number


class PriorDraw(NamedTuple):
    backdrop: Backdrop
    painting: Painting
    captions: dict[str, str]


class PriorsTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._seed, self._draw = 1, Later[PriorDraw](state)
        self._curves = self.markup()
        self._zoom = MapButtons(state, lambda: self._maps.first)
        about = self.markup(
            text='<span class="muted"><b>Drawn from the priors.</b> Could your field look so?</span>',
            align="center",
            styles={"flex": "1 1 240px", "min-width": "0"},
        )
        bar = toolbar(about, self.button("Draw another", self._again), self._zoom.layout, margin=(0, 0, 6, 0))
        self._maps = MapRow(state, "prior ", less=36)
        self.layout = row(
            beside(self._curves, "max(232px, 22%)"),
            column(bar, self._maps.layout, styles={"min-width": "0"}),
            gap=16,
            stacks=True,
        )
        self._problem: Problem | None = None

    def refresh(self) -> None:
        problem, seed = self.state.draft.problem, self._seed
        if problem is None:
            if self._problem is None:
                self._maps.say(
                    empty_state("No priors yet", "They depend on the model. The message above says what it lacks.")
                )
            return  # otherwise the last valid priors stay up, beside the message
        if problem is not self._problem:
            self._problem = problem
            self._curves.text = f'<div class="tall scroll" tabindex="0">{density_cards(curves_of(problem))}</div>'
        self._zoom.refresh()
        if drawn := self._draw.take():
            panels = {field: Panel(drawn.backdrop, field, caption) for field, caption in drawn.captions.items()}
            self._maps.show(panels, drawn.painting)
        elif self._draw.error:
            self._maps.say(empty_state("No field can be drawn", self._draw.error))
        elif not self._maps.plots and self._draw.working:
            self._maps.say(waiting("Drawing a field"))
        self._maps.follow_zoom()
        self._draw.want((problem, seed, self.state.display.base_map), lambda: _draw_from(problem, seed))

    def _again(self) -> None:
        self._seed += 1


def _draw_from(problem: Problem, seed: int) -> PriorDraw:
    """Draw every field from one seed, so that they share their range, their sd and their Gaussian noise."""
    backdrop = backdrop_of(problem.geography)
    fields = {}
    captions = {}
    for name, model in problem.models.items():
        if model.field.spatial:
            for_values, for_field = np.random.default_rng(seed).spawn(2)
            values = draw_hyperparameters(model, for_values)
            field = draw_field(model, values, for_field)
            fields[name] = field - field[backdrop.scaled_nodes].mean()
            shown = [each for each in model.parameters if each in ("range", "sd", "spikiness", "skew")]
            captions[name] = ", ".join(f"{each} {number(values[model.positions[each]], 2)}" for each in shown)
    reach = max((np.abs(field[backdrop.scaled_nodes]).max() for field in fields.values()), default=1.0)
    pictures = {name: Picture(field) for name, field in fields.items()}
    return PriorDraw(backdrop, Painting(pictures, diverging(reach), f"Field, {link_scale(problem)}"), captions)
