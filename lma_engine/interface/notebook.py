"""Results as HTML, for a notebook. Its styles are inline and its colours are the page's, so any theme suits it."""

import math
from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

from lma_engine.errors import counted
from lma_engine.results.answer import Answer
from lma_engine.results.comparison import Comparison
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import parameter_table

_MOST_COEFFICIENTS = 20
_BAR_WIDTH = 130
_BAR_SPACING = 10
_DASHES = ("none", "4 2", "1 2", "6 2 1 2")  # one for each model
_SCORES = {
    "log_score": "Log score, total",
    "crps": "CRPS, mean",
    "rmse": "Root mean square error",
    "mae": "Mean absolute error",
}


class AnswerText(str):
    """The answer in words. A notebook shows its three parts side by side."""

    _html: str

    @classmethod
    def of(cls, answer: Answer) -> "AnswerText":
        text = cls(answer)
        text._html = _result(_answer(answer))
        return text

    def _repr_html_(self) -> str:
        return self._html


class JudgedTable(pd.DataFrame):
    """A table that a notebook shows under the `verdict` and the `cautions` in its `attrs`."""

    def _repr_html_(self) -> str:
        verdict = _paragraph(self.attrs.get("verdict", ""))
        cautions = map(_caution, self.attrs.get("cautions", ()))
        return _result(verdict, *cautions, self.to_html(float_format=_number, na_rep="–"))


def fits_html(posteriors: Mapping[str, Posterior]) -> str:
    """Return any answer that is ready, how each model ended, and the estimates."""
    problem = next(iter(posteriors.values())).problem
    size = counted(problem.dataset.fitted.sum(), "row")
    parts = [f"<p><code>{escape(problem.analysis.formula)}</code>, {problem.dataset.family.label} family, {size}</p>"]
    if len(posteriors) > 1 and all(posterior.assessment for posterior in posteriors.values()):
        parts.append(_answer(Answer(posteriors)))
    parts.append(_estimates(posteriors))
    for posterior in posteriors.values():
        label = posterior.model.field.label
        if posterior.diagnostics.converged and not posterior.is_approximate:
            parts.append(_paragraph(f"{label}: {posterior.diagnostics.verdict()}"))
        parts += [_caution(f"{label}: {text}") for text in posterior.cautions]
    return _result(*parts, _notes(problem.notes))


def comparison_html(comparison: Comparison) -> str:
    labels = {field: model.field.label for field, model in comparison.problem.models.items()}
    totals = [comparison.totals(field) for field in labels]
    pairs = comparison.differences
    lines = []
    for score, name in _SCORES.items():
        gaps = [" ± ".join(map(_number, pair.scores[score])) for pair in pairs]
        lines.append([name, *(_number(each[score]) for each in totals), *gaps])
    lines.append(["95% coverage", *(f"{each['coverage']:.1%}" for each in totals), *("" for _ in pairs)])
    headings = ["", *labels.values(), *(f"{labels[pair.second]} − {labels[pair.first]}" for pair in pairs)]
    about = f"{comparison.folds}. Lower is better, but for coverage. After a difference, ± is its standard error."
    about += " These are quick fits, so the scores are approximate." * comparison.is_approximate
    cautions = map(_caution, comparison.cautions)
    return _result(_paragraph(comparison.verdict), _table(headings, lines), _paragraph(about), *cautions)


def _answer(answer: Answer) -> str:
    cards = "".join(
        '<div style="flex: 1 1 15em; padding: 0.6em 0.9em; border: 1px solid #8886; border-radius: 8px">'
        f'<div style="opacity: 0.75">{escape(part.question)}</div>'
        f'<div style="font-size: 1.4em; margin-bottom: 0.3em">{escape(part.headline)}</div>'
        f"{_paragraph(' '.join(part.sentences))}{''.join(map(_caution, part.cautions))}</div>"
        for part in answer.parts
    )
    preface = _caution("These are quick fits, so all of this is approximate.") * answer.is_approximate
    return f'{preface}<div style="display: flex; flex-wrap: wrap; gap: 0.6em; margin: 0.6em 0">{cards}</div>'


