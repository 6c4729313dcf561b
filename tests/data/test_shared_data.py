"""Each public file loads, with the counts that its SOURCE.md gives."""

import pytest

from lma_engine import Analysis
from lma_engine.data.formats.files import read_table
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import prepare
from tests.support import SHARED, needs_shared

pytestmark = needs_shared
DATA = SHARED / "data"
# Rows, and the mean of a column where that is documented.
TABLES = {
    **{f"columbus/columbus.{kind}": (49, "CRIME", 35.129) for kind in ("csv", "geojson")},
    "formats/columbus.gpkg": (49, "INC", 14.375),
    "formats/columbus_shapefile.zip": (49, "HOVAL", 38.436),
    "formats/NY8_utm18.gpkg": (281,),
    "formats/baltimore.csv": (211,),
    "formats/nc_sids_shapefile.zip": (100,),
    "formats/sids.gpkg": (100,),
    "formats/nla2007.xlsx": (219,),
    "gambia/gambia.csv": (2035, "pos", 727 / 2035),
    "gambia/gambia_borders.csv": (13764,),
    "lagos/lagos.csv": (5051, "log_tp", 3.062),
    "lagos/lagos_all_tp.csv": (7857,),
    "lagos/raw_data_LPEP2_03082019.csv": (10173,),
    "loaloa/loaloa.csv": (197, "NO_INF", 4301 / 197),
    "rongelap/rongelap.csv": (157, "counts", 3011.5),
    "rongelap/rongelap_border.csv": (700,),
    **{f"scotland_lip/scotland_lip.{kind}": (56, "cases", 536 / 56) for kind in ("csv", "geojson")},
    "sic2004/sic_test.csv": (808, "joker", 105.42),
    "sic2004/sic_train.csv": (200,),
    "sic2004/sic_val.csv": (200, "dayx", 96.24),
    "slovenia/slovenia.csv": (192, "O", 3425 / 192),
    "slovenia/slovenia_simplified.geojson": (192, "E", 3090.33 / 192),
    "us_counties_ncovr/ncovr.geojson": (3085, "HR90", 6.183),
}
# The table, its id, and the edges and components.
GRAPHS = {
    "columbus/columbus.gal": ("formats/columbus.gpkg", "POLYID", 115, 1),
    "formats/columbus_queen_pysal.gal": ("formats/columbus_shapefile.zip", "POLYID", 118, 1),
    "formats/columbus_winbugs_listw2WB.txt": ("columbus/columbus.csv", "POLYID", 115, 1),
    "formats/scotland_winbugs_adj.txt": ("scotland_lip/scotland_lip.csv", None, 117, 4),
    "scotland_lip/scotland_lip.gal": ("scotland_lip/scotland_lip.geojson", None, 117, 4),
    "formats/slovenia_inla.adj": ("slovenia/slovenia.csv", "ID_REG", 499, 1),
    "slovenia/slovenia.gal": ("slovenia/slovenia_simplified.geojson", None, 499, 1),
    "formats/baltk4.GWT": ("formats/baltimore.csv", None, (844 + 180) // 2, 1),
}


def geography(path, **keys):
    return read_geography(Analysis(data=DATA / path, formula="y ~ 1", **keys))


def test_no_file_is_left_out():
    files = {path.relative_to(DATA).as_posix() for path in DATA.glob("*/*") if path.name != "SOURCE.md"}
    assert files == {*TABLES, *GRAPHS}


@pytest.mark.parametrize("path", TABLES)
def test_tables(path):
    table, (rows, *column) = read_table(DATA / path), TABLES[path]
    assert len(table) == rows
    if column:
        assert table.numbers(column[0], "").mean() == pytest.approx(column[1], rel=2e-4)


@pytest.mark.parametrize("path", GRAPHS)
def test_graphs(path):
    table, column, edges, components = GRAPHS[path]
    found = geography(table, id=column, neighbours=DATA / path)
    assert (len(found.space.edges), found.space.components) == (edges, components)
    assert ("Made 180 one-way links" in " ".join(found.notes)) == path.endswith("GWT")


def test_formats_of_one_graph_agree_with_each_other_and_with_the_polygons():
    def edges(path, column, neighbours):
        return geography(path, id=column, neighbours=neighbours).space.edges.tolist()

    slovenia, columbus = ("slovenia/slovenia_simplified.geojson", "ID_REG"), ("columbus/columbus.geojson", "POLYID")
    assert edges(*slovenia, DATA / "formats/slovenia_inla.adj") == edges(*slovenia, "queen")
    assert edges(*columbus, DATA / "formats/columbus_queen_pysal.gal") == edges(*columbus, "queen")
    assert edges(*columbus, DATA / "formats/columbus_winbugs_listw2WB.txt") == edges(
        *columbus, DATA / "columbus/columbus.gal"
    )


def test_columbus_is_joined_to_its_shapes_and_a_wrong_id_is_pointed_out():
    assert geography("columbus/columbus.csv", shapes=DATA / "columbus/columbus.geojson").analysis.id == "POLYID"
    for column in ("POLYID", "NEIG"):
        notes = geography("columbus/columbus.geojson", id=column, neighbours=DATA / "columbus/columbus.gal").notes
        assert ("far apart" in " ".join(notes)) == (column == "NEIG")


def test_the_workbook_the_raw_lakes_and_the_invalid_polygons():
    visits = prepare(Analysis(data=DATA / "formats/nla2007.xlsx", formula="log(PTL) ~ 1"))
    table = visits.geography.table
    assert (len(table.columns), table.text("SITE_ID").nunique(), visits.facts()["rows_used"]) == (49, 208, 219)
    assert (table.numbers("PTL", "").min(), table.numbers("PTL", "").max()) == (1, 1184)
    raw = read_table(DATA / "lagos/raw_data_LPEP2_03082019.csv")
    (percent,) = (name for name in raw.columns if "%" in name)
    lakes = prepare(Analysis(data=DATA / "lagos/raw_data_LPEP2_03082019.csv", formula=f"log1p(tp) ~ `{percent}`"))
    assert (lakes.facts()["rows"], raw.text("tp").count()) == (10173, 5853)
    assert lakes.facts()["rows_used"] == (raw.text("tp").notna() & raw.text(percent).notna()).sum()
    assert "Repaired 5 invalid polygons" in geography("formats/NY8_utm18.gpkg").notes[0]


def test_rongelaps_coastline_bounds_its_mesh():
    found = geography(
        "rongelap/rongelap.csv", mesh={"boundary": DATA / "rongelap/rongelap_border.csv", "extension": 300}
    )
    assert found.projection.sum() == pytest.approx(157)
