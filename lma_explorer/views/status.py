"""The bar above the tabs: the one button, each model's progress, and whatever needs attention."""

from html import escape

from lma_engine.errors import listing
from lma_engine.model.priors import DEFAULT
from lma_engine.results.posterior import Posterior
from lma_engine.runs.run import Run
from lma_engine.runs.starting import draws_to_add
from lma_explorer.plots.markup import APPROXIMATE, SPINNER, alert, button, line, switch
from lma_explorer.plots.traces import names_to_trace
from lma_explorer.state.quick_fits import is_quick
from lma_explorer.state.visitor import State
from lma_explorer.wording import describe_cost, describe_diagnostics, describe_progress, setting_label, subject_of

_INVITATION = "Does a heavy-tailed field describe your data better than a Gaussian one?"


def status_bar(state: State) -> str:
    run, sampling = state.runs.shown, state.runs.sampling
    parts = [button("■  Stop", "stop", kind="large") if sampling else _fit_button(state)]
    parts.append(_live_switch(state))
    if run is None:
        obstacle = state.runs.queue.executor.obstacle
        hint = (
            f"{SPINNER} {obstacle}. You can work meanwhile."
            if obstacle
            else "Fit both to see them side by side, and to find the spikes. The defaults are a sound start."
        )
        parts.append(f'<div class="grow"><b>{_INVITATION}</b><br><span class="muted">{hint}</span></div>')
    else:
        parts += [_card(state, run, field) for field in run.problem.models]
        parts += [] if sampling else [_next_step(state, run)]
    return line(*parts, style="gap: 18px; min-height: 62px; padding-top: 6px") + _alerts(state)


def _live_switch(state: State) -> str:
    tip = "Refit quickly after every change. Live fits are approximate, and are not kept."
    run = state.live.in_flight
    is_held_up = state.is_catching_up and run and run.executor and run.executor.obstacle
    note = "waiting" if is_held_up else "fitting" if state.is_catching_up else ""
    return (
        f'<div class="live">{switch("Live", "live", state.live.is_on, tip)}'
        f'<div class="muted small" title="{escape(is_held_up or "")}">{f"{SPINNER} {note}" * bool(note)}</div></div>'
    )


def _next_step(state: State, run: Run) -> str:
    if not is_quick(run.problem):
        return button("Draw more", "more", tip=_more_in_words(run))
    has_settled = all(each.diagnostics.converged for each in run.fit.drawn().values())
    kind = "" if has_settled else "primary"
    return button(
        "Run the chains", "chains", kind=kind, enabled=state.draft.problem is not None, tip="For an exact fit"
    )


def _fit_button(state: State) -> str:
    problem = state.draft.problem
    fields = len(problem.models) if problem else 2
    label = {1: "Fit the model", 2: "Fit both models"}.get(fields, f"Fit {fields} models")
    tip = f"Expect {describe_cost(problem, state.runs.queue.executor.size)}" if problem else ""
    # A click while a change is still queued is kept, and starts the run once the change is made.
    return button(f"▶  {label}", "fit", kind="primary large", enabled=problem is not None or state.busy, tip=tip)


def outdated_notice(state: State) -> str:
    run, changes = state.runs.shown, state.changes
    if run is None or not state.outdated:
        return ""
    if changes and changes[0].key == "data":
        cause = f"they are for {run.record['subject']}"
    else:
        # A default prior comes and goes with its parameter, and is no change of the visitor's.
        made = [change for change in changes or [] if {change.old, change.new} != {DEFAULT, "–"}]
        named = dict.fromkeys(setting_label(change.key.partition(".")[0]).lower() for change in made)
        cause = f"you have changed the {listing(named, 3) or 'analysis'} since"
    return alert("notice", f"These results are outdated: {cause}.", button("Go back to their settings", "restore"))


def _alerts(state: State) -> str:
    draft = state.draft
    run = state.runs.shown
    alerts = []
    if state.refusal:
        alerts.append(alert("error", f"{state.refusal} Your work is as it was.", button("Dismiss", "dismiss")))
    if question := state.unread[0] if state.unread else draft.question:
        answers = [button(label, "answer", label) for label in list(question.choices)[:12]]
        alerts.append(
            alert("notice", str(question), *answers, *[button("Cancel", "dismiss", kind="quiet")] * bool(state.unread))
        )
    elif draft.error:
        alerts.append(alert("error", draft.error, *[button("Undo", "undo")] * bool(state.past)))
    if dropped := draft.dropped_priors:
        priors, its = ("prior", "its term") if len(dropped) == 1 else ("priors", "their terms")
        text = f"Dropped the {priors} on {listing(dropped)}, since the formula no longer has {its}."
        alerts.append(alert("notice", text, button("Undo", "undo")))
    if run and run.error:
        cause = str(run.error).strip().splitlines()[-1]
        remedies = [] if is_quick(run.problem) else [button("Try to go on", "more")]
        alerts.append(alert("error", f"The run failed. {cause}", *remedies))
    if state.live.trouble:
        alerts.append(alert("notice", state.live.trouble))
    if run and state.runs.unsaved:
        alerts.append(alert("notice", state.runs.unsaved))
    return "".join(alerts)


def _more_in_words(run: Run) -> str:
    return (
        f"Add {draws_to_add(run):,} draws to each chain{', and cross-validate again' * bool(run.comparison)}"
        if run.fit.finished
        else "Go on from where it stopped"
    )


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
    has_chains = posterior.draws_per_chain > 0 and not posterior.is_approximate
    figures = [f"{len(posterior.chains)} × {posterior.draws_per_chain:,} draws"] * has_chains
    summary = escape(", ".join(filter(None, [*figures, describe_diagnostics(found)])))
    shown = state.runs.posteriors().get(field, posterior)
    badge = '<span class="badge">outdated</span> ' * state.outdated + APPROXIMATE * (
        shown.is_approximate and shown.started
    )
    return (
        f'<div data-field="{field}" data-phase="{progress.phase}" data-draws="{posterior.draws_per_chain}" '
        f'class="grow {field}" style="align-self: start; padding-top: 5px"><div class="cut" title="{summary}">'
        f'<b>{posterior.model.field.label}</b> {badge} <span class="muted small">{summary}</span></div>'
        f'<div class="bar" role="progressbar" aria-valuenow="{100 * progress.done // progress.planned}">'
        f'<div style="width: {progress.done / progress.planned:.1%}"></div></div>'
        f'<div class="{tone} small">{escape(text)}</div></div>'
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
