"""Step 2, for areas: the rule for neighbours, and links by name."""

from functools import partial
from pathlib import Path

import param

from lma_engine.analysis.neighbour_rules import MOST_NEAREST, rule_of
from lma_engine.data.places.areas import Areas
from lma_engine.errors import counted
from lma_explorer.plots.markup import paragraph
from lma_explorer.state.drafts import Draft
from lma_explorer.state.link_edits import with_link_toggled
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column, row, toolbar
from lma_explorer.views.controls import select, text_box
from lma_explorer.views.slider import Stepped, slider
from lma_explorer.views.step import Step

_RULES = {
    "Share a corner or a border (queen)": "queen",
    "Share a border (rook)": "rook",
    "Are the nearest few": "nearest",
}
_NO_EDITS = {"link_areas": None, "unlink_areas": None}
_FORMATS = "GAL, GWT, an INLA graph, WinBUGS adjacency, an edge list or a matrix."


class NeighboursStep(Step):
    neighbours = param.Selector[str](label="Neighbours are areas that", doc="The field is alike in neighbours.")
    nearest = Stepped(
        4,
        range(1, 13),
        bounds=(1, MOST_NEAREST),
        label="Nearest",
        doc="Links are mutual, so an area can end with more.",
    )
    first = param.String(label="First area")
    second = param.String(label="Second area")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._ends = [self.control(name, text_box) for name in ("first", "second")]
        self._reset = self.button("", lambda: state.edit(**_NO_EDITS), variant="text")
        self._by_name = column(
            self.markup(text=paragraph("Click two areas on the map, or name them:", "small")),
            row(*self._ends, gap=8),
            toolbar(self.button("Link or unlink", self._toggle), None, self._reset),
            margin=(4, 0, 10, 0),
        )
        self.layout = column(
            self.field("neighbours", select, self._choose_rule),
            self.field("nearest", slider, self._set_nearest),
            self._by_name,
            self.uploader("Upload a neighbour file"),
            self.markup(text=paragraph(_FORMATS, "muted small")),
        )
        self._files = dict[str, str]()
        self._table = state.draft.table

    def show(self, draft: Draft) -> None:
        given = str(self.setting("neighbours") or "queen")
        if draft.table is not self._table:
            self._table = draft.table
            self._files = {}
        if not (rule := rule_of(given)):
            self._files[f"Are listed in {Path(given).name}"] = given
        self.offer("neighbours", _RULES | self._files, rule.name if rule else given)
        self.reveal(nearest=rule and rule.k)
        if rule and rule.k:
            self.put(nearest=rule.k)
        if draft.mapped and isinstance(areas := draft.mapped.places, Areas):
            for box, label in zip(self._ends, areas.labels, strict=False):
                box.placeholder = label
        edits = sum(len(draft.arguments.get(key) or ()) for key in _NO_EDITS)
        self._by_name.visible = draft.mapped is not None or edits > 0
        self._reset.param.update(label=f"Take back {counted(edits, 'edit')}", visible=edits > 0)

    def _choose_rule(self, name: str) -> None:
        self.state.edit(neighbours="nearest(4)" if name == "nearest" else name if rule_of(name) else Path(name))

    def _set_nearest(self, count: float) -> None:
        self.state.revise(lambda _: {"neighbours": f"nearest({count:.0f})"}, "nearest")

    def _toggle(self) -> None:
        first, second = (box.value_input or box.value for box in self._ends)
        self.state.revise(partial(with_link_toggled, first=first, second=second))
