"""Cross-validation: the folds, the scores as they come in, the verdict, and where each model does better."""

from collections.abc import Callable

from lma_engine.results.comparison import Comparison
from lma_engine.results.folds import USUAL_FOLDS, Folds
from lma_engine.results.unseen_levels import unseen_level_notes
from lma_explorer.plots.fold_layers import paint_folds, paint_gains
from lma_explorer.plots.markup import SPINNER, button, choices, drop_down, folded_cautions, line, paragraph
from lma_explorer.plots.sections import comparison_section
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, View, column, row
from lma_explorer.views.map_box import DraftMap
from lma_explorer.views.map_tools import map_actions, map_tools

_GROUPINGS = {"row": "single rows", "site": "sites", "block": "spatial blocks"}
_FOLDS = "folds"
_INVITATION = (
    '<h3 style="margin-top: 10px">Which model predicts better?</h3><p>Each model is fitted again without each fold of '
    "rows, and is scored on how well it predicts them. The map shows the folds, which every model shares.</p>"
    '<p class="muted">Hold out spatial blocks to test predictions far from any data. '
    "It takes a few times as long as one fit.</p>"
)


class CompareTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        actions: dict[str, Callable[..., object]] = {
            "folds": lambda text: state.edit(folds=int(text) if text.isdecimal() else text.removeprefix("column ")),
            "by": lambda by: state.edit(by=by),
            "start": lambda _: state.cross_validate(),
            "layer": self._choose_layer,
            **map_actions(state, lambda: self._map.plot),
        }
        self._results = self.markup(actions, css_classes=["comparison"])
        self._bar = self.markup(actions, height=36)
        self._map = DraftMap(state, "compare", 36, lambda plot: None, whole=False)
        self.layout = row(
            column(self._results, styles=EQUAL_SHARE), column(self._bar, self._map.box, styles=EQUAL_SHARE), gap=24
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
            self._fold_notes = draft.folds, notes
        body = paragraph(draft.folds_error, "caution") + self._progress()
        # Once there are scores, they carry the same notes.
        body += self._scores[1] or _INVITATION + folded_cautions(self._fold_notes[1])
        self._results.text = (
            f'<div class="tall">{self._controls(draft)}<div class="scroll" style="margin-top: 8px">{body}</div></div>'
        )
        self._draw_map(draft, comparison)

    def _controls(self, draft: Draft) -> str:
        state = self.state
        columns = draft.table.columns
        run = self.state.runs.shown
        folds = draft.arguments.get("folds") or (len(draft.folds) if draft.folds else USUAL_FOLDS)
        counts = {
            str(count): f"{count} folds"
            for count in sorted({2, 5, 10, 20} | ({folds} if isinstance(folds, int) else set()))
        }
        counts |= {f"column {name}": f"Folds as in {name}" for name in columns}
        groupings = _GROUPINGS | {name: f"groups of {name}" for name in columns if name not in _GROUPINGS}
        by = draft.arguments.get("by") or (draft.folds.by if draft.folds else "row")
        is_taken = state.runs.sampling and (state.outdated or bool(run and run.folds_job))
        return line(
            drop_down("Folds", "folds", counts, str(folds) if isinstance(folds, int) else f"column {folds}", "7.5em"),
            "<span>of</span>",
            drop_down("Hold out", "by", groupings, by, "10em"),
            button(
                "Cross-validate",
                "start",
                kind="primary",
                enabled=not is_taken and (draft.folds is not None or state.busy),
            ),
        )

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
            key: f"{models[pair.second].field.label} against {models[pair.first].field.label}"
            for key, pair in pairs.items()
        }
        self._bar.text = line(
            (choices if len(labels) == 1 else drop_down)("Map", "layer", labels | {_FOLDS: "The folds"}, layer)
            if labels
            else "<h3>The folds</h3>",
            "",
            map_tools(self.state, plot),
        )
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
