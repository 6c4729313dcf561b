"""Step 2: the mesh's settings, or the rule for neighbours."""

from pathlib import Path

import panel_material_ui as pmui

from lma_engine.neighbour_rules import rule_of
from lma_explorer.state import Draft, State
from lma_explorer.views.base import CONTROL, SELECT, Step, choose, column, html
from lma_explorer.views.data_step import is_areal
from lma_explorer.wording import number

_LENGTHS = {
    "max_edge": ("Longest edge over the data", "Shorter gives more detail, and is slower."),
    "cutoff": ("Merge sites closer than", "An LMA can only spike at a node."),
    "extension": ("Margin around the data", "It keeps the edge from distorting the field."),
}
_RULES = {"Share a corner or a border (queen)": "queen", "Share a border (rook)": "rook"}


class SpaceStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.lengths = {key: pmui.TextInput(label=label, **CONTROL) for key, (label, _) in _LENGTHS.items()}
        for widget in self.lengths.values():
            self.on_change(widget, lambda _: self._remesh())
        self.automatic = pmui.Button(
            label="Use the automatic mesh", variant="outlined", sizing_mode="stretch_width", margin=(6, 0)
        )
        self.automatic.on_click(lambda _: state.edit(mesh={}))
        hint = html(
            '<p class="muted">Leave a box empty for the automatic value. To import a mesh, upload its JSON file.</p>'
        )
        self.mesh = column(hint, *self.lengths.values(), self.automatic)
        self.neighbours = pmui.Select(label="Neighbours", helper_text="To use your own, upload a .gal file.", **SELECT)
        self.on_change(self.neighbours, lambda rule: state.edit(neighbours=rule if rule_of(rule) else Path(rule)))
        self.layout = column(self.mesh, self.neighbours)
        self._files: dict[str, str] = {}
        self._table: object = None

    def show(self, draft: Draft) -> None:
        self.neighbours.visible, self.mesh.visible = is_areal(draft), not is_areal(draft)
        rule = str(self.setting("neighbours") or "queen")
        if draft.table is not self._table:
            self._table, self._files = draft.table, {}
        if not rule_of(rule):
            self._files[f"As in {Path(rule).name}"] = rule
        choose(self.neighbours, _RULES | self._files, rule)

        given = draft.arguments.get("mesh") or {}
        self.automatic.visible = bool(given)
        for key, widget in self.lengths.items():
            used = getattr(draft.geography.analysis.mesh, key) if draft.geography else None
            now = f" Now {number(used)} {draft.geography.places.plane.unit_name}." if draft.geography and used else ""
            value = given.get(key, "")
            text = f"{value:g}" if isinstance(value, float) else str(value)
            widget.param.update(value=text, helper_text=_LENGTHS[key][1] + now, disabled="path" in given)

    def _remesh(self) -> None:
        settings = dict(self.state.draft.arguments.get("mesh") or {})
        for key, widget in self.lengths.items():
            try:
                settings[key] = float(widget.value)
            except ValueError:
                settings[key] = widget.value.strip() or None  # the analysis explains what is wrong with it
        self.state.edit(mesh={key: value for key, value in settings.items() if value is not None})
