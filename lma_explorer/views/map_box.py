"""The place of a map on the page. It keeps its figure, and so the user's view, for as long as it can."""

from collections.abc import Callable

import numpy as np

from lma_engine.preparation.geography import Geography
from lma_explorer.plots.backdrop import Backdrop, backdrop_of
from lma_explorer.plots.frame import Frame
from lma_explorer.plots.maps import MapPlot
from lma_explorer.plots.markup import empty_state, waiting
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, figure_box, filling, tab_height
from lma_explorer.web.components import Markup


class DraftMap:
    """One map of the draft's geography."""

    def __init__(
        self, state: State, name: str, less: int, created: Callable[[MapPlot], None], whole: bool = True
    ) -> None:
        """`created` is called with each new figure. `whole` takes in the mesh's margin."""
        self._state = state
        self._name = name
        self._created = created
        self._whole = whole
        self._notice = Markup(waiting("Drawing the map"))
        self._backdrop = Later[Backdrop](state)
        self.box = figure_box(tab_height(less), css_classes=[f"{name}-map"], objects=[self._notice])
        self.plot: MapPlot | None = None
        self._base_map = False

    def follow(self, geography: Geography | None) -> MapPlot | None:
        """Return the map once it is of this geography."""
        if geography is None:
            self._say(
                empty_state(
                    "No map yet",
                    "For points, choose the coordinates under Data. "
                    "For areas, upload their polygons or a neighbour file next.",
                )
            )
            self._backdrop.take()
            self._backdrop.key = None
            return None
        if backdrop := self._backdrop.take():
            self._show(backdrop)
        elif self._backdrop.error:
            self._say(empty_state("The map cannot be drawn", self._backdrop.error))
        elif self.plot and self._base_map != bool(self._state.display.base_map):
            self._show(self.plot.backdrop)
        self._backdrop.want(geography, lambda: backdrop_of(geography))
        if self.plot and self.plot.backdrop.geography.table is not geography.table:
            self._say(waiting("Drawing the map"))
        return self.plot if self.plot and self.plot.backdrop.geography is geography else None

    def _say(self, text: str) -> None:
        self._notice.text = text
        if self.plot:
            self.plot, self.box.objects = None, [self._notice]

    def _show(self, backdrop: Backdrop) -> None:
        bounds = backdrop.whole_bounds if self._whole else backdrop.bounds
        base_map = bool(self._state.display.base_map)
        if self.plot and base_map == self._base_map and same_ground(self.plot.backdrop, backdrop):
            self.plot.backdrop = backdrop
            self.plot.frame.include(bounds)
            return
        self.plot = MapPlot(backdrop, Frame(bounds), self._name, base_map)
        self._base_map = base_map
        self._created(self.plot)
        self.box.objects = [filling(self.plot.figure)]


def same_ground(first: Backdrop, second: Backdrop) -> bool:
    """Return whether one figure serves both: they may differ in their mesh or their links."""
    if type(first.screen) is not type(second.screen) or first.screen.plane != second.screen.plane:
        return False
    if first.mesh and second.mesh:
        return first.sites.shape == second.sites.shape and np.allclose(first.sites, second.sites, rtol=1e-6)
    return first.labels == second.labels and np.array_equal(first.nodes, second.nodes, equal_nan=True)
