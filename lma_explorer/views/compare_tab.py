"""Cross-validation: the folds, the scores as they come in, the verdict, and where each model does better."""

from html import escape

import numpy as np
import panel as pn
import panel_material_ui as pmui

from lma_engine.problem import Problem
from lma_engine.results.comparison import Comparison
from lma_engine.results.folds import USUAL_FOLDS, Folds, sites_of
from lma_explorer.plots.backdrop import Backdrop
from lma_explorer.plots.calibration import pit_histogram
from lma_explorer.plots.maps import Frame, MapPlot
from lma_explorer.plots.palettes import FIELD_COLOURS
from lma_explorer.plots.tables import table
from lma_explorer.state import Draft, State
from lma_explorer.views.base import EQUAL_SHARE, MAP_HEIGHT, SELECT, Step, choose, column, html, row, set_height
from lma_explorer.wording import ERRORS_EXPLAINED, score_lines

_GROUPINGS = {"Single rows": "row", "Sites": "site", "Spatial blocks": "block"}
_FOLDS = "Folds"
_INVITATION = (
    "<h3>Which model predicts better?</h3><p>Each model is fitted again without each fold of rows, and is scored on "
    "how well it predicts them. The map shows the folds, which every model shares.</p>"
    '<p class="muted">Hold out spatial blocks to test predictions far from any data. '
    "It takes a few times as long as one fit.</p>"
)


class CompareTab(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.folds = self.bound(pmui.Select(label="Folds", **SELECT), "folds")
        self.by = self.bound(pmui.Select(label="Hold out", **SELECT), "by")
        self.start = pmui.Button(label="Cross-validate", variant="outlined", width=150, height=38, margin=(8, 0))
        self.start.on_click(lambda _: state.cross_validate())
        self.layer = pmui.Select(label="Map", options=[_FOLDS], **SELECT)
        self.map, self.results = column(css_classes=["compare-map"]), html(css_classes=["comparison"])
        set_height(self.map, f"calc({MAP_HEIGHT} - 10px)")
        left = column(row(self.folds, self.by, self.start, gap=8), self.results, styles=EQUAL_SHARE)
        self.layout = row(left, column(self.layer, self.map, styles=EQUAL_SHARE), gap=24)
        self._plot: MapPlot | None = None
        self._comparison: Comparison | None = None
        self._mapped: object = None
        self._text = ""

    def show(self, draft: Draft) -> None:
        columns = draft.table.columns
        counts = {str(count): count for count in (2, 5, 10, 20)}
        folds = draft.arguments.get("folds") or (len(draft.folds) if draft.folds else USUAL_FOLDS)
        choose(self.folds, counts | {f"As in {name}": name for name in columns}, folds)
        by = draft.arguments.get("by") or (draft.folds.by if draft.folds else "row")
        choose(
            self.by, _GROUPINGS | {f"Groups of {name}": name for name in columns if name not in _GROUPINGS.values()}, by
        )

    def refresh(self) -> None:
        super().refresh()
        draft, job = self.state.draft, self.state.run.folds_job if self.state.run else None
        busy_elsewhere = self.state.running and (self.state.outdated or bool(job and job.running))
        self.start.disabled = busy_elsewhere or (draft.folds is None and not self.state.busy)
        comparison = job.comparison if job and job.comparison.scored else None
        progress = ""
        if job and job.running:
            step = (
                "Fitting all rows first"
                if job.fit.running
                else f"{len(job.comparison.scored)} of {len(job.folds)} folds are done"
            )
            progress = f'<p class="muted">{step}…</p>'
        if comparison is not self._comparison:
            self._offer_layers(comparison)
            self._comparison, self._text = comparison, _results(comparison) if comparison else ""
        fault = f'<p class="caution" role="alert">{escape(draft.folds_error)}</p>' * bool(draft.folds_error)
        self.results.object = fault + progress + (self._text if comparison else _INVITATION)
        if (wanted := (self.layer.value, draft, comparison)) != self._mapped:
            self._mapped = wanted
            if comparison and self.layer.value != _FOLDS:
                self._map_difference(comparison, self.layer.value)
            elif draft.problem and draft.folds:
                self._map_folds(draft.problem, draft.folds)
            self.map.visible = self.layer.value != _FOLDS or draft.folds is not None

    def _offer_layers(self, comparison: Comparison | None) -> None:
        models = comparison.problem.models if comparison else {}
        pairs = comparison.differences if comparison else []
        layers: dict[str, object] = {
            f"Where the {models[pair.second].field.label} gains on the {models[pair.first].field.label}": position
            for position, pair in enumerate(pairs)
        }
        keeps_choice = self._comparison is not None and self.layer.value in (*layers.values(), _FOLDS)
        choose(self.layer, layers | {_FOLDS: _FOLDS}, self.layer.value if keeps_choice else 0 if layers else _FOLDS)

    def _plot_for(self, problem: Problem) -> MapPlot:
        if self._plot is None or self._plot.backdrop.geography is not problem.geography:
            backdrop = Backdrop(problem.geography)
            self._plot = MapPlot(backdrop, Frame(backdrop.bounds), "compare")
            self.map.objects = [pn.pane.Bokeh(self._plot.figure, sizing_mode="stretch_both", margin=0)]
        return self._plot

    def _map_folds(self, problem: Problem, folds: Folds) -> None:
        plot, held = self._plot_for(problem), np.flatnonzero(folds.fold_of >= 0)
        first = held[np.unique(sites_of(problem)[held], return_index=True)[1]]
        plot.show_rows(problem.dataset.kept[first], (folds.fold_of[first] + 1).astype(float))
        plot.frame.categorise(len(folds))
        plot.legend.title = "Fold" if len(first) == len(held) or folds.by != "row" else "Fold of each place's first row"

    def _map_difference(self, comparison: Comparison, position: int) -> None:
        plot, pair = self._plot_for(comparison.problem), comparison.differences[position]
        models = comparison.problem.models
        gains = comparison.rows[pair.first]["log_score"] - comparison.rows[pair.second]["log_score"]
        shown = plot.show_rows(comparison.problem.dataset.kept[gains.index], gains.to_numpy())
        plot.frame.diverge(float(np.nanmax(np.abs(shown))) or 1.0)
        first, second = (models[field].field.label for field in (pair.first, pair.second))
        plot.legend.title = f"Log score gained: blue for the {first}, red for the {second}"


def _results(comparison: Comparison) -> str:
    headings, *lines = score_lines(comparison)
    histograms = "".join(
        f'<div style="flex: 1"><span class="small">{model.field.label}</span>'
        f"{pit_histogram(comparison.totals(field)['pit'], FIELD_COLOURS[field])}</div>"
        for field, model in comparison.problem.models.items()
    )
    finding, _, detail = comparison.verdict.partition(": ")
    verdict = f"<b>{escape(finding)}:</b> {escape(detail)}" if detail else escape(finding)
    return (
        f'<p style="font-size: 14px">{verdict}</p><div class="scroll">{table(headings, lines, "labelled")}</div>'
        f'<p class="muted small">{escape(str(comparison.folds))}. Lower is better, but for coverage. '
        f"{ERRORS_EXPLAINED}</p>"
        f'<div style="display: flex; gap: 16px">{histograms}</div>'
        '<p class="muted small">Calibration (PIT). Flat is right; a U is too sure; a hump is too cautious.</p>'
        + "".join(f'<p class="caution small">{escape(caution)}</p>' for caution in comparison.cautions)
    )
