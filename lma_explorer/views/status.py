"""The bar above the tabs: the one button, each model's progress, and the sign of slow work."""

import time
from html import escape

import param

from lma_engine.results.posterior import Posterior
from lma_engine.runs.run import Run
from lma_engine.runs.starting import draws_to_add
from lma_explorer.plain_words import in_plain_words
from lma_explorer.plots.markup import APPROXIMATE, SPINNER, box
from lma_explorer.plots.traces import names_to_trace
from lma_explorer.state.visitor import State
from lma_explorer.views.base import ON_A_PHONE, View, toolbar
from lma_explorer.views.controls import switch
from lma_explorer.wording import describe_cost, describe_diagnostics, describe_progress, subject_of

_INVITATION = "Does a heavy-tailed field describe your data better than a Gaussian one?"
_LIVE = "Refit quickly after every change. Live fits are approximate, and are not kept."
_LARGE = {"minWidth": 146, "fontSize": 14, ON_A_PHONE: {"minWidth": 0, "fontSize": 13, "px": 1.25}}
_NO_TIP_ON_A_PHONE = f"{ON_A_PHONE} {{ svg, .MuiIcon-root {{ display: none !important; }} }}"
_BELOW_ON_A_PHONE = f"""
:host {{ flex: 1 1 0 !important; min-width: 0; }}
{ON_A_PHONE} {{ :host {{ order: 1; flex-basis: 100% !important; }} }}
"""
_SECONDS_TO_SEEM_SLOW = 0.6


class Status(View):
    live = param.Boolean(label="Live")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._stops = False  # as the button was last drawn
        self._fit = self.button("", self._press, variant="contained", size="medium", height=40, sx=_LARGE)
        live = self.control("live", switch, state.set_live, description=_LIVE, stylesheets=[_NO_TIP_ON_A_PHONE])
        self._progress = self.markup(align="center", stylesheets=[_BELOW_ON_A_PHONE])
        self._more = self.button("Draw more", state.draw_more)
        self._chains = self.button("Run the chains", state.run_chains)
        self.layout = toolbar(
            self._fit,
            live,
            self._progress,
            self._more,
            self._chains,
            styles={"min-height": "62px", "padding-top": "6px", "column-gap": "min(14px, 1.5vw)"},
        )

    def refresh(self) -> None:
        state = self.state
        problem = state.draft.problem
        run = _run_to_describe(state)
        self._stops = state.runs.sampling
        fields = len(problem.models) if problem else 2
        label = {1: "Fit the model", 2: "Fit both models"}.get(fields, f"Fit {fields} models")
        self._fit.param.update(
            label="■ Stop" if self._stops else f"▶ {label}",
            variant="outlined" if self._stops else "contained",
            # A click while a change is still queued is kept, and starts the run once the change is made.
            disabled=not (self._stops or problem or state.busy),
        )
        if not state.busy:
            self.put(live=state.live.is_on)
        self._progress.text = progress_of(state) + _sign_of_work(state)
        is_idle = run is not None and not self._stops
        is_quick = run is not None and run.problem.analysis.is_quick
        self._more.visible = is_idle and not is_quick
        self._chains.visible = is_idle and is_quick
        if run and self._chains.visible:
            has_settled = all(each.diagnostics.converged for each in run.fit.drawn().values())
            self._chains.param.update(variant="outlined" if has_settled else "contained", disabled=problem is None)

    def _press(self) -> None:
        if self._stops:
            self.state.runs.stop()
        else:
            self.state.ask_to_fit()


def progress_of(state: State) -> str:
    """Return each model's progress, or else the invitation to fit."""
    live = state.live.in_flight
    held_up = live.executor.obstacle if state.is_catching_up and live and live.executor else ""
    if run := _run_to_describe(state):
        cards = [_card(state, run, field) for field in run.problem.models]
        return box("line progress", *cards) + f'<div class="muted small">{escape(held_up)}</div>' * bool(held_up)
    hint = "Fit both to see them side by side, and to find the spikes."
    if obstacle := state.runs.queue.executor.obstacle or held_up:
        hint = f"{SPINNER} {escape(obstacle)}. You can work meanwhile."
    elif problem := state.draft.problem:
        hint = f"The defaults are a sound start. Expect {describe_cost(problem, state.runs.queue.executor.size)}."
    hint += ' <span class="on-a-phone">Your own data and the model are under ☰.</span>'
    return f'<b>{_INVITATION}</b><div class="muted">{hint}</div>'


