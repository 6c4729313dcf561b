"""The spikes as maps, and as a ranked table that zooms them."""

from collections.abc import Callable
from typing import NamedTuple

from lma_engine.model.fields import FIELDS
from lma_engine.sampling.tally import SPIKE_THRESHOLD
from lma_explorer.plots.backdrop import Backdrop, backdrop_of
from lma_explorer.plots.layers import LAYERS, Painting, paint, with_fields
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import box, choices, empty_state, line, paragraph
from lma_explorer.plots.sketch import Marks
from lma_explorer.plots.spike_table import Spike, bounds_around, ranked_spikes, spikes_as_html, with_spikes
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, beside, column, row
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.map_tools import map_actions, map_tools
from lma_explorer.views.results_tab import Results, ResultsTab

_LAYERS = {"spikes": "Size", "spike_chance": "Chance", "field": "Field"}
_LISTED = 12
_NUMBERED = 3


class Found(NamedTuple):
    backdrop: Backdrop
    painting: Painting
    spikes: list[Spike]


class SpikesTab(ResultsTab[Found]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._layer = "spikes"
        self._chosen = -1
        self._marks = dict[str, tuple[Marks, Marks]]()
        actions: dict[str, Callable[..., object]] = {
            "layer": self._choose_layer,
            "spike": lambda site: self._zoom(int(site)),
            **map_actions(state, lambda: self._maps.first),
        }
        self._bar, self._table = self.markup(actions, height=62), self.markup(actions)
        self._maps = MapRow(state, "spikes ", 62, self._equip, shows_mesh=True)
        self.layout = row(
            column(self._bar, self._maps.layout, styles=EQUAL_SHARE), beside(self._table, "max(330px, 26%)"), gap=16
        )
        self._drawn: tuple[Results, Found] | None = None

    def refresh(self) -> None:
        super().refresh()
        self._maps.follow_zoom()
        about = LAYERS[self._layer].about
        self._bar.text = line(
            choices("Layer", "layer", _LAYERS, self._layer), "", map_tools(self.state, self._maps.first)
        ) + line(f'<span class="muted cut" title="{about}">{about}</span>', style="height: 32px")

    def selection(self) -> object:
        return self._layer, self.state.display.base_map

    def work_out(self, results: Results) -> Found:
        spiky = with_spikes(results.posteriors)
        painting = paint(self._layer, with_fields(results.posteriors), 0.0)
        return Found(backdrop_of(results.problem.geography), painting, ranked_spikes(spiky, _LISTED) if spiky else [])

    def draw(self, results: Results, worked_out: Found) -> None:
        if not any(len(model.operator.spike_nodes) for model in results.problem.models.values()):
            self._drawn, self._table.text = None, ""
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

    def fail(self, message: str) -> None:
        self._maps.say(empty_state("The spikes cannot be drawn", message))

    def _list(self, results: Results, found: Found) -> None:
        if not (spiky := with_spikes(results.posteriors)):
            self._table.text = paragraph("The spikes are ranked as soon as there are draws.")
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
        note = "Click one to zoom to it. Each is grouped with the neighbours that dip around it."
        note = (
            note
            if any(strong)
            else "None is beyond 3, so a Gaussian field could well have made them. Click one to zoom."
        )
        table = spikes_as_html(found.spikes, spiky, clickable=True, chosen=self._chosen)
        self._table.text = box(
            "tall", "<h3>The strongest spikes</h3>", paragraph(note, "muted small"), box("scroll", table)
        )

    def _equip(self, field: str, plot: MapPlot) -> None:
        self._marks[field] = Marks(plot, "numbers", 28, marker=None), Marks(plot, "ring", 28)

    def _choose_layer(self, layer: str) -> None:
        self._layer = layer if layer in _LAYERS else self._layer

    def _zoom(self, site: int) -> None:
        if self._drawn is None or (plot := self._maps.first) is None:
            return
        (results, found), self._chosen = self._drawn, site
        bounds = None
        if site >= 0:
            spike_nodes = next(iter(with_spikes(results.posteriors).values())).model.operator.spike_nodes
            bounds = bounds_around(found.backdrop, spike_nodes[site])
        plot.frame.zoom_to(bounds)
        self._list(results, found)
