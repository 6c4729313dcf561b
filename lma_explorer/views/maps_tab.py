"""The models' maps side by side, with one view and one colour scale."""

from typing import Any

import numpy as np
import panel as pn

from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import spike_table
from lma_engine.runs.job import Job
from lma_engine.sampling.tally import SPIKE_THRESHOLD
from lma_explorer.plots.backdrop import Backdrop
from lma_explorer.plots.maps import Frame, MapPlot
from lma_explorer.plots.tables import table
from lma_explorer.state import State
from lma_explorer.views.base import EQUAL_SHARE, MAP_HEIGHT, column, html, row, set_height
from lma_explorer.views.results_tab import ResultsTab, heading

LAYERS = {
    "Field": "What the covariates leave unexplained: the posterior mean of the field, about its own average.",
    "Uncertainty": "The posterior sd of the field. It is lowest where the data say most.",
    "Spikes": "The noise that drives the field, in Gaussian sds. A GRF expects |z| above 3 at only 0.3% of places.",
}
_SPIKES_LISTED = 4
_LEAST_SPIKE_DRAWN = 0.5
_TABLE_HEIGHT = 140


class MapsTab(ResultsTab):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layer = next(iter(LAYERS))
        self.caption, self.maps = html(margin=(6, 0, 0, 0)), row(gap=16)
        self.layout = column(self.maps, self.caption)

    def selection(self) -> object:
        return self.layer

    def build(self, job: Job) -> None:
        self.backdrop = Backdrop(job.problem.geography)
        self.frame = Frame(self.backdrop.bounds)
        fields = [model.field for model in job.problem.models.values() if model.field.spatial]
        self.plots = {field.name: MapPlot(self.backdrop, self.frame, field.name) for field in fields}
        self.tables = {field.name: html(height=_TABLE_HEIGHT, css_classes=[f"{field.name}-spikes"]) for field in fields}
        self.boxes = []
        for name, plot in self.plots.items():
            if self.backdrop.mesh:
                plot.show_sites()
                plot.show_outline()
            elif self.backdrop.shapes is None:
                plot.show_wires()
            self.boxes.append(
                column(pn.pane.Bokeh(plot.figure, sizing_mode="stretch_both", margin=0), css_classes=[f"{name}-map"])
            )
        self.maps.objects = [
            column(html(heading(field)), box, self.tables[field.name], styles=EQUAL_SHARE)
            for field, box in zip(fields, self.boxes, strict=True)
        ]

    def draw(self, posteriors: dict[str, Posterior], final: bool) -> None:
        spikes = self.layer == "Spikes"
        caption = LAYERS[self.layer] if self.plots else "A model with no field has no map. See its estimates."
        self.caption.object = f'<p class="muted">{caption}</p>'
        for box, listed in zip(self.boxes, self.tables.values(), strict=True):
            set_height(box, f"max(calc({MAP_HEIGHT} - {_TABLE_HEIGHT}px), 290px)" if spikes else MAP_HEIGHT)
            listed.visible = spikes
        started = {field: posteriors[field] for field in self.plots if posteriors[field].started}
        if started:
            (self._draw_spikes if spikes else self._draw_field)(started)

    def _draw_field(self, posteriors: dict[str, Posterior]) -> None:
        is_sd = self.layer == "Uncertainty"
        values = {field: posterior.field[is_sd] for field, posterior in posteriors.items()}
        # An island can be so uncertain that it would take the whole scale.
        scaled = self.backdrop.shown_nodes & self.backdrop.linked_nodes
        shown = np.concatenate([each[scaled if scaled.any() else slice(None)] for each in values.values()])
        if is_sd:
            self.frame.ascend(0.0, float(shown.max()))
        else:
            self.frame.diverge(float(np.abs(shown).max()) or 1.0)
        for field, posterior in posteriors.items():
            data = posterior.problem.dataset
            scale = (
                f"in units of {data.response_name}"
                if data.family.link == "identity"
                else f"on the {data.family.link} scale"
            )
            self.plots[field].legend.title = f"{'Sd of the field' if is_sd else 'Field'}, {scale}"
            self.plots[field].show_nodes(values[field])
            self.plots[field].clear_marks()

    def _draw_spikes(self, posteriors: dict[str, Posterior]) -> None:
        reach = max(SPIKE_THRESHOLD, *(np.abs(posterior.spikes[0]).max(initial=0) for posterior in posteriors.values()))
        self.frame.diverge(float(reach))
        for field, posterior in posteriors.items():
            plot, (z, beyond), points = self.plots[field], posterior.spikes, posterior.spike_positions
            plot.legend.title = "Spike z"
            sites = posterior.model.operator.sites
            on_areas = (
                not self.backdrop.mesh and len(sites) == len(self.backdrop.nodes) and (sites[:, 0] == sites[:, 1]).all()
            )
            plot.show_nodes(z[np.argsort(sites[:, 0])] if on_areas else None)
            if not len(sites):
                self.tables[field].object = '<p class="muted">An odd α has no driving noise, and so no spikes.</p>'
                continue
            if not on_areas:
                order = np.argsort(np.abs(z))
                order = order[np.abs(z[order]) > _LEAST_SPIKE_DRAWN]
                labels = [f"z = {z[i]:.1f}, P(|z| > 3) = {beyond[i]:.2f}" for i in order]
                plot.show_marks(points[order], z[order], 22 * np.sqrt(np.abs(z[order]) / reach), labels)
            strongest = spike_table(posterior, _SPIKES_LISTED)
            plot.show_ranks(points[strongest.index[strongest["z"].abs() > strongest["z"].abs().max() / 2]])
            lines = [
                [f"{rank}. {_place(spike)}", f"{spike['z']:.1f}", f"{spike['p_beyond_3']:.2f}"]
                for rank, spike in enumerate(strongest.to_dict("records"), 1)
            ]
            self.tables[field].object = table(["Strongest spikes", "z", "P(|z| > 3)"], lines, "labelled")


def _place(spike: dict[Any, Any]) -> str:
    if "area" in spike:
        return str(spike["area"])
    near = "near" if spike["distance"] else "at"
    return f"{near.capitalize()} row {spike['nearest_row'] + 1} ({spike['x']:.7g}, {spike['y']:.7g})"
