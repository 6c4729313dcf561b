"""Maps side by side, with one view and one colour scale."""

from collections.abc import Callable
from html import escape
from typing import NamedTuple

import numpy as np

from lma_engine.model.fields import FIELDS
from lma_explorer.plots.backdrop import Backdrop
from lma_explorer.plots.frame import Frame
from lma_explorer.plots.layers import Painting, Picture
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import APPROXIMATE, empty_state, waiting
from lma_explorer.plots.palettes import ascending
from lma_explorer.state.visitor import State
from lma_explorer.views.base import ON_A_PHONE, column, figure_box, filling, row, tab_height
from lma_explorer.views.map_box import same_ground
from lma_explorer.web.components import Markup

_HEADING_HEIGHT = 26
# Maps of a wide region are stacked where that draws them larger. A stacked map has a share of the height, less
# some 95 pixels for its heading, axis and legend. `--stacked` is then a huge length, and otherwise zero.
_ROW = ":host { container-type: inline-size; flex-wrap: wrap !important; row-gap: 0 !important; }"
_COLUMN = """:host {
    --gain: ((var(--height) - var(--maps) * 95px) * var(--aspect) + var(--maps) * 30px - 100cqw);
    --stacked: max(0px, var(--gain) * 9999);
    flex: 1 1 min(100%, var(--stacked)) !important;
    min-width: 0;
    width: 0 !important;
}"""
# On a phone they are always stacked, and each is as tall as its region needs.
_COLUMN_ON_A_PHONE = f"""{ON_A_PHONE} {{ :host {{
    flex-basis: 100% !important;
    --box-height: clamp(220px, 100cqw / var(--aspect) + 70px, 440px);
}} }}"""
_BOX_HEIGHT = (
    f"var(--box-height, calc(max(var(--height) / var(--maps), var(--height) - var(--stacked)) - {_HEADING_HEIGHT}px))"
)


class Panel(NamedTuple):
    backdrop: Backdrop
    field: str
    caption: str
    title: str = ""  # in place of the field's label
    is_approximate: bool = False


class MapRow:
    def __init__(
        self,
        state: State,
        prefix: str,
        less: int,
        created: Callable[[str, MapPlot], None] | None = None,
        shows_mesh: bool = False,
        shows_sites: bool = True,
    ) -> None:
        """`created` is called with each new figure, and its key."""
        self._state = state
        self._prefix = prefix
        self._less = less
        self._created = created
        self._notice = Markup(waiting("Drawing the maps"))
        self.layout, self.plots = row(self._notice, stylesheets=[_ROW]), dict[str, MapPlot]()
        self._base_map = False
        self._context = {"with_mesh": shows_mesh, "with_sites": shows_sites}
        self._painting: Painting | None = None
        self._zooms: list[object] = []

    @property
    def first(self) -> MapPlot | None:
        return next(iter(self.plots.values()), None)

    def say(self, text: str) -> None:
        self._notice.text = text
        if self.plots:
            self.plots, self.layout.objects = {}, [self._notice]

    def wait(self) -> None:
        """Take the maps' colours away. Their figures stay, with the user's view, while the data are the same."""
        run = self._state.runs.shown
        if not (run and self.first and self.first.backdrop.geography.table is run.problem.geography.table):
            self.say(waiting("Drawing the maps"))
            return
        self._painting = Painting({}, ascending(0, 1), "")
        self._paint(self._painting)

    def show(self, panels: dict[str, Panel], painting: Painting, hidden: tuple[str, ...] = ()) -> None:
        if not panels:
            self.say(empty_state("There is no field to map", "A model with no field has estimates alone."))
            return
        reusable = list(panels) == list(self.plots) and self._base_map == bool(self._state.display.base_map)
        if not (
            reusable and all(same_ground(self.plots[key].backdrop, panel.backdrop) for key, panel in panels.items())
        ):
            self._build(panels)
        for key, (backdrop, field, caption, title, is_approximate) in panels.items():
            if (plot := self.plots[key]).backdrop is not backdrop:
                plot.backdrop = backdrop
                plot.frame.include(backdrop.bounds)
                plot.show_context(**self._context)
            label = f"{escape(title or FIELDS[field].label)} {APPROXIMATE * is_approximate}"
            self._headings[
                key
            ].text = f'<h3 class="{field} cut">{label} <span class="muted">{escape(caption)}</span></h3>'
            self._columns[key].visible = key not in hidden
        width, height = np.ptp(next(iter(panels.values())).backdrop.bounds.reshape(2, 2), axis=0)
        shape = {"--maps": str(len(panels) - len(hidden)), "--aspect": f"{min(width / (height or width), 9):.2f}"}
        self.layout.styles = shape | {"--height": tab_height(self._less), "gap": "12px"}
        self._painting = painting
        self._paint(painting)

    def follow_zoom(self) -> None:
        """Make a mesh's pixels again for the part that is in view, so that a close look is sharp."""
        if self._painting and self._zooms != [plot.frame.zoomed for plot in self.plots.values() if plot.backdrop.mesh]:
            self._paint(self._painting)

    def _paint(self, painting: Painting) -> None:
        self._zooms = [plot.frame.zoomed for plot in self.plots.values() if plot.backdrop.mesh]
        for key, plot in self.plots.items():
            if self._columns[key].visible:
                plot.show(
                    painting.pictures.get(key, Picture()), painting.scale, painting.legend * (key in painting.pictures)
                )

    def _build(self, panels: dict[str, Panel]) -> None:
        self._base_map, self.plots = bool(self._state.display.base_map), {}
        self._headings = {key: Markup(height=_HEADING_HEIGHT) for key in panels}
        self._columns = {}
        for key, panel in panels.items():
            peers = [other.backdrop for other in panels.values() if _overlap(other.backdrop, panel.backdrop)]
            bounds = np.array([peer.bounds for peer in peers])
            shared = next((plot.frame for plot in self.plots.values() if plot.backdrop in peers), None)
            frame = shared or Frame(np.r_[bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)])
            self.plots[key] = plot = MapPlot(panel.backdrop, frame, f"{self._prefix}{key}", self._base_map)
            plot.show_context(**self._context)
            if self._created:
                self._created(key, plot)
            name = f"{self._prefix}{key}-map".replace(" ", "-")
            box = figure_box(_BOX_HEIGHT, objects=[filling(plot.figure)], css_classes=[name])
            self._columns[key] = column(self._headings[key], box, stylesheets=[_COLUMN, _COLUMN_ON_A_PHONE])
        self.layout.objects = list(self._columns.values())


def _overlap(first: Backdrop, second: Backdrop) -> bool:
    meet = (first.bounds[:2] <= second.bounds[2:]).all() and (second.bounds[:2] <= first.bounds[2:]).all()
    return bool(meet) and first.screen.plane == second.screen.plane
