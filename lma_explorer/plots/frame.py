"""The view and the colour scale that a row of maps shares."""

import numpy as np
from bokeh.events import RangesUpdate
from bokeh.models import ColumnDataSource, CustomJS, LinearColorMapper, Range1d
from bokeh.plotting import figure
from numpy.typing import NDArray

from lma_engine.arrays import Floats
from lma_explorer.plots.palettes import Scale, ascending

# Bokeh's own aspect settings fail on a figure that stretches, so the ranges are fitted to its frame here.
# `framed` is what the view last had to hold. Once the user has moved it, a resize keeps its middle and its width.
_FIT = """
const [width, height] = [plot.inner_width, plot.inner_height]
if (!(width > 20 && height > 20)) return
const {x_range: x, y_range: y} = plot
const shift = Math.abs(x.start - x.fitted_start) / (x.end - x.start)
const moved = cb_obj !== boxes && shift > 1e-6
const [left, bottom, right, top] = moved ? [x.start, y.start, x.end, y.end] : boxes.data.framed
const scale = moved ? (right - left) / width : margin * Math.max((right - left) / width, (top - bottom) / height)
x.setv({start: (left + right - scale * width) / 2, end: (left + right + scale * width) / 2})
y.setv({start: (bottom + top - scale * height) / 2, end: (bottom + top + scale * height) / 2})
if (!moved) x.fitted_start = x.start
"""
_MARGIN = 1.06
_CLEAR = "rgba(0, 0, 0, 0)"
DARKEST = 254  # the last shade, as a byte. The one above it is no colour.


def shades_of(values: Floats, scale: Scale) -> NDArray[np.uint8]:
    return np.nan_to_num(np.rint(DARKEST * scale.shades(values)), nan=DARKEST + 1).astype(np.uint8)


class Frame:
    def __init__(self, bounds: Floats) -> None:
        self.home = [float(edge) for edge in bounds]
        self.x_range = Range1d(start=self.home[0], end=self.home[2])
        self.y_range = Range1d(start=self.home[1], end=self.home[3])
        self.colours = LinearColorMapper(
            palette=ascending(0, 1).palette, low=0, high=DARKEST, nan_color=_CLEAR, high_color=_CLEAR
        )
        self.zoomed: tuple[float, ...] | None = None  # where the user has panned or zoomed to
        self._boxes = ColumnDataSource({"framed": self.home, "request": [0] * 4})

    def attach(self, plot: figure) -> None:
        plot.update(x_range=self.x_range, y_range=self.y_range)
        fit = CustomJS(args={"plot": plot, "boxes": self._boxes, "margin": _MARGIN}, code=_FIT)
        plot.js_on_change("inner_width", fit)
        plot.js_on_change("inner_height", fit)
        if not self._boxes.js_property_callbacks:
            self._boxes.js_on_change("data", fit)
        plot.on_event(RangesUpdate, self._moved)

    def colour(self, scale: Scale) -> None:
        self.colours.palette = scale.palette

    def view(self, factor: float) -> Floats:
        """Return the bounds that make the view this many times as wide."""
        corners = np.array([[self.x_range.start, self.y_range.start], [self.x_range.end, self.y_range.end]])
        return (corners.mean(axis=0) + (corners - corners.mean(axis=0)) * factor / _MARGIN).ravel()

    def zoom_to(self, bounds: Floats | None) -> None:
        """Fit the view around these bounds, or around the whole map."""
        framed = self.home if bounds is None else list(map(float, bounds))
        request = self._boxes.data["request"][0] + 1
        self._boxes.data = {"framed": framed, "request": [request] * 4}
        if bounds is None:
            self.zoomed = None
        else:  # the figure's shape decides how much more than the bounds is in view
            self.zoomed = tuple(bounds + np.ptp(bounds.reshape(2, 2), axis=0).max() * 0.6 * np.array([-1, -1, 1, 1]))

    def include(self, bounds: Floats) -> None:
        """Widen the map to hold these bounds. A view that the user has chosen stays."""
        home = [*map(float, np.minimum(bounds[:2], self.home[:2])), *map(float, np.maximum(bounds[2:], self.home[2:]))]
        if home != self.home:
            self.home = home
            if self.zoomed is None:
                self.zoom_to(None)

    def _moved(self, event: RangesUpdate) -> None:
        self.zoomed = (event.x0, event.y0, event.x1, event.y1)