def _run_to_describe(state: State) -> Run | None:
    """The verdict on another table's run must not stand over new data."""
    return None if state.shows_other_data and not state.runs.sampling else state.runs.shown


def _sign_of_work(state: State) -> str:
    """Return words for the middle of the page. They fade in late, so that quick work shows none."""
    since = min(list(state.slow_work.values()), default=None)
    if state.is_receiving:
        doing = "Uploading"
    elif state.busy:
        doing = state.doing
    elif state.is_catching_up:
        doing = "Fitting"
    elif since and time.monotonic() - since > _SECONDS_TO_SEEM_SLOW and not state.runs.sampling:
        doing = "Working"
    else:
        return ""
    return f'<p class="working" role="status">{SPINNER} {escape(doing)}…</p>'


def _card(state: State, run: Run, field: str) -> str:
    progress, posterior = run.progress(field), run.fit.posterior(field)
    text = describe_progress(progress, run.executor.obstacle if run.executor else "")
    tone = "muted"
    found = progress.diagnostics
    # After a stop, the diagnostics are worked out in the run's own thread, with the results.
    if progress.phase == "finished" or not run.running:
        found = posterior.diagnostics if posterior.draws_per_chain else None
        text, tone = _ending(run, posterior, progress.phase == "stopped")
    if run.running and not run.sampling and (progress.phase == "stopped" or state.runs.is_awaited):
        text = "Writing the results" + (", and then going on." if state.runs.is_awaited else ".")
        tone = "muted"
    if state.outdated and not run.running:
        text = "These results are for earlier settings."
        tone = "muted"
    has_chains = posterior.draws_per_chain > 0 and not posterior.is_approximate
    figures = [f"{len(posterior.chains)} × {posterior.draws_per_chain:,} draws"] * has_chains
    summary = escape(", ".join(filter(None, [*figures, describe_diagnostics(found)])))
    shown = state.runs.posteriors().get(field, posterior)
    badge = '<span class="badge">outdated</span> ' * state.outdated + APPROXIMATE * (
        shown.is_approximate and shown.started
    )
    return (
        f'<div data-field="{field}" data-phase="{progress.phase}" data-draws="{posterior.draws_per_chain}" '
        f'class="grow {"none" if state.outdated and not run.running else field}"><div class="cut" title="{summary}">'
        f'<b>{posterior.model.field.label}</b> {badge} <span class="muted small">{summary}</span></div>'
        f'<div class="bar" role="progressbar" aria-valuenow="{100 * progress.done // progress.planned}">'
        f'<div style="width: {progress.done / progress.planned:.1%}"></div></div>'
        f'<div class="{tone} small">{escape(in_plain_words(text))}</div></div>'
    )


def _ending(run: Run, posterior: Posterior, stopped: bool) -> tuple[str, str]:
    if not posterior.draws_per_chain:
        return "Stopped." if posterior.is_approximate else "Stopped in warm-up.", "caution"
    if posterior.is_approximate:
        if posterior.diagnostics.converged:
            return "The quick fit settled.", "good"
        return "The quick fit did not settle.", "caution"
    found, opening = posterior.diagnostics, "Stopped. " * stopped
    trouble = " See Checks." * (len(posterior.cautions) > (not found.converged))
    if found.converged:
        return f"{opening}Converged.{trouble}", "caution" if trouble else "good"
    traced = names_to_trace([posterior])
    worst = next((name for name in found.unsettled if name in traced), found.unsettled[0].partition(" at row ")[0])
    remedy = f"draw {draws_to_add(run):,} more" if run.fit.finished else "draw more"
    return f"{opening}{subject_of(worst, run.problem)[:80]} has not settled: {remedy}.{trouble}", "caution"
