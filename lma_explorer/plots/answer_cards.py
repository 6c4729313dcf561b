"""The answer in three cards, for the app and the report."""

import math
from collections.abc import Sequence
from html import escape

import pandas as pd

from lma_engine.errors import counted
from lma_engine.results.answer import Answer, Part
from lma_engine.results.bayes_factors import BayesFactor, grade, name_of
from lma_explorer.glossary import term
from lma_explorer.plots.evidence import evidence_scale, factor_in_figures, gap_interval
from lma_explorer.plots.markup import APPROXIMATE, button, paragraph

_SPIKES_NAMED = 3


def answer_cards(answer: Answer, next_steps: Sequence[str] = ("", "", ""), in_app: bool = False) -> str:
    """`next_steps` is HTML to end each card with. In the app, spikes can be clicked, and the sentences fold away."""
    glances = (_evidence(answer, in_app), _spikes(answer, in_app), _scores(answer, in_app))
    marks = (answer.main.is_approximate, answer.is_approximate, answer.is_approximate)
    return "".join(
        _card(part, glance, is_marked, next_step, in_app)
        for part, glance, is_marked, next_step in zip(answer.parts, glances, marks, next_steps, strict=True)
    )


def _card(part: Part, glance: str, is_approximate: bool, next_step: str, folds: bool) -> str:
    words = paragraph(" ".join(part.sentences), "small")
    words += "".join(paragraph(text, "caution small") for text in part.cautions)
    if folds:
        words = f'<details><summary class="muted small">In full</summary>{words}</details>'
    question = f'<h4 class="grow">{escape(part.question)}</h4>{APPROXIMATE * is_approximate}'
    return (
        f'<section class="card"><div class="line">{question}</div><div class="figure">{escape(part.headline)}</div>'
        f"{glance}{words}{next_step}</section>"
    )


def _named(key: str, text: str, is_link: bool) -> str:
    return term(key, text) if is_link else text


def _warning(text: str, is_shown: bool) -> str:
    """Return a caution in a few words, for a card whose sentences are folded away."""
    return f' <span class="caution brief">{text}</span>' * is_shown


def _evidence(answer: Answer, in_app: bool) -> str:
    factor = answer.main
    value = factor.estimate.value
    if math.isnan(value):
        return paragraph(" ".join(factor.cautions), "caution small") * in_app
    ahead = name_of((answer.second if value > 0 else answer.first).model.field)
    text = f"{_named('bayes-factor', 'Bayes factor', in_app)} <b>{factor_in_figures(value)}</b> for the {ahead}: "
    text += f"{grade(value)} evidence.{_under_other_priors(factor)}"
    if not (answer.first.diagnostics.converged and answer.second.diagnostics.converged):
        text += _warning("A quick fit did not settle." if answer.is_approximate else "Not converged.", in_app)
    elif factor.cautions:
        text += _warning("Read it in full.", in_app)
    return f'{evidence_scale(factor)}<p class="small">{text}</p>'


def _under_other_priors(factor: BayesFactor) -> str:
    values = [each.value for each in factor.under_other_priors.values() if math.isfinite(each.value)]
    if not values:
        return ""
    figures = [
        ("1/" if each * factor.estimate.value < 0 else "") + factor_in_figures(each) for each in sorted(values, key=abs)
    ]
    return f' <span class="muted">Other priors (○) give {" and ".join(figures)}.</span>'


def _spikes(answer: Answer, in_app: bool) -> str:
    spikes = answer.spikes
    if not in_app or spikes is None or not len(spikes):
        return ""
    lines = "".join(
        _spike_line(rank, spike) for rank, (_, spike) in enumerate(spikes.head(_SPIKES_NAMED).iterrows(), 1)
    )
    text = f"Expect {answer.expected_false_spikes:.1f} to be false."
    text += _warning(f"This assumes the {name_of(answer.second.model.field)}.", bool(answer.parts[1].cautions))
    return f'<table class="labelled likely">{lines}</table><p class="small">{text}</p>'


def _spike_line(rank: int, spike: pd.Series) -> str:
    if "area" in spike:
        place = "Area " * spike["area"][:1].isdigit() + spike["area"]
    else:
        place = f"{'Near' if spike['distance'] else 'At'} row {int(spike['nearest_row']) + 1}"
    chance = f"{spike['probability']:.0%}" if spike["probability"] < 0.995 else "over 99%"
    z = f"{spike['z']:z.1f}".replace("-", "−")
    link = button(f"{rank}. {place}", "spike", rank - 1, "link", tip="Zoom the maps to it")
    return f'<tr><td>{link}</td><td class="muted">z = {z}</td><td>{chance}</td></tr>'


def _scores(answer: Answer, in_app: bool) -> str:
    gap = answer.score_gap
    if gap is None:
        return ""
    ahead = name_of((answer.second if gap.difference > 0 else answer.first).model.field)
    text = f"{_named('leave-one-out', 'Leave-one-out', in_app)}: the {ahead} leads by "
    text += f"<b>{abs(gap.difference):,.1f} ± {gap.standard_error:,.1f}</b>."
    text += _warning(f"Unreliable in {counted(len(gap.unreliable_rows), 'row')}.", in_app and bool(gap.unreliable_rows))
    return f'{gap_interval(gap, answer.main)}<p class="small">{text}</p>'
