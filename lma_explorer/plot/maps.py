"""Maps as HoloViews overlays, from the same paintings as the app's."""

from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import shapely

from lma_engine.arrays import Floats
from lma_engine.preparation.geography import Geography
from lma_explorer.plot.canvas import Canvas
from lma_explorer.plot.polygons import DATATYPES, rings_of
from lma_explorer.plot.styling import INK, dotted, hovered, side_by_side, stroked, styled, worded
from lma_explorer.plots.layers import Painting, Picture, dot_sizes
from lma_explorer.plots.palettes import FAULT, FIELD_COLOURS, GREY, Scale
from lma_explorer.plots.raster import Raster, rasterise

_NO_VALUE = "#f0f0f0"
_MANY_SITES = 1500
_MANY_AREAS = 1000
_BADGE_PIXELS = 15
_BADGE_REACH = 0.06  # of the longer side
_WIDEST_BESIDE = 0.5  # the height over the width, below which maps go one under another
_SCREEN_WIDTH, _SCREEN_HEIGHT = 680, 420
_SCREEN_RASTER = 420


@dataclass(frozen=True, eq=False)
class Maps:
    """Maps of one geography on one colour scale. With no painting, it is a map of the mesh or the links."""

    geography: Geography
    titles: dict[str, str]  # by picture
    painting: Painting | None = None
    columns: int | None = None  # where the maps form a table
    numbered: Floats | None = None  # places on the plane, from the first in rank

    def bounds(self, canvas: Canvas) -> Floats:
        return shapely.total_bounds(canvas.ground(whole_mesh=self.painting is None))

    def columns_for(self, aspect: float) -> int:
        count = len(self.titles)
        return self.columns or (1 if aspect < _WIDEST_BESIDE else 2 if count == 4 else count)

    def panels(self, canvas: Canvas, pixels: int, zoom: float = 1.0) -> list[Any]:
        """`pixels` lie along the longer side of a mesh's image, and `zoom` scales the dots."""
        if self.painting is None:
            layers = [_space(canvas, zoom)]
        else:
            pictures = [self.painting.pictures[key] for key in self.titles]
            layers = _painted(canvas, pictures, self.painting, pixels, zoom)
        panels = []
        for elements, title in zip(layers, self.titles.values(), strict=True):
            # An overlay takes its title and axes from its first element, and keeps them when it is overlaid again.
            worded(styled(elements[0], data_aspect=1, padding=0.02), title=title)
            if self.numbered is not None:
                reach = _BADGE_REACH * np.ptp(self.bounds(canvas).reshape(2, 2), axis=0).max() / zoom
                elements += _badges(canvas, canvas.from_plane(self.numbered), reach)
            panels.append(hv.Overlay(elements))
        return panels

    def on_screen(self) -> Any:
        """Return one overlay, or a layout of several."""
        canvas = Canvas.on_the_earth(self.geography)
        width, height = np.ptp(self.bounds(canvas).reshape(2, 2), axis=0)
        aspect = float(np.clip(height / width, 0.15, 4))
        columns = self.columns_for(aspect)
        frame = min(_SCREEN_WIDTH / columns, _SCREEN_HEIGHT / aspect)
        size = {"frame_width": round(frame), "frame_height": round(frame * aspect), "active_tools": ["pan"]}
        axes: dict[str, Any] = {} if canvas.crs else {"xformatter": "%.10g", "yformatter": "%.10g", "xticks": 4}
        if not self.geography.has_geometry:
            axes = {"xaxis": None, "yaxis": None}
        panels = self.panels(canvas, _SCREEN_RASTER)
        for position, panel in enumerate(panels, 1):
            styled(panel.get(0), size, {"fig_inches": frame / 60}, **axes)
            worded(panel.get(0), xlabel="", ylabel="")
            if self.painting and position % columns == 0:
                _add_colour_bar(panel, self.painting)
        return side_by_side(panels, columns)


