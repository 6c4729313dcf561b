"""Each file of the published examples opens as it is shipped. The figures are those of R, sf, sp and spdep."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import shapely

from lma_engine import Analysis, InputError
from lma_engine.data.formats.files import read_table
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import prepare
from tests.support import SHARED, needs_shared

pytestmark = needs_shared
FOLDER = SHARED / "published"
# The file and its sheet; the rows, columns and missing cells; the sum of all numbers; the corners of all shapes.
TABLES = [
    ("argo/argo_float.rda", None, 274, 4, 0, 30552.71155, 0),
    ("bef/BEF.dat.tab.gz", None, 437, 208, 0, 3272622445, 0),
    ("burkitt/burkitt.rda", "burbdy", 353, 2, 0, 219543.2, 0),
    ("burkitt/burkitt.rda", "burkitt", 188, 5, 0, 782482, 0),
    ("burkitt/burkitt.rda", "burpts", 188, 2, 0, 117522, 0),
    ("dogfish/dogfish.rda", None, 1458, 9, 0, 12138311.32, 0),
    ("dogfish/wcvi_grid.rda", None, 2689, 3, 0, 16853102.87, 0),
    ("georgia/georgia.rda", None, 159, 25, 6, 1.539291456e11, 2329),
    ("glasgow/GGHB.IZ.rda", None, 271, 4, 0, 249424379.2, 57419),
    ("glasgow/pollutionhealthdata.rda", None, 1355, 7, 0, 2978753.652, 0),
    ("glasgow/pricedata.rda", None, 270, 7, 0, 206814.806, 0),
    ("glasgow/respiratorydata.rda", None, 134, 5, 0, 26095.85052, 0),
    ("gorillas/gorillas_sf.rda", "gorillas_sf$nests", 647, 3, 0, 0, 647),
    ("gorillas/gorillas_sf.rda", "gorillas_sf$boundary", 1, 1, 0, 1, 22),
    ("gorillas/gorillas_sf.rda", "gorillas_sf$plotsample$counts", 28, 2, 0, 245.0896922, 28),
    ("gorillas/gorillas_sf.rda", "gorillas_sf$plotsample$plots", 28, 1, 0, 28, 152),
    ("gorillas/gorillas_sf.rda", "gorillas_sf$plotsample$nests", 238, 3, 0, 0, 238),
    ("loaloa/loaloa.rdata", None, 197, 11, 0, 214207.9555, 0),
    ("nyc/nyc_subset.RData", None, 1921, 3, 0, 7082421, 0),
    ("nyc/nycTracts10.shp", None, 2168, 14, 0, 1213369839, 60834),
    ("ohio/dataohiocomplete.csv", None, 7392, 7, 0, 240649813, 0),
    ("ohio/fe_2007_39_county.shp", None, 88, 11, 88, 0, 112999),
    ("parana/PRborder.rda", None, 2055, 2, 0, -155819.1015, 0),
    ("parana/PRprec.rda", None, 616, 368, 18708, 1332083.613, 0),
    ("pcod/pcod_2011.rda", None, 969, 12, 0, 8121257.544, 0),
    ("pcod/pcod.rda", None, 2143, 12, 0, 17952228.26, 0),
    ("pcod/qcs_grid.rda", None, 7314, 5, 0, 46677041.83, 0),
    ("pennLC/pennLC_sf.rda", None, 1072, 7, 0, 12291587.72, 35616),
    ("pennLC/pennLC.rda", "pennLC$geo", 67, 3, 0, -2465.56088, 0),
    ("pennLC/pennLC.rda", "pennLC$data", 1072, 6, 0, 12291333, 0),
    ("pennLC/pennLC.rda", "pennLC$smoking", 67, 2, 0, 15.92, 0),
    ("pennLC/pennLC.rda", "pennLC$spatial.polygon", 67, 1, 0, 0, 2226),
    ("piemonte/coordinates.csv", None, 24, 3, 0, 130679.767, 0),
    ("piemonte/Piemonte_borders.csv", None, 27821, 2, 0, 150397949.2, 0),
    ("piemonte/Piemonte_data_byday.csv", None, 4368, 11, 314, 29128429.97, 0),
    ("scotland/scotland_sf.rda", None, 56, 4, 0, 1077.05, 939),
    ("scotland/scotland.rda", "scotland$geo", 56, 3, 0, 56609.75946, 0),
    ("scotland/scotland.rda", "scotland$data", 56, 4, 0, 1077.05, 0),
    ("scotland/scotland.rda", "scotland$spatial.polygon", 56, 1, 0, 0, 939),
    ("scotland/scotland.rda", "scotland$polygon$polygon", 1013, 2, 148, 942271.8723, 0),
]
REFUSED = {
    "gorillas/gorillas_cov.tif": "Take the raster's values at your sites",
    "gorillas/gorillas_cov.tif.aux.xml": "describes a raster",
    "pcod/pcod_mesh_2011.rda": "holds a mesh of R's.*Leave it out",
}


def test_each_file_has_an_entry():
    entries = {FOLDER / name for name in (*REFUSED, *(entry[0] for entry in TABLES))}
    shapefiles = [path for path in entries if path.suffix == ".shp"]
    parts = {path.with_suffix(suffix) for path in shapefiles for suffix in (".shx", ".dbf", ".prj")}
    assert {path for path in FOLDER.rglob("*") if path.is_file() and path.suffix != ".md"} - parts == entries


def sum_of_numbers(table, is_text):
    total = 0.0
    for name, cells in table.frame.items():
        if is_text or pd.api.types.is_numeric_dtype(cells):
            with contextlib.suppress(InputError):
                total += np.nansum(table.numbers(name, ""))
    return total


@pytest.mark.parametrize(("name", "sheet", "rows", "columns", "missing", "total", "corners"), TABLES)
def test_a_file_holds_what_r_finds_in_it(name, sheet, rows, columns, missing, total, corners):
    table = read_table(FOLDER / name, sheet=sheet)
    frame = table.frame.drop(columns="row_names", errors="ignore")
    assert frame.shape == (rows, columns)
    assert (frame.isna() | frame.isin(["NA"])).to_numpy().sum() == missing
    assert sum_of_numbers(table, table.delimiter is not None) == pytest.approx(total, rel=1e-9)
    assert (0 if table.geometry is None else shapely.get_num_coordinates(table.geometry).sum()) == corners


@pytest.mark.parametrize("name", REFUSED)
def test_rasters_and_the_mesh_are_refused_with_a_remedy(name):
    with pytest.raises(InputError, match=REFUSED[name]):
        read_table(FOLDER / name)


@pytest.mark.parametrize(
    ("data", "sheet", "shapes", "formula", "counts"),
    [
        ("scotland/scotland.rda", "scotland$data", "scotland/scotland.rda", "cases ~ AFF", (56, 56, 117)),
        ("pennLC/pennLC.rda", "pennLC$data", "pennLC/pennLC.rda", "cases ~ age", (1072, 67, 173)),
        ("ohio/dataohiocomplete.csv", None, "ohio/fe_2007_39_county.shp", "y ~ year", (7392, 88, 231)),
        ("nyc/nyc_subset.RData", None, "nyc/nycTracts10.shp", "events_2001 ~ 1", (1921, 2168, 6931)),
        ("glasgow/pricedata.rda", None, "glasgow/GGHB.IZ.rda", "log(price) ~ rooms + type", (270, 271, 712)),
    ],
)
def test_a_table_finds_its_areas_with_the_links_of_poly2nb(data, sheet, shapes, formula, counts):
    analysis = Analysis(data=FOLDER / data, sheet=sheet, shapes=FOLDER / shapes, formula=formula, fields=["none"])
    facts = prepare(analysis).facts()
    assert (facts["rows_used"], facts["nodes"], facts["edges"]) == counts


@pytest.mark.parametrize(
    ("data", "sheet", "boundary"),
    [
        ("piemonte/Piemonte_data_byday.csv", None, "piemonte/Piemonte_borders.csv"),
        ("parana/PRprec.rda", None, "parana/PRborder.rda"),
        ("burkitt/burkitt.rda", None, "burkitt/burkitt.rda"),
        ("gorillas/gorillas_sf.rda", "gorillas_sf$nests", "gorillas/gorillas_sf.rda"),
    ],
)
def test_a_border_gives_a_small_mesh_that_holds_every_site(data, sheet, boundary):
    found = read_geography(
        Analysis(data=FOLDER / data, sheet=sheet, formula="y ~ 1", mesh={"boundary": FOLDER / boundary})
    )
    assert found.nodes < 1500
    np.testing.assert_allclose(found.projection.sum(axis=1), 1)
