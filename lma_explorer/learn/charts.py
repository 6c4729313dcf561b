"""The lessons' plain charts."""

from typing import Any

from bokeh.plotting import figure

from lma_explorer.plots.axes import quiet_axes, short_numbers


def chart(name: str, x_label: str, y_label: str, **options: Any) -> figure:
    plot = figure(
        name=name,
        x_axis_label=x_label,
        y_axis_label=y_label,
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        **options,
    )
    quiet_axes(plot)
    plot.xaxis.formatter, plot.yaxis.formatter = short_numbers(), short_numbers()
    return plot
