"""Charts for print, by Matplotlib."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lma_engine.model.fields import FIELDS
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.axes import round_values
from lma_explorer.plots.densities import curves_of
from lma_explorer.plots.effects import EffectChart
from lma_explorer.plots.palettes import CHAIN_COLOURS, FIELD_COLOURS, GREY
from lma_explorer.plots.profile import Profile, distance_label
from lma_explorer.plots.tables import intervals_of
from lma_explorer.plots.traces import names_to_trace, on_a_log_axis, trace_title
from lma_explorer.wording import label_of, response_label

_WIDTH = 9.0
_LETTERS_IN_A_THIRD = 42  # of the width


def traces_figure(posteriors: dict[str, Posterior]) -> Figure:
    names = names_to_trace(list(posteriors.values()))
    figure, grid = _grid(len(names), len(posteriors), 1.25)
    for panels, posterior in zip(grid.T, posteriors.values(), strict=True):
        stride = posterior.draws_per_chain // 600 + 1
        for axes, name in zip(panels, names, strict=True):
            if name not in posterior.names:
                axes.set_axis_off()
                continue
            for chain, draws in enumerate(posterior.draws[:, ::stride, posterior.names.index(name)]):
                colour = CHAIN_COLOURS[chain % len(CHAIN_COLOURS)]
                axes.plot(stride * np.arange(len(draws)), draws, color=colour, linewidth=0.5, alpha=0.7)
            logged = on_a_log_axis(name, posterior.problem)
            axes.set(yscale="log" if logged else "linear", xmargin=0)
            axes.minorticks_off()
            if logged:
                ticks = round_values(axes.get_ylim()[0], axes.get_ylim()[1], logged=True)
                axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
            title = trace_title(name, posterior.problem, posterior.diagnostics, len(posteriors))
            _title(axes, f"{posterior.model.field.label}: {title}")
    return figure


def forest_figure(posteriors: dict[str, Posterior]) -> Figure:
    intervals = {field: intervals_of(each, final=True) for field, each in posteriors.items()}
    names = next(iter(posteriors.values())).coefficients[:30]
    problem = next(iter(posteriors.values())).problem
    names += [name for name in problem.parameters if any(name in each.hyperparameters for each in posteriors.values())]
    figure, grid = _grid(math.ceil(len(names) / 3), 3, 0.95, len(names))
    for axes, name in zip(grid.flat, names, strict=False):
        axes.axvline(0, color=GREY, linewidth=0.7, linestyle="--")
        for line, (field, found) in enumerate(intervals.items()):
            if name in found:
                axes.plot(found[name], [line] * 3, "-o", color=FIELD_COLOURS[field], markevery=[1])
        axes.set_yticks(range(len(intervals)), [FIELDS[field].label for field in intervals])
        axes.set_ylim(len(intervals) - 0.4, -0.6)
        _title(axes, textwrap.fill(label_of(name, problem), _LETTERS_IN_A_THIRD))
    return figure


def posteriors_figure(posteriors: dict[str, Posterior]) -> Figure:
    curves = [each for each in curves_of(next(iter(posteriors.values())).problem, posteriors) if len(each.edges)]
    figure, grid = _grid(math.ceil(len(curves) / 3), 3, 1.5, len(curves))
    handles = {}
    for axes, each in zip(grid.flat, curves, strict=False):
        middles = (each.edges[1:] + each.edges[:-1]) / 2
        handles["Prior"] = axes.fill_between(middles, each.prior, color=GREY, alpha=0.3, linewidth=0)
        for field, density in each.posteriors.items():
            handles[FIELDS[field].label] = axes.plot(middles, density, color=FIELD_COLOURS[field])[0]
        axes.set_xticks([place for place, _ in each.ticks()], [text for _, text in each.ticks()])
        axes.set(yticks=[], ylim=(0, 1.05), xmargin=0)
        axes.spines["left"].set_visible(False)
        _title(axes, textwrap.fill(each.title, _LETTERS_IN_A_THIRD))
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def effects_figure(charts: list[EffectChart]) -> Figure:
    heights = [0.7 + 0.16 * len(chart.effect.coordinates) if chart.style == "named" else 2.0 for chart in charts]
    figure, grid = _grid(len(charts), len(charts[0].tables), sum(heights) / len(charts))
    grid[0, 0].get_gridspec().set_height_ratios(heights)
    for panels, chart in zip(grid, charts, strict=True):
        for axes, field in zip(panels, chart.tables, strict=True):
            _draw_effect(axes, chart, field)
            _title(axes, f"{FIELDS[field].label}: {chart.title}")
            axes.tick_params(labelleft=axes is panels[0])
    return figure


def _draw_effect(axes: Axes, chart: EffectChart, field: str) -> None:
    lines, colour = chart.drawn(field), FIELD_COLOURS[field]
    place, low, median, high = (lines[column] for column in ("place", "q025", "median", "q975"))
    if chart.style == "named":
        axes.axvline(0, color=GREY, linewidth=0.7, linestyle="--")
        axes.hlines(place, low, high, color=colour)
        axes.plot(median, place, "o", color=colour, markersize=4)
        axes.set_yticks(place, lines["level"], parse_math=False)
        axes.set(xlim=chart.limits(), ylim=(1, 0))
        return
    axes.axhline(0, color=GREY, linewidth=0.7, linestyle="--")
    if chart.style == "curve":
        axes.fill_between(place, low, high, color=colour, alpha=0.22, linewidth=0)
        axes.plot(place, median, color=colour)
    else:
        axes.vlines(place, low, high, color=colour, alpha=0.35, linewidth=1)
        axes.plot(place, median, "o", color=colour, markersize=2)
    ticks = chart.ticks() if chart.style == "curve" else []
    axes.set_xticks([at for at, _ in ticks], [text for _, text in ticks])
    for (at, _), label in zip(ticks, axes.get_xticklabels(), strict=True):
        label.set_horizontalalignment("left" if at < 0.02 else "right" if at > 0.98 else "center")
    axes.set_xlabel(chart.axis_label, fontsize=8, parse_math=False)
    axes.set(xlim=(0, 1), ylim=chart.limits())


def transect_figure(profile: Profile) -> Figure:
    figure, ((axes,),) = _grid(1, 1, 3.8)
    for field in profile.bands:
        for i, (distance, low, median, high) in enumerate(profile.stretches(field)):
            axes.fill_between(distance, low, high, color=FIELD_COLOURS[field], alpha=0.22, linewidth=0)
            axes.plot(distance, median, color=FIELD_COLOURS[field], label=None if i else FIELDS[field].label)
    axes.scatter(profile.data["distance"], profile.data["value"], s=18, c="#27313a", zorder=3, label="Data")
    axes.set_xlabel(distance_label(profile.transect.problem))
    axes.set_ylabel(response_label(profile.transect.problem), parse_math=False)
    start, end = (
        f"({x:.6g}, {y:.6g})" for x, y in profile.transect.problem.geography.places.plane.to_user(profile.transect.ends)
    )
    _title(axes, f"Medians and 95% intervals, from A at {start} to B at {end}")
    axes.legend(frameon=False)
    return figure


def _grid(rows: int, columns: int, row_height: float, used: int | None = None) -> tuple[Figure, np.ndarray]:
    figure = Figure((_WIDTH, rows * row_height + 0.3), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for position, axes in enumerate(grid.flat):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.set_visible(used is None or position < used)
    return figure, grid


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=9, parse_math=False)
