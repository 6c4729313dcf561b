"""Maps on a page, with one colour bar. Lengths on the page are in millimetres."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_explorer.exports.figure_options import FigureOptions
from lma_explorer.plot import page as paper
from lma_explorer.plot.canvas import Canvas
from lma_explorer.plot.coordinates import BAR_HEIGHT, ScaleBar, axis_labels, coordinates_of
from lma_explorer.plot.maps import Maps
from lma_explorer.plot.page import LINE, MARGIN, TITLE_LINE, lines_in, wrapped
from lma_explorer.plot.styling import styled, without_mathtext, worded
from lma_explorer.plots.layers import Painting

_GAP = 3.0
_TICKS = 4.5  # with their labels
_BAR, _LONGEST_BAR = 2.6, 90.0
_SMALLEST_MAP = 12.0  # along its longer side
_USUAL_MAP = 90.0  # at which dots have their size on screen
_TALLEST_PAGE = 0.8  # of its width, for one map. A row of several can be square.
_USUAL_HEIGHTS = (110.0, 230.0)
_MOST_PIXELS = 1400  # along a mesh's image. Between nodes the field is flat, so more would show nothing.
_PADDING = 0.025  # of the longer side


def print_maps(maps: Maps, options: FigureOptions) -> bytes:
    canvas = Canvas.on_the_plane(maps.geography)
    has_geometry = maps.geography.has_geometry
    bounds = maps.bounds(canvas)
    bounds = bounds + _PADDING * (bounds[2:] - bounds[:2]).max() * np.array([-1, -1, 1, 1])
    plan = _best_plan(maps, options, bounds)
    furniture = []
    if options.scale_bar and has_geometry:
        bar = ScaleBar.of(maps.geography.places.plane, bounds)
        corner = bar.free_corner(canvas.ground(whole_mesh=maps.painting is None), bounds, plan.millimetre)
        if corner is None:
            plan = _best_plan(maps, options, bounds - np.array([0, 0.9 * BAR_HEIGHT * plan.millimetre, 0, 0]))
            corner = plan.bounds[:2]
        furniture = bar.elements(corner, plan.millimetre)
    options.check_pixels(plan.height)
    pixels = min(round(plan.size.max() / 25.4 * options.dpi), _MOST_PIXELS)
    zoom = float(np.clip(plan.size.max() / _USUAL_MAP, 0.45, 1.2))
    panels = replace(maps, titles=plan.titles).panels(canvas, pixels, zoom)
    panels[-1] = hv.Overlay([*panels[-1], *furniture])
    with paper.new_page(options, plan.height) as page:
        for position, panel in enumerate(panels):
            _draw(page, panel, plan, position)
        if maps.painting:
            _draw_colour_bar(page, maps.painting, plan)
        paper.write_title(page, plan.title, top=MARGIN + plan.spare_height / 2)
        return paper.content_of(page, options)


@dataclass(frozen=True, eq=False)
class _Plan:
    """Where each part goes. From the top: the title, the rows of maps, their ticks, and the colour bar."""

    maps: Maps
    options: FigureOptions
    bounds: Floats
    columns: int

    @property
    def rows(self) -> int:
        return -(-len(self.maps.titles) // self.columns)

    @property
    def has_coordinates(self) -> bool:
        return self.options.coordinates and self.maps.geography.has_geometry

    @cached_property
    def title(self) -> str:
        return paper.wrapped_title(self.options.title or "", self.options.width)

    @cached_property
    def titles(self) -> dict[str, str]:
        return {key: wrapped(title, self._widest) for key, title in self.maps.titles.items()}

    @cached_property
    def legend(self) -> str:
        return wrapped(self.maps.painting.legend, self.options.width - 2 * MARGIN) if self.maps.painting else ""

    @cached_property
    def size(self) -> Floats:
        """The width and height of one map."""
        extent = self.bounds[2:] - self.bounds[:2]
        shape = _TALLEST_PAGE if len(self.maps.titles) == 1 else self.rows
        usual = np.clip(shape * self.options.width, *_USUAL_HEIGHTS)
        tallest = ((self.options.height or max(usual, self._overhead + 30 * self.rows)) - self._overhead) / self.rows
        return extent * min(self._widest / extent[0], tallest / extent[1])

    @property
    def millimetre(self) -> float:
        """In the canvas's coordinates."""
        return float((self.bounds[2] - self.bounds[0]) / self.size[0])

    @property
    def height(self) -> float:
        return self.options.height or self._overhead + self.rows * float(self.size[1])

    @property
    def spare_height(self) -> float:
        return self.height - self._overhead - self.rows * float(self.size[1])

    def box_of_map(self, position: int) -> list[float]:
        row, column = divmod(position, self.columns)
        width, height = self.size
        left = MARGIN + self._axis + self.columns * (self._widest - width) / 2 + column * (width + _GAP)
        top = MARGIN + self.spare_height / 2 + self._title + row * (self._heading + height + _GAP) + self._heading
        return self._box(left, self.height - top - height, width, height)

    def box_of_bar(self) -> list[float]:
        room = self.options.width - 2 * MARGIN - self._axis
        width = min(0.85 * room, _LONGEST_BAR)
        bottom = MARGIN + self.spare_height / 2 + self._key - _BAR - _GAP
        return self._box(MARGIN + self._axis + (room - width) / 2, bottom, width, _BAR)

    def _box(self, left: float, bottom: float, width: float, height: float) -> list[float]:
        return [left / self.options.width, bottom / self.height, width / self.options.width, height / self.height]

    @cached_property
    def _axis(self) -> float:
        has_labels = self.has_coordinates and axis_labels(self.maps.geography, self.bounds)[0]
        return _TICKS * self.has_coordinates + LINE * bool(has_labels)

    @property
    def _widest(self) -> float:
        return (self.options.width - 2 * MARGIN - self._axis - (self.columns - 1) * _GAP) / self.columns

    @property
    def _title(self) -> float:
        return TITLE_LINE * lines_in(self.title) + 1.5 * bool(self.title)

    @property
    def _heading(self) -> float:
        lines = max(map(lines_in, self.titles.values()))
        return LINE * lines + 1.0 * bool(lines)

    @property
    def _key(self) -> float:
        return _GAP + _BAR + _TICKS + LINE * lines_in(self.legend) if self.maps.painting else 0.0

    @property
    def _overhead(self) -> float:
        between = self.rows * self._heading + (self.rows - 1) * _GAP
        return 2 * MARGIN + self._title + between + self._axis + self._key


