"""Coefficients and hyperparameters, model by model."""

from lma_engine.results.posterior import Posterior
from lma_engine.runs.job import Job
from lma_explorer.plots.tables import estimates
from lma_explorer.state import State
from lma_explorer.views.base import column, html
from lma_explorer.views.results_tab import ResultsTab


class EstimatesTab(ResultsTab):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.caption, self.table = html(), html(css_classes=["estimates"], max_width=1200)
        self.layout = column(self.caption, self.table)

    def build(self, job: Job) -> None:
        plane = job.problem.geography.places.plane
        unit = (
            plane.unit_name if plane.centre else f"{f'steps of {plane.unit:,g} ' * (plane.unit != 1)}coordinate units"
        )
        distances = f" The range is in {unit}." * (job.problem.geography.support == "points")
        self.caption.object = (
            f'<p class="muted">Posterior medians, with 95% intervals. The dashed line is zero.{distances}</p>'
        )

    def draw(self, posteriors: dict[str, Posterior], final: bool) -> None:
        self.table.object = f'<div class="scroll">{estimates(list(posteriors.values()), final)}</div>'
