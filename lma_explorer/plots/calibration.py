"""Plots of whether a model's data look like the real ones."""

import numpy as np
from bokeh.plotting import figure

from lma_engine.results.replicates import Replicates
from lma_explorer.plots.axes import plain, quiet_axes
from lma_explorer.plots.palettes import GREY

_MOST_POINTS = 400


def predictive_plot(replicates: Replicates, response_name: str, colour: str) -> figure:
    """Return the sorted responses, over the band in which sorted simulated ones fall."""
    count = len(replicates.observed)
    ranks = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
    (low, middle, high), share = replicates.envelope[:, ranks], 100 * (ranks + 0.5) / count
    plot = figure(
        height=230,
        sizing_mode="stretch_width",
        tools="",
        toolbar_location=None,
        x_axis_label="Percentile",
        y_axis_label=plain(response_name),
    )
    plot.varea(share, low, high, color=colour, alpha=0.25, legend_label="95% of simulated data sets")
    plot.line(share, middle, color=colour)
    plot.scatter(
        share, np.sort(replicates.observed)[ranks], size=4, color=GREY, line_color=None, legend_label="Your data"
    )
    plot.legend[0].update(location="top_left", border_line_color=None, label_text_font_size="12px")
    quiet_axes(plot)
    return plot


def histogram(counts: list[int], colour: str, flat_line: bool = True, height: int = 52) -> str:
    """Return a histogram as SVG, with a dashed line at the height of a flat one. `colour` names a CSS variable."""
    tallest, width = max(max(counts), 1.5 * np.mean(counts)), 100 / len(counts)
    shapes = [
        f'<rect x="{i * width + 0.5}%" width="{width - 1}%" y="{1 - share:.1%}" height="{share:.1%}" '
        f'fill="var(--{colour})"/>'
        for i, share in enumerate(np.divide(counts, tallest))
    ]
    level = f"{1 - np.mean(counts) / tallest:.1%}"
    shapes += [
        f'<line x1="0" x2="100%" y1="{level}" y2="{level}" stroke="var(--ink)" stroke-dasharray="3 3"/>'
    ] * flat_line
    return f'<svg width="100%" height="{height}" opacity="0.8" style="display: block">{"".join(shapes)}</svg>'