def _best_plan(maps: Maps, options: FigureOptions, bounds: Floats) -> _Plan:
    """In a given height, the maps are arranged to be as large as they can."""
    width, height = bounds[2:] - bounds[:2]
    count = len(maps.titles)
    choices = [maps.columns_for(height / width)]
    if options.height and not maps.columns:
        choices = [columns for columns in range(1, count + 1) if count % columns == 0]
    plan = max((_Plan(maps, options, bounds, columns) for columns in choices), key=lambda plan: plan.size[0])
    if plan.size.max() < _SMALLEST_MAP:
        raise InputError("At this size there is no room for the maps. Make the figure larger, or show one model.")
    return plan


def _draw(page: Figure, panel: Any, plan: _Plan, position: int) -> None:
    axes = page.add_axes(plan.box_of_map(position))
    left, bottom, right, top = plan.bounds
    if plan.has_coordinates:
        coordinates = coordinates_of(plan.maps.geography, plan.bounds, plan.size)
        panel = worded(hv.Overlay([*coordinates.graticule(), *panel]), **coordinates.options)
    paper.draw(styled(panel, xlim=(left, right), ylim=(bottom, top), show_frame=True, show_legend=False), axes)
    is_at_left = position % plan.columns == 0
    is_at_bottom = position + plan.columns >= len(plan.titles)
    axes.tick_params(labelleft=is_at_left, labelbottom=is_at_bottom)
    axes.xaxis.label.set_visible(is_at_bottom)
    axes.yaxis.label.set_visible(is_at_left)
    for label in axes.get_yticklabels():
        label.set(rotation=90, rotation_mode="default", va="center", ha="right")
    if not plan.has_coordinates:
        axes.set_axis_off()
        return
    for axis, name in ((axes.xaxis, "xticks"), (axes.yaxis, "yticks")):
        if not coordinates.options[name]:  # Matplotlib's own would be in the plane's metres
            axis.set_ticks([])


def _draw_colour_bar(page: Figure, painting: Painting, plan: _Plan) -> None:
    """A pointed end says that some values lie beyond it."""
    scale = painting.scale
    slack = 1e-9 * (scale.high - scale.low)
    is_cut = (bool((painting.values < scale.low - slack).any()), bool((painting.values > scale.high + slack).any()))
    ends = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}[is_cut]
    colours = ScalarMappable(Normalize(0, 1), ListedColormap(scale.palette))
    first, last = scale.shades([scale.low, scale.high])
    bar = page.colorbar(
        colours,
        page.add_axes(plan.box_of_bar()),
        orientation="horizontal",
        boundaries=np.linspace(first, last, 256),
        extend=ends,
        extendfrac=0.03,
    )
    ticks = scale.ticks()
    bar.set_ticks(list(ticks), labels=list(ticks.values()))
    bar.minorticks_off()
    bar.set_label(without_mathtext(plan.legend))
