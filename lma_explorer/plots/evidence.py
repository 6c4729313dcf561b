"""Small pictures of a Bayes factor and of a gap in leave-one-out scores, as SVG."""

import math
import re
from html import escape
from itertools import pairwise

from lma_engine.model.fields import FIELDS
from lma_engine.results.answer import ScoreGap
from lma_engine.results.bayes_factors import BayesFactor, odds

_GRADES = (3, 20, 150)
_OPACITIES = (0.25, 0.5, 0.85)
_END = math.log(10_000)
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def with_powers_raised(text: str) -> str:
    """The engine writes for a terminal, as in 10^45."""
    return re.sub(r"\b10\^(\d+)", lambda found: "10" + found[1].translate(_SUPERSCRIPTS), text)


def factor_in_figures(log_factor: float) -> str:
    """Return the factor in favour of whichever model leads."""
    return with_powers_raised(odds(abs(log_factor)).removeprefix("about "))


def is_on_scale(log_factor: float) -> bool:
    return bool(abs(log_factor) <= _END)


def evidence_scale(factor: BayesFactor) -> str:
    """Return the factor as a dot on a graded logarithmic scale, with rings for the other priors."""
    value = factor.estimate.value
    if math.isnan(value):
        return ""
    edges = [*map(math.log, _GRADES), _END]
    shapes = [_band(-edges[0], edges[0], "muted", 0.18)]
    for (low, high), opacity in zip(pairwise(edges), _OPACITIES, strict=True):
        shapes += [_band(-high, -low, factor.first, opacity), _band(low, high, factor.second, opacity)]
    for grade in _GRADES:
        shapes += [_text(_at(sign * math.log(grade)), 33, str(grade)) for sign in (-1, 1)]
    shapes += _ends(factor, 33)
    others = [each.value for each in factor.under_other_priors.values() if math.isfinite(each.value)]
    if any(map(is_on_scale, [*others, value])):
        left = _at(min([*others, value]))
        right = _at(max([*others, value]))
        shapes.append(f'<line x1="{left}" x2="{right}" y1="12" y2="12" stroke="var(--ink)" stroke-width="1.5"/>')
    shapes += [
        f'<circle cx="{_at(each)}" cy="12" r="3.5" fill="var(--paper)" stroke="var(--ink)"/>'
        for each in others
        if is_on_scale(each)
    ]
    if not is_on_scale(value):
        arrow = "M-6 -8L7 0L-6 8z" if value > 0 else "M6 -8L-7 0L6 8z"
        shapes.append(
            f'<svg x="{_at(value)}" y="12" overflow="visible" aria-hidden="true"><path d="{arrow}" class="mark"/></svg>'
        )
    else:
        shapes.append(f'<circle cx="{_at(value)}" cy="12" r="6.5" class="mark"/>')
    return _picture(factor.finding, 37, shapes)


def gap_interval(gap: ScoreGap, factor: BayesFactor) -> str:
    """Return the gap with two standard errors on either side, about zero."""
    reach = 1.15 * (abs(gap.difference) + 2 * gap.standard_error)
    if not 0 < reach < math.inf:
        return ""
    low, middle, high = (_at(gap.difference + k * gap.standard_error, reach) for k in (-2, 0, 2))
    colour = f"var(--{factor.second if gap.difference > 0 else factor.first})"
    shapes = [
        '<line x1="0" x2="100%" y1="8" y2="8" stroke="var(--rule)"/>',
        '<line x1="50%" x2="50%" y1="0" y2="16" stroke="var(--muted)" stroke-dasharray="2 2"/>',
        f'<line x1="{low}" x2="{high}" y1="8" y2="8" stroke="{colour}" stroke-width="3" stroke-linecap="round"/>',
        f'<circle cx="{middle}" cy="8" r="5" fill="{colour}"/>',
        _text("50%", 27, "0"),
        *_ends(factor, 27, " better"),
    ]
    return _picture("The gap in leave-one-out scores, with two standard errors on either side", 30, shapes)


def _picture(label: str, height: int, shapes: list[str]) -> str:
    size = f'width="100%" height="{height}"'
    return f'<svg class="scale" role="img" aria-label="{escape(label)}" {size}>{"".join(shapes)}</svg>'


def _share(value: float, end: float) -> float:
    return 0.5 + 0.5 * min(max(value / end, -1), 1)


def _at(value: float, end: float = _END) -> str:
    return f"{min(max(_share(value, end), 0.02), 0.98):.1%}"


def _band(low: float, high: float, colour: str, opacity: float) -> str:
    left = _share(low, _END)
    place = f'x="{left:.2%}" width="{_share(high, _END) - left:.2%}" y="7" height="10"'
    return f'<rect {place} fill="var(--{colour})" fill-opacity="{opacity}" stroke="var(--paper)"/>'


def _text(x: str, y: int, text: str, anchor: str = "middle", style: str = "") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" style="{style}">{text}</text>'


def _ends(factor: BayesFactor, y: int, suffix: str = "") -> list[str]:
    return [
        _text(
            x, y, (FIELDS[field].label if FIELDS[field].spatial else "None") + suffix, anchor, f"fill: var(--{field})"
        )
        for x, field, anchor in (("0", factor.first, "start"), ("100%", factor.second, "end"))
    ]
