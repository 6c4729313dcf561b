"""Tables as HTML. Every name and cell is escaped, so that a user's text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.palettes import CAUTION, FIELD_COLOURS, INK, MUTED, RULE
from lma_explorer.wording import PARAMETER_LABELS, number

STYLE = f"""
:host {{ color: {INK}; font-size: 13px; line-height: 1.45; }}
p, h3, ul {{ margin: 0 0 6px; }}
h3 {{ font-size: 15px; font-weight: 500; }}
ul {{ padding-left: 18px; }}
.muted {{ color: {MUTED}; font-weight: 400; font-size: 13px; }}
.small {{ font-size: 12px; }}
.caution {{ color: {CAUTION}; }}
table {{ border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; font-size: 13px; }}
th, td {{ padding: 3px 10px; text-align: right; border-bottom: 1px solid {RULE}; white-space: nowrap; }}
th {{ color: {MUTED}; font-weight: 500; position: sticky; top: 0; background: white; }}
.labelled td:first-child, .labelled th:first-child {{ text-align: left; white-space: normal; padding-left: 0; }}
.section td {{ font-weight: 600; padding-top: 14px; }}
.scroll {{ overflow: auto; }}
"""
_PREVIEW_ROWS, _PREVIEW_COLUMNS = 50, 40
_MOST_DRAWS = 8000  # intervals that are redrawn while chains run are taken from at most this many


def table(headings: Iterable[str], lines: Iterable[Iterable[object]], kind: str = "") -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in line)}</tr>" for line in lines)
    return f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def preview(frame: pd.DataFrame) -> str:
    part = frame.iloc[:_PREVIEW_ROWS, :_PREVIEW_COLUMNS]
    cells = [
        [
            row + 1,
            *("" if cell is None else f"{cell:.7g}" if isinstance(cell, float) else str(cell)[:40] for cell in line),
        ]
        for row, line in enumerate(part.astype(object).where(part.notna(), None).to_numpy())
    ]
    return table(["row", *part.columns], cells)


def estimates(posteriors: Sequence[Posterior], final: bool) -> str:
    """Return every model's median and 95% interval of each parameter, as numbers and as a forest plot."""
    fields = [posterior.model.field for posterior in posteriors]
    intervals = [_intervals(posterior, final) for posterior in posteriors]
    unsettled = [posterior.diagnostics.unsettled if final else [] for posterior in posteriors]
    hyperparameters = [name for name in PARAMETER_LABELS if any(name in p.hyperparameters for p in posteriors)]
    headings = "".join(f'<th style="color: {FIELD_COLOURS[field.name]}">{field.label}</th>' for field in fields)
    lines = [f"<tr><th></th>{headings}<th></th></tr>"]
    for section, names in (("Coefficients", posteriors[0].coefficients), ("Field and error", hyperparameters)):
        lines += [f'<tr class="section"><td colspan="{len(fields) + 2}">{section}</td></tr>'] * bool(names)
        for name in names:
            found = [each.get(name) for each in intervals]
            cells = "".join(
                _cell(interval, name in failing) for interval, failing in zip(found, unsettled, strict=True)
            )
            forest = _forest(found, [FIELD_COLOURS[field.name] for field in fields])
            label = escape(PARAMETER_LABELS.get(name, name))
            lines.append(f'<tr><td>{label}</td>{cells}<td style="width: 26%">{forest}</td></tr>')
    return f'<table class="labelled">{"".join(lines)}</table>'


def _intervals(posterior: Posterior, final: bool) -> dict[str, Floats]:
    draws = posterior.draws.reshape(-1, posterior.draws.shape[-1])
    if not len(draws):
        return {}
    draws = draws[:: 1 if final else len(draws) // _MOST_DRAWS + 1]
    return dict(zip(posterior.names, np.quantile(draws, [0.025, 0.5, 0.975], axis=0).T, strict=True))


def _cell(interval: Floats | None, unsettled: bool) -> str:
    if interval is None:
        return '<td class="muted">–</td>'
    low, median, high = map(number, interval)
    spread = "fixed" if interval[0] == interval[2] else f"{low} to {high}"
    flag = '<br><span class="caution">not settled</span>' * unsettled
    return f'<td>{median} <span class="muted">({spread})</span>{flag}</td>'


def _forest(intervals: list[Floats | None], colours: list[str]) -> str:
    """Return the intervals on one scale that includes zero."""
    ends = np.concatenate([[0.0], *(interval for interval in intervals if interval is not None)])
    low, span = ends.min(), np.ptp(ends) or 1.0

    def at(value: float) -> str:
        return f"{4 + 92 * (value - low) / span:.1f}%"

    height = 11 * len(intervals) + 5
    shapes = [f'<line x1="{at(0)}" x2="{at(0)}" y1="0" y2="{height}" stroke="{MUTED}" stroke-dasharray="2 2"/>']
    for line, (interval, colour) in enumerate(zip(intervals, colours, strict=True)):
        if interval is not None:
            y, (left, middle, right) = 8 + 11 * line, map(at, interval)
            shapes.append(f'<line x1="{left}" x2="{right}" y1="{y}" y2="{y}" stroke="{colour}" stroke-width="2"/>')
            shapes.append(f'<circle cx="{middle}" cy="{y}" r="3.5" fill="{colour}"/>')
    return f'<svg width="100%" height="{height}" style="display: block; min-width: 140px">{"".join(shapes)}</svg>'
