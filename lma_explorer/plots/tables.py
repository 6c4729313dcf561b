"""Tables of estimates, as HTML."""

from collections.abc import Mapping
from html import escape

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.model.parameters import Parameter
from lma_engine.model.priors import is_term_key
from lma_engine.results.posterior import Posterior
from lma_explorer.wording import parameter_value

_MOST_DRAWS = 8000  # intervals that are redrawn while chains run are taken from at most this many


def estimates(posteriors: Mapping[str, Posterior], final: bool) -> str:
    """Return each posterior's median and 95% interval of each parameter, as numbers and as a forest plot.

    The keys are the columns' headings.
    """
    every = list(posteriors.values())
    fields = [posterior.model.field.name for posterior in every]
    intervals = [intervals_of(posterior, final) for posterior in every]
    unsettled = [posterior.diagnostics.unsettled if final else [] for posterior in every]
    parameters = {name: each for posterior in every for name, each in posterior.problem.parameters.items()}
    hyperparameters = [name for name in parameters if any(name in p.hyperparameters for p in every)]
    coefficients = list(dict.fromkeys(name for posterior in every for name in posterior.coefficients))
    headings = "".join(
        f'<th class="{field}">{escape(text)}</th>' for text, field in zip(posteriors, fields, strict=True)
    )
    lines = [f"<tr><th></th>{headings}<th></th></tr>"]
    technical = [name for name in hyperparameters if not parameters[name].readable]
    of_terms = [name for name in hyperparameters if is_term_key(name)]
    readable = [name for name in hyperparameters if name not in (*technical, *of_terms)]
    for section, names in (
        ("Coefficients", coefficients),
        ("Field and error", readable),
        ("Terms", of_terms),
        ("As in the paper", technical),
    ):
        lines += [f'<tr class="section"><td colspan="{len(fields) + 2}">{section}</td></tr>'] * bool(names)
        for name in names:
            found = [each.get(name) for each in intervals]
            cells = "".join(
                _cell(interval, parameters.get(name), name in failing)
                for interval, failing in zip(found, unsettled, strict=True)
            )
            label = escape(parameters[name].label if name in parameters else name)
            lines.append(f'<tr><td>{label}</td>{cells}<td style="width: 26%">{forest(found, fields)}</td></tr>')
    return f'<table class="labelled">{"".join(lines)}</table>'


def intervals_of(posterior: Posterior, final: bool) -> dict[str, Floats]:
    draws = posterior.draws.reshape(-1, posterior.draws.shape[-1])
    if not len(draws):
        return {}
    draws = draws[:: 1 if final else len(draws) // _MOST_DRAWS + 1]
    return dict(zip(posterior.names, np.quantile(draws, [0.025, 0.5, 0.975], axis=0).T, strict=True))


def _cell(interval: Floats | None, parameter: Parameter | None, unsettled: bool) -> str:
    if interval is None:
        return '<td class="muted">–</td>'
    low, median, high = (parameter_value(value, parameter) for value in interval)
    spread = "fixed" if interval[0] == interval[2] else f"{low} to {high}"
    flag = '<div class="caution small">not settled</div>' * unsettled
    return f'<td>{median} <span class="muted">({spread})</span>{flag}</td>'


def forest(intervals: list[Floats | None], fields: list[str]) -> str:
    """Return the intervals on one scale that includes zero."""
    ends = np.concatenate([[0.0], *(interval for interval in intervals if interval is not None)])
    low, span = ends.min(), np.ptp(ends) or 1.0

    def at(value: float) -> str:
        return f"{4 + 92 * (value - low) / span:.1f}%"

    height = 11 * len(intervals) + 5
    shapes = [f'<line x1="{at(0)}" x2="{at(0)}" y1="0" y2="{height}" stroke="var(--muted)" stroke-dasharray="2 2"/>']
    for line, (interval, field) in enumerate(zip(intervals, fields, strict=True)):
        if interval is not None:
            y, (left, middle, right) = 8 + 11 * line, map(at, interval)
            shapes.append(
                f'<line x1="{left}" x2="{right}" y1="{y}" y2="{y}" stroke="var(--{field})" stroke-width="2"/>'
            )
            shapes.append(f'<circle cx="{middle}" cy="{y}" r="3.5" fill="var(--{field})"/>')
    return f'<svg width="100%" height="{height}" style="display: block; min-width: 70px">{"".join(shapes)}</svg>'
