"""The effects of covariates and terms as HTML: a card for each, with the models side by side."""

from collections.abc import Callable
from html import escape

import pandas as pd

from lma_engine.model.fields import FIELDS
from lma_explorer.plots.effects import EffectChart
from lma_explorer.plots.markup import box, paragraph
from lma_explorer.wording import number

_HEIGHT = 150
_LEVEL_HEIGHT = 19
_TICK_HEIGHT = 18

type Share = Callable[[float], float]  # from a value of the effect to its place on the axis, from 0 to 1


def effect_cards(charts: list[EffectChart]) -> str:
    return box("effects", *map(_card, charts))


def _card(chart: EffectChart) -> str:
    """Return a grid: the shared axis in the first column, and then a column for each model."""
    low, high = chart.limits()
    ticks = dict(chart.effect_ticks())

    def share(value: float) -> float:
        return (value - low) / (high - low)

    cells = ["<span></span>", *(f'<b class="small {field}">{FIELDS[field].label}</b>' for field in chart.tables)]
    if chart.style == "named":
        levels = chart.drawn(next(iter(chart.tables)))["level"]
        names = "".join(f'<div class="cut" style="height: {_LEVEL_HEIGHT}px">{escape(name)}</div>' for name in levels)
        cells.append(box("axis", names))
        cells += [_named(chart, field, ticks, share) for field in chart.tables]
    else:
        # Each label is in the flow, at no height, so that the column is as wide as the widest.
        labels = "".join(
            f'<div style="height: 0; position: relative; top: {_HEIGHT * (1 - share(tick)) - 8:.0f}px">'
            f"{ticks[tick]}</div>"
            for tick in ticks
        )
        cells.append(box("axis", labels))
        cells += [_along(chart, field, ticks, share) for field in chart.tables]
        cells += ["<span></span>", box("axis-label muted small", escape(chart.axis_label))]
    if chart.style == "ranked":
        cells += ["<span></span>", *(paragraph(chart.extremes(field), "muted small") for field in chart.tables)]
    grid = box("panels", *cells, style=f"--models: {len(chart.tables)}")
    return f'<div class="card effect"><h4>{escape(chart.title)}</h4>{grid}</div>'


def _named(chart: EffectChart, field: str, ticks: dict[float, str], share: Share) -> str:
    """Return a dot plot with a line for each level."""
    lines = chart.drawn(field)
    height = _LEVEL_HEIGHT * len(lines)
    shapes = [_rule(f"{share(tick):.2%}", f"{share(tick):.2%}", 0, height, tick) for tick in ticks]
    shapes += [_tick(share(tick), height, ticks[tick]) for tick in ticks]
    for level in lines.to_dict("records"):
        y = f"{level['place'] * height:.1f}"
        left, middle, right = (f"{share(level[name]):.2%}" for name in ("q025", "median", "q975"))
        shapes.append(
            f"<g>{_tip(chart, level)}"
            f'<line x1="{left}" x2="{right}" y1="{y}" y2="{y}" stroke="currentColor" stroke-width="2"/>'
            f'<circle cx="{middle}" cy="{y}" r="3.5" fill="currentColor"/></g>'
        )
    return _svg(chart, field, height + _TICK_HEIGHT, shapes)


def _along(chart: EffectChart, field: str, ticks: dict[float, str], share: Share) -> str:
    """Return a curve in its band, or the levels' intervals in order of rank."""

    def y(value: float) -> str:
        return f"{_HEIGHT * (1 - share(value)):.1f}"

    def points(lines: pd.DataFrame, column: str) -> str:
        return " ".join(f"{place:.4f},{y(value)}" for place, value in lines[["place", column]].to_numpy())

    lines = chart.drawn(field)
    shapes = [_rule(0, "100%", y(tick), y(tick), tick) for tick in ticks]
    if chart.style == "curve":
        shapes.append(
            f'<svg height="{_HEIGHT}" viewBox="0 0 1 {_HEIGHT}" preserveAspectRatio="none">'
            f'<polygon points="{points(lines, "q025")} {points(lines[::-1], "q975")}" fill="currentColor" '
            f'opacity="0.22"/><polyline points="{points(lines, "median")}" fill="none" stroke="currentColor" '
            'stroke-width="2" vector-effect="non-scaling-stroke"/></svg>'
        )
        shapes += [_tick(place, _HEIGHT, text) for place, text in chart.ticks()]
        return _svg(chart, field, _HEIGHT + _TICK_HEIGHT, shapes)
    for level in lines.to_dict("records"):
        x = f"{level['place']:.2%}"
        shapes.append(
            f'<g>{_tip(chart, level)}<line x1="{x}" x2="{x}" y1="{y(level["q025"])}" y2="{y(level["q975"])}" '
            f'stroke="currentColor" stroke-width="1.5" opacity="0.35"/>'
            f'<circle cx="{x}" cy="{y(level["median"])}" r="2" fill="currentColor"/></g>'
        )
    return _svg(chart, field, _HEIGHT, shapes)


def _rule(x1: object, x2: object, y1: object, y2: object, value: float) -> str:
    look = 'stroke="var(--rule)"' if value else 'stroke="var(--muted)" stroke-dasharray="2 2"'
    return f'<line x1="{x1}" x2="{x2}" y1="{y1}" y2="{y2}" {look}/>'


def _tick(place: float, top: int, text: str) -> str:
    room = 0.015 * len(text)  # about half of its width, in the narrowest panel
    anchor = "start" if place < room else "end" if place > 1 - room else "middle"
    return f'<text x="{place:.2%}" y="{top + 13}" text-anchor="{anchor}">{text}</text>'


def _tip(chart: EffectChart, level: dict) -> str:
    low, median, high = (number(chart.as_reported(level[name])) for name in ("q025", "median", "q975"))
    return f"<title>{escape(level['level'])}: {median} ({low} to {high})</title>"


def _svg(chart: EffectChart, field: str, height: int, shapes: list[str]) -> str:
    label = escape(f"{chart.title}, in the {FIELDS[field].label}")
    return (
        f'<svg class="{field}" width="100%" height="{height}" role="img" aria-label="{label}">{"".join(shapes)}</svg>'
    )