def _badges(canvas: Canvas, places: Floats, reach: float) -> list[Any]:
    """Number each place from a little way off, on the side where there is most room."""
    angles = np.radians(45 + np.arange(0, 360, 30))
    around = reach * np.column_stack([np.cos(angles), np.sin(angles)])
    taken = places
    for rank, place in enumerate(places):
        others = np.delete(taken, rank, axis=0)
        room = np.linalg.norm((place + around)[:, None] - others, axis=2).min(axis=1, initial=1.5 * reach)
        taken = np.vstack([taken, place + around[room.argmax()]])
    badges = taken[len(places) :]
    leaders = stroked(canvas.element("Segments", (*places.T, *badges.T), group="Ranks"), INK, 0.8)
    discs = dotted(canvas.element("Points", badges, group="Ranks"), "white", _BADGE_PIXELS, INK)
    ranks = {"x": badges[:, 0], "y": badges[:, 1], "rank": [str(rank + 1) for rank in range(len(places))]}
    labels = canvas.element("Labels", ranks, ["rank"], group="Ranks")
    return [leaders, discs, styled(labels, {"text_font_size": "10px", "text_color": INK}, {"size": 6.5, "color": INK})]


def _painted(canvas: Canvas, pictures: list[Picture], painting: Painting, pixels: int, zoom: float) -> list[list[Any]]:
    mesh = canvas.backdrop.mesh
    raster = None
    if mesh and any(picture.nodes is not None for picture in pictures):
        raster = rasterise(canvas.nodes, mesh.triangles, canvas.region, np.array(canvas.region.bounds), pixels)
    layers = []
    for picture in pictures:
        elements = [_image(canvas, raster, picture, painting)] if raster and picture.nodes is not None else []
        elements += _ground(canvas, picture, painting, zoom)
        if picture.dots:
            elements.append(_dots(canvas, picture, painting, zoom))
        layers.append(elements)
    return layers


def _image(canvas: Canvas, raster: Raster, picture: Picture, painting: Painting) -> Any:
    if picture.is_geometric:
        values = {name: np.exp(raster.image(np.log(each))) for name, each in _values_of(picture).items()}
    else:
        values = {"value": raster.image(picture.values, picture.surface)}
        values |= {name: raster.image(ends) for name, ends in _interval_of(picture).items()}
    columns, colour = _coloured(values, painting)
    rows, across = raster.shape
    left, bottom, right, top = raster.bounds
    x = np.linspace(left, right, 2 * across + 1)[1::2]  # the pixels' centres
    y = np.linspace(bottom, top, 2 * rows + 1)[1::2]
    image = canvas.element("Image", (x, y, *columns.values()), _dimensions(columns, painting), group="Layer")
    return _with_scale(image, painting.scale, colour, "transparent")


def _ground(canvas: Canvas, picture: Picture, painting: Painting, zoom: float) -> list[Any]:
    backdrop = canvas.backdrop
    if backdrop.mesh:
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(canvas.region))]
        outline = stroked(canvas.element("Path", rings, group="Outline"), GREY, 1)
        # Dots of one size take the sites' places.
        return [outline, _sites(canvas, zoom)] if picture.dots is None or picture.sizes is not None else [outline]
    areas = _areas(canvas, picture, painting, zoom)
    return [areas] if backdrop.has_shapes else [_edges(canvas, GREY), areas]


def _space(canvas: Canvas, zoom: float) -> list[Any]:
    backdrop = canvas.backdrop
    if backdrop.mesh:
        return [_edges(canvas, GREY), _sites(canvas, 1.3 * zoom)]
    elements = [_areas(canvas, Picture(), None, zoom), _edges(canvas, FIELD_COLOURS["grf"])]
    if len(islands := canvas.nodes[~backdrop.scaled_nodes]):
        rings = canvas.element("Points", islands, group="Islands")
        bokeh = {"size": 16, "fill_alpha": 0, "line_color": FAULT}
        elements.append(styled(rings, bokeh, {"s": 90, "facecolors": "none", "edgecolors": FAULT}))
    return elements


def _edges(canvas: Canvas, colour: str) -> Any:
    ends = canvas.nodes[canvas.backdrop.geography.space.edges].reshape(-1, 4)
    return stroked(canvas.element("Segments", tuple(ends.T), group="Edges"), colour, 0.6)


def _sites(canvas: Canvas, zoom: float) -> Any:
    sites = canvas.from_screen(canvas.backdrop.sites)
    pixels = 3 if len(sites) < _MANY_SITES else 1.2
    return dotted(canvas.element("Points", sites, group="Sites"), INK, pixels * zoom, alpha=0.6)


