"""The view and the colour scale that a row of maps shares."""

import numpy as np
from bokeh.events import RangesUpdate, Reset
from bokeh.models import ColumnDataSource, CustomJS, LinearColorMapper, Range1d
from bokeh.plotting import figure

from lma_engine.arrays import Floats
from lma_explorer.plots.palettes import Scale, ascending

# Bokeh's own aspect settings fail on a figure that stretches, so the ranges are fitted to its frame here.
# `framed` is what the view last had to hold. Once the user has moved it, a resize keeps its middle and its width.
_FIT = """
const [width, height] = [plot.inner_width, plot.inner_height]
if (!(width > 20 && height > 20)) return
const {x_range: x, y_range: y} = plot
const fitted = ([left, bottom, right, top]) =>
  [(left + right) / 2, (bottom + top) / 2, 1.06 * Math.max((right - left) / width, (top - bottom) / height)]
const ends = ([east, north, scale]) =>
  [east - scale * width / 2, east + scale * width / 2, north - scale * height / 2, north + scale * height / 2]
const moved = cb_obj !== boxes && x.fitted_start != null && Math.abs(x.start - x.fitted_start) > 1e-6 * (x.end - x.start)
const home = ends(fitted(boxes.data.home))
const view = ends(moved ? [(x.start + x.end) / 2, (y.start + y.end) / 2, (x.end - x.start) / width] : fitted(boxes.data.framed))
x.setv({start: view[0], end: view[1], reset_start: home[0], reset_end: home[1]})
y.setv({start: view[2], end: view[3], reset_start: home[2], reset_end: home[3]})
if (!moved) x.fitted_start = view[0]
"""


class Frame:
    def __init__(self, bounds: Floats) -> None:
        self.home = [float(edge) for edge in bounds]
        self.x_range = Range1d(start=self.home[0], end=self.home[2])
        self.y_range = Range1d(start=self.home[1], end=self.home[3])
        self.colours = LinearColorMapper(nan_color="rgba(0, 0, 0, 0)", **ascending(0, 1)._asdict())
        self.zoomed: tuple[float, ...] | None = None  # where the user has panned or zoomed to
        self._boxes = ColumnDataSource({"home": self.home, "framed": self.home, "request": [0] * 4})

    def attach(self, plot: figure) -> None:
        plot.update(x_range=self.x_range, y_range=self.y_range)
        fit = CustomJS(args={"plot": plot, "boxes": self._boxes}, code=_FIT)
        plot.js_on_change("inner_width", fit)
        plot.js_on_change("inner_height", fit)
        if not self._boxes.js_property_callbacks:
            self._boxes.js_on_change("data", fit)
        plot.on_event(RangesUpdate, self._moved)
        plot.on_event(Reset, lambda: self.zoom_to(None))

    def colour(self, scale: Scale) -> None:
        self.colours.update(**scale._asdict())

    def zoom_to(self, bounds: Floats | None) -> None:
        """Fit the view around these bounds, or around the whole map."""
        framed, request = self.home if bounds is None else list(map(float, bounds)), self._boxes.data["request"][0] + 1
        self._boxes.data = {"home": self.home, "framed": framed, "request": [request] * 4}
        if bounds is None:
            self.zoomed = None
        else:  # the figure's shape decides how much more than the bounds is in view
            self.zoomed = tuple(bounds + np.ptp(bounds.reshape(2, 2), axis=0).max() * np.array([-1, -1, 1, 1]))

    def include(self, bounds: Floats) -> None:
        """Widen the map to hold these bounds. A view that the user has chosen stays."""
        home = [*map(float, np.minimum(bounds[:2], self.home[:2])), *map(float, np.maximum(bounds[2:], self.home[2:]))]
        if home != self.home:
            self.home = home
            if self.zoomed is None:
                self.zoom_to(None)

    def _moved(self, event: RangesUpdate) -> None:
        self.zoomed = (event.x0, event.y0, event.x1, event.y1)
