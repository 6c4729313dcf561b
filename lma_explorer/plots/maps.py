"""Maps with true aspect, which can share one view and one colour scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from bokeh.models import ColorBar, ColumnDataSource, CustomJS, HoverTool, LinearColorMapper, Range1d, WheelZoomTool
from bokeh.palettes import interp_palette
from bokeh.plotting import figure

from lma_engine.arrays import Floats, Ints
from lma_explorer.plots.backdrop import MOST_SITES, Backdrop
from lma_explorer.plots.palettes import CATEGORICAL, DIVERGING, INK, MUTED, SEQUENTIAL

# Bokeh's own aspect settings fail on a figure that stretches, so the ranges are fitted to its frame here.
_FIT_TO_FRAME = """
const [width, height] = [plot.inner_width, plot.inner_height]
if (!(width > 20 && height > 20)) return
const [left, bottom, right, top] = bounds
const whole = 1.06 * Math.max((right - left) / width, (top - bottom) / height)
const {x_range: x, y_range: y} = plot
const moved = x.reset_start != null && Math.abs(x.start - x.reset_start) > 1e-6 * (right - left)
const scale = moved ? (x.end - x.start) / width : whole
for (const [range, home, pixels] of [[x, (left + right) / 2, width], [y, (bottom + top) / 2, height]]) {
  const middle = moved ? (range.start + range.end) / 2 : home
  range.setv({start: middle - scale * pixels / 2, end: middle + scale * pixels / 2})
  range.setv({reset_start: home - whole * pixels / 2, reset_end: home + whole * pixels / 2})
}
"""


class Frame:
    """The view and the colour scale that a row of maps shares."""

    def __init__(self, bounds: Floats) -> None:
        self.bounds = [float(edge) for edge in bounds]
        self.x_range = Range1d(start=self.bounds[0], end=self.bounds[2])
        self.y_range = Range1d(start=self.bounds[1], end=self.bounds[3])
        self.colours = LinearColorMapper(palette=SEQUENTIAL, low=0, high=1, nan_color="rgba(0, 0, 0, 0)")

    def diverge(self, reach: float) -> None:
        self.colours.update(palette=DIVERGING, low=-reach, high=reach)

    def categorise(self, count: int) -> None:
        """Give each of the numbers from 1 to `count` a colour."""
        self.colours.update(palette=interp_palette(CATEGORICAL, count), low=0.5, high=count + 0.5)

    def ascend(self, low: float, high: float) -> None:
        self.colours.update(palette=SEQUENTIAL, low=low, high=high if high > low else low + 1)


class MapPlot:
    """Layers are recoloured by replacing one column of their data, so the view stays where the user put it."""

    def __init__(self, backdrop: Backdrop, frame: Frame, name: str) -> None:
        self.backdrop, self.frame, zoom = backdrop, frame, WheelZoomTool(maintain_focus=False)
        self.figure = plot = figure(
            name=name,
            x_range=frame.x_range,
            y_range=frame.y_range,
            tools=["pan", zoom, "reset", "save"],
            active_scroll=zoom,
            toolbar_location="right",
            x_axis_location=None,
            y_axis_location=None,
            sizing_mode="stretch_both",
            outline_line_color=None,
            min_border=0,
        )
        plot.grid.visible, plot.toolbar.logo = False, None
        fit = CustomJS(args={"plot": plot, "bounds": frame.bounds}, code=_FIT_TO_FRAME)
        plot.js_on_change("inner_width", fit)
        plot.js_on_change("inner_height", fit)
        text = {"title_text_font_style": "normal", "title_text_font_size": "12px", "major_label_text_color": MUTED}
        self.legend = ColorBar(color_mapper=frame.colours, height=9, padding=4, title=" ", title_text_color=INK, **text)
        plot.add_layout(self.legend, "below")
        self._colour: Any = {"field": "value", "transform": frame.colours}
        self._surface, self._surface_renderer = self._add_surface(frame)
        self._wires = plot.segment("x0", "y0", "x1", "y1", source=_source("x0", "y0", "x1", "y1"), line_width=0.7)
        self._sites = plot.scatter("x", "y", source=_source("x", "y"), size=2.5, color=INK, alpha=0.45, line_color=None)
        self._marks = ColumnDataSource({key: [] for key in ("x", "y", "value", "size", "label")}, name=f"{name} marks")
        marks = plot.scatter(
            "x", "y", size="size", source=self._marks, fill_color=self._colour, line_color="#39434d", line_width=0.5
        )
        self._ranks = _source("x", "y", "text")
        plot.text(
            "x",
            "y",
            "text",
            source=self._ranks,
            y_offset=-12,
            text_align="center",
            text_font_size="12px",
            text_font_style="bold",
            text_baseline="bottom",
        )
        self._hover = HoverTool(renderers=[self._surface_renderer], visible=False)
        plot.add_tools(self._hover, HoverTool(renderers=[marks], tooltips="@label", visible=False))

    def show_nodes(self, values: Floats | None) -> None:
        """Colour the surface by a value at each node, or leave it blank."""
        backdrop = self.backdrop
        blank = values is None
        values = np.full(len(backdrop.nodes), np.nan) if values is None else values
        if backdrop.mesh:
            if not blank:
                self._surface.data = {"image": [backdrop.image(values)]}
            self._surface_renderer.visible = not blank
            self._hover.tooltips = "@image{%.3g}"
            self._hover.formatters = {"@image": "printf"}
            return
        areas = self._areas()
        labels = [backdrop.labels[i] + (f": {values[i]:.4g}" if np.isfinite(values[i]) else "") for i in areas]
        self._surface.data.update(value=values[areas], label=labels)
        self._hover.tooltips = "@label"

    def show_marks(self, points: Floats, values: Floats, sizes: Floats, labels: Sequence[str]) -> None:
        self._marks.data = {
            "x": points[:, 0].copy(),
            "y": points[:, 1].copy(),
            "value": values,
            "size": sizes,
            "label": list(labels),
        }

    def show_rows(self, rows: Ints, amounts: Floats, sizes: Floats | None = None) -> Floats:
        """Colour each area or site by its rows' total amount, over their total size if given. Return those values."""
        backdrop = self.backdrop
        if backdrop.mesh:
            points, first, place = np.unique(backdrop.row_points[rows], axis=0, return_index=True, return_inverse=True)
        else:
            points, place = backdrop.nodes, backdrop.geography.projection[rows].indices
        counts = np.bincount(place, minlength=len(points))
        divisor = 1 if sizes is None else np.bincount(place, sizes, len(points))
        values = np.bincount(place, amounts, len(points)) / np.where(counts > 0, divisor, np.nan)
        if not backdrop.mesh:
            self.show_nodes(values)
            return values
        # The most extreme values are drawn last.
        order = np.argsort(np.abs(values - np.median(values)))[:: -(len(values) // MOST_SITES + 1)][::-1]
        names = [f"Row {rows[first[i]] + 1}" if counts[i] == 1 else f"{counts[i]} rows" for i in order]
        labels = [f"{name}: {values[i]:.4g}" for name, i in zip(names, order, strict=True)]
        self.show_marks(
            points[order], values[order], np.full(len(order), np.clip(130 / np.sqrt(len(order)), 3, 10)), labels
        )
        return values

    def show_ranks(self, points: Floats) -> None:
        ranks = [str(rank + 1) for rank in range(len(points))]
        self._ranks.data = {"x": points[:, 0].copy(), "y": points[:, 1].copy(), "text": ranks}

    def clear_marks(self) -> None:
        if len(self._marks.data["x"]) or len(self._ranks.data["x"]):
            self.show_marks(np.zeros((0, 2)), np.zeros(0), np.zeros(0), [])
            self.show_ranks(np.zeros((0, 2)))

    def show_sites(self) -> None:
        x, y = np.unique(self.backdrop.row_points[self.backdrop.drawn_rows], axis=0).T.copy()
        self._sites.data_source.data = {"x": x, "y": y}
        self._sites.glyph.size = 2.5 if len(x) < 1500 else 1.2

    def show_outline(self) -> None:
        x, y = shapely.get_coordinates(self.backdrop.region).T
        self.figure.line(x, y, color="#aab4be", line_width=1.5)

    def show_wires(self) -> None:
        """Draw the mesh's edges, or the links between neighbours."""
        ends = self.backdrop.nodes[self.backdrop.geography.space.edges].reshape(-1, 4).T.copy()
        self._wires.data_source.data = dict(zip(("x0", "y0", "x1", "y1"), ends, strict=True))
        over_shapes = self.backdrop.shapes is not None
        self._wires.glyph.update(line_color="#ffffff" if over_shapes else "#8996a3", line_alpha=0.8)

    def _areas(self) -> Any:
        return np.arange(len(self.backdrop.nodes)) if self.backdrop.shapes is None else self.backdrop.patches[0]

    def _add_surface(self, frame: Frame) -> tuple[ColumnDataSource, Any]:
        backdrop, plot = self.backdrop, self.figure
        source = ColumnDataSource({"image": []}, name=f"{plot.name} surface")
        if backdrop.mesh:
            left, bottom, right, top = backdrop.bounds
            place = {"x": left, "y": bottom, "dw": right - left, "dh": top - bottom}
            return source, plot.image(image="image", source=source, color_mapper=frame.colours, **place)
        count = len(self._areas())
        columns = {"value": np.full(count, np.nan), "label": [""] * count}
        style = {
            "source": source,
            "fill_color": self._colour,
            "line_color": "#6f7b87",
            "line_width": 0.5 if count < 1000 else 0.15,
        }
        if backdrop.shapes is None:
            source.data = columns | {"x": backdrop.nodes[:, 0].copy(), "y": backdrop.nodes[:, 1].copy()}
            return source, plot.scatter("x", "y", size=float(np.clip(220 / np.sqrt(count), 4, 16)), **style)
        source.data = columns | {"xs": backdrop.patches[1], "ys": backdrop.patches[2]}
        return source, plot.patches("xs", "ys", **style)


def _source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns})
