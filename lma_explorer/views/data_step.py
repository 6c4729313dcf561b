"""Step 1: pick an example or upload files, and say where the rows are."""

import panel_material_ui as pmui

from lma_engine.data.formats.text_files import CODE_PAGES
from lma_explorer.plots.markup import paragraph
from lma_explorer.state.drafts import Draft
from lma_explorer.state.examples import EXAMPLES
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column, row
from lma_explorer.views.step import CONTROL, SELECT, Step, choose, column_options

_OTHER = "other"
_LONGEST_CRS_LABEL = 30  # a CRS that has no code is known by its whole definition
_COORDINATES = {"Planar, as given": "none", "Longitude and latitude": "EPSG:4326", "As the file says, or guess": ""}
_MARKS = {"A point, as in 1.5": ".", "A comma, as in 1,5": ","}
_UPLOADS = (
    "Or drop files on the button: points (CSV, Excel, Parquet, R), polygons (GeoJSON, GeoPackage, shapefile, R) "
    "with any table to join, or a zipped run."
)


class DataStep(Step):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.example = pmui.Select(label="Data set", **SELECT)
        self.on_change(self.example, lambda name: name in EXAMPLES and state.open_example(name))
        self.x, self.y = (
            self.bound(pmui.Select(label=label, **SELECT), key)
            for label, key in (("East (x)", "x"), ("North (y)", "y"))
        )
        self.id = pmui.Select(
            label="Area id", helper_text="Names the areas, and matches rows to shapes and neighbours.", **SELECT
        )
        self.on_change(
            self.id, lambda name: state.edit(id=name or None, shapes_id=None, link_areas=None, unlink_areas=None), "id"
        )
        self.crs = pmui.Select(
            label="Coordinates", helper_text="Degrees are projected, and distances are then in km.", **SELECT
        )
        self.on_change(self.crs, self._choose_crs, "crs")
        self.code = pmui.TextInput(label="CRS code", helper_text="Such as EPSG:27700.", visible=False, **CONTROL)
        self.on_change(self.code, self._choose_crs)
        self.sheet = self.on_change(pmui.Select(label="Sheet, layer or R object", **SELECT), state.open_sheet)
        self.encoding = self.bound(
            pmui.Select(label="Text encoding", helper_text="Change it if accents look wrong.", **SELECT), "encoding"
        )
        self.decimal = self.bound(pmui.Select(label="Decimal mark", **SELECT), "decimal")
        self.axes, self.about = row(self.x, self.y, gap=8), self.markup()
        hint = self.markup(text=paragraph(_UPLOADS, "muted small"))
        self.layout = column(
            self.example,
            self.about,
            self.uploader("Upload your own"),
            hint,
            self.sheet,
            self.encoding,
            self.decimal,
            self.axes,
            self.id,
            self.crs,
            self.code,
        )

    def show(self, draft: Draft) -> None:
        own = {} if draft.example else {draft.table.name: f"upload {draft.table.name}"}
        choose(
            self.example,
            own | {example.title: name for name, example in EXAMPLES.items()},
            draft.example or own[draft.table.name],
        )
        self.about.text = paragraph(EXAMPLES[draft.example].summary, "") if draft.example else ""
        for widget, key, blank in ((self.x, "x", "Choose"), (self.y, "y", "Choose"), (self.id, "id", "None")):
            choose(widget, column_options(draft, blank), self.setting(key) or "")
        crs = self.setting("crs") or ""
        spelt_out = {"A custom CRS": crs} if len(crs) > _LONGEST_CRS_LABEL else {}
        choose(self.crs, _COORDINATES | spelt_out | {"Another CRS…": _OTHER}, crs)
        choose(self.sheet, list(draft.table.sheets), draft.table.sheet or "")
        self.sheet.visible = len(draft.table.sheets) > 1
        # These two show only where the file left room for a guess.
        for widget, key, options in ((self.encoding, "encoding", CODE_PAGES), (self.decimal, "decimal", _MARKS)):
            choose(widget, options, self.setting(key) or "")
            widget.visible = bool(widget.value)
        self.code.param.update(visible=False, value="")
        self.id.visible = draft.areal
        self.axes.visible = not draft.areal and draft.table.geometry is None

    def _choose_crs(self, crs: str) -> None:
        if crs == _OTHER:
            self.code.visible = True
            return
        # A mesh's lengths would now be in another unit.
        crs = crs.strip()
        self.state.edit(crs=f"EPSG:{crs}" if crs.isdecimal() else crs or None, unit=None, mesh={})
