"""Checks of each fit, once its chains have ended."""

from html import escape
from typing import Any

import panel as pn

from lma_engine.results.checks import Check, run_checks
from lma_engine.results.posterior import Posterior
from lma_engine.results.replicates import replicate
from lma_engine.runs.job import Job
from lma_explorer.plots.calibration import predictive_plot
from lma_explorer.plots.palettes import CAUTION, FIELD_COLOURS, GOOD
from lma_explorer.state import State
from lma_explorer.views.base import EQUAL_SHARE, column, html, row
from lma_explorer.views.results_tab import ResultsTab, heading


class ChecksTab(ResultsTab):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = row(gap=24)

    def build(self, job: Job) -> None:
        self.layout.objects = [html('<p class="muted">The checks are made when the chains have ended.</p>')]

    def draw(self, posteriors: dict[str, Posterior], final: bool) -> None:
        if final:
            self.layout.objects = [column(*_parts(posterior), styles=EQUAL_SHARE) for posterior in posteriors.values()]


def _parts(posterior: Posterior) -> list[Any]:
    field = posterior.model.field
    if not posterior.draws_per_chain:
        return [html(f'{heading(field)}<p class="muted">It stopped in warm-up, so there is nothing to check.</p>')]
    plot = predictive_plot(replicate(posterior), posterior.problem.dataset.response_name, FIELD_COLOURS[field.name])
    failures_first = sorted(run_checks(posterior), key=lambda check: check.passed)
    return [
        html(heading(field)),
        pn.pane.Bokeh(plot, sizing_mode="stretch_width", margin=0),
        html("".join(map(_line, failures_first)), margin=(10, 0)),
    ]


def _line(check: Check) -> str:
    colour, mark = (GOOD, "✓") if check.passed else (CAUTION, "Look:")
    return f'<p><b style="color: {colour}">{mark} {check.name}.</b> {escape(check.text)}</p>'
