"""The places that are likeliest to pass a threshold, as a map and as a ranked table that zooms it."""

import numpy as np

from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.hot_spots import HOT_SPOT_OR_SPIKE, HotSpots
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import empty_state, paragraph
from lma_explorer.plots.sketch import Marks
from lma_explorer.plots.spike_table import bounds_around
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, beside, column, row, tab_height, toolbar
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.reading_controls import ReadingControls, chosen_model
from lma_explorer.views.results_tab import Results, ResultsTab
from lma_explorer.views.table import DataTable

_NUMBERED = 5
_ABOVE = 98  # pixels: the controls, and two lines of text


class HotSpotsTab(ResultsTab[HotSpots | None]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._reading = reading = ReadingControls(state)
        self._maps = MapRow(state, "hot ", _ABOVE, self._equip, shows_sites=False)
        self._buttons = MapButtons(state, lambda: self._maps.first)
        self._words = self.markup(min_height=50, margin=(6, 0, 0, 0))
        self._table = DataTable("hot-spots", self._zoom, tab_height(_ABOVE), digits=3)
        self.layout = column(
            toolbar(reading.threshold_box, reading.units_box, reading.model_row, self.sign, None, self._buttons.layout),
            self._words,
            row(
                column(self._maps.layout, styles=EQUAL_SHARE),
                beside(self._table.layout, "min(58%, 680px)"),
                gap=16,
                stacks=True,
            ),
        )
        self._found: HotSpots | None = None

    def refresh(self) -> None:
        super().refresh()
        self._reading.refresh()
        self._buttons.refresh()

    def selection(self) -> object:
        display = self.state.display
        return display.model, display.scale, display.threshold, display.base_map

    def work_out(self, results: Results) -> HotSpots | None:
        display, problem = results.display, results.problem
        posterior = results.posteriors[chosen_model(display, problem)]
        if not posterior.draws_per_chain:
            return None
        return HotSpots.of(posterior, display.units(problem), display.threshold_in(problem))

    def draw(self, results: Results, worked_out: HotSpots | None) -> None:
        if worked_out is None:
            self._say(empty_state("There are no draws yet", "The places are ranked when the warm-up has ended."))
            return
        self._found = worked_out
        painting = worked_out.painting
        (field,) = painting.pictures
        backdrop = backdrop_of(results.problem.geography)
        self._maps.show({field: Panel(backdrop, field, "", is_approximate=results.is_approximate(field))}, painting)
        first = worked_out.rows[:_NUMBERED][worked_out.table["Chance"][:_NUMBERED] > 0.5]
        self._numbers.set(backdrop.row_points[first], [str(rank + 1) for rank in range(len(first))])
        finding = paragraph(painting.note, "caution") or paragraph(worked_out.summary, "")
        self._words.text = finding + paragraph(HOT_SPOT_OR_SPIKE, "muted small")
        self._table.layout.visible = True
        self._table.show(worked_out.table, "Click a place to zoom to it.")

    def clear(self) -> None:
        self._maps.wait()
        for marks in (self._numbers, self._ring) if self._maps.first else ():
            marks.set(np.zeros((0, 2)))
        self._forget()

    def fail(self, message: str) -> None:
        self._say(empty_state("The hot spots cannot be ranked", message))

    def _say(self, text: str) -> None:
        self._maps.say(text)
        self._forget()

    def _forget(self) -> None:
        self._found = None
        self._words.text = ""
        self._table.layout.visible = False

    def _equip(self, _: str, plot: MapPlot) -> None:
        self._numbers = Marks(plot, "numbers", 12, marker=None)
        self._ring = Marks(plot, "ring", 26)

    def _zoom(self, position: int) -> None:
        if self._found and (plot := self._maps.first):
            self._ring.set(plot.backdrop.row_points[self._found.rows[[position]]])
            plot.frame.zoom_to(bounds_around(plot.backdrop, self._found.nodes[[position]]))
