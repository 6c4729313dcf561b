import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from lma_engine import Analysis, InputError
from lma_engine.preparation.geography import read_geography
from tests.support import SAMPLES, SHARED, needs_shared, sample, survey, survey_analysis

SQUARE = {"vertices": [[-1, -1], [11, -1], [11, 9], [-1, 9], [50, 50]], "triangles": [[0, 1, 2], [0, 2, 3]]}


def geography(data, **keys):
    return read_geography(Analysis(data=data, formula="y ~ 1", **keys))


@pytest.mark.parametrize("west", [10, 175])
def test_degrees_are_projected_to_kilometres_and_back_across_the_dateline_too(west):
    lon, lat = (survey().x + west + 180) % 360 - 180, survey().y + 40
    places = geography(pd.DataFrame({"Longitude": lon, "Latitude": lat})).places
    metres = pyproj.Geod(ellps="WGS84").inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2]
    np.testing.assert_allclose(np.linalg.norm(np.diff(places.points, axis=0), axis=1), metres / 1000, rtol=2e-3)
    np.testing.assert_allclose(places.plane.to_user(places.points), np.c_[lon, lat], atol=1e-7)


def test_points_can_come_as_geometry():
    frame = survey()
    found = geography(
        gpd.GeoDataFrame(frame[["value"]], geometry=shapely.points(frame.x * 1000, frame.y), crs="EPSG:4326")
    )
    np.testing.assert_allclose(found.places.points[:, 0], frame.x * 1000)
    assert "cannot be degrees" in found.notes[0]


def test_an_imported_mesh_is_divided_by_the_unit(tmp_path):
    (tmp_path / "m.json").write_text(json.dumps(SQUARE))
    found = read_geography(survey_analysis(mesh=tmp_path / "m.json", unit=2))
    np.testing.assert_allclose(found.projection @ found.space.vertices * 2, survey()[["x", "y"]])
    assert (found.nodes, found.notes[-1]) == (4, "Dropped 1 node of m.json that no triangle uses.")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"triangles": [[0, 1, 2]]}, "outside the mesh, in rows"),
        ({"triangles": [[1, 2, 5]]}, "from 0 to 4"),
        ({"triangles": [[0, 1, 1]]}, "no area"),
        ({"triangles": [[0, 1, 2], [2, 1, 0]]}, "twice"),
        ({"vertices": [1, 2]}, "must be JSON of the form"),
    ],
)
def test_a_bad_mesh_is_explained(tmp_path, changes, message):
    (tmp_path / "m.json").write_text(json.dumps(SQUARE | changes))
    with pytest.raises(InputError, match=message):
        read_geography(survey_analysis(mesh=tmp_path / "m.json"))


def test_a_boundary_file_bounds_the_mesh(tmp_path):
    (tmp_path / "b.geojson").write_text(shapely.to_geojson(shapely.box(-1, -1, 11, 9)))
    mesh = read_geography(survey_analysis(mesh={"boundary": tmp_path / "b.geojson"})).space
    assert np.abs(mesh.signed_areas).sum() == pytest.approx(120)


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (survey().drop(columns="x"), {}, "no columns that look like coordinates"),
        (survey().assign(x=1, y=1), {}, "at one place"),
        (survey().assign(y=survey().y + 100), {"crs": "EPSG:4326"}, "swapped"),
        (survey(), {"x": "y"}, "both 'y'"),
        (survey(), {"crs": "EPSG:1"}, "not a known CRS"),
        (survey(), {"neighbours": "queen"}, "has no polygons"),
    ],
)
def test_bad_places_are_explained(frame, keys, message):
    with pytest.raises(InputError, match=message):
        geography(frame, **keys)


@pytest.mark.parametrize(
    ("neighbours", "edges"), [(SAMPLES / "columbus/columbus.gal", 115), ("queen", 118), ("rook", 100)]
)
def test_columbus_has_its_known_graphs(neighbours, edges):
    assert len(read_geography(sample("columbus", neighbours=neighbours)).space.edges) == edges


@needs_shared
def test_the_counties_have_their_known_queen_graph():
    assert len(geography(SHARED / "data/us_counties_ncovr/ncovr.geojson", id="FIPS").space.edges) == 9084


def test_areas_are_matched_by_id_however_it_is_written(tmp_path):
    (tmp_path / "n.gal").write_text("0 4 test key\n3 0\n\n1.0 1\n2\n2 2\n1 4\n4 0\n")
    (tmp_path / "t.csv").write_text("key,y\n002,1\n003,2\n001,3\n002,4\n")
    found = geography(tmp_path / "t.csv", neighbours=tmp_path / "n.gal")
    assert (found.places.labels, found.places.area_of_row.tolist()) == (["001", "002", "003", "4"], [1, 2, 0, 1])
    assert found.space.edges.tolist() == [[0, 1], [1, 3]]
    assert np.isfinite(found.positions).all()
    for phrase in ("1 one-way link", "1 island, with no neighbours: 003", "No row lies in 1 area"):
        assert phrase in " ".join(found.notes)


def test_a_table_is_joined_to_shapes_in_another_order():
    shapes = gpd.read_file(SAMPLES / "nc_sids/nc_sids.geojson")
    found = geography(pd.DataFrame(shapes[["FIPS"]]).astype(int).iloc[::-1], shapes=shapes, id="FIPS")
    assert [found.places.labels[area] for area in found.places.area_of_row] == shapes.FIPS.tolist()[::-1]
    assert len(found.space.edges) == 245


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("3\na 1\nb\nb 1\na\nc 0\n", {}, "Choose the area id"),
        ("3\n1 1\n2\n2 1\n1\n7 0\n", {"id": "key"}, "no area for 1 id of DataFrame: 3"),
        ("3\n1 2\n2\n2 1\n1\n3 0\n", {"id": "key"}, "line 3: area 1 should have 2"),
        ("3\n1 1\n9\n2 0\n3 0\n", {"id": "key"}, "no entry of their own: 9"),
        ("3\n1 1\n2\n2 1\n1\n", {"id": "key"}, "cut short"),
        ("3\n1 0\n2 0\n3 0\n", {"id": "key"}, "No two areas"),
        ("hello", {"id": "key"}, "not a GAL file"),
    ],
)
def test_a_bad_neighbour_file_is_explained(tmp_path, text, keys, message):
    (tmp_path / "n.gal").write_text(text)
    with pytest.raises(InputError, match=message):
        geography(pd.DataFrame({"key": [1, 2, 3]}), neighbours=tmp_path / "n.gal", **keys)