def _areas(canvas: Canvas, picture: Picture, painting: Painting | None, zoom: float) -> Any:
    """Return polygons, or dots where the areas have no shapes."""
    backdrop = canvas.backdrop
    columns: dict[str, Any] = {}
    colour = _NO_VALUE
    if painting and picture.nodes is not None:
        columns, colour = _coloured(_values_of(picture), painting)
    columns["place"] = backdrop.labels
    dimensions = _dimensions(columns, painting)
    group = "Layer" if colour in columns else "Areas"
    if backdrop.has_shapes:
        width = 0.6 if len(canvas.shapes) < _MANY_AREAS else 0.15
        bokeh = {"color": colour, "line_color": GREY, "line_width": width, "tools": ["hover"]}
        plain_fill = {"color": GREY, "facecolor": colour}
        # Matplotlib is left to colour by the first dimension. Given its name, it miscounts the parts of an area.
        matplotlib = {"edgecolor": GREY, "linewidth": width / 2} | ({} if colour in columns else plain_fill)
        areas = styled(_polygons(canvas, columns, dimensions, group), bokeh, matplotlib)
    else:
        x, y = canvas.nodes.T
        areas = canvas.element("Points", {"x": x, "y": y} | columns, dimensions, group=group)
        dotted(areas, colour, zoom * float(np.clip(130 / np.sqrt(len(x)), 4, 16)), GREY)
    return _with_scale(areas, painting.scale, colour, _NO_VALUE) if painting and colour in columns else areas


def _polygons(canvas: Canvas, columns: dict[str, Any], dimensions: list[Any], group: str) -> Any:
    """Each library gets them in the form that it reads fastest."""
    order = [area for area in canvas.backdrop.patches.areas if not canvas.shapes[area].is_empty]
    if canvas.crs is None:
        data = [rings_of(canvas.shapes[area]) | {name: each[area] for name, each in columns.items()} for area in order]
        return canvas.element("Polygons", data, dimensions, group=group, datatype=DATATYPES)
    import geopandas

    frame = geopandas.GeoDataFrame(columns, geometry=canvas.shapes).iloc[order].reset_index(drop=True)
    return canvas.element("Polygons", frame, dimensions, group=group)


def _dots(canvas: Canvas, picture: Picture, painting: Painting, zoom: float) -> Any:
    assert picture.dots is not None
    x, y = canvas.from_screen(picture.dots.points).T
    columns, colour = _coloured(_values_of(picture), painting)
    # A range that the user has narrowed must not swell the dots.
    reach = max(painting.scale.high, np.abs(painting.values).max(initial=0))
    columns |= {"place": picture.dots.labels, "size": zoom * dot_sizes(picture, painting.scale.between(None, reach))}
    dots = canvas.element("Points", {"x": x, "y": y} | columns, _dimensions(columns, painting), group="Layer")
    return _with_scale(dotted(dots, colour, hv.dim("size"), GREY), painting.scale, colour, _NO_VALUE)


def _values_of(picture: Picture) -> dict[str, Any]:
    return {"value": picture.values} | _interval_of(picture)


def _interval_of(picture: Picture) -> dict[str, Any]:
    return {} if picture.interval is None else dict(zip(("q025", "q975"), picture.interval, strict=True))


def _is_linear(scale: Scale) -> bool:
    return bool(np.allclose(scale.shades(np.linspace(scale.low, scale.high, 9)), np.linspace(0, 1, 9)))


def _coloured(values: dict[str, Any], painting: Painting) -> tuple[dict[str, Any], str]:
    """Return the columns, and the one to colour by. The two back ends share no scale but a linear one."""
    if _is_linear(painting.scale):
        return values, "value"
    return {"shade": painting.scale.shades(values["value"])} | values, "shade"


def _dimensions(columns: dict[str, Any], painting: Painting | None) -> list[Any]:
    labels = {"value": painting.legend if painting else "", "q025": "2.5%", "q975": "97.5%"}
    return [hv.Dimension(name, label=labels.get(name) or name) for name in columns]


def _with_scale(element: Any, scale: Scale, colour: str, no_value: str) -> Any:
    hovered(element, *(name for name in ("place", "value", "q025", "q975") if element.get_dimension(name)))
    limits = (scale.low, scale.high) if colour == "value" else (0, 1)
    return styled(element, cmap=list(scale.palette), clim=limits, clipping_colors={"NaN": no_value})


def _add_colour_bar(panel: Any, painting: Painting) -> None:
    layer = next(element for element in panel if element.group == "Layer")
    worded(styled(layer, {"colorbar_opts": {"width": 10}}, colorbar=True), clabel=painting.legend)
    if not _is_linear(painting.scale):
        ticks = list(painting.scale.ticks().items())
        styled(layer, {"cticks": ticks}, {"cbar_ticks": ticks, "cbar_extend": "neither"})
