"""Step 1: pick an example or upload files, and say where the rows are."""

from functools import partial

import param

from lma_engine.data.formats.text_files import CODE_PAGES
from lma_explorer.plots.markup import paragraph
from lma_explorer.state.drafts import Draft
from lma_explorer.state.examples import EXAMPLES
from lma_explorer.state.place_edits import with_crs, with_id
from lma_explorer.state.visitor import State
from lma_explorer.views.base import column, row
from lma_explorer.views.controls import select, text_box
from lma_explorer.views.step import Step, as_options, column_options

_OTHER = "other"
_LONGEST_CRS_LABEL = 30  # a CRS that has no code is known by its whole definition
_COORDINATES = {"Planar, as given": "none", "Longitude and latitude": "EPSG:4326", "As the file says, or guess": ""}
_MARKS = {"A point, as in 1.5": ".", "A comma, as in 1,5": ","}
_UPLOADS = (
    "Or drop files on the button: points (CSV, Excel, Parquet, R), polygons (GeoJSON, GeoPackage, shapefile, R) "
    "with any table to join, or a zipped run."
)


class DataStep(Step):
    example = param.Selector[str](label="Data set")
    sheet = param.Selector[str](label="Sheet, layer or R object")
    encoding = param.Selector[str](label="Text encoding", doc="Change it if accents look wrong.")
    decimal = param.Selector[str](label="Decimal mark")
    x = param.Selector[str](label="East (x)")
    y = param.Selector[str](label="North (y)")
    id = param.Selector[str](label="Area id", doc="Names the areas, and matches rows to shapes and neighbours.")
    crs = param.Selector[str](label="Coordinates", doc="Degrees are projected, and distances are then in km.")
    code = param.String(label="CRS code", doc="Such as EPSG:27700.")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._about = self.markup()
        self._axes = row(self.field("x", select), self.field("y", select), gap=8)
        self.layout = column(
            self.field("example", select, lambda name: name in EXAMPLES and state.open_example(name)),
            self._about,
            self.uploader("Upload your own"),
            self.markup(text=paragraph(_UPLOADS, "muted small")),
            self.field("sheet", select, state.open_sheet),
            self.field("encoding", select),
            self.field("decimal", select),
            self._axes,
            self.field("id", select, lambda name: state.revise(partial(with_id, column=name or None))),
            self.field("crs", select, self._choose_crs),
            self.field("code", text_box, self._choose_crs),
        )

    def show(self, draft: Draft) -> None:
        own = {} if draft.example else {draft.table.name: f"upload {draft.table.name}"}
        examples = {example.title: name for name, example in EXAMPLES.items()}
        self.offer("example", own | examples, draft.example or own[draft.table.name])
        self._about.text = paragraph(EXAMPLES[draft.example].summary, "") if draft.example else ""
        for key, blank in (("x", "Choose"), ("y", "Choose"), ("id", "None")):
            self.offer(key, column_options(draft, blank), self.setting(key) or "")
        crs = self.setting("crs") or ""
        spelt_out = {"A custom CRS": crs} if len(crs) > _LONGEST_CRS_LABEL else {}
        self.offer("crs", _COORDINATES | spelt_out | {"Another CRS…": _OTHER}, crs)
        self.offer("sheet", as_options(draft.table.sheets), draft.table.sheet or "")
        self.offer("encoding", CODE_PAGES, self.setting("encoding") or "")
        self.offer("decimal", _MARKS, self.setting("decimal") or "")
        self.put(code="")
        # The encoding and the decimal mark show only where the file left room for a guess.
        self.reveal(
            sheet=len(draft.table.sheets) > 1, encoding=self.encoding, decimal=self.decimal, id=draft.areal, code=False
        )
        self._axes.visible = not draft.areal and draft.table.geometry is None

    def _choose_crs(self, crs: str) -> None:
        if crs == _OTHER:
            self.reveal(code=True)
            return
        crs = crs.strip()
        self.state.revise(partial(with_crs, crs=f"EPSG:{crs}" if crs.isdecimal() else crs or None))
