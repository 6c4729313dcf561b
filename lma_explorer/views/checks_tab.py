"""Checks of each fit, once its chains have ended."""

from typing import Any

import panel as pn

from lma_engine.results.checks import Check, run_checks
from lma_engine.results.posterior import Posterior
from lma_engine.results.replicates import replicate
from lma_explorer.plots.calibration import predictive_plot
from lma_explorer.plots.markup import empty_state, heading, paragraph, waiting
from lma_explorer.plots.palettes import FIELD_COLOURS
from lma_explorer.plots.sections import checks_section
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, column, row
from lma_explorer.views.results_tab import Results, ResultsTab
from lma_explorer.web.components import Markup


class ChecksTab(ResultsTab[dict[str, list[Check]]]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._notice = self.markup(text=waiting("Checking"))
        self.layout = row(self._notice, gap=24)

    def work_out(self, results: Results) -> dict[str, list[Check]]:
        return {
            field: run_checks(each)
            for field, each in results.posteriors.items()
            if results.final and each.draws_per_chain
        }

    def draw(self, results: Results, worked_out: dict[str, list[Check]]) -> None:
        if not results.final:
            self._say(waiting("The checks are made when the chains have ended"))
            return
        self.layout.objects = [
            column(*_parts(posterior, worked_out.get(field)), styles=EQUAL_SHARE)
            for field, posterior in results.posteriors.items()
        ]

    def fail(self, message: str) -> None:
        self._say(empty_state("The checks cannot be made", message))

    def _say(self, text: str) -> None:
        self._notice.text, self.layout.objects = text, [self._notice]


def _parts(posterior: Posterior, checks: list[Check] | None) -> list[Any]:
    field = posterior.model.field
    if checks is None:
        return [Markup(heading(field) + paragraph("It stopped in warm-up, so there is nothing to check."))]
    plot = predictive_plot(replicate(posterior), posterior.problem.dataset.response_name, FIELD_COLOURS[field.name])
    return [
        Markup(heading(field, posterior.is_approximate)),
        pn.pane.Bokeh(plot, sizing_mode="stretch_width", margin=0),
        Markup(checks_section(checks), margin=(10, 0)),
    ]
