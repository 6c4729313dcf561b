"""What each covariate and term does: ratios in a table, curves and dot plots, and maps of slopes that vary."""

from typing import NamedTuple

import pandas as pd
import param

from lma_engine.preparation.problem import Problem
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.contrast_table import ContrastTable
from lma_explorer.plots.effects import QUANTILES, effect_names, paint_effect
from lma_explorer.plots.layers import Painting
from lma_explorer.plots.markup import empty_state, waiting
from lma_explorer.plots.sections import charts_section
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column, toolbar
from lma_explorer.views.controls import choice_row, select
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.reading_controls import IN_A_LINE
from lma_explorer.views.results_tab import Results, ResultsTab, with_tools
from lma_explorer.views.table import TableTools

_CHARTS = ""  # every other section is a mapped effect's name
_BAR_HEIGHT = 50


class Charts(NamedTuple):
    text: str
    contrasts: pd.DataFrame


def has_effects(state: State) -> bool:
    run = state.runs.shown
    return run is None or bool(run.problem.dataset.covariate_names or run.problem.terms)


class EffectsTab(ResultsTab[Charts | Painting]):
    section = param.Selector[str](label="Show")
    quantile = param.Selector[str](label="Quantile", objects={v: k for k, v in QUANTILES.items()}, default="median")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._maps = MapRow(state, "effect ", less=_BAR_HEIGHT)
        self._maps.layout.visible = False
        self._buttons = MapButtons(state, lambda: self._maps.first)
        self._sections = self.control("section", select, width=260, **IN_A_LINE)
        self._quantiles = self.control("quantile", choice_row)
        self._bar = toolbar(self._sections, self._quantiles, self.sign, None, self._buttons.layout, margin=(0, 0, 6, 0))
        self._contrasts = pd.DataFrame()
        self._tools = TableTools("ratios", lambda: self._contrasts).layout
        self._text = self.markup(text=waiting("Summarising"), css_classes=["effect-charts"])
        self.layout = column(self._bar, with_tools(self._text, self._tools), self._maps.layout)
        self._problem: Problem | None = None

    def refresh(self) -> None:
        if (run := self.state.runs.shown) and run.problem is not self._problem:
            self._problem = run.problem
            mapped = effect_names(run.problem, mapped=True)
            sections = {"Table and charts": _CHARTS} | {f"Map of {name}": name for name in mapped}
            self.offer("section", sections, self.section if self.section in mapped else _CHARTS)
            self._bar.visible = bool(mapped)
        super().refresh()
        self._maps.follow_zoom()
        self._buttons.refresh()
        self._quantiles.visible = self._buttons.layout.visible = self.section != _CHARTS

    def selection(self) -> object:
        return self.section, self.quantile, self.state.display.base_map

    def work_out(self, results: Results) -> Charts | Painting:
        problem, posteriors = results.problem, results.posteriors
        if not any(posterior.draws_per_chain for posterior in posteriors.values()):
            text = empty_state("There are no draws yet", "The effects appear when the warm-up has ended.")
            return Charts(text, pd.DataFrame())
        if (section := self.section) in effect_names(problem, mapped=True):
            return paint_effect(problem, posteriors, section)[self.quantile]
        contrasts = ContrastTable.of(problem, posteriors)
        text = contrasts.as_html() + charts_section(problem, posteriors)
        nothing = empty_state("There is no effect to draw", "No covariate varies apart from the others.")
        return Charts(text or nothing, contrasts.as_frame())

    def draw(self, results: Results, worked_out: Charts | Painting) -> None:
        if isinstance(worked_out, Charts):
            self._say(*worked_out)
            return
        self._text.visible = self._tools.visible = False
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

    def clear(self) -> None:
        self._say(waiting("Summarising"), pd.DataFrame())

    def fail(self, message: str) -> None:
        self._say(empty_state("The effects cannot be shown", message), pd.DataFrame())

    def _say(self, text: str, contrasts: pd.DataFrame) -> None:
        self._contrasts = contrasts
        self._tools.visible = not contrasts.empty
        self._maps.layout.visible = False
        self._text.param.update(text=text, visible=True)
