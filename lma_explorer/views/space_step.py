"""Step 2: the mesh's settings, or the rule for neighbours."""

from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import panel_material_ui as pmui

from lma_engine.analysis.neighbour_rules import rule_of
from lma_engine.data.formats.mesh_files import mesh_as_json
from lma_engine.data.places.areas import Areas
from lma_engine.data.places.sites import Sites
from lma_engine.errors import counted
from lma_engine.preparation.geography import Geography
from lma_engine.space.mesh import Mesh
from lma_explorer.plots.markup import button, choices, line, paragraph, slider
from lma_explorer.state.drafts import Draft
from lma_explorer.state.link_edits import with_link_toggled
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column
from lma_explorer.views.step import SELECT, Step, choose
from lma_explorer.wording import describe_unit, number

# Each slider's label, its help, and its stops as shares of the distance across the sites.
_LENGTHS = {
    "max_edge": ("Longest edge", "Shorter gives more detail, and is slower.", np.geomspace(1 / 128, 1 / 4, 41)),
    "cutoff": ("Merge sites closer than", "A merged site gets no node of its own.", np.geomspace(1 / 2000, 1 / 10, 41)),
    "extension": ("Margin", "It keeps the mesh's edge from distorting the field.", np.linspace(0, 0.6, 31)),
}
_NO_MARGIN = "With none, your boundary is a barrier, like a coast. Add one if it is only where the survey ended."
_ANGLES = np.arange(0, 31.0)
_RULES = {
    "Share a corner or a border (queen)": "queen",
    "Share a border (rook)": "rook",
    "Are the nearest few": "nearest",
}
_NO_EDITS = {"link_areas": None, "unlink_areas": None}


class SpaceStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._mesh = self.markup(
            {
                "slide": lambda key, value: state.edit_mesh(key, **{key: float(value)}),
                "outline": lambda name: name != "drawn" and state.edit_mesh(outline=name, boundary=None),
                "reset": lambda _: state.edit(mesh={}),
                "export": self._export,
            }
        )
        self._points = column(
            self._mesh, self.uploader("Import a mesh"), self.uploader("Import a boundary", as_boundary=True)
        )
        self._rule = pmui.Select(
            label="Neighbours are areas that", helper_text="The field is alike in neighbours.", **SELECT
        )
        self.on_change(self._rule, self._choose_rule, explains="neighbours")
        self._links = self.markup(
            {
                "slide": lambda _, count: state.revise(
                    lambda _: {"neighbours": f"nearest({float(count):.0f})"}, "nearest"
                ),
                "area": self._name_area,
                "toggle": lambda _: state.revise(
                    partial(with_link_toggled, first=self._pair["first"], second=self._pair["second"])
                ),
                "reset": lambda _: state.edit(**_NO_EDITS),
            }
        )
        formats = self.markup(
            text=paragraph("GAL, GWT, an INLA graph, WinBUGS adjacency, an edge list or a matrix.", "muted small")
        )
        self._areas = column(self._rule, self._links, self.uploader("Upload a neighbour file"), formats)
        self.layout = column(self._points, self._areas)
        self._pair = {"first": "", "second": ""}
        self._files = dict[str, str]()
        self._table = state.draft.table

    def show(self, draft: Draft) -> None:
        self._areas.visible, self._points.visible = draft.areal, not draft.areal
        if draft.areal:
            self._show_areas(draft)
        else:
            self._mesh.text = (
                _mesh_controls(draft, draft.mapped) if draft.mapped else paragraph("Place the rows first, under Data.")
            )

    def _show_areas(self, draft: Draft) -> None:
        given = str(self.setting("neighbours") or "queen")
        if draft.table is not self._table:
            self._table, self._files = draft.table, {}
        if not (rule := rule_of(given)):
            self._files[f"Are listed in {Path(given).name}"] = given
        choose(self._rule, _RULES | self._files, rule.name if rule else given)
        parts = []
        if rule and rule.k:
            parts.append(
                slider(
                    "Nearest",
                    "slide:k",
                    rule.k,
                    np.arange(1, 13),
                    str,
                    "Links are mutual, so an area can end with more.",
                )
            )
        if draft.mapped and isinstance(areas := draft.mapped.places, Areas):
            example = areas.labels[:2]
            boxes = [
                f'<input class="grow" aria-label="{end.capitalize()} area" data-action="area:{end}" '
                f'placeholder="{escape(label)}">'
                for end, label in zip(self._pair, example, strict=True)
            ]
            parts += [
                paragraph("Click two areas on the map, or name them:", "small"),
                line(*boxes, button("Link or unlink", "toggle")),
            ]
        if edits := sum(len(draft.arguments.get(key) or ()) for key in _NO_EDITS):
            parts.append(
                f'<p style="margin-top: 8px">{button(f"Take back {counted(edits, 'edit')}", "reset", kind="link")}</p>'
            )
        self._links.text = f'<div style="margin-bottom: 10px">{"".join(parts)}</div>'

    def _choose_rule(self, name: str) -> None:
        self.state.edit(neighbours="nearest(4)" if name == "nearest" else name if rule_of(name) else Path(name))

    def _name_area(self, end: str, label: str) -> None:
        if end in self._pair:
            self._pair[end] = label

    def _export(self, _: str) -> None:
        if (geography := self.state.draft.geography) and isinstance(geography.space, Mesh):
            self._mesh.download("mesh.json", mesh_as_json(geography.space, geography.places.plane).encode())


def _mesh_controls(draft: Draft, geography: Geography) -> str:
    buttons = line(
        button("Back to automatic", "reset", kind="grow", enabled=bool(draft.mesh)),
        button("Export the mesh", "export", kind="grow", enabled=draft.geography is not None),
    )
    if "path" in draft.mesh or not isinstance(sites := geography.places, Sites):
        return (
            paragraph(f"The mesh is from {Path(draft.mesh.get('path', '')).name}. You can add and erase its nodes.")
            + buttons
        )
    used: dict[str, Any] = (
        geography.analysis.mesh.given() | ({"extension": 0.0} if "boundary" in draft.mesh else {}) | draft.mesh
    )
    diagonal = float(np.hypot(*np.ptp(sites.points[sites.located], axis=0)))
    unit = sites.plane.unit_name
    parts = [
        slider(
            label,
            f"slide:{key}",
            used[key],
            [float(f"{stop:.2g}") for stop in diagonal * shares],
            lambda value: f"{number(value, 2)} {unit}",
            _NO_MARGIN if key == "extension" and "boundary" in draft.mesh else hint,
        )
        for key, (label, hint, shares) in _LENGTHS.items()
        if key in used
    ]
    parts.append(
        slider(
            "Sharpest corner",
            "slide:min_angle",
            used.get("min_angle", 0),
            _ANGLES,
            "{:g}°".format,
            "Blunter triangles take more nodes.",
        )
    )
    outlines = {"convex": "Convex", "concave": "Concave"} | ({"drawn": "Your own"} if "boundary" in used else {})
    chosen = "drawn" if "boundary" in draft.mesh else draft.mesh.get("outline", "convex")
    parts.append(
        line("<span>Outline</span>", "", choices("Outline", "outline", outlines, chosen), style="margin: 4px 0 12px")
    )
    return "".join(parts) + paragraph(describe_unit(sites.plane), "muted small") + buttons
