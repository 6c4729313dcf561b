"""The mesh on the map, with the tools that draw on it."""

from functools import partial

import numpy as np
import panel as pn
import param
import shapely

from lma_engine.arrays import Floats
from lma_engine.data.places.sites import Sites
from lma_explorer.plots.maps import MapPlot, source_of
from lma_explorer.plots.palettes import FAULT
from lma_explorer.plots.sketch import Marks, Path, Rings
from lma_explorer.state import mesh_edits
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, View, beside, column, row, toolbar
from lma_explorer.views.controls import choice_row
from lma_explorer.views.map_box import DraftMap
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.mesh_facts import MeshFacts, thin_triangles
from lma_explorer.views.undo import UndoButtons

_CLOSE = "Click the first corner again to close it."
_TOOLS = {
    "look": ("Look", "The field lives on these triangles. Dots are your sites. Drag to pan, and scroll to zoom."),
    "boundary": ("Boundary", f"Click corners around all the sites. {_CLOSE}"),
    "hole": ("Hole", f"Click corners around a lake or other gap with no sites. {_CLOSE}"),
    "move": ("Move corners", "Drag a corner to move it. Drag the small dot on a side to make a new corner."),
    "add": ("Add node", "Click where the field needs more detail. An LMA can spike only at a node."),
    "erase": ("Erase", "Click a node, a corner, or the inside of a hole, to remove it."),
}
_REACH = 11  # pixels
_MILLISECONDS_HELD = 30


