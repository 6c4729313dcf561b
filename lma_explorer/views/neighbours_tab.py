"""The graph of neighbours on the map. Two clicks link two areas, or unlink them."""

from functools import partial
from html import escape
from typing import Any

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.data.keys import canonical_key
from lma_engine.errors import counted, listing
from lma_engine.space.graph import Graph
from lma_explorer.plots.layers import Picture
from lma_explorer.plots.maps import MapPlot, source_of
from lma_explorer.plots.markup import fact, paragraph
from lma_explorer.plots.palettes import FAULT, FIELD_COLOURS, HIGHLIGHT, Scale
from lma_explorer.plots.picking import area_at
from lma_explorer.plots.sketch import Marks, Path
from lma_explorer.state.drafts import Draft
from lma_explorer.state.link_edits import with_islands_linked, with_link_toggled
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, View, beside, column, row, toolbar
from lma_explorer.views.map_box import DraftMap
from lma_explorer.views.map_buttons import MapButtons
from lma_explorer.views.mesh_facts import time_fact
from lma_explorer.views.undo import UndoButtons

_ONE_TINT = Scale(("rgba(130, 141, 152, 0.16)",), 0, 1)
_EDIT_STYLES = {"link_areas": {"color": HIGHLIGHT}, "unlink_areas": {"color": FAULT, "line_dash": "dotted"}}
_ISLANDS_LISTED = 5


class NeighboursTab(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._map = DraftMap(state, "neighbours", 36, self._equip)
        self._undo = UndoButtons(state)
        self._zoom = MapButtons(state, lambda: self._map.plot)
        self._hint = self.markup(align="center", styles={"flex": "1 1 240px", "min-width": "0"})
        self._cancel = self.button("Cancel", lambda: self._pick(None), variant="text")
        self._facts = self.markup()
        self._island_buttons = column()
        side = column(self._facts, self._island_buttons)
        self.layout = column(
            toolbar(self._hint, self._cancel, self._undo.layout, self._zoom.layout, margin=(0, 0, 6, 0)),
            row(column(self._map.box, styles=EQUAL_SHARE), beside(side, "236px"), gap=16, stacks=True),
        )
        self._first: str | None = None
        self._drawn: tuple[object, ...] = ()

    def refresh(self) -> None:
        draft = self.state.draft
        plot = self._map.follow(draft.mapped)
        if (draft, plot) != self._drawn:
            self._drawn, self._facts.text = (draft, plot), self._describe(draft, plot)
            self._island_buttons.objects = self._links_for_islands(plot)
            if plot:
                self._draw(plot, draft)
        self._undo.refresh()
        self._zoom.refresh()
        self._cancel.visible = self._first is not None
        self._hint.text = (
            '<span class="muted">Linked areas borrow strength from each other. Click two to link or unlink them.</span>'
            if self._first is None
            else f"Now click the area to link to <b>{escape(self._first)}</b>, or to unlink from it."
        )

    def _equip(self, plot: MapPlot) -> None:
        self._edits = {key: source_of("xs", "ys") for key in _EDIT_STYLES}
        for key, source in self._edits.items():
            plot.figure.multi_line("xs", "ys", source=source, line_width=2, **_EDIT_STYLES[key])
        self._islands = Marks(plot, "islands", 20, FAULT)
        self._path = Path(plot)
        self._first = None
        plot.show(Picture(np.zeros(len(plot.backdrop.nodes))), _ONE_TINT, "", hover_values=False)
        plot.on_click(self._click)

    def _draw(self, plot: MapPlot, draft: Draft) -> None:
        nodes, graph = plot.backdrop.nodes, plot.backdrop.geography.space
        assert isinstance(graph, Graph)
        plot.show_wires(FIELD_COLOURS["grf"], 0.9 if len(nodes) < 1000 else 0.5)
        self._islands.set(nodes[graph.islands], ["island"] * len(graph.islands) * (len(graph.islands) <= 12))
        index = {canonical_key(label): position for position, label in enumerate(plot.backdrop.labels)}
        for key, source in self._edits.items():
            pairs = [[index.get(canonical_key(label)) for label in pair] for pair in draft.arguments.get(key) or ()]
            ends = nodes[np.array([pair for pair in pairs if None not in pair], int).reshape(-1, 2)]
            source.data = {"xs": ends[..., 0].tolist(), "ys": ends[..., 1].tolist()}

    def _describe(self, draft: Draft, plot: MapPlot | None) -> str:
        if plot is None or not isinstance(graph := plot.backdrop.geography.space, Graph):
            return ""
        groups = graph.components - len(graph.islands)
        about = (
            f"{counted(len(graph.edges), 'link')}: {2 * len(graph.edges) / graph.size:.1f} neighbours each, on average."
        )
        about += f" They form {groups} separate groups." * (groups > 1)
        islands = paragraph("Every area has a neighbour.", "muted small")
        if len(graph.islands):
            named = listing((plot.backdrop.labels[i] for i in graph.islands), _ISLANDS_LISTED)
            about_islands = f"{named}. An island has no neighbours, so its estimate rests on its own data alone."
            islands = paragraph(about_islands, "muted small")
        count = counted(len(graph.islands), "island") if len(graph.islands) else "No islands"
        return (
            fact(counted(graph.size, "area"), paragraph(about, "muted small"))
            + time_fact(self.state)
            + fact(count, islands)
        )

    def _links_for_islands(self, plot: MapPlot | None) -> list[Any]:
        graph = plot.backdrop.geography.space if plot and plot.backdrop.has_shapes else None
        if plot is None or not isinstance(graph, Graph):
            return []
        labels = [plot.backdrop.labels[i] for i in graph.islands]
        offers: dict[str, str | None] = {f"Link {label} to its nearest": label for label in labels[:_ISLANDS_LISTED]}
        if len(labels) > 1:
            offers["Link them all"] = None
        wide = {"sizing_mode": "stretch_width", "margin": (0, 0, 6, 0), "sx": {"whiteSpace": "normal"}}
        return [
            self.button(text, partial(self.state.revise, partial(with_islands_linked, only=only)), **wide)
            for text, only in offers.items()
        ]

    def _click(self, point: Floats) -> None:
        if (plot := self._map.plot) is None:
            return
        area = area_at(plot, point)
        if area is not None and self._first not in (None, label := plot.backdrop.labels[area]):
            self.state.revise(partial(with_link_toggled, first=str(self._first), second=label))
        self._pick(area if self._first is None else None)
        self.state.poke()

    def _pick(self, area: int | None) -> None:
        if plot := self._map.plot:
            self._first = None if area is None else plot.backdrop.labels[area]
            self._path.set([] if area is None else plot.backdrop.nodes[area])
