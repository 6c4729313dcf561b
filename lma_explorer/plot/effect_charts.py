"""Charts of the effects of the covariates and the terms, with every model on the same axes."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from lma_engine.errors import InputError
from lma_engine.results.covariates import Ratio, ratio_of
from lma_engine.results.posterior import Posterior
from lma_explorer.plot.charts import Chart, Charts, key_of, known
from lma_explorer.plot.styling import dotted, hovered, shaded, stroked, styled, ticked, worded
from lma_explorer.plots.effects import EffectChart, effect_charts, effect_names
from lma_explorer.plots.layers import link_scale
from lma_explorer.plots.palettes import FIELD_COLOURS, GREY
from lma_explorer.wording import label_of_fit

_FIGURES = ["median", "q025", "q975"]
_HEIGHT = 34.0  # mm
_LEVEL_HEIGHT = 2.2  # for each model
_SPREAD = 0.5  # of the models' intervals, in the gap between two levels


def effect_curves(posteriors: dict[str, Posterior], names: Sequence[str] = (), most: int | None = None) -> Charts:
    problem = next(iter(posteriors.values())).problem
    found = {chart.effect.name: chart for chart in effect_charts(problem, posteriors)}
    if mapped := [name for name in effect_names(problem, mapped=True) if name in names or not found]:
        raise InputError(f"{mapped[0]} varies in space, and so is mapped. Ask for it by name, and alone.")
    if not found:
        raise InputError(f"{problem.analysis.formula} has no covariate and no term, and so no effect to draw.")
    ratio = ratio_of(problem)
    label = ratio.name.capitalize() if ratio else f"Effect, {link_scale(problem)}"
    wanted = known(names, list(found)) or list(found)
    charts = [_chart(found[name], posteriors, ratio, label) for name in wanted[:most]]
    note = f"The first {most} of the {len(wanted)} effects are drawn." * (len(charts) < len(wanted))
    return Charts(list(charts), 2, key=key_of(posteriors), note=note)


def _chart(chart: EffectChart, posteriors: dict[str, Posterior], ratio: Ratio | None, label: str) -> Chart:
    def as_shown(effects: Any) -> Any:
        return ratio.of(effects) if ratio else effects

    elements = []
    for position, field in enumerate(chart.tables):
        lines = chart.drawn(field)
        lines = lines.assign(**{name: as_shown(lines[name]) for name in _FIGURES})
        shift = _SPREAD * (position + 0.5 - len(chart.tables) / 2) / len(chart.tables)
        elements += _marks(chart, lines, shift, FIELD_COLOURS[field], label_of_fit(posteriors[field]))
    low, high = as_shown(np.array(chart.limits()))
    neutral = as_shown(0.0)
    first = elements[0]
    if chart.style == "named":
        levels = list(lines["level"])
        styled(first, xlim=(low, high), ylim=(0.5 - len(levels), 0.5), logx=bool(ratio))
        ticked(first, "x", low, high, bool(ratio))
        worded(first, yticks=[(-line, level) for line, level in enumerate(levels)], xlabel=label, ylabel="")
        height = max(len(levels) * (_LEVEL_HEIGHT * len(chart.tables) + 1.5), _HEIGHT / 2)
        return Chart(chart.title, [*elements, stroked(hv.VLine(neutral), GREY, 1, is_dashed=True)], height)
    styled(first, ylim=(low, high), logy=bool(ratio), padding=0 if chart.style == "curve" else 0.02)
    worded(ticked(first, "y", low, high, bool(ratio)), xlabel=chart.axis_label, ylabel=label)
    if chart.style == "curve":
        start, end = lines["value"].min(), lines["value"].max()
        worded(first, xticks=[(start + place * (end - start), text) for place, text in chart.ticks()])
    else:
        worded(first, xticks=[(1, "Lowest"), (len(lines), "Highest")])
    return Chart(chart.title, [*elements, stroked(hv.HLine(neutral), GREY, 1, is_dashed=True)], _HEIGHT)


def _marks(chart: EffectChart, lines: pd.DataFrame, shift: float, colour: str, model: str) -> list[Any]:
    """Return a curve in its band, or else a dot and a bar for each level."""
    if chart.style == "curve":
        curve = hv.Curve(lines, "value", _FIGURES, group="Median", label=model)
        band = hv.Area(lines, "value", ["q025", "q975"], group="Interval")
        return [hovered(stroked(curve, colour, 2), "value", *_FIGURES), shaded(band, colour)]
    is_named = chart.style == "named"
    at = -(np.arange(len(lines)) + shift) if is_named else np.arange(len(lines)) + 1 + shift
    ends = (lines["q025"], at, lines["q975"], at) if is_named else (at, lines["q025"], at, lines["q975"])
    axes = ["median", "line"] if is_named else ["line", "median"]
    dots = hv.Points(lines.assign(line=at), axes, ["level", "q025", "q975"], group="Median", label=model)
    bars = stroked(hv.Segments(ends, group="Interval"), colour, 2 if is_named else 1, alpha=1 if is_named else 0.4)
    return [hovered(dotted(dots, colour, 6 if is_named else 3), "level", *_FIGURES), bars]
