"""A follow-up as it stands: its button, its progress, or its finding."""

from html import escape
from typing import Any

from lma_engine.model.fields import FIELDS
from lma_engine.runs.follow_ups.heavy_errors import HeavyErrors
from lma_engine.runs.follow_ups.power import Power
from lma_explorer.plain_words import in_plain_words
from lma_explorer.plots.markup import APPROXIMATE, SPINNER, box, paragraph, table
from lma_explorer.plots.ranking_table import ranking_table
from lma_explorer.state.follow_ups import QUESTIONS, why_not
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, View, column, row
from lma_explorer.wording import describe_progress

_TIPS = {
    "power": "Simulate data from each fitted model, refit quickly, and count the verdicts",
    "errors": "Fit a GRF whose errors can explain outliers, and set it beside these",
}
STEP: dict[str, Any] = {"align": "start", "height": 24, "sx": {"height": 24, "minHeight": 0, "fontSize": 12}}
_TINTED = {"background": "light-dark(#f3f6f8, #1f2428)", "border-radius": "6px", "padding": "6px 9px"}


class FollowUpCard(View):
    def __init__(self, state: State, name: str) -> None:
        super().__init__(state)
        self._name = name
        self._ask = self.button(QUESTIONS[name], lambda: state.follow_up(name), **STEP)
        self._end = self.button("Stop", self._stop_or_close, variant="text", **STEP)
        self._title = self.markup(styles=EQUAL_SHARE)
        self._body = self.markup()
        self._work = column(row(self._title, self._end, gap=4), self._body, styles=_TINTED, visible=False)
        self.layout = column(self._ask, self._work)

    def refresh(self) -> None:
        runs = self.state.runs
        if runs.shown is None:
            return
        work = runs.follow_ups.asked.get(self._name)
        self._ask.visible = work is None
        self._work.visible = work is not None
        if work is None:
            is_busy = runs.sampling or runs.follow_ups.running
            obstacle = why_not(self._name, runs.shown.problem)
            obstacle = obstacle or "Wait for the fits that are running, or stop them" * is_busy
            # A screen reader takes the tip for the button's name, so it begins with the question.
            tip = f"{QUESTIONS[self._name]} {in_plain_words(obstacle) or _TIPS[self._name]}"
            self._ask.param.update(disabled=bool(obstacle), description=tip)
            return
        obstacle = runs.follow_ups.obstacle
        if work.error:
            body = paragraph(f"This failed. {str(work.error).strip().splitlines()[-1]}", "caution small")
        else:
            body = _power(work, obstacle) if isinstance(work, Power) else _heavy_errors(work, obstacle)
        is_approximate = isinstance(work, Power) or runs.shown.problem.analysis.is_quick
        self._title.text = f'<b class="small">{QUESTIONS[self._name]} {APPROXIMATE * is_approximate}</b>'
        self._body.text = box(f"follow-up small of-{self._name}", body)
        self._end.label = "Stop" if work.running else "Close"

    def _stop_or_close(self) -> None:
        """It does what its label said, though the work may have ended since."""
        follow_ups = self.state.runs.follow_ups
        if self._end.label == "Stop":
            follow_ups.stop()
        else:
            follow_ups.close(self._name)


def _finding(words: str, figures: str, cautions: list[str]) -> str:
    """The first sentence is the finding. The rest, and any cautions, are a click away."""
    first, _, rest = words.partition(". ")
    notes = paragraph(rest, "") + "".join(paragraph(in_plain_words(text), "caution") for text in cautions)
    summary = (
        f'<summary class="{"caution" if cautions else "muted"}">Details{" and cautions" * bool(cautions)}</summary>'
    )
    return paragraph(first + "." * bool(rest), "") + figures + f"<details>{summary}{notes}</details>" * bool(notes)


def _heavy_errors(work: HeavyErrors, obstacle: str) -> str:
    if work.ranking:
        return _finding(work.in_words(), ranking_table(work.ranking, is_brief=True), work.ranking.cautions)
    if not work.running:
        return paragraph(work.in_words())
    phase = describe_progress(work.job.progress("grf"), obstacle) if work.job else "Starting"
    return f'<p role="status">{SPINNER} {escape(work.in_words())} {phase}.</p>'


def _power(work: Power, obstacle: str) -> str:
    first, second = work.fields
    counts = work.table
    labels = {field: FIELDS[field].label for field in work.fields}
    lines = [[f"{labels[truth]} true", *counts.loc[truth, [first, "unclear", second]]] for truth in work.fields]
    figures = table(["Verdict", labels[first], "Unclear", labels[second]], lines, "labelled")
    if not work.running:
        return _finding(work.in_words(), figures, [])
    status = obstacle or f"{work.done} of {work.planned} data sets are fitted"
    return f'<p role="status">{SPINNER} {status}.</p>{figures}'
