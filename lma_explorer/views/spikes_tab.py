"""The spikes as maps, and as a ranked table that zooms them."""

from typing import NamedTuple

import numpy as np
import param

from lma_engine.model.fields import FIELDS
from lma_engine.sampling.tally import SPIKE_THRESHOLD
from lma_explorer.plots.backdrop import Backdrop, backdrop_of
from lma_explorer.plots.hot_spots import HOT_SPOT_OR_SPIKE
from lma_explorer.plots.layers import LAYERS, Painting, paint, with_fields
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import empty_state, paragraph
from lma_explorer.plots.sketch import Marks
from lma_explorer.plots.spike_table import Spike, bounds_around, ranked_spikes, spikes_as_frame, with_spikes
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, beside, column, row, tab_height, toolbar
from lma_explorer.views.controls import choice_row
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.results_tab import Results, ResultsTab
from lma_explorer.views.table import DataTable

_LAYERS = {"Size": "spikes", "Chance": "spike_chance", "Field": "field"}
_ABOVE = 84  # pixels
_LISTED = 12
_NUMBERED = 3


class Found(NamedTuple):
    backdrop: Backdrop
    painting: Painting
    spikes: list[Spike]


class SpikesTab(ResultsTab[Found]):
    layer = param.Selector[str](label="Layer", objects=_LAYERS)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._marks = dict[str, tuple[Marks, Marks]]()
        self._maps = MapRow(state, "spikes ", _ABOVE, self._equip, shows_mesh=True)
        self._buttons = MapButtons(state, lambda: self._maps.first)
        self._about = self.markup(min_height=44, margin=(6, 0, 0, 0))
        self._table = DataTable("spikes", self._zoom, tab_height(_ABOVE), digits=6)
        self.layout = column(
            toolbar(self.control("layer", choice_row), self.sign, None, self._buttons.layout),
            self._about,
            row(
                column(self._maps.layout, styles=EQUAL_SHARE),
                beside(self._table.layout, "max(380px, 28%)"),
                gap=16,
                stacks=True,
            ),
        )
        self._chosen = -1
        self._drawn: tuple[Results, Found] | None = None

    def refresh(self) -> None:
        super().refresh()
        self._maps.follow_zoom()
        self._buttons.refresh()
        self._about.text = paragraph(LAYERS[self.layer].about, "") + paragraph(HOT_SPOT_OR_SPIKE, "muted small")

    def selection(self) -> object:
        return self.layer, self.state.display.base_map

    def work_out(self, results: Results) -> Found:
        spiky = with_spikes(results.posteriors)
        painting = paint(self.layer, with_fields(results.posteriors), 0.0)
        return Found(backdrop_of(results.problem.geography), painting, ranked_spikes(spiky, _LISTED) if spiky else [])

    def draw(self, results: Results, worked_out: Found) -> None:
        if not any(len(model.operator.spike_nodes) for model in results.problem.models.values()):
            self._forget()
            self._maps.say(
                empty_state(
                    "These models have no spikes",
                    "Spikes are the noise that drives a field. "
                    "A model with no field has none, and nor has a field with an odd α.",
                )
            )
            return
        if self._drawn and self._drawn[0].problem.geography is not results.problem.geography:
            self._chosen = -1
        self._drawn = results, worked_out
        panels = {
            field: Panel(worked_out.backdrop, field, "", is_approximate=results.is_approximate(field))
            for field in results.posteriors
            if FIELDS[field].spatial
        }
        self._maps.show(panels, worked_out.painting)
        self._list(results, worked_out)

    def clear(self) -> None:
        self._forget()
        self._maps.wait()
        for marks in self._marks.values():
            for each in marks:
                each.set(np.zeros((0, 2)))

    def _forget(self) -> None:
        self._drawn = None
        self._chosen = -1
        self._table.layout.visible = False

    def fail(self, message: str) -> None:
        self._maps.say(empty_state("The spikes cannot be drawn", message))

    def _list(self, results: Results, found: Found) -> None:
        spiky = with_spikes(results.posteriors)
        self._table.layout.visible = bool(spiky)
        if not spiky:
            return
        spike_nodes = next(iter(spiky.values())).model.operator.spike_nodes
        strong = [max(map(abs, spike.z.values())) > SPIKE_THRESHOLD for spike in found.spikes]
        ranks = {spike.site: str(rank) for rank, spike in enumerate(found.spikes, 1)}
        numbered = [site for site, is_strong in zip(ranks, strong, strict=True) if is_strong][:_NUMBERED]
        numbered = list(ranks) if self._chosen >= 0 else numbered
        for field in self._maps.plots:
            numbers, ring = self._marks[field]
            numbers.set(found.backdrop.nodes[spike_nodes[numbered]].mean(axis=1), [ranks[site] for site in numbered])
            ring.set(found.backdrop.nodes[spike_nodes[[self._chosen] * (self._chosen >= 0)]].mean(axis=1))
        note = "Click one to zoom to it." if any(strong) else "None is beyond 3, as in a GRF."
        self._table.show(spikes_as_frame(found.spikes, spiky), note)

    def _equip(self, field: str, plot: MapPlot) -> None:
        self._marks[field] = Marks(plot, "numbers", 28, marker=None), Marks(plot, "ring", 28)

    def _zoom(self, position: int) -> None:
        if self._drawn is None or (plot := self._maps.first) is None:
            return
        results, found = self._drawn
        self._chosen = found.spikes[position].site
        spike_nodes = next(iter(with_spikes(results.posteriors).values())).model.operator.spike_nodes
        plot.frame.zoom_to(bounds_around(found.backdrop, spike_nodes[self._chosen]))
        self._list(results, found)
