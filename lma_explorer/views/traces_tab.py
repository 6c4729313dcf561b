"""The models' traces side by side."""

from typing import Any

import panel as pn
from bokeh.layouts import column as stacked
from bokeh.models import Div

from lma_engine.results.posterior import Posterior
from lma_engine.runs.job import Job
from lma_explorer.plots.palettes import MUTED
from lma_explorer.plots.traces import HEIGHT, TracePlots
from lma_explorer.state import State
from lma_explorer.views.base import EQUAL_SHARE, column, html, row
from lma_explorer.views.results_tab import ResultsTab, heading
from lma_explorer.wording import PARAMETER_LABELS

_MOST_COEFFICIENTS = 5


class TracesTab(ResultsTab):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.caption, self.columns = html(), row(gap=16)
        self.layout = column(self.caption, self.columns)

    def build(self, job: Job) -> None:
        posteriors = {field: job.posterior(field) for field in job.problem.models}
        varying = {p.names[position] for p in posteriors.values() for position in p.varying}
        # The paper's parameters say the same again, and are in the estimates.
        repeats = {"xi", "lambda", "tau"} | ({"kappa"} if "range" in varying else set())
        names = [name for name in PARAMETER_LABELS if name in varying - repeats]
        names += next(iter(posteriors.values())).coefficients[:_MOST_COEFFICIENTS]
        self.plots = {field: TracePlots(posterior, names) for field, posterior in posteriors.items()}
        columns = []
        for field, plots in self.plots.items():
            model = job.problem.models[field]
            figures: list[Any] = [plots.figures.get(name) or _absent(name) for name in names]
            stack = pn.pane.Bokeh(stacked(figures, sizing_mode="stretch_width"), sizing_mode="stretch_width", margin=0)
            columns.append(column(html(heading(model.field)), stack, styles=EQUAL_SHARE))
        self.columns.objects = columns

    def draw(self, posteriors: dict[str, Posterior], final: bool) -> None:
        warming = not all(posterior.draws_per_chain for posterior in posteriors.values())
        self.caption.object = (
            '<p class="muted">A colour for each chain. Settled chains overlap, and look like noise around one level.'
            f"{' The warm-up is shown until it ends.' * warming}</p>"
        )
        for field, posterior in posteriors.items():
            self.plots[field].update(posterior)


def _absent(name: str) -> Div:
    style = {"color": MUTED, "display": "flex", "align-items": "center", "justify-content": "center"}
    return Div(text=f"This model has no {name}.", height=HEIGHT, margin=0, sizing_mode="stretch_width", styles=style)
