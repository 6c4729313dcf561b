"""Trace plots that grow while the chains run."""

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d, FixedTicker, Range1d
from bokeh.plotting import figure

from lma_engine.model.laws import POSITIVE
from lma_engine.preparation.problem import Problem
from lma_engine.results.diagnostics import Diagnostics
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.axes import plain, quiet_axes, round_values, short_numbers
from lma_explorer.plots.palettes import CHAIN_COLOURS
from lma_explorer.wording import label_of

HEIGHT = 125
_LONGEST_BESIDE = 32  # letters in a label that shares its line with the diagnostics
_MOST_COEFFICIENTS = 5
_MOST_POINTS = 600  # a chain; beyond it, every second point is dropped


def names_to_trace(posteriors: list[Posterior]) -> list[str]:
    varying = {p.names[position] for p in posteriors for position in p.varying}
    # The paper's parameters say the same again, and are in the estimates.
    repeats = {"xi", "lambda", "tau"} | ({"kappa"} if "range" in varying else set())
    known = dict.fromkeys(name for posterior in posteriors for name in posterior.problem.parameters)
    return [name for name in known if name in varying - repeats] + posteriors[0].coefficients[:_MOST_COEFFICIENTS]


def on_a_log_axis(name: str, problem: Problem) -> bool:
    """An sd that may vanish is kept off it, since its dips towards zero would flatten the rest of its trace."""
    parameter = problem.parameters.get(name)
    return parameter is not None and parameter.support == POSITIVE and not parameter.may_vanish


def trace_title(name: str, problem: Problem, found: Diagnostics | None, models: int) -> str:
    title = label_of(name, problem)
    if (
        found is None
        or name not in found.names
        or not np.isfinite(found.r_hat[i := found.names.index(name)] + found.least_ess[i])
    ):
        return title
    gap = "  ·  " if models < 3 and len(title) <= _LONGEST_BESIDE else "\n"
    return f"{title}{gap}R-hat {found.r_hat[i]:.3f}, {found.least_ess[i]:,.0f} effective"


class TracePlots:
    """One model's traces: the warm-up while it lasts, and then the draws alone."""

    def __init__(self, posterior: Posterior, names: list[str]) -> None:
        self.columns = {name: posterior.names.index(name) for name in names if name in posterior.names}
        empty = ["iteration", *map(str, self.columns.values())]
        field = posterior.model.field.name
        self.sources = [
            ColumnDataSource({key: [] for key in empty}, name=f"{field} trace {i}")
            for i in range(len(posterior.chains))
        ]
        self.x_range = Range1d(start=0, end=1)
        self._logged = {name for name in self.columns if on_a_log_axis(name, posterior.problem)}
        self.figures = {name: self._figure(name, column) for name, column in self.columns.items()}
        self._window = (0, 1)

    def update(self, posterior: Posterior, diagnostics: Diagnostics | None) -> None:
        first = posterior.warmup if posterior.draws_per_chain else 0
        longest = max(chain.state.done for chain in posterior.chains) - first
        stride = 1 << (longest // _MOST_POINTS).bit_length()
        self.x_range.end = max(longest, 1)
        for source, trace in zip(self.sources, posterior.traces, strict=True):
            sent = len(source.data["iteration"]) if (first, stride) == self._window else 0
            lines = trace[first + sent * stride :: stride]
            data = {str(column): lines[:, column].copy() for column in self.columns.values()}
            data["iteration"] = (sent + np.arange(len(lines), dtype=float)) * stride
            if not sent:
                source.data = data
            elif len(lines):
                source.stream(data)
        self._window = (first, stride)
        for name, plot in self.figures.items():
            plot.title.text = plain(trace_title(name, posterior.problem, diagnostics, len(posterior.problem.models)))
            values = np.concatenate([source.data[str(self.columns[name])] for source in self.sources])
            # Bokeh's own ticks collide on a short logarithmic axis.
            if len(values) and np.isfinite(values).all() and np.ptp(values) > 1e-9 * np.abs(values).max():
                plot.yaxis[0].ticker.ticks = round_values(values.min(), values.max(), name in self._logged)

    def _figure(self, name: str, column: int) -> figure:
        plot = figure(
            title=" ",
            height=HEIGHT,
            sizing_mode="stretch_width",
            x_range=self.x_range,
            y_range=DataRange1d(),
            y_axis_type="log" if name in self._logged else "linear",
            tools="",
            toolbar_location=None,
            min_border_left=58,
            min_border_right=18,
        )
        plot.title.update(text_font_size="12px", text_font_style="normal")
        quiet_axes(plot)
        plot.yaxis.ticker = plot.ygrid.ticker = FixedTicker(ticks=[])
        plot.yaxis.formatter = short_numbers()
        for chain, source in enumerate(self.sources):
            plot.line(
                "iteration", str(column), source=source, color=CHAIN_COLOURS[chain % len(CHAIN_COLOURS)], alpha=0.65
            )
        return plot