class MeshTab(View):
    tool = param.Selector[str](objects={label: name for name, (label, _) in _TOOLS.items()}, label="Tool")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._map = DraftMap(state, "mesh", 66, self._equip)
        self._undo = UndoButtons(state)
        self._zoom = MapButtons(state, lambda: self._map.plot)
        self._facts = MeshFacts(state)
        self._hint = self.markup(align="center", styles={"flex": "1 1 240px", "min-width": "0"})
        self._close = self.button("Close the shape", self._finish, variant="text")
        self._back = self.button("Take a corner back", lambda: self._path.set(self._path.corners[:-1]), variant="text")
        self._editable = self.button(
            "Make the present outline editable",
            lambda: state.revise(mesh_edits.with_outline_as_boundary),
            variant="text",
        )
        tools = self.control("tool", choice_row, styles={"max-width": "100%"})
        self.layout = column(
            toolbar(tools, self._undo.layout, None, self._zoom.layout),
            toolbar(self._hint, self._close, self._back, self._editable, min_height=36),
            row(column(self._map.box, styles=EQUAL_SHARE), beside(self._facts.layout, "236px"), gap=16, stacks=True),
        )
        self._drawn: tuple[object, ...] = ()
        self._drawing_with = self.tool

    def refresh(self) -> None:
        draft = self.state.draft
        plot = self._map.follow(draft.mapped)
        if plot and (draft, plot) != self._drawn:
            self._drawn = (draft, plot)
            self._draw(plot, draft)
        if plot:
            self._rings.show_handles(self.tool in ("move", "erase"), self.tool == "move")
        self._follow_tool()
        for part in (self._facts, self._undo, self._zoom):
            part.refresh()
        corners = len(self._path.corners) if self._map.plot else 0
        self._close.param.update(visible=corners > 0, disabled=corners < 3)
        self._back.visible = corners > 0
        self._editable.visible = self.tool == "move" and not mesh_edits.has_drawn_boundary(draft)
        is_bare = self._editable.visible and not draft.mesh.get("holes")
        hint = "Nothing has been drawn yet." if is_bare else _TOOLS[self.tool][1]
        self._hint.text = f'<span class="muted">{hint}</span>'

    def _equip(self, plot: MapPlot) -> None:
        self._thin = source_of("xs", "ys")
        plot.figure.patches("xs", "ys", source=self._thin, color=FAULT, alpha=0.35, line_width=0)
        self._rings, self._path = Rings(plot, self._move_ring), Path(plot)
        self._added = Marks(plot, "added", 8)
        self._outside = Marks(plot, "outside", 10, FAULT, "x")
        plot.on_click(self._click_soon)

    def _draw(self, plot: MapPlot, draft: Draft) -> None:
        backdrop, screen = plot.backdrop, plot.backdrop.screen
        assert backdrop.mesh is not None
        plot.show_sites()
        plot.show_wires(alpha=0.85 if draft.geography else 0.25)
        thin = backdrop.nodes[backdrop.mesh.triangles[thin_triangles(backdrop.geography)][:2000]]
        self._thin.data = {"xs": thin[..., 0].tolist(), "ys": thin[..., 1].tolist()}
        self._rings.set([screen.from_user(ring) for ring in mesh_edits.rings_of(draft)])
        self._added.set(screen.from_user(draft.mesh.get("add_nodes", ())))
        self._outside.set(np.zeros((0, 2)) if draft.geography else self._sites_left_out(plot, draft))

    def _sites_left_out(self, plot: MapPlot, draft: Draft) -> Floats:
        sites = plot.backdrop.sites
        shapes = [shapely.make_valid(shapely.Polygon(ring)) for ring in self._rings.rings]
        inside = [shapely.intersects_xy(shape, *sites.T) for shape in shapes]
        if mesh_edits.has_drawn_boundary(draft):
            inside[0] = ~inside[0]
        return sites[np.any([np.zeros(len(sites), bool), *inside], axis=0)]

    def _click_soon(self, point: Floats) -> None:
        """Panel holds a widget's change back for a moment, in which a click would overtake the choice of its tool."""
        pn.state.curdoc.add_timeout_callback(partial(self._click, point), _MILLISECONDS_HELD)

    def _follow_tool(self) -> None:
        if self._map.plot and self.tool != self._drawing_with:
            self._drawing_with = self.tool
            self._path.set([])

    def _click(self, point: Floats) -> None:
        if (plot := self._map.plot) is None:
            return
        self._follow_tool()
        reach, corners = _REACH * plot.pixel(), self._path.corners
        if self.tool in ("boundary", "hole"):
            distances = np.linalg.norm(corners - point, axis=1)
            repeats = distances < reach / 4  # as the second half of a double click does
            if len(corners) >= 3 and (distances[0] < reach * 0.7 or repeats[-1]):
                self._finish()
            elif not repeats.any():
                self._path.set([*corners, point])
        elif self.tool == "add":
            # A click near a site means that site, which no hand could hit exactly.
            sites = plot.backdrop.geography.places
            distances = np.linalg.norm(plot.backdrop.row_points - point, axis=1)
            at_site = isinstance(sites, Sites) and np.nanmin(distances) < reach / 2
            place = plot.backdrop.screen.to_user(
                plot.backdrop.row_points[np.nanargmin(distances)] if at_site else point
            )
            self.state.revise(partial(mesh_edits.with_nodes, places=place))
        elif self.tool == "erase":
            self._erase(plot, point, reach)
        self.state.poke()

    def _finish(self) -> None:
        if self._map.plot and len(self._path.corners) >= 3:
            add = mesh_edits.with_boundary if self.tool == "boundary" else mesh_edits.with_hole
            self.state.revise(partial(add, corners=self._map.plot.backdrop.screen.ring_to_user(self._path.corners)))
            self._path.set([])

    def _erase(self, plot: MapPlot, point: Floats, reach: float) -> None:
        rings = self._rings.rings
        first_hole = int(mesh_edits.has_drawn_boundary(self.state.draft))
        for number, ring in enumerate(rings):
            if (distances := np.linalg.norm(ring - point, axis=1)).min() < reach:
                return self._move_ring(number, np.delete(ring, distances.argmin(), axis=0))
        for number, ring in list(enumerate(rings))[first_hole:]:
            if shapely.contains_xy(shapely.Polygon(ring), *point):
                return self._move_ring(number, ring[:0])
        if (distances := np.linalg.norm(plot.backdrop.nodes - point, axis=1)).min() < reach:
            place = plot.backdrop.screen.to_user(plot.backdrop.nodes[distances.argmin()])
            self.state.revise(partial(mesh_edits.without_node, place=place))
        return None

    def _move_ring(self, number: int, corners: Floats) -> None:
        if self._map.plot:
            places = self._map.plot.backdrop.screen.ring_to_user(corners)
            self.state.revise(partial(mesh_edits.with_ring, number=number, corners=places))
