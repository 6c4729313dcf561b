"""Each posterior over its prior, the parameters as a forest plot, and the effects of any terms."""

from collections.abc import Callable

from lma_engine.preparation.problem import Problem
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.effects import QUANTILES, effect_names, paint_effect
from lma_explorer.plots.layers import Painting
from lma_explorer.plots.markup import choices, drop_down, empty_state, line, waiting
from lma_explorer.plots.sections import effects_section, estimates_section, posteriors_section
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.map_tools import map_actions, map_tools
from lma_explorer.views.results_tab import Results, ResultsTab

_PARAMETERS = "parameters"
_EFFECTS = "effects"
_MAP_OF = "Map of "  # and an effect's name
_BAR_HEIGHT = 40
_MOST_BUTTONS = 4


class EstimatesTab(ResultsTab[str | Painting]):
    """A model with terms has more sections than one, and a bar to choose among them."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "section": self.setter("section"),
            "quantile": lambda name: name in QUANTILES and self.setter("quantile")(name),
            **map_actions(state, lambda: self._maps.first),
        }
        self._bar = self.markup(actions, height=_BAR_HEIGHT, visible=False)
        self._text = self.markup(text=waiting("Summarising"), css_classes=["estimates"])
        self._maps = MapRow(state, "effect ", less=_BAR_HEIGHT)
        self._maps.layout.visible = False
        self.layout = column(self._bar, self._text, self._maps.layout)
        self._problem: Problem | None = None
        self._sections = {_PARAMETERS: "Parameters"}

    def refresh(self) -> None:
        if (run := self.state.runs.shown) and run.problem is not self._problem:
            self._problem = run.problem
            self._sections = _sections_of(run.problem)
        super().refresh()
        self._maps.follow_zoom()
        control = choices if len(self._sections) <= _MOST_BUTTONS else drop_down
        parts = [control("Section", "section", self._sections, self._section()), ""]
        if self._section().startswith(_MAP_OF):
            parts.append(choices("Quantile", "quantile", QUANTILES, self.state.display.quantile))
            parts.append(map_tools(self.state, self._maps.first))
        self._bar.param.update(text=line(*parts), visible=len(self._sections) > 1)

    def selection(self) -> object:
        return self._section(), self.state.display.quantile, self.state.display.base_map

    def work_out(self, results: Results) -> str | Painting:
        problem, posteriors = results.problem, results.posteriors
        if not any(posterior.draws_per_chain for posterior in posteriors.values()):
            return empty_state("There are no draws yet", "The estimates appear when the warm-up has ended.")
        section = self.state.display.section if self.state.display.section in _sections_of(problem) else _PARAMETERS
        if section == _EFFECTS:
            return effects_section(problem, posteriors)
        if section.startswith(_MAP_OF):
            return paint_effect(problem, posteriors, section.removeprefix(_MAP_OF))[self.state.display.quantile]
        curves = posteriors_section(problem, posteriors)
        table = estimates_section(problem, posteriors, results.final)
        return f'<div class="halves"><div>{curves}</div><div>{table}</div></div>'

    def draw(self, results: Results, worked_out: str | Painting) -> None:
        if isinstance(worked_out, str):
            self._say(worked_out)
            return
        self._text.visible = False
        self._maps.layout.visible = True
        backdrop = backdrop_of(results.problem.geography)
        lacking = "has no draws" if results.final else "waiting for draws"
        panels = {
            field: Panel(
                backdrop,
                field,
                model.field.description if field in worked_out.pictures else lacking,
                is_approximate=results.is_approximate(field),
            )
            for field, model in results.problem.models.items()
        }
        self._maps.show(panels, worked_out)

    def fail(self, message: str) -> None:
        self._say(empty_state("The estimates cannot be shown", message))

    def _say(self, text: str) -> None:
        self._maps.layout.visible = False
        self._text.param.update(text=text, visible=True)

    def _section(self) -> str:
        return self.state.display.section if self.state.display.section in self._sections else _PARAMETERS


def _sections_of(problem: Problem) -> dict[str, str]:
    sections = {_PARAMETERS: "Parameters"}
    if effect_names(problem, mapped=False):
        sections[_EFFECTS] = "Effects"
    return sections | {_MAP_OF + name: _MAP_OF + name for name in effect_names(problem, mapped=True)}
