"""Step 2, for points: the mesh's settings."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import param

from lma_engine.data.formats.mesh_files import mesh_as_json
from lma_engine.data.places.sites import Sites
from lma_engine.space.mesh import Mesh
from lma_explorer.plots.markup import paragraph
from lma_explorer.state.drafts import Draft
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column, row, toolbar
from lma_explorer.views.controls import choice_row, download_button
from lma_explorer.views.slider import Stepped, slider
from lma_explorer.views.step import Step
from lma_explorer.wording import describe_unit, setting_label

# The sliders' stops, as shares of the distance across the sites.
_SHARES = {
    "max_edge": np.geomspace(1 / 128, 1 / 4, 41),
    "cutoff": np.geomspace(1e-5, 0.1, 41),
    "extension": np.linspace(0, 0.6, 31),
}
_MARGIN = "It keeps the mesh's edge from distorting the field."
_NO_MARGIN = "With none, your boundary is a barrier, like a coast. Add one if it is only where the survey ended."


class MeshStep(Step):
    max_edge = Stepped(bounds=(0, None), doc="Shorter gives more detail, and is slower.")
    cutoff = Stepped(bounds=(0, None), doc="Sites closer than this share a node.")
    extension = Stepped(bounds=(0, None), doc=_MARGIN)
    min_angle = Stepped(
        stops=range(31), bounds=(0, 30), label="Sharpest corner, °", doc="Blunter triangles take more nodes."
    )
    outline = param.Selector[str](label="Outline")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        sliders = [self.field(key, slider, partial(self._slide, key)) for key in (*_SHARES, "min_angle")]
        outline = self.field(
            "outline", choice_row, lambda name: name != "drawn" and state.edit_mesh(outline=name, boundary=None)
        )
        self._generated = column(
            *sliders, toolbar(self.markup(text="Outline", width=60, sizing_mode=None, align="center"), None, outline)
        )
        self._note = self.markup(margin=(10, 0, 0, 0))
        wide: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0, "size": "small", "variant": "outlined"}
        self._reset = self.button("Back to automatic", lambda: state.edit(mesh={}), **wide)
        self._export = download_button("Export the mesh", "mesh.json", self._as_file, height=30, **wide)
        self.layout = column(
            self._generated,
            self._note,
            row(self._reset, self._export, gap=8),
            self.uploader("Import a mesh"),
            self.uploader("Import a boundary", as_boundary=True),
        )

    def show(self, draft: Draft) -> None:
        geography = draft.mapped
        self._reset.disabled = not draft.mesh
        self._export.disabled = draft.geography is None
        self._generated.visible = geography is not None and "path" not in draft.mesh
        if geography is None or not isinstance(sites := geography.places, Sites):
            self._note.text = paragraph("Place the rows first, under Data.")
            return
        if "path" in draft.mesh:
            name = Path(draft.mesh["path"]).name
            self._note.text = paragraph(f"The mesh is from {name}. You can add and erase its nodes.")
            return
        self._note.text = paragraph(describe_unit(sites.plane), "muted small")
        has_boundary = "boundary" in draft.mesh
        used = geography.analysis.mesh.given() | ({"extension": 0.0} if has_boundary else {}) | draft.mesh
        diagonal = float(np.hypot(*np.ptp(sites.points[sites.located], axis=0)))
        unit = sites.plane.unit_name
        for key, shares in _SHARES.items():
            parameter: Any = self.param[key]
            parameter.label = setting_label(f"mesh.{key}") + f", {unit}" * (unit != "units")
            parameter.stops = tuple(dict.fromkeys(float(f"{stop:.2g}") for stop in diagonal * shares))
            self.reveal(**{key: key in used})
        self.param["extension"].doc = _NO_MARGIN if has_boundary else _MARGIN
        self.put(**{key: used.get(key, 0) for key in (*_SHARES, "min_angle")})
        outlines = {"Convex": "convex", "Concave": "concave"} | ({"Your own": "drawn"} if "boundary" in used else {})
        self.offer("outline", outlines, "drawn" if has_boundary else draft.mesh.get("outline", "convex"))

    def _slide(self, key: str, value: float) -> None:
        # A merging distance alone would change the default of the sharpest corner too.
        others = {"min_angle": float(self.min_angle)} if key == "cutoff" else {}
        self.state.edit_mesh(key, **others | {key: float(value)})

    def _as_file(self) -> bytes:
        geography = self.state.draft.mapped
        assert geography is not None
        assert isinstance(geography.space, Mesh)
        return mesh_as_json(geography.space, geography.places.plane).encode()
