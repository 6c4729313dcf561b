"""Trace plots that grow while the chains run."""

import numpy as np
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, DataRange1d, Range1d
from bokeh.plotting import figure

from lma_engine.results.posterior import Posterior
from lma_explorer.plots.axes import quiet_axes
from lma_explorer.plots.palettes import CHAIN_COLOURS
from lma_explorer.wording import PARAMETER_LABELS

HEIGHT = 135
_MOST_POINTS = 600  # a chain; beyond it, every second point is dropped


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
        self.figures = {
            name: self._figure(name, column, name in posterior.hyperparameters) for name, column in self.columns.items()
        }
        self._window = (0, 1)

    def update(self, posterior: Posterior) -> None:
        first = posterior.problem.analysis.warmup if posterior.draws_per_chain else 0
        longest = max(map(len, posterior.traces)) - first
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

    def _figure(self, name: str, column: int, is_hyperparameter: bool) -> figure:
        plot = figure(
            title=PARAMETER_LABELS[name] if is_hyperparameter else name,
            height=HEIGHT,
            sizing_mode="stretch_width",
            x_range=self.x_range,
            y_range=DataRange1d(),
            y_axis_type="log"
            if is_hyperparameter and name in ("kappa", "range", "spikiness", "df", "dispersion")
            else "linear",
            tools="",
            toolbar_location=None,
            min_border_left=58,
            min_border_right=18,
        )
        plot.title.update(text_font_size="12px", text_font_style="normal")
        quiet_axes(plot)
        plot.yaxis.ticker.desired_num_ticks = 3
        plot.yaxis.formatter = CustomJSTickFormatter(code="return String(Number(tick.toPrecision(6)))")
        for chain, source in enumerate(self.sources):
            plot.line(
                "iteration", str(column), source=source, color=CHAIN_COLOURS[chain % len(CHAIN_COLOURS)], alpha=0.65
            )
        return plot
