"""What all plots with axes share. Their colours and fonts follow the page's theme."""

import re

import numpy as np
from bokeh.models import CustomJSTickFormatter
from bokeh.plotting import figure


def quiet_axes(plot: figure) -> None:
    plot.outline_line_color, plot.xgrid.visible = None, False
    plot.axis.minor_tick_line_color, plot.toolbar.logo = None, None


def short_numbers() -> CustomJSTickFormatter:
    return CustomJSTickFormatter(
        code="""
        const size = Math.abs(tick) < 1e-12 * Math.max(...ticks.map(Math.abs)) ? 0 : Number(tick.toPrecision(6))
        return size.toLocaleString("en", {maximumSignificantDigits: 6}).replace("-", "−")
        """
    )


def plain(text: str) -> str:
    """Break what Bokeh would take for the start of an equation, with a space of no width."""
    return re.sub(r"(\$(?=\$)|\\(?=[(\[]))", "\\1\u200b", text)


def round_values(low: float, high: float, logged: bool, most: int = 4) -> list[float]:
    """Return a few round values in an interval, for the ticks of an axis."""
    if logged and high > 4 * low:
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        for steps in ((1, 2, 5), (1, 3), (1,)):
            values = [float(power * step) for power in powers for step in steps if low <= power * step <= high]
            if len(values) <= most:
                break
        return values[:: (len(values) - 1) // most + 1]
    unit = 10 ** np.floor(np.log10((high - low) / most))
    step = next(unit * size for size in (1, 2, 5, 10) if (high - low) / (unit * size) <= most + 1e-4)
    return [float(f"{value:.10g}") + 0 for value in step * np.arange(np.ceil(low / step), high / step)]
