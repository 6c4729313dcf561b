"""A ranking of models, as HTML."""

import math
from html import escape

from lma_engine.results.ranking import Ranking
from lma_explorer.plots.markup import APPROXIMATE


def ranking_table(ranking: Ranking, is_brief: bool = False) -> str:
    """A brief one has only each model's distance from the best."""
    columns = {
        "Log evidence": ("log_evidence", "log_evidence_error"),
        "Log Bayes factor": ("log_bayes_factor", "log_bayes_factor_error"),
        "Leave-one-out": ("elpd_loo", "elpd_loo_error"),
        "Behind the best": ("elpd_difference", "elpd_difference_error"),
    }
    if is_brief:
        columns = {"Log factor": columns["Log Bayes factor"], "Leave-one-out": columns["Behind the best"]}
    lines = []
    for name, model in ranking.table.iterrows():
        label = f'<span class="{model["field"]}">{escape(str(name))}</span>'
        if not is_brief:
            label += f" {APPROXIMATE * bool(model['evidence_is_approximate'] or model['method'] == 'quick')}"
            label += f'<div class="muted small">{escape(model["formula"])}, {escape(model["family"])}</div>'
        cells = "".join(f"<td>{_figure(model[value], model[error])}</td>" for value, error in columns.values())
        lines.append(f"<tr><td>{label}</td>{cells}</tr>")
    head = "".join(f"<th>{heading}</th>" for heading in ("Model", *columns))
    return f'<table class="labelled ranking"><thead><tr>{head}</tr></thead><tbody>{"".join(lines)}</tbody></table>'


def _figure(value: float, error: float) -> str:
    if not math.isfinite(value):
        return "–"
    decimals = 2 if error < 0.1 else 1
    return "best" if value == error == 0 else f"{value:z,.{decimals}f} ± {error:.{decimals}f}".replace("-", "−")