def _estimates(posteriors: Mapping[str, Posterior]) -> str:
    first = next(iter(posteriors.values()))
    parameters = first.problem.parameters
    tables = [parameter_table(posterior)[["q025", "median", "q975"]] for posterior in posteriors.values()]
    labels = {name: name for name in first.coefficients[:_MOST_COEFFICIENTS]}
    for name, parameter in parameters.items():
        if parameter.readable and any(name in table.index for table in tables):
            labels[name] = parameter.label
    lines = []
    for name, label in labels.items():
        intervals = [table.loc[name].tolist() if name in table.index else None for table in tables]
        lines.append([escape(label), *map(_interval, intervals), _bars(intervals)])
    headings = [each.model.field.label + " (approximate)" * each.is_approximate for each in posteriors.values()]
    left_out = len(first.coefficients) - _MOST_COEFFICIENTS
    more = _paragraph(f"summary() has {counted(left_out, 'more coefficient')}.") * (left_out > 0)
    return _table(["Median (95% interval)", *headings, _key(posteriors)], lines) + more


def _interval(interval: list[float] | None) -> str:
    if interval is None:
        return "–"
    low, median, high = map(_number, interval)
    spread = "fixed" if interval[0] == interval[2] else f"{low} to {high}"
    return f'{median} <span style="opacity: 0.7">({spread})</span>'


def _bars(intervals: list[list[float] | None]) -> str:
    """Return the intervals on one scale, with a rule at zero."""
    ends = [0.0, *(value for interval in intervals for value in interval or ())]
    span = max(ends) - min(ends) or 1.0

    def at(value: float) -> str:
        return f"{4 + (_BAR_WIDTH - 8) * (value - min(ends)) / span:.1f}"

    height = _BAR_SPACING * (len(intervals) + 1)
    shapes = f'<path d="M{at(0)} 0V{height}" opacity="0.3"/>'
    for model, interval in enumerate(intervals):
        if interval is not None:
            low, median, high = map(at, interval)
            y = _BAR_SPACING * (model + 1)
            shapes += f'{_bar(low, high, y, model)}<circle cx="{median}" cy="{y}" r="2.5"/>'
    return _svg(_BAR_WIDTH, height, shapes)


def _key(posteriors: Mapping[str, Posterior]) -> str:
    entries = (
        f"{_svg(18, 8, _bar('0', '18', 4, model))} {posterior.model.field.label}"
        for model, posterior in enumerate(posteriors.values())
    )
    return " ".join(entries) * (len(posteriors) > 1)


def _bar(left: str, right: str, y: int, model: int) -> str:
    return f'<path d="M{left} {y}H{right}" stroke-width="1.5" stroke-dasharray="{_DASHES[model % len(_DASHES)]}"/>'


def _svg(width: int, height: int, shapes: str) -> str:
    look = 'stroke="currentColor" fill="currentColor" style="vertical-align: middle; max-width: none"'
    return f'<svg width="{width}" height="{height}" {look}>{shapes}</svg>'


def _table(headings: list[str], lines: Iterable[list[str]]) -> str:
    """The cells are HTML."""

    def line(cells: list[str], tag: str) -> str:
        first, *others = cells
        rest = "".join(f"<{tag}>{cell}</{tag}>" for cell in others)
        return f'<tr><{tag} style="text-align: left">{first}</{tag}>{rest}</tr>'

    body = "".join(line(cells, "td") for cells in lines)
    head = f"<thead>{line(headings, 'th')}</thead>"
    return f'<table style="margin: 0.6em 0; table-layout: auto">{head}<tbody>{body}</tbody></table>'


def _notes(notes: list[str]) -> str:
    summary = f"<summary>{counted(len(notes), 'note')} on what was guessed, repaired or dropped</summary>"
    return f"<details>{summary}{''.join(map(_paragraph, notes))}</details>" if notes else ""


def _paragraph(text: str) -> str:
    return f'<p style="margin: 0.3em 0">{escape(text)}</p>' if text else ""


def _caution(text: str) -> str:
    return f'<p style="margin: 0.3em 0; padding-left: 0.6em; border-left: 3px solid #dd6410">{escape(text)}</p>'


def _number(value: float) -> str:
    if not math.isfinite(value):
        return "–"
    text = f"{value:,.1f}" if 10 <= abs(value) < 1e9 else f"{value:#.3g}" if value else "0"
    return f"−{text[1:]}" if value < 0 else text


def _result(*parts: str) -> str:
    """The classes keep MathJax from a user's dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
