"""Cross-validation: the folds, the scores as they come in, the verdict, and where each model does better."""

import param

from lma_engine.results.comparison import Comparison
from lma_engine.results.folds import USUAL_FOLDS, Folds
from lma_engine.results.unseen_levels import unseen_level_notes
from lma_explorer.plain_words import in_plain_words
from lma_explorer.plots.fold_layers import paint_folds, paint_gains
from lma_explorer.plots.markup import SPINNER, folded_cautions, paragraph
from lma_explorer.plots.sections import comparison_section
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, View, column, row, toolbar
from lma_explorer.views.controls import select
from lma_explorer.views.map_box import DraftMap
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.reading_controls import IN_A_LINE

_GROUPINGS = {"Single rows": "row", "Sites": "site", "Spatial blocks": "block"}
_ABOVE = 50  # pixels
_FOLDS = "folds"
_INVITATION = (
    '<h3 style="margin-top: 10px">Which model predicts better?</h3><p>Each model is fitted again without each fold of '
    "rows, and is scored on how well it predicts them. The map shows the folds, which every model shares.</p>"
    '<p class="muted">Hold out spatial blocks to test predictions far from any data. '
    "It takes a few times as long as one fit.</p>"
)


class CompareTab(View):
    folds = param.Selector[int | str](label="Folds")
    by = param.Selector[str](label="Hold out")
    layer = param.Selector[str](label="Map")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._results = self.markup(css_classes=["comparison"])
        self._map = DraftMap(state, "compare", _ABOVE, lambda plot: None, whole=False)
        self._buttons = MapButtons(state, lambda: self._map.plot)
        self._start = self.button("Cross-validate", state.cross_validate, variant="contained")
        self._layers = self.control("layer", select, self._choose_layer, width=190, **IN_A_LINE)
        settings = toolbar(
            self.control("folds", select, lambda folds: state.edit(folds=folds), width=120, **IN_A_LINE),
            self.control("by", select, lambda by: state.edit(by=by), width=150, **IN_A_LINE),
            self._start,
            min_height=_ABOVE,
        )
        map_bar = toolbar(self._layers, None, self._buttons.layout, min_height=_ABOVE)
        self.layout = row(
            column(settings, self._results, styles=EQUAL_SHARE),
            column(map_bar, self._map.box, styles=EQUAL_SHARE),
            gap=24,
            stacks=True,
        )
        self._layer = "0"
        self._scores: tuple[Comparison | None, str] = (None, "")
        self._fold_notes: tuple[Folds | None, list[str]] = (None, [])
        self._mapped: object = None

    def refresh(self) -> None:
        draft, run = self.state.draft, self.state.runs.shown
        comparison = run.comparison if run else None
        if comparison is not self._scores[0]:
            self._scores = comparison, comparison_section(comparison) if comparison else ""
        if draft.folds is not self._fold_notes[0]:
            notes = unseen_level_notes(draft.problem, draft.folds) if draft.problem and draft.folds else []
            self._fold_notes = draft.folds, list(map(in_plain_words, notes))
        body = paragraph(in_plain_words(draft.folds_error), "caution") + self._progress()
        # Once there are scores, they carry the same notes.
        body += self._scores[1] or _INVITATION + folded_cautions(self._fold_notes[1])
        self._results.text = f'<div class="tall scroll" style="--less: {_ABOVE}px; display: block">{body}</div>'
        self._show_settings(draft)
        self._draw_map(draft, comparison)

    def _show_settings(self, draft: Draft) -> None:
        state = self.state
        columns = draft.table.columns
        run = state.runs.shown
        folds = draft.arguments.get("folds") or (len(draft.folds) if draft.folds else USUAL_FOLDS)
        counts = sorted({2, 5, 10, 20} | ({folds} if isinstance(folds, int) else set()))
        groupings = _GROUPINGS | {f"Groups of {name}": name for name in columns if name not in _GROUPINGS.values()}
        if not state.busy:  # or a choice would jump back until its change had been made
            options = {f"{count} folds": count for count in counts} | {f"As in {name}": name for name in columns}
            self.offer("folds", options, folds)
            self.offer("by", groupings, draft.arguments.get("by") or (draft.folds.by if draft.folds else "row"))
        is_taken = state.runs.sampling and (state.outdated or bool(run and run.folds_job))
        self._start.disabled = is_taken or (draft.folds is None and not state.busy)

    def _progress(self) -> str:
        if (run := self.state.runs.shown) is None or (job := run.folds_job) is None or not job.running:
            return ""
        step = (
            "Fitting all rows first"
            if job.fit.running
            else f"{len(job.comparison.scored)} of {len(job.folds)} folds are done"
        )
        return f'<p class="muted" role="status">{SPINNER} {(run.executor and run.executor.obstacle) or step}…</p>'

    def _draw_map(self, draft: Draft, comparison: Comparison | None) -> None:
        pairs = {str(i): pair for i, pair in enumerate(comparison.differences)} if comparison else {}
        layer = self._layer if self._layer in pairs else _FOLDS
        problem = comparison.problem if comparison and layer != _FOLDS else draft.problem
        plot = self._map.follow(problem.geography if problem else draft.mapped)
        models = comparison.problem.models if comparison else {}
        labels = {
            f"{models[pair.second].field.label} against {models[pair.first].field.label}": key
            for key, pair in pairs.items()
        }
        self.offer("layer", labels | {"The folds": _FOLDS}, layer)
        self._layers.visible = bool(labels)
        self._buttons.refresh()
        if plot and problem and (mapped := (plot, layer, draft, comparison)) != self._mapped:
            self._mapped = mapped
            painting = (
                paint_gains(comparison, pairs[layer])
                if comparison and layer in pairs
                else draft.folds and paint_folds(problem, draft.folds)
            )
            plot.show_context()
            if painting:
                plot.show(painting.pictures["data"], painting.scale, painting.legend)

    def _choose_layer(self, layer: str) -> None:
        self._layer = layer
