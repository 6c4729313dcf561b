"""The histogram and the variogram of a response, as SVG."""

from html import escape

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.errors import counted
from lma_engine.preparation.problem import Problem
from lma_engine.preparation.variogram import empirical_variogram
from lma_explorer.glossary import term
from lma_explorer.plots.axes import round_values
from lma_explorer.plots.markup import box, paragraph
from lma_explorer.wording import number, response_label

_BINS = 24
_INSET = 3  # per cent of a chart's height and width, which keeps its dots whole


def first_look(problem: Problem) -> str:
    return box("first-look", _histogram(problem), _variogram(problem))


def _histogram(problem: Problem) -> str:
    data = problem.dataset
    values = (data.response / np.where(data.fitted, data.size, 1))[data.fitted]
    is_whole = (values % 1 == 0).all()
    if is_whole:  # each bar takes the same number of whole values
        width = np.ptp(values) // _BINS + 1
        edges = np.arange(values.min() - 0.5, values.max() + width, width)
    else:
        edges = np.histogram_bin_edges(values, _BINS)
    counts = np.histogram(values, edges)[0]
    left = _shares(edges, edges[0], edges[-1])
    # A bar of one row among thousands must still be seen: it may be the spike.
    heights = np.maximum(counts / counts.max() * (100 - _INSET), 1.5)
    bars = "".join(
        f'<rect x="{left[i]:.2f}%" width="{(left[i + 1] - left[i]) * 0.92:.2f}%" y="{100 - heights[i]:.1f}%" '
        f'height="{heights[i]:.1f}%"><title>{number(edges[i])} to {number(edges[i + 1])}: '
        f"{counted(counts[i], 'row')}</title></rect>"
        for i in np.flatnonzero(counts)
    )
    label = response_label(problem)
    low, middle, high = (number(value) for value in np.quantile(values, [0, 0.5, 1]))
    chart = _chart(f"Histogram of {label}", bars, (edges[0], edges[-1]), float(counts.max()), is_whole)
    about = paragraph(f"From {low} to {high}, with a median of {middle}.", "muted small")
    return box("card", f'<h4>Histogram <span class="muted">of {escape(label)}</span></h4>', chart, about)


def _variogram(problem: Problem) -> str:
    found = empirical_variogram(problem)
    title = f"<h4>{term('variogram', 'Variogram')}"
    if found is None or not found.variance > 0:
        cause = "too few pairs of rows" if problem.geography.has_geometry else "no distances between the areas"
        return box("card", f"{title}</h4>", paragraph(f"There is none, since there are {cause}.", "muted small"))
    reach = 1.05 * found.distances.max()
    top = 1.08 * max(found.semivariances.max(), found.variance)
    heights = 100 - found.semivariances / top * (100 - _INSET)
    level = f"{100 - found.variance / top * (100 - _INSET):.1f}%"
    marks = f'<line x2="100%" y1="{level}" y2="{level}" stroke="var(--muted)" stroke-dasharray="3 3"/>' + "".join(
        f'<circle cx="{x:.1f}%" cy="{y:.1f}%" r="3.5"><title>{number(value)} at {number(distance)}: '
        f"{counted(pairs, 'pair')}</title></circle>"
        for x, y, distance, value, pairs in zip(_shares(found.distances, 0, reach), heights, *found[:3], strict=True)
    )
    unit = problem.geography.places.plane.unit_name
    left_over = " after the covariates" * (problem.dataset.design.shape[1] > 1)
    about = f"Dots below the dashed line mean that places so near are alike{left_over}."
    return box(
        "card",
        f'{title} <span class="muted">by distance{f", in {escape(unit)}" * (unit != "units")}</span></h4>',
        _chart("Variogram", marks, (0, reach), top),
        paragraph(about, "muted small"),
    )


def _shares(values: Floats, low: float, high: float) -> Floats:
    return 100 * (values - low) / (high - low)


def _chart(name: str, marks: str, across: tuple[float, float], top: float, is_whole: bool = False) -> str:
    """Return the marks over an axis, and a few rules from 0 to `top`."""
    ticks = [tick for tick in round_values(*across, logged=False) if not (is_whole and tick % 1)]
    labels = "".join(
        f'<text x="{x:.1f}%" y="100%" dy="14" text-anchor="{"end" if x > 94 else "middle"}">{_written(tick)}</text>'
        for tick, x in zip(ticks, _shares(np.array(ticks), *across), strict=True)
    )
    levels = round_values(0, top, logged=False, most=3)
    rules = "".join(
        f'<line x2="100%" y1="{y:.1f}%" y2="{y:.1f}%" stroke="var(--rule)"/>'
        f'<text y="{y:.1f}%" dx="-5" dy="4" text-anchor="end">{_written(level)}</text>'
        for level, y in zip(levels, 100 - np.array(levels) / top * (100 - _INSET), strict=True)
    )
    room = 8 + 6.2 * max(len(_written(level)) for level in levels)
    return (
        f'<div class="chart" style="padding-left: {room:.0f}px"><svg role="img" aria-label="{escape(name)}">'
        f'{rules}<g fill="var(--accent)" opacity="0.85">{marks}</g>{labels}</svg></div>'
    )


def _written(tick: float) -> str:
    return f"{tick:,g}".replace("-", "−", tick < 0)
