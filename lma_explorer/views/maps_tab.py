"""The answer, and the models' maps side by side, in each layer."""

from html import escape

import numpy as np
import param

from lma_engine.arrays import Ints
from lma_engine.model.fields import FIELDS
from lma_explorer.plots.backdrop import Backdrop, backdrop_of
from lma_explorer.plots.layers import DIFFERENCE, DIFFERENCE_ABOUT, LAYERS, Painting, paint, with_fields
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import empty_state
from lma_explorer.plots.palettes import SPACINGS, Spacing
from lma_explorer.plots.sketch import Marks
from lma_explorer.plots.spike_table import bounds_around
from lma_explorer.state.visitor import State
from lma_explorer.views.answer_panel import AnswerPanel
from lma_explorer.views.base import EQUAL_SHARE, column, row, toolbar
from lma_explorer.views.controls import choice_row, select
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.reading_controls import IN_A_LINE, ReadingControls
from lma_explorer.views.results_tab import Results, ResultsTab

_SHOWN = ("field", "sd", "fitted", "exceedance", "residuals")
_NUMBERED = 3  # of the likely spikes
_ABOVE = 102  # pixels: two lines of controls, and one of text
_WRAPPING = {"& .MuiToggleButtonGroup-root": {"flexWrap": "wrap"}}


class MapsTab(ResultsTab[tuple[Backdrop, str, Painting]]):
    layer = param.Selector[str](label="Layer")
    spacing = param.Selector[str](label="Colours", objects={name.capitalize(): name for name in SPACINGS})

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._rings = dict[str, Marks]()
        self._ringed: object = None
        self._maps = MapRow(state, "", _ABOVE, self._equip)
        self._answer = AnswerPanel(state, self._zoom_to_spike)
        self._reading = reading = ReadingControls(state)
        self._buttons = MapButtons(state, lambda: self._maps.first)
        self._about = self.markup(min_height=20)
        self._spacings = self.control("spacing", select, self._choose_spacing, width=110, **IN_A_LINE)
        layers = self.control("layer", choice_row, self.setter("layer"), sx=_WRAPPING)
        maps = column(
            toolbar(layers, self.sign),
            toolbar(
                reading.threshold_box,
                reading.units_box,
                self._spacings,
                None,
                self._buttons.layout,
                margin=(6, 0, 2, 0),
            ),
            self._about,
            self._maps.layout,
            styles=EQUAL_SHARE,
        )
        self.layout = row(self._answer.layout, maps, gap=16, stacks=True)
        self._note = ""

    def refresh(self) -> None:
        super().refresh()
        self._maps.follow_zoom()
        self._answer.refresh()
        self._ring_spikes()
        self._buttons.refresh()
        layer = self._layer()
        self.offer("layer", {label: name for name, label in self._layers().items()}, layer)
        is_chance = layer == "exceedance"
        self._reading.refresh(with_units=is_chance or layer == "fitted", with_threshold=is_chance)
        self._spacings.visible = not is_chance
        note = self._note * is_chance
        about = escape(note or (DIFFERENCE_ABOUT if layer == DIFFERENCE else LAYERS[layer].about))
        kind = 'role="status" class="caution small"' if note else 'class="muted small one-line"'
        self._about.text = f'<div {kind} title="{about}">{about}</div>'

    def selection(self) -> object:
        display = self.state.display
        return self._layer(), display.scale, display.threshold, display.spacings.get(self._layer()), display.base_map

    def work_out(self, results: Results) -> tuple[Backdrop, str, Painting]:
        display, problem = results.display, results.problem
        layer, backdrop = self._layer(), backdrop_of(problem.geography)
        if backdrop.mesh and not self._maps.plots:
            backdrop.raster()
        choices = display.threshold_in(problem), display.units(problem).scale, display.spacings.get(layer)
        return backdrop, layer, paint(layer, with_fields(results.posteriors), *choices)

    def draw(self, results: Results, worked_out: tuple[Backdrop, str, Painting]) -> None:
        backdrop, layer, painting = worked_out
        self._note = painting.note
        self.put(spacing=self.state.display.spacings.get(layer, painting.scale.spacing))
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

    def clear(self) -> None:
        self._note = ""
        self._maps.wait()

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

    def _choose_spacing(self, spacing: Spacing) -> None:
        display = self.state.display
        display.spacings = display.spacings | {self._layer(): spacing}
