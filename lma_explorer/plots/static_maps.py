"""Maps for print, by Matplotlib, from the same layers as the app's."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from lma_explorer.plots.backdrop import Backdrop
from lma_explorer.plots.layers import Painting, Picture, dot_sizes
from lma_explorer.plots.palettes import FAULT, FIELD_COLOURS, GREY
from lma_explorer.plots.raster import rasterise

_PIXELS = 900
_WIDTH = 9.0


def maps_figure(backdrop: Backdrop, painting: Painting, titles: dict[str, str], columns: int | None = None) -> Figure:
    figure, panels = _panels(backdrop.bounds, len(titles), columns)
    scale = painting.scale
    colours = ScalarMappable(Normalize(scale.low, scale.high), ListedColormap(scale.palette))
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        _draw(axes, backdrop, picture := painting.pictures.get(key, Picture()), colours)
        if dots := picture.dots:
            sizes = (0.7 * dot_sizes(picture, scale)) ** 2
            axes.scatter(
                *dots.points.T, s=sizes, c=colours.to_rgba(dots.values), edgecolors=GREY, linewidths=0.4, zorder=3
            )
        axes.set_title(title, color=FIELD_COLOURS.get(key, "black"), loc="left", parse_math=False)
    bar = figure.colorbar(colours, ax=panels, location="bottom", shrink=0.6, aspect=40, pad=0.02)
    bar.set_label(painting.legend, parse_math=False)
    bar.outline.set_visible(False)
    return figure


def space_figure(backdrop: Backdrop) -> Figure:
    """Return the mesh with its sites, or the links with the islands ringed."""
    figure, (axes,) = _panels(backdrop.whole_bounds, 1)
    _draw(axes, backdrop, Picture(), ScalarMappable(), outline=False)
    colour = GREY if backdrop.mesh else FIELD_COLOURS["grf"]
    axes.add_collection(LineCollection(backdrop.nodes[backdrop.geography.space.edges], colors=colour, linewidths=0.4))
    if not backdrop.mesh:
        axes.scatter(*backdrop.nodes[~backdrop.scaled_nodes].T, s=120, facecolors="none", edgecolors=FAULT)
    return figure


def _panels(bounds: np.ndarray, count: int, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    (width, height), margin = bounds[2:] - bounds[:2], 0.02 * (bounds[2:] - bounds[:2]).max()
    aspect = (height + margin) / (width + margin)
    columns = columns or (1 if aspect < 0.45 else count)
    rows = count // columns
    tall = min(_WIDTH / columns * aspect, 5.0)
    figure = Figure(
        (max(min(_WIDTH, columns * tall / aspect + 1), 5.5), rows * (tall + 0.3) + 0.7), layout="constrained"
    )
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.set(xlim=(bounds[0] - margin, bounds[2] + margin), ylim=(bounds[1] - margin, bounds[3] + margin), aspect=1)
        axes.set_axis_off()
    return figure, panels


def _draw(axes: Axes, backdrop: Backdrop, picture: Picture, colours: ScalarMappable, outline: bool = True) -> None:
    if backdrop.mesh:
        if picture.nodes is not None:
            raster = rasterise(backdrop.nodes, backdrop.mesh.triangles, backdrop.region, backdrop.bounds, _PIXELS)
            extent = tuple(backdrop.bounds[[0, 2, 1, 3]])
            axes.imshow(
                raster.image(picture.nodes, picture.surface), colours.cmap, colours.norm, origin="lower", extent=extent
            )
        for ring in shapely.get_rings(shapely.get_parts(backdrop.region)) if outline else ():
            axes.plot(*shapely.get_coordinates(ring).T, color=GREY, linewidth=0.8)
        if picture.dots is None or picture.sizes is not None:
            axes.scatter(
                *backdrop.sites.T, s=3 if len(backdrop.sites) < 1500 else 0.4, c="#27313a", alpha=0.6, linewidths=0
            )
        return
    fill = np.full((len(backdrop.nodes), 4), 0.95) if picture.nodes is None else colours.to_rgba(picture.nodes)
    if not backdrop.has_shapes:
        axes.add_collection(LineCollection(backdrop.nodes[backdrop.geography.space.edges], colors=GREY, linewidths=0.4))
        axes.scatter(
            *backdrop.nodes.T, s=np.clip(6000 / len(fill), 6, 90), c=fill, edgecolors=GREY, linewidths=0.4, zorder=2
        )
        return
    parts, area = shapely.get_parts(backdrop.shapes[backdrop.patches.areas], return_index=True)
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_exterior_ring(parts)]
    width = 0.4 if len(fill) < 1000 else 0.08
    axes.add_collection(
        PolyCollection(rings, facecolors=fill[backdrop.patches.areas[area]], edgecolors=GREY, linewidths=width)
    )
