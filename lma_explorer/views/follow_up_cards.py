"""A follow-up as it stands: its button, its progress, or its finding."""

from html import escape

from lma_engine.model.fields import FIELDS
from lma_engine.preparation.problem import Problem
from lma_engine.runs.follow_ups.heavy_errors import HeavyErrors
from lma_engine.runs.follow_ups.power import Power
from lma_explorer.plots.markup import APPROXIMATE, SPINNER, box, button, line, paragraph, table
from lma_explorer.plots.ranking_table import ranking_table
from lma_explorer.state.follow_ups import QUESTIONS, why_not
from lma_explorer.state.runs import Runs
from lma_explorer.wording import describe_progress

_TIPS = {
    "power": "Simulate data from each fitted model, refit quickly, and count the verdicts",
    "errors": "Fit a GRF whose errors can explain outliers, and set it beside these",
}


def follow_up_card(name: str, runs: Runs, problem: Problem) -> str:
    work = runs.follow_ups.asked.get(name)
    if work is None:
        is_busy = runs.sampling or runs.follow_ups.running
        obstacle = why_not(name, problem) or "Wait for the fits that are running, or stop them" * is_busy
        return button(QUESTIONS[name], "ask", name, "step", not obstacle, obstacle or _TIPS[name])
    obstacle = runs.follow_ups.obstacle
    if work.error:
        body = paragraph(f"This failed. {str(work.error).strip().splitlines()[-1]}", "caution small")
    else:
        body = _power(work, obstacle) if isinstance(work, Power) else _heavy_errors(work, obstacle)
    control = button("Stop", "halt", name, "link") if work.running else button("Close", "close", name, "link")
    is_approximate = isinstance(work, Power) or problem.analysis.is_quick
    title = f'<b class="grow">{QUESTIONS[name]} {APPROXIMATE * is_approximate}</b>'
    return box(f"follow-up small of-{name}", line(title, control, style="align-items: start"), body)


def _finding(words: str, figures: str, cautions: list[str]) -> str:
    """The first sentence is the finding. The rest, and any cautions, are a click away."""
    first, _, rest = words.partition(". ")
    notes = paragraph(rest, "") + "".join(paragraph(text, "caution") for text in cautions)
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
