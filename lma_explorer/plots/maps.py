"""A map with true aspect."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from bokeh.events import DoubleTap, Tap
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    PanTool,
    WheelZoomTool,
)

from lma_engine.arrays import Floats
from lma_explorer.plots.axes import plain
from lma_explorer.plots.backdrop import Backdrop
from lma_explorer.plots.frame import DARKEST, Frame, shades_of
from lma_explorer.plots.hover import SurfaceText, mark_text
from lma_explorer.plots.layers import Picture, dot_sizes
from lma_explorer.plots.palettes import GREY, Scale, ascending

_LABELLED = "@label: @value{0}"
_DARK = "#27313a"


class MapPlot:
    """Layers are recoloured by replacing one column of their data, so the view stays where the user put it."""

    def __init__(self, backdrop: Backdrop, frame: Frame, name: str, base_map: bool = False) -> None:
        self.backdrop, self.frame = backdrop, frame
        self.figure = plot = backdrop.screen.figure(frame.home, base_map)
        self.pan, wheel = PanTool(), WheelZoomTool(maintain_focus=False, zoom_on_axis=False)
        plot.update(name=name, sizing_mode="stretch_both", outline_line_color=None, min_border=3)
        plot.update(tools=[self.pan, wheel], toolbar_location=None)
        plot.toolbar.update(active_scroll=wheel, active_drag=self.pan)
        frame.attach(plot)
        self._ticker = FixedTicker(ticks=[])
        self.legend = ColorBar(color_mapper=frame.colours, height=9, padding=4, visible=False, ticker=self._ticker)
        plot.add_layout(self.legend, "below")
        colour = {"field": "shade", "transform": frame.colours}
        self._surface = self._add_surface(colour, 0.75 if base_map and backdrop.screen.has_base_map else 1.0)
        self._outline = plot.multi_line("xs", "ys", source=source_of("xs", "ys"), color=GREY, line_width=1.2)
        self._wires = plot.segment("x0", "y0", "x1", "y1", source=source_of("x0", "y0", "x1", "y1"), line_width=0.7)
        self._sites = plot.scatter(
            "x", "y", source=source_of("x", "y"), fill_color=_DARK, line_color="#ffffff", alpha=0.6, line_width=0.6
        )
        self._marks = source_of("x", "y", "value", "low", "high", "shade", "size", "label", name=f"{name} marks")
        marks = plot.scatter(
            "x", "y", size="size", source=self._marks, fill_color=colour, line_color=GREY, line_width=0.6
        )
        self._surface_text = SurfaceText()
        of_surface = {"@image": self._surface_text.formatter}
        if not backdrop.mesh:
            of_surface = {"@value": mark_text(self._surface.data_source)}
        self._hovers = [
            HoverTool(renderers=[self._surface], tooltips="@image{0}", formatters=of_surface, limit=3),
            HoverTool(renderers=[marks], tooltips=_LABELLED, formatters={"@value": mark_text(self._marks)}, limit=3),
        ]
        plot.add_tools(*self._hovers)

    def _show_nodes(self, picture: Picture, scale: Scale) -> None:
        """Colour the surface by a value at each node, or leave it blank."""
        backdrop, source = self.backdrop, self._surface.data_source
        values = picture.nodes
        if not backdrop.mesh:
            interval = None if values is None else picture.interval
            values = np.full(len(backdrop.nodes), np.nan) if values is None else values
            columns = _coloured(values, interval, scale)
            source.data.update({name: column[self._areas()] for name, column in columns.items()})
            return
        self._surface.visible = values is not None
        if values is not None:
            raster = backdrop.raster(np.array(self.frame.zoomed) if self.frame.zoomed else None)
            left, bottom, right, top = raster.bounds
            place = {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}
            image = raster.image(values, picture.surface)
            source.data = {"image": [image], "shade": [shades_of(image, scale)]} | place
            self._surface_text.show(backdrop, values, picture.interval, picture.is_geometric)

    def show(self, picture: Picture, scale: Scale, legend: str, hover_values: bool = True) -> None:
        self.frame.colour(scale)
        # Bokeh finds a tick's label by its exact place, so the places are whole.
        labels: dict[Any, Any] = {round(DARKEST * shade): text for shade, text in scale.ticks().items()}
        self._ticker.ticks = list(labels)
        self.legend.update(title=plain(legend), visible=bool(legend), major_label_overrides=labels)
        self._show_nodes(picture, scale)
        if not self.backdrop.mesh:
            self._hovers[0].tooltips = _LABELLED if hover_values and picture.nodes is not None else "@label"
        if dots := picture.dots:
            shown = _coloured(dots.values, picture.interval, scale)
            self._marks.data = (
                columns_of(dots.points) | shown | {"size": dot_sizes(picture, scale), "label": dots.labels}
            )
        elif len(self._marks.data["x"]):
            self._marks.data = {column: [] for column in self._marks.data}
        # Dots take the sites' places.
        self._sites.visible = dots is None or picture.sizes is not None

    def show_sites(self) -> None:
        sites = self.backdrop.sites
        self._sites.data_source.data = columns_of(sites)
        self._sites.glyph.update(size=3.5 if len(sites) < 1500 else 1.3, line_alpha=0.6 * (len(sites) < 1500))

    def show_outline(self) -> None:
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(self.backdrop.region))]
        self._outline.data_source.data = {"xs": [ring[:, 0] for ring in rings], "ys": [ring[:, 1] for ring in rings]}

    def show_wires(self, colour: str = GREY, alpha: float = 0.8) -> None:
        """Draw the mesh's edges, or the links between neighbours."""
        ends = self.backdrop.nodes[self.backdrop.geography.space.edges].reshape(-1, 4).T.copy()
        self._wires.data_source.data = dict(zip(("x0", "y0", "x1", "y1"), ends, strict=True))
        self._wires.glyph.update(line_color=colour, line_alpha=alpha)

    def show_context(self, with_mesh: bool = False, with_sites: bool = True) -> None:
        """Draw what lets a layer be read: the sites and their region, or the links of a graph with no shapes."""
        if self.backdrop.mesh:
            self.show_outline()
            if with_sites:
                self.show_sites()
            if with_mesh:
                self.show_wires(alpha=0.22)
        elif not self.backdrop.has_shapes:
            self.show_wires()

    def on_click(self, act: Callable[[Floats], None]) -> None:
        # Bokeh reports the second of two quick clicks as a double one, wherever it falls.
        for kind in (Tap, DoubleTap):
            self.figure.on_event(kind, lambda event: act(np.array([event.x, event.y], float)))

    def pixel(self) -> float:
        """Return the length that a pixel stands for."""
        try:
            width = self.figure.inner_width or 500
        except ValueError:  # the browser has not laid the figure out yet
            width = 500
        return abs(self.frame.x_range.end - self.frame.x_range.start) / width

    def _areas(self) -> Any:
        return self.backdrop.patches.areas if self.backdrop.has_shapes else np.arange(len(self.backdrop.nodes))

    def _add_surface(self, colour: dict[str, Any], alpha: float) -> Any:
        backdrop = self.backdrop
        plot = self.figure
        name = f"{self.figure.name} surface"
        if backdrop.mesh:
            source = source_of("image", "shade", "x", "y", "dw", "dh", name=name)
            return plot.image(
                "shade", "x", "y", "dw", "dh", source=source, color_mapper=self.frame.colours, alpha=alpha
            )
        count = len(areas := self._areas())
        blank = _coloured(np.full(count, np.nan), None, ascending(0, 1))
        source = ColumnDataSource(blank | {"label": [backdrop.labels[i] for i in areas]}, name=name)
        style = {
            "fill_color": colour,
            "fill_alpha": alpha,
            "line_color": GREY,
            "line_width": 0.6 if count < 1000 else 0.2,
        }
        if not backdrop.has_shapes:
            source.data.update(columns_of(backdrop.nodes))
            return plot.scatter("x", "y", source=source, size=float(np.clip(220 / np.sqrt(count), 4, 16)), **style)
        source.data.update(xs=backdrop.patches.xs, ys=backdrop.patches.ys)
        return plot.patches("xs", "ys", source=source, **style)


def _coloured(values: Floats, interval: Floats | None, scale: Scale) -> dict[str, Any]:
    low, high = np.full((2, len(values)), np.nan) if interval is None else interval
    return {"value": values, "low": low.copy(), "high": high.copy(), "shade": shades_of(values, scale)}


def source_of(*columns: str, name: str | None = None) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def columns_of(points: Floats) -> dict[str, Any]:
    return {"x": points[:, 0].copy(), "y": points[:, 1].copy()}
