"""Charts of the parameters: their traces, their intervals, and their posteriors over their priors."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.results.posterior import Posterior
from lma_explorer.plot.charts import Chart, Charts, key_of, known
from lma_explorer.plot.styling import dotted, hovered, shaded, stroked, styled, ticked, worded
from lma_explorer.plots.densities import Curves, curves_of
from lma_explorer.plots.palettes import CHAIN_COLOURS, FIELD_COLOURS, GREY
from lma_explorer.plots.tables import intervals_of
from lma_explorer.plots.traces import names_to_trace, on_a_log_axis, trace_title
from lma_explorer.wording import label_of, label_of_fit

_MOST_POINTS = 600  # of a chain
_MOST_COEFFICIENTS = 30
_PRIOR = "#d3d8dd"


def _names_in(posteriors: dict[str, Posterior]) -> list[str]:
    return [name for posterior in posteriors.values() for name in posterior.hyperparameters + posterior.coefficients]


def trace_charts(posteriors: dict[str, Posterior], names: Sequence[str] = ()) -> Charts:
    if any(posterior.is_approximate for posterior in posteriors.values()):
        raise InputError("A quick fit has no chains, and so no traces. Fit with chains to have them.")
    names = known(names, _names_in(posteriors)) or names_to_trace(list(posteriors.values()))
    charts = [
        _traces(posterior, name, len(posteriors), name == names[-1]) if name in posterior.names else None
        for name in names
        for posterior in posteriors.values()
    ]
    return Charts(charts, len(posteriors), is_table=True)


def _traces(posterior: Posterior, name: str, models: int, is_last: bool) -> Chart:
    stride = posterior.draws_per_chain // _MOST_POINTS + 1
    draws = posterior.draws[:, ::stride, posterior.names.index(name)]
    numbers = stride * np.arange(draws.shape[1])
    curves = [
        hv.Curve((numbers, values), "draw", "value", group="Trace", label=f"Chain {chain}")
        for chain, values in enumerate(draws, 1)
    ]
    for chain, curve in enumerate(curves):
        stroked(curve, CHAIN_COLOURS[chain % len(CHAIN_COLOURS)], 0.8, alpha=0.7)
    is_logged = on_a_log_axis(name, posterior.problem)
    styled(curves[0], logy=is_logged, padding=(0, 0.05))
    ticked(curves[0], "y", draws.min(), draws.max(), is_logged)
    worded(curves[0], xlabel="Draw" * is_last, ylabel="")
    title = trace_title(name, posterior.problem, posterior.diagnostics, models)
    return Chart(f"{posterior.model.field.label}: {title}", curves, 17)


def estimate_charts(posteriors: dict[str, Posterior], names: Sequence[str] = ()) -> Charts:
    """Return a chart for each parameter, since their sizes differ."""
    first = next(iter(posteriors.values()))
    intervals = {field: intervals_of(posterior, final=True) for field, posterior in posteriors.items()}
    every = _names_in(posteriors)
    usual = first.coefficients[:_MOST_COEFFICIENTS] + [name for name in first.problem.parameters if name in every]
    charts: list[Chart | None] = []
    for name in known(names, every) or usual:
        found = {field: each[name] for field, each in intervals.items() if name in each}
        elements = _intervals(posteriors, found)
        is_coefficient = name in first.coefficients
        values = np.concatenate([*found.values(), [0.0] * is_coefficient])
        margin = 0.08 * (np.ptp(values) or abs(values[0]) or 1)
        low, high = values.min() - margin, values.max() + margin
        styled(elements[0], xlim=(low, high), ylim=(0.4 - len(posteriors), 0.6))
        ticks = [(-line, posterior.model.field.label) for line, posterior in enumerate(posteriors.values())]
        worded(ticked(elements[0], "x", low, high), yticks=ticks, xlabel="", ylabel="")
        zero = [stroked(hv.VLine(0), GREY, 1, is_dashed=True)] * is_coefficient
        title = label_of(name, first.problem) + " (approximate)" * first.is_approximate
        charts.append(Chart(title, elements + zero, 4.0 * len(posteriors) + 2))
    note = f"The first {_MOST_COEFFICIENTS} of the {len(first.coefficients)} coefficients are drawn."
    return Charts(charts, 3, note=note if len(first.coefficients) > _MOST_COEFFICIENTS and not names else "")


def _intervals(posteriors: dict[str, Posterior], found: dict[str, Floats]) -> list[Any]:
    fields = list(posteriors)
    low, median, high = np.array(list(found.values())).T
    lines = [-fields.index(field) for field in found]
    about = {"model": [label_of_fit(posteriors[field]) for field in found], "q025": low, "q975": high}
    colours = {"colour": [FIELD_COLOURS[field] for field in found]}
    ends = {"x0": low, "y0": lines, "x1": high, "y1": lines}
    bars = hv.Segments(ends | colours, list(ends), ["colour"], group="Interval")
    dots = hv.Scatter({"median": median, "line": lines} | about | colours, "median", ["line", *about, "colour"])
    dots = hovered(dots.relabel(group="Median"), "model", "median", "q025", "q975")
    return [dotted(dots, "colour", 7), stroked(bars, "colour", 2)]


def posterior_charts(posteriors: dict[str, Posterior]) -> Charts:
    problem = next(iter(posteriors.values())).problem
    curves = [each for each in curves_of(problem, posteriors) if len(each.edges) and each.posteriors]
    return Charts([_densities(each, posteriors) for each in curves], 3, key={"Prior": _PRIOR} | key_of(posteriors))


def _densities(curves: Curves, posteriors: dict[str, Posterior]) -> Chart:
    middles = (curves.edges[1:] + curves.edges[:-1]) / 2
    prior = shaded(hv.Area((middles, curves.prior), "value", "density", label="Prior"), _PRIOR, 1)
    styled(prior, yaxis=None, ylim=(0, 1.05), xlim=(middles[0], middles[-1]))
    worded(prior, xticks=curves.ticks(), xlabel="")
    lines = [
        stroked(
            hv.Curve((middles, density), "value", "density", label=label_of_fit(posteriors[field])),
            FIELD_COLOURS[field],
            2,
        )
        for field, density in curves.posteriors.items()
    ]
    return Chart(curves.title, [prior, *lines], 20)
