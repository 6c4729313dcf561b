"""The bar above the tabs: the one button, each model's progress, and whatever needs attention."""

import io
import tempfile
import zipfile
from html import escape
from pathlib import Path

import panel_material_ui as pmui

from lma_engine.runs.folder import write_run
from lma_engine.runs.job import Job
from lma_engine.sampling.kernels import are_compiled
from lma_explorer.plots.palettes import CAUTION, FIELD_COLOURS, GOOD, MUTED, RULE
from lma_explorer.state import State
from lma_explorer.views.base import View, column, html, row
from lma_explorer.wording import describe_progress

_INVITATION = (
    "<p><b>Does a heavy-tailed field describe your data better than a Gaussian one?</b><br>"
    '<span class="muted">Fit both to see them side by side, and to find the spikes. '
    "The defaults are a sound start.</span></p>"
)


class Status(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        size = {"width": 170, "height": 42, "margin": 0}
        self.fit = pmui.Button(label="Fit both models", icon="play_arrow", icon_size="22px", color="primary", **size)
        self.fit.on_click(lambda _: state.fit())
        self.stop = pmui.Button(label="Stop", icon="stop", icon_size="22px", variant="outlined", visible=False, **size)
        self.stop.on_click(lambda _: state.stop())
        self.save = pmui.FileDownload(
            label="Save run",
            filename="run.zip",
            callback=self._zipped_run,
            variant="text",
            visible=False,
            width=110,
            height=42,
            margin=0,
        )
        self.progress, self.alerts = html(css_classes=["progress"]), html(css_classes=["alerts"])
        self.layout = column(
            row(self.fit, self.stop, self.progress, self.save, gap=20, min_height=54),
            self.alerts,
            margin=(12, 16, 0, 16),
        )

    def refresh(self) -> None:
        state, draft = self.state, self.state.draft
        fields = len(draft.problem.models) if draft.problem else 2
        label = {1: "Fit the model", 2: "Fit both models"}.get(fields, f"Fit {fields} models")
        running = state.running
        # A click while a change is still queued is kept, and starts the run once the change is made.
        self.fit.param.update(label=label, visible=not running, disabled=draft.problem is None and not state.busy)
        self.stop.visible = running
        job = state.run.job if state.run else None
        self.save.visible = bool(job and not running and job.drawn())
        self.progress.object = _INVITATION if job is None else _cards(job)

        alerts = [("error", f"{state.refusal} Your work is as it was.")] * bool(state.refusal)
        alerts += [("error", draft.error)] * bool(draft.error)
        if state.run and (error := state.run.work.error):
            alerts.append(("error", f"The run failed: {str(error).strip().splitlines()[-1]}"))
        if job and state.outdated:
            alerts.append(("notice", _outdated_notice(job)))
        self.alerts.object = "".join(_alert(*alert) for alert in alerts)

    def _zipped_run(self) -> io.BytesIO:
        content = io.BytesIO()
        if self.state.run:
            job, folds_job = self.state.run.job, self.state.run.folds_job
            with (
                tempfile.TemporaryDirectory() as folder,
                zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive,
            ):
                write_run(
                    Path(folder, "run"),
                    job.problem,
                    job.drawn(),
                    comparison=folds_job.comparison if folds_job else None,
                )
                for path in Path(folder).rglob("*"):
                    archive.write(path, path.relative_to(folder))
        content.seek(0)
        return content


def _outdated_notice(job: Job) -> str:
    subject = f"{job.problem.analysis.formula} on {job.problem.geography.table.name}"
    return f"The results are outdated: they are for {subject}, with earlier settings. Fit again to update them."


def _alert(kind: str, text: str) -> str:
    ink, paper = ("#7a1c12", "#fdecea") if kind == "error" else ("#5c4400", "#fff5d6")
    style = f"color: {ink}; background: {paper}; padding: 7px 12px; border-radius: 6px; margin-top: 6px"
    return f'<div role="alert" style="{style}">{escape(text)}</div>'


def _cards(job: Job) -> str:
    cards = []
    for field, model in job.problem.models.items():
        progress, posterior = job.progress(field), job.posterior(field)
        draws = f"{len(posterior.chains)} × {posterior.draws_per_chain:,} draws" if posterior.draws_per_chain else ""
        text, colour = describe_progress(progress, are_compiled()), MUTED
        if progress.phase in ("finished", "stopped"):
            text = " ".join(
                ["Stopped."] * (progress.phase == "stopped") + (posterior.cautions or [posterior.diagnostics.verdict()])
            )
            colour = CAUTION if posterior.cautions else GOOD
        elif progress.phase != "starting":
            text += ". Not converged yet." if progress.diagnostics else ". Convergence is not tested yet."
        cards.append(
            f'<div data-field="{field}" data-phase="{progress.phase}" style="flex: 1; min-width: 0">'
            f'<b style="color: {FIELD_COLOURS[field]}">{model.field.label}</b> <span class="muted">{draws}</span>'
            f'<div style="height: 5px; margin: 2px 0 3px; border-radius: 3px; background: {RULE}">'
            f'<div style="height: 5px; border-radius: 3px; width: {progress.done / progress.planned:.1%}; '
            f'background: {FIELD_COLOURS[field]}"></div></div>'
            f'<div style="color: {colour}; font-size: 12px; line-height: 1.3">{escape(text)}</div></div>'
        )
    return f'<div style="display: flex; gap: 24px">{"".join(cards)}</div>'
