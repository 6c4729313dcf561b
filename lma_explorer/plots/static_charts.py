"""Charts for print, by Matplotlib."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lma_engine.model.fields import FIELDS
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.axes import round_values
from lma_explorer.plots.densities import curves_of
from lma_explorer.plots.palettes import CHAIN_COLOURS, FIELD_COLOURS, GREY
from lma_explorer.plots.profile import Profile, distance_label
from lma_explorer.plots.tables import intervals_of
from lma_explorer.plots.traces import ON_A_LOG_AXIS, names_to_trace, trace_title
from lma_explorer.wording import label_of, response_label

_WIDTH = 9.0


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
            axes.set(yscale="log" if name in ON_A_LOG_AXIS else "linear", xmargin=0)
            axes.minorticks_off()
            if name in ON_A_LOG_AXIS:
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
        _title(axes, label_of(name, problem))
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
        _title(axes, each.title)
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=5, frameon=False)
    return figure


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
