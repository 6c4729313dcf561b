"""Step 1: pick an example or upload files, and say where the rows are."""

from html import escape

import panel_material_ui as pmui

from lma_engine.data.areas import has_polygons
from lma_explorer.examples import EXAMPLES
from lma_explorer.state import Draft, State
from lma_explorer.uploads import ACCEPTED, MOST_BYTES
from lma_explorer.views.base import SELECT, Step, choose, column, column_options, html, row

_COORDINATES = {"Planar, as given": "none", "Longitude and latitude": "EPSG:4326"}


def is_areal(draft: Draft) -> bool:
    if draft.geography:
        return draft.geography.support == "areas"
    return has_polygons(draft.table) or any(draft.arguments.get(key) for key in ("neighbours", "shapes"))


class DataStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.example = pmui.Select(label="Data set", **SELECT)
        self.on_change(self.example, lambda name: name in EXAMPLES and state.open_example(name))
        self.about = html()
        self.upload = pmui.FileInput(
            label="Upload your own",
            uploaded_label="Upload your own",
            accept=",".join(ACCEPTED),
            multiple=True,
            max_total_file_size=MOST_BYTES,
            variant="outlined",
            sizing_mode="stretch_width",
            margin=(6, 0),
        )
        self.on_change(self.upload, self._upload)
        self.x, self.y = (
            self.bound(pmui.Select(label=label, **SELECT), key)
            for label, key in (("East (x)", "x"), ("North (y)", "y"))
        )
        self.id = self.bound(
            pmui.Select(label="Area id", helper_text="Matches rows to shapes and to neighbour files.", **SELECT), "id"
        )
        self.crs = pmui.Select(
            label="Coordinates", helper_text="Degrees are projected, and distances are then in km.", **SELECT
        )
        self.on_change(self.crs, lambda crs: state.edit(crs=crs or None, unit=None, mesh={}))
        self.axes = row(self.x, self.y, gap=8)
        hint = html(
            '<p class="muted">A table of points (CSV, Excel), or polygons (GeoJSON, GeoPackage, zipped shapefile).</p>'
        )
        self.layout = column(self.example, self.about, self.upload, hint, self.axes, self.id, self.crs)

    def show(self, draft: Draft) -> None:
        own = {} if draft.example else {draft.table.name: f"upload {draft.table.name}"}
        choose(
            self.example,
            own | {example.title: name for name, example in EXAMPLES.items()},
            draft.example or own[draft.table.name],
        )
        self.about.object = f"<p>{escape(EXAMPLES[draft.example].summary)}</p>" if draft.example else ""
        for widget, key, blank in ((self.x, "x", "Choose"), (self.y, "y", "Choose"), (self.id, "id", "None")):
            choose(widget, column_options(draft, blank), self.setting(key) or "")
        crs = self.setting("crs") or ""
        choose(self.crs, _COORDINATES | {"As the file says, or guess": ""}, crs)
        self.id.visible = is_areal(draft)
        self.axes.visible = not is_areal(draft) and draft.table.geometry is None

    def _upload(self, contents: list[bytes] | None) -> None:
        if contents:
            self.state.upload(dict(zip(self.upload.filename, contents, strict=True)))
            # Otherwise the same file, chosen again, would be no change.
            self.upload.clear()
