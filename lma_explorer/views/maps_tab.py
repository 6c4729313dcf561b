"""The answer, and the models' maps side by side, in each layer."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from lma_engine.arrays import Ints
from lma_engine.model.fields import FIELDS
from lma_engine.results.layers import usual_threshold
from lma_explorer.plots.backdrop import Backdrop, backdrop_of
from lma_explorer.plots.layers import DIFFERENCE, DIFFERENCE_ABOUT, LAYERS, Painting, paint, with_fields
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import choices, empty_state, line, text_box
from lma_explorer.plots.sketch import Marks
from lma_explorer.plots.spike_table import bounds_around
from lma_explorer.state.visitor import State
from lma_explorer.views.answer_panel import AnswerPanel
from lma_explorer.views.base import EQUAL_SHARE, column, row
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.map_tools import base_map_switch, map_actions, zoom_buttons
from lma_explorer.views.results_tab import Results, ResultsTab

_SHOWN = ("field", "sd", "fitted", "exceedance", "residuals")
_NUMBERED = 3  # of the likely spikes


class MapsTab(ResultsTab[tuple[Backdrop, str, Painting]]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "layer": self.setter("layer"),
            "threshold": self._set_threshold,
            **map_actions(state, lambda: self._maps.first),
        }
        self._bar = self.markup(actions, height=62)
        self._rings = dict[str, Marks]()
        self._ringed: object = None
        self._maps = MapRow(state, "", 62, self._equip)
        self._answer = AnswerPanel(state, self._zoom_to_spike)
        self.layout = row(self._answer.layout, column(self._bar, self._maps.layout, styles=EQUAL_SHARE), gap=16)
        self._usual: tuple[object, float] = (None, 0.0)

    def refresh(self) -> None:
        super().refresh()
        self._maps.follow_zoom()
        self._answer.refresh()
        self._ring_spikes()
        layer = self._layer()
        parts = []
        if layer == "exceedance":
            parts.append(
                f"<label>above {text_box('Threshold', 'threshold', f'{self._threshold():g}', 'size=8')}</label>"
            )
        about = DIFFERENCE_ABOUT if layer == DIFFERENCE else LAYERS[layer].about
        parts.append(f'<span class="muted cut grow" title="{about}">{about}</span>')
        parts.append(base_map_switch(self.state, self._maps.first) or " ")
        layers = choices("Layer", "layer", self._layers(), layer)
        self._bar.text = line(layers, "", zoom_buttons(self._maps.first)) + line(*parts, style="height: 34px")

    def selection(self) -> object:
        return self._layer(), self._threshold(), self.state.display.base_map

    def work_out(self, results: Results) -> tuple[Backdrop, str, Painting]:
        layer, backdrop = self._layer(), backdrop_of(results.problem.geography)
        if backdrop.mesh and not self._maps.plots:
            backdrop.raster()
        return backdrop, layer, paint(layer, with_fields(results.posteriors), self._threshold())

    def draw(self, results: Results, worked_out: tuple[Backdrop, str, Painting]) -> None:
        backdrop, layer, painting = worked_out
        fields = [field for field in results.posteriors if FIELDS[field].spatial]
        panels = {}
        for field in fields:
            caption = (
                FIELDS[field].description
                if field in painting.pictures
                else "waiting for draws"
                if not results.final
                else "has no draws"
            )
            title = f"{FIELDS[field].label} − {FIELDS[fields[0]].label}" * (layer == DIFFERENCE)
            is_approximate = results.is_approximate(field) or (bool(title) and results.is_approximate(fields[0]))
            panels[field] = Panel(backdrop, field, "" if title else caption, title, is_approximate)
        self._maps.show(panels, painting, hidden=tuple(fields[:1]) if layer == DIFFERENCE else ())

    def fail(self, message: str) -> None:
        self._maps.say(empty_state("This layer cannot be drawn", message))

    def _equip(self, field: str, plot: MapPlot) -> None:
        self._rings[field] = Marks(plot, "likely spikes", 18)

    def _spike_nodes(self) -> Ints:
        """Return the nodes of each likely spike, if the answer is of the maps that are up."""
        answer = self._answer.answer
        plot = self._maps.first
        if answer and plot and answer.spikes is not None and answer.second.problem.geography is plot.backdrop.geography:
            return answer.second.model.operator.spike_nodes[answer.spikes.index.to_numpy()]
        return np.zeros((0, 2), np.int64)

    def _ring_spikes(self) -> None:
        is_on = self.state.display.rings_spikes
        ringed = (self._answer.answer, is_on, [(plot, plot.backdrop) for plot in self._maps.plots.values()])
        if ringed != self._ringed:
            self._ringed = ringed
            nodes = self._spike_nodes()[: None if is_on else 0]
            labels = [str(rank) if rank <= _NUMBERED else "" for rank in range(1, len(nodes) + 1)]
            for field, plot in self._maps.plots.items():
                self._rings[field].set(plot.backdrop.nodes[nodes].mean(axis=1), labels)

    def _zoom_to_spike(self, position: int) -> None:
        nodes = self._spike_nodes()
        if (plot := self._maps.first) and position < len(nodes):
            self.state.display.rings_spikes = True
            plot.frame.zoom_to(bounds_around(plot.backdrop, nodes[position]))

    def _layers(self) -> dict[str, str]:
        run = self.state.runs.shown
        labels = [model.field.label for model in (run.problem.models.values() if run else ()) if model.field.spatial]
        difference = (
            {DIFFERENCE: f"{labels[1]} − {labels[0]}" if len(labels) == 2 else "Differences"} if len(labels) > 1 else {}
        )
        return {name: LAYERS[name].label for name in _SHOWN} | difference

    def _layer(self) -> str:
        return self.state.display.layer if self.state.display.layer in self._layers() else _SHOWN[0]

    def _threshold(self) -> float:
        if (run := self.state.runs.shown) and self._usual[0] is not run.problem:
            self._usual = run.problem, usual_threshold(run.problem)
        return self._usual[1] if self.state.display.threshold is None else self.state.display.threshold

    def _set_threshold(self, text: str) -> None:
        """An empty box goes back to the usual threshold."""
        value = math.nan
        with contextlib.suppress(ValueError):
            value = float(text.replace("−", "-"))
        self.state.refusal = (
            ""
            if math.isfinite(value) or not text.strip()
            else f"The threshold must be a number, such as 2.5, and not {text!r}."
        )
        if not self.state.refusal:
            self.state.display.threshold = value if text.strip() else None
