"""A second file's rows, predicted: on the map, in a table, as a download, and scored where they have the response."""

from pathlib import Path

import numpy as np
import param

from lma_engine.errors import listing
from lma_engine.preparation.problem import Problem
from lma_engine.results.new_rows import NewRows, new_rows
from lma_engine.results.prediction import PREDICTION_SCALES
from lma_engine.results.units import units_of
from lma_engine.runs.storage.writing import as_csv
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import SPINNER, paragraph
from lma_explorer.plots.predictions import Predictions
from lma_explorer.plots.sketch import Marks
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, beside, column, row, tab_height, toolbar
from lma_explorer.views.controls import choice_row, download_button, text_box
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.views.reading_controls import IN_A_LINE, ReadingControls, chosen_model, number_in, refusal_of
from lma_explorer.views.results_tab import Results, ResultsTab
from lma_explorer.views.table import DataTable
from lma_explorer.views.uploader import uploader

_ABOVE = 50  # pixels
_BESIDE_THE_TABLE = 190
_DROP_ZONE = {"height": 120, "borderStyle": "dashed", "fontSize": 15}


class PredictionTab(ResultsTab[Predictions | str]):
    layer = param.Selector[str](label="Layer", objects={"Median": "median", "Chance": "chance"})
    # A new count is not on the maps' scale, which is per head, and so it has a threshold of its own.
    count = param.String(label="Count above")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._reading = reading = ReadingControls(state)
        self._maps = MapRow(state, "predicted ", _ABOVE, self._equip, shows_sites=False)
        self._buttons = MapButtons(state, lambda: self._maps.first)
        self._layers = self.control("layer", choice_row)
        self._count_box = self.control("count", text_box, self._type_count, width=120, **IN_A_LINE)
        self._words = self.markup()
        self._table = DataTable("predictions", self._mark, tab_height(_ABOVE + _BESIDE_THE_TABLE), digits=3)
        small = {"variant": "outlined", "size": "small", "sizing_mode": None, "width": None, "margin": 0}
        self._download = download_button("Download CSV", "predictions.csv", self._file)
        controls = toolbar(
            *(reading.threshold_box, self._count_box, reading.units_box, reading.model_row, self._layers, self.sign),
            None,
            uploader(state, "Another file", state.predict_file, align="center", **small),
            self._download,
            self._buttons.layout,
            margin=(0, 0, 6, 0),
        )
        details = beside(column(self._words, self._table.layout), "min(54%, 640px)")
        self._results = column(
            controls, row(column(self._maps.layout, styles=EQUAL_SHARE), details, gap=16, stacks=True), visible=False
        )
        self._invitation = self.markup(css_classes=["invitation"])
        self._drop_zone = uploader(state, "Drop a file here, or choose one", state.predict_file, sx=_DROP_ZONE)
        self._asking = column(self._invitation, self._drop_zone, max_width=560, align="center", margin=(24, 0))
        self.layout = column(self._asking, self._results)
        self._read: tuple[object, NewRows] | None = None
        self._found: tuple[Results, Predictions] | None = None
        self._drawn: object = None

    def refresh(self) -> None:
        super().refresh()
        if (run := self.state.runs.shown) is None:
            return
        is_count = _is_count(run.problem)
        self._reading.refresh(with_units=not is_count, with_threshold=not is_count)
        self._count_box.visible = is_count
        self._buttons.refresh()
        if self._found:
            results, found = self._found
            field = chosen_model(self.state.display, found.problem)
            field = field if field in found.tables else next(iter(found.tables))
            if (drawn := (found, field, self.layer, self.state.display.base_map)) != self._drawn:
                self._drawn = drawn
                self._show(found, field, results.is_approximate(field))
        elif self.is_behind and self.state.display.to_predict:
            self._invitation.text = f"<h3>{SPINNER} Predicting…</h3>"

    def selection(self) -> object:
        display = self.state.display
        return display.to_predict, display.scale, display.threshold, self._count_threshold()

    def work_out(self, results: Results) -> Predictions | str:
        display, problem = results.display, results.problem
        if display.to_predict is None:
            return _invitation(problem)
        drawn = {field: each for field, each in results.posteriors.items() if each.draws_per_chain}
        if not drawn:
            return "<h3>There are no draws yet</h3>" + paragraph("The rows are predicted when the warm-up has ended.")
        units = display.units(problem)
        units = units if units.scale in PREDICTION_SCALES else units_of(problem)
        threshold = self._count_threshold() if _is_count(problem) else display.threshold_in(problem)
        return Predictions.of(drawn, display.to_predict, self._rows(problem, display.to_predict), units, threshold)

    def draw(self, results: Results, worked_out: Predictions | str) -> None:
        if isinstance(worked_out, str):
            self._ask(worked_out)
        else:
            self._found = results, worked_out

    def clear(self) -> None:
        self._ask("")

    def fail(self, message: str) -> None:
        self._ask("<h3>This file cannot be predicted</h3>" + paragraph(message, "caution"))

    def _rows(self, problem: Problem, file: Path) -> NewRows:
        if self._read is None or self._read[0] != (problem.dataset, file):
            self._read = (problem.dataset, file), new_rows(problem, file)
        return self._read[1]

    def _ask(self, text: str) -> None:
        self._found = None
        self._invitation.text = text
        self._asking.visible = True
        self._results.visible = False

    def _show(self, found: Predictions, field: str, is_approximate: bool) -> None:
        self._asking.visible = False
        self._results.visible = True
        self._layers.visible = found.threshold is not None
        backdrop = backdrop_of(found.problem.geography)
        painting = found.painting_of(field, self.layer == "chance")
        self._maps.show({field: Panel(backdrop, field, "", is_approximate=is_approximate)}, painting)
        self._points = found.rows.rows.projection @ backdrop.nodes
        if plot := self._maps.first:
            plot.frame.include(np.r_[self._points.min(axis=0), self._points.max(axis=0)])
        self._ring.set(self._points[:0])
        self._words.text = found.as_html()
        self._table.show(found.table_of(field), "The intervals are of a new measurement.")

    def _equip(self, _: str, plot: MapPlot) -> None:
        self._ring = Marks(plot, "ring", 24)

    def _mark(self, position: int) -> None:
        self._ring.set(self._points[[position]])

    def _type_count(self, text: str) -> None:
        self.state.refusal = refusal_of(text)

    def _count_threshold(self) -> float | None:
        return number_in(self.count) if self.count.strip() and not refusal_of(self.count) else None

    def _file(self) -> bytes:
        return as_csv(self._found[1].as_file()) if self._found else b""


def _is_count(problem: Problem) -> bool:
    return problem.dataset.size_name is not None


def _invitation(problem: Problem) -> str:
    analysis = problem.analysis
    places = [name for name in (analysis.x, analysis.y) if name] or [analysis.id or "its geometry"]
    sizes = [name for each in problem.dataset.formula.sizes for name in each.variables.names]
    sizes += [name for name in (analysis.exposure, analysis.trials, *(analysis.strata or ())) if name]
    needed = listing(dict.fromkeys([*places, *problem.dataset.covariate_names, *sizes]), most=12)
    about = f"Each row needs {needed}. Rows that also have {problem.measured_response.name} are scored."
    return f"<h3>Predict the rows of another file</h3>{paragraph(about)}"
