"""The answer in three cards, for the app and the report."""

import math
from html import escape

import pandas as pd

from lma_engine.errors import counted
from lma_engine.results.answer import Answer, Part
from lma_engine.results.bayes_factors import BayesFactor, grade, name_of
from lma_explorer.glossary import term
from lma_explorer.plots.evidence import evidence_scale, factor_in_figures, gap_interval, is_on_scale, with_powers_raised
from lma_explorer.plots.markup import APPROXIMATE, button, line, paragraph
from lma_explorer.plots.spike_table import area_name

_SPIKES_NAMED = 3
_SPIKES_EXPLAINED = (
    "Under the {name}, each is more likely than not. The size z is in Gaussian sds, and the chance is that of passing "
    "3, there or at a neighbour."
)


def answer_cards(answer: Answer) -> str:
    return "".join(each_card(answer, is_brief=False))


def each_card(answer: Answer, is_brief: bool) -> list[str]:
    """A brief card's sentences fold away where there is no room for them, and its spikes can be clicked."""
    tails, where, consequences = answer.parts
    pictures = [
        evidence_scale(answer.main),
        "",
        gap_interval(answer.score_gap, answer.main) if answer.score_gap else "",
    ]
    if is_brief and answer.spikes is not None and len(answer.spikes):
        pictures[1] = _spikes(answer.spikes)
        name = name_of(answer.second.model.field)
        where = where._replace(sentences=[_SPIKES_EXPLAINED.format(name=name)])
    briefs = (_evidence_in_brief(answer), _where_in_brief(answer), _scores_in_brief(answer))
    marks = (answer.main.is_approximate, answer.is_approximate, answer.is_approximate)
    cards = []
    for k, part in enumerate((tails, where, consequences)):
        body = _words(part)
        if is_brief:
            body = f'<details class="full"><summary class="muted small">In full</summary>{body}</details>'
            body = f'<p class="small brief">{briefs[k]}</p>{body}'
        question = line(f'<h4 class="grow">{escape(part.question)}</h4>{APPROXIMATE * marks[k]}')
        headline = f'<div class="figure">{escape(part.headline)}</div>'
        cards.append(f'<section class="card">{question}{headline}{pictures[k]}{body}</section>')
    return cards


def _words(part: Part) -> str:
    sentences = paragraph(with_powers_raised(" ".join(part.sentences)), "small")
    return sentences + "".join(paragraph(text, "caution small") for text in part.cautions)


def _warning(text: str) -> str:
    return f' <span class="caution">{escape(text)}</span>'


def _evidence_in_brief(answer: Answer) -> str:
    factor = answer.main
    value = factor.estimate.value
    if math.isnan(value):
        return _warning(" ".join(factor.cautions))
    ahead = name_of((answer.second if value > 0 else answer.first).model.field)
    text = f"{term('bayes-factor', 'Bayes factor')} <b>{factor_in_figures(value)}</b> for the {ahead}: "
    text += f"{grade(value)} evidence.{_under_other_priors(factor)}"
    if not (answer.first.diagnostics.converged and answer.second.diagnostics.converged):
        return text + _warning("A quick fit did not settle." if answer.is_approximate else "Not converged.")
    return text + _warning("There is a caution.") * bool(factor.cautions)


def _under_other_priors(factor: BayesFactor) -> str:
    values = sorted((each.value for each in factor.under_other_priors.values() if math.isfinite(each.value)), key=abs)
    figures = [("1/" if each * factor.estimate.value < 0 else "") + factor_in_figures(each) for each in values]
    key = " (○)" * any(map(is_on_scale, values))
    return f" Other priors{key} give {' and '.join(figures)}." if figures else ""


def _where_in_brief(answer: Answer) -> str:
    where = answer.parts[1]
    if answer.spikes is None or not len(answer.spikes):
        return escape(where.sentences[0])
    return _warning(f"This assumes that the {name_of(answer.second.model.field)} is right.") * bool(where.cautions)


def _spikes(spikes: pd.DataFrame) -> str:
    named = spikes.head(_SPIKES_NAMED).iterrows()
    lines = "".join(_spike_line(rank, spike) for rank, (_, spike) in enumerate(named, 1))
    return f'<table class="labelled likely">{lines}</table>'


def _spike_line(rank: int, spike: pd.Series) -> str:
    if "area" in spike:
        place = area_name(spike["area"])
    else:
        place = f"{'Near' if spike['distance'] else 'At'} row {int(spike['nearest_row']) + 1}"
    chance = f"{spike['probability']:.0%}" if spike["probability"] < 0.995 else "over 99%"
    z = f"{spike['z']:z.1f}".replace("-", "−")
    link = button(f"{rank}. {place}", "spike", rank - 1, "link", tip="Zoom the maps to it")
    return f'<tr><td>{link}</td><td class="muted">z = {z}</td><td>{chance}</td></tr>'


def _scores_in_brief(answer: Answer) -> str:
    gap = answer.score_gap
    if gap is None:
        return escape(answer.parts[2].sentences[0])
    ahead = name_of((answer.second if gap.difference > 0 else answer.first).model.field)
    text = f"{term('leave-one-out', 'Leave-one-out')}: the {ahead} leads by "
    text += f"<b>{abs(gap.difference):,.1f} ± {gap.standard_error:,.1f}</b>."
    return text + _warning(f"Unreliable in {counted(len(gap.unreliable_rows), 'row')}.") * bool(gap.unreliable_rows)
