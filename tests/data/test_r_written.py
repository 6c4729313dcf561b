"""Files that R itself wrote. r_files/write.R gives the values that each must hold."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from lma_engine import Analysis, InputError
from lma_engine.data.formats.files import read_table
from lma_engine.data.formats.mesh_files import read_boundary
from lma_engine.data.neighbours.files import read_neighbours
from lma_engine.data.places.plane import PLANAR, Plane
from lma_engine.errors import Question
from lma_engine.preparation.geography import read_geography

FOLDER = Path(__file__).parent / "r_files"
WEST = shapely.box(0, 0, 10, 10) - shapely.box(1, 1, 9, 9) | shapely.box(3, 3, 7, 7) - shapely.box(4, 4, 6, 6)
AREAS = [WEST, shapely.box(10, 0, 20, 10), shapely.box(20, 0, 30, 10) | shapely.box(32, 0, 33, 1)]
EDGE = shapely.box(0, 0, 10, 10) - shapely.box(4, 4, 6, 6) | shapely.box(12, 0, 15, 3)


def read(name, sheet=None, **options):
    return read_table(FOLDER / name, sheet=sheet, **options)


def cells(table):
    """Return each column as a list, with None for a missing value."""
    return {name: [None if pd.isna(cell) else cell for cell in column] for name, column in table.frame.items()}


def names(pattern):
    return sorted(path.name for path in FOLDER.glob(pattern))


@pytest.mark.parametrize("name", names("plain_*"))
def test_each_version_form_and_compression_gives_the_same_table(name):
    assert cells(read(name)) == {
        "x": [0.1, 1e-300, -2.5, None],
        "n": [1, None, -3, 4],
        "seen": [True, None, False, True],
        "site": ["Côte d'Or", "", None, 'a "b"\\\n?'],
        "soil": ["sand", None, "clay", "sand"],
    }


def test_the_ascii_form_can_have_the_line_ends_of_windows(tmp_path):
    (tmp_path / "t.rda").write_bytes((FOLDER / "plain_3_ascii.rda").read_bytes().replace(b"\n", b"\r\n"))
    assert cells(read_table(tmp_path / "t.rda")) == cells(read("plain_3.rda"))


@pytest.mark.parametrize("name", names("text*"))
def test_text_that_r_wrote(name):
    table = read(name)
    np.testing.assert_array_equal([table.numbers(key, "") for key in "xn"], [[0.5, 1200.25, np.nan], [100000, 2, 3]])
    assert table.text("site").tolist() == ["New Hanover", "b", "c"]


def test_each_kind_of_column():
    table = read("columns.rds")
    days = [pd.Timestamp("2020-02-29"), None, pd.Timestamp("1969-12-31")]
    times = [pd.Timestamp("2020-07-01 00:30"), None, pd.Timestamp("2021-01-01 12:00")]
    dates = {"day": days, "whole_day": days, "utc": times, "berlin": times, "clock": times}
    assert cells(table) == dates | {
        "wait": [1.5, None, 3],
        "long": [9007199254740993, None, -5],
        "grade": ["low", "high", None],
        "latin": ["Müritz", "é", None],
        "labelled": [1, 2, None],
        "pair.1": [1, 2, 3],
        "pair.2": [4, 5, 6],
        "words.1": ["a", "b", "c"],
        "words.2": ["d", "e", "f"],
        "packed.a": [7, 8, 9],
    }
    assert all(pd.api.types.is_datetime64_dtype(table.frame[name]) for name in dates)
    assert table.frame.grade.cat.categories.tolist() == ["low", "high"]
    assert table.notes[0].endswith("neither numbers nor text: nested, wave and bytes.")
    assert cells(read("data_table.rds")) == {"a": [1, 2, 3]}


def test_each_compact_representation():
    assert cells(read("compact.rds")) == {
        "up": [1, 2, 3, 4],
        "down": [4, 3, 2, 1],
        "beyond": [3e9, 3e9 + 1, 3e9 + 2, 3e9 + 3],
        "spelt": ["0.3", "1e+05", None, "123456"],
        "spelt_whole": ["7", None, "99999", "-1"],
        "real": [1.5, 2, 3, 4],
        "whole": [4, 2, 3, 1],
        "truth": [True, False, None, True],
        "text": ["a", "b", "c", "d"],
    }


def test_declared_codes_are_missing_in_their_own_columns_alone():
    table = read("declared.rds")
    assert cells(table) == {
        "row": [1, 2, 3, 4],
        "spss": [1, None, None, 2],
        "answer": ["a", None, "b", "a"],
        "tagged": [1, None, 3, None],
        "filled": [None, 2, 3, 4],
        "whole": [1, 2, None, None],
        "day": [pd.Timestamp("1970-01-01"), None, pd.Timestamp("1970-01-02"), pd.Timestamp("1970-01-03")],
        "listed": [7, None, None, 1],
        "ranged": [0, None, 5, None],
        "untouched": [99, -8, -9999, 7],
    }
    assert "Took 11 cells as missing, since declared.rds declares 99, -8, X, NA(a)" in table.notes[0]


def test_an_old_run_keeps_what_its_release_made_of_a_file():
    assert cells(read("declared.rds", as_version_1=True))["spss"] == [1, 99, -8, 2]
    assert read("columns.rds", as_version_1=True).frame.berlin[0] == pd.Timestamp("2020-06-30 22:30")
    assert read("compact.rds", as_version_1=True).frame.spelt[0] == "0.30000000000000004"
    assert read("second_geometry.rds", as_version_1=True).geometry.area.tolist() == [48, 100, 101]


@pytest.mark.parametrize("name", ["workspace.RData", "workspace_ascii.RData"])
def test_a_data_frame_is_read_whatever_lies_beside_it(name):
    table = read(name)
    assert (table.sheet, cells(table)["y"], table.notes) == ("d", [2, 5, 1, 6, 3, 4], [])
    assert read(name, "fit$model").columns == ["count", "x"]


def test_a_model_by_itself_gives_its_data():
    assert cells(read("model.rds"))["count"] == [0, 1, 3, 2, 6, 9]


@pytest.mark.parametrize(
    ("name", "sheet"), [("sp.rda", "polygons"), ("sp.rda", "polygons_data"), ("sf.rda", "bare"), ("region.rda", "map")]
)
def test_polygons_keep_their_holes_their_parts_and_their_crs(name, sheet):
    geometry = read(name, sheet).geometry
    assert shapely.equals(geometry.to_numpy(), AREAS).all()
    assert geometry.is_valid.all()
    assert geometry.crs.to_epsg() == 27700


@pytest.mark.parametrize(
    ("sheet", "columns"),
    [
        ("polygons", {"polygon_id": ["west", "middle", "east"]}),
        ("polygons_data", {"rate": [1.5, 2.5, 3.5], "polygon_id": ["west", "middle", "east"]}),
        ("lines", {"line_id": ["shore"]}),
        ("lines_data", {"v": [7], "line_id": ["shore"]}),
    ],
)
def test_sp_ids_are_a_column(sheet, columns):
    assert cells(read("sp.rda", sheet)) == columns


@pytest.mark.parametrize("with_data", [False, True])
@pytest.mark.parametrize(
    ("sheet", "places"),
    [
        ("points", [[1, 6], [2, 5], [3, 4]]),
        ("grid", [[10, 22], [11, 22], [12, 22], [10, 20], [11, 20], [12, 20]]),
        ("pixels", [[10, 22], [12, 22], [11, 20]]),
    ],
)
def test_sp_points_and_cells_lie_where_sp_puts_them(sheet, places, with_data):
    table = read("sp.rda", f"{sheet}_data" if with_data else sheet)
    assert shapely.get_coordinates(table.geometry).tolist() == places
    assert table.frame.drop(columns="v", errors="ignore").iloc[:, :2].to_numpy().tolist() == places
    assert cells(table).get("v") == (list(range(1, len(places) + 1)) if with_data else None)


def test_a_crs_from_before_wkt():
    assert read("sp.rda", "old_crs").geometry.crs.to_epsg() == 32632
    assert read("sp.rda", "lines").geometry.crs.is_geographic


@pytest.mark.parametrize(
    ("sheet", "shapes"),
    [
        ("raised", AREAS[1:2]),
        ("one", AREAS[1:2]),
        ("measured", [shapely.Point(1, 2), shapely.Point(5, 6)]),
        ("clipped", [AREAS[1], None]),
    ],
)
def test_bare_sf_geometry_of_any_dimension(sheet, shapes):
    found = read("sf.rda", sheet).geometry.tolist()
    assert all(a is b or a.equals(b) for a, b in zip(found, shapes, strict=True))
    assert not shapely.has_z(found).any()


def test_the_active_geometry_is_used_and_the_other_can_be_the_shapes():
    table = read("second_geometry.rds")
    assert shapely.equals_exact(table.geometry.to_numpy(), shapely.centroid(AREAS), 1e-9).all()
    assert "from 'centre', and left out 'outline'" in table.notes[0]
    path = FOLDER / "second_geometry.rds"
    assert len(read_geography(Analysis(data=path, shapes=path, formula="y ~ 1")).space.edges) == 2


def test_a_table_in_a_list_is_joined_to_the_polygons_beside_it():
    path = FOLDER / "region.rda"
    with pytest.raises(Question) as caught:
        read("region.rda")
    assert list(caught.value.choices) == ["region$centres", "region$data", "region$more$deeper[[1]]"]
    assert cells(read("region.rda", "region$more$deeper[[1]]")) == {"a": [1, 2]}
    found = read_geography(Analysis(data=path, sheet="region$data", shapes=path, formula="cases ~ 1"))
    assert (found.places.labels, found.space.edges.tolist()) == (["east", "middle", "west"], [[0, 1], [1, 2]])
    assert found.places.area_of_row.tolist() == [0, 2, 1]
    assert "Took 'region$map' of region.rda as the shapes." in found.notes


def test_several_sets_of_polygons_that_fit_are_named():
    with pytest.raises(InputError, match="could be the shapes: 'polygons_data' and 'polygons'"):
        read_geography(Analysis(data=FOLDER / "vectors.RData", shapes=FOLDER / "sp.rda", formula="cases ~ 1"))


def test_loose_vectors_and_a_matrix_of_their_length_are_one_table():
    found = read_geography(Analysis(data=FOLDER / "vectors.RData", formula="cases ~ 1"))
    assert found.table.columns == ["id", "cases", "coords.x", "coords.y"]
    assert found.places.points.tolist() == [[25, 4], [5, 5], [15, 6]]
    assert cells(read_table(FOLDER / "vectors.RData", sheet=found.analysis.sheet)) == cells(found.table)


def test_a_matrix_is_a_table_with_or_without_names():
    assert cells(read("vectors.RData", "coords")) == {"x": [25, 5, 15], "y": [4, 5, 6]}
    places, sites = read("survey.rda", "places"), read("survey.rda")
    assert cells(places) == {"V1": cells(sites)["x"], "V2": cells(sites)["y"]}


@pytest.mark.parametrize(
    ("name", "region"),
    [
        ("survey.rda", EDGE),
        ("open_rings.rds", EDGE),
        ("named_corners.rds", EDGE),
        ("region.rda", shapely.union_all(AREAS)),
        ("second_geometry.rds", shapely.union_all(AREAS)),
        ("sf.rda", shapely.box(0, 0, 4, 4)),
    ],
)
def test_the_boundary_is_found_in_its_file(name, region):
    assert read_boundary(FOLDER / name, Plane(PLANAR, 1), []).equals(region)


def test_a_file_with_no_boundary_says_so():
    with pytest.raises(InputError, match="must hold a polygon"):
        read_boundary(FOLDER / "plain_3.rds", Plane(PLANAR, 1), [])


@pytest.mark.parametrize("name", ["nested_nb.rds", *names("*_links.rds")])
def test_neighbours_in_a_list_or_in_any_matrix(name):
    listed = read_neighbours(FOLDER / name, [])
    assert (listed.ids, sorted(listed.links.tolist())) == (["west", "middle", "east"], [[0, 1], [1, 0], [1, 2], [2, 1]])
