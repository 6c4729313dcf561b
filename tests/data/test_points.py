import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from lma_engine import Analysis, InputError
from lma_engine.errors import Question
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import prepare
from lma_engine.results.new_rows import new_rows
from tests.support import posterior_of, survey, survey_analysis

LAKES = pd.DataFrame({"lon": survey().x - 100, "lat": survey().y + 40, "value": survey().value})


def geography(data, **keys):
    return read_geography(Analysis(data=data, formula="value ~ 1", **keys))


def notes_of(data, **keys):
    return " ".join(geography(data, **keys).notes)


@pytest.mark.parametrize(
    ("x", "y", "crs"),
    [
        ("Longitude (°E)", "Latitude (°N)", "EPSG:4326"),
        ("siteLon", "siteLat", "EPSG:4326"),
        ("POINT_X", "POINT_Y", "none"),
        ("coords.x1", "coords.x2", "none"),
        ("Easting_m", "Northing_m", "none"),
    ],
)
def test_coordinates_are_found_by_name_and_shown(x, y, crs):
    found = geography(LAKES.rename(columns={"lon": x, "lat": y}).assign(X=range(40)))
    assert (found.analysis.x, found.analysis.y, found.analysis.crs) == (x, y, crs)
    assert f"Took '{x}' and '{y}'" in found.notes[0]


def test_rs_row_counter_is_not_paired_with_a_northing():
    frame = LAKES.rename(columns={"lon": "easting", "lat": "northing"}).assign(X=range(40))
    assert geography(frame).analysis.x == "easting"


def test_one_of_several_pairs_is_asked_for():
    frame = LAKES.assign(end_lon=LAKES.lon + 1, end_lat=LAKES.lat).rename(
        columns={"lon": "start_lon", "lat": "start_lat"}
    )
    with pytest.raises(Question, match="several pairs") as caught:
        geography(frame)
    assert geography(frame, **{caught.value.key: caught.value.choices["end_lon and end_lat"]}).analysis.y == "end_lat"


def test_swapped_degrees_are_named_and_can_be_put_right():
    swapped = LAKES.rename(columns={"lon": "lat", "lat": "lon"})
    for frame, keys in ((swapped, {}), (LAKES, {"x": "lat", "y": "lon"})):
        with pytest.raises(InputError, match="swapped"):
            geography(frame, **keys)
    np.testing.assert_array_equal(geography(swapped, x="lat", y="lon").places.points, geography(LAKES).places.points)


@pytest.mark.parametrize(
    ("place", "note"),
    [((0, 0), "(0, 0) is far from the other sites: check the coordinates of row 4"), ((95, 44), "value: row 4")],
)
def test_a_stray_site_is_named(place, note):
    frame = LAKES.copy()
    frame.loc[3, ["lon", "lat"]] = place
    assert note in notes_of(frame)
    assert "far from" not in notes_of(LAKES)


def test_longitudes_from_0_to_360_come_back_so():
    frame = LAKES.assign(lon=LAKES.lon + 275)
    found = geography(frame)
    np.testing.assert_allclose(found.places.plane.to_user(found.places.points), frame[["lon", "lat"]])
    grid = new_rows(prepare(found.analysis, found), grid=200).frame
    assert grid.lon.between(173, 189).all()


def test_too_much_of_the_globe_is_noted_with_the_distortion():
    # The furthest sites are 60° from the middle, where the plane stretches by (π/3) / sin(π/3).
    frame = pd.DataFrame({"lon": [-60, 60, 0, 0], "lat": [0, 0, 10, -10]})
    assert "off by up to 21%" in notes_of(frame)
    assert "off by" not in notes_of(LAKES)


def test_the_unit_and_the_origin_do_not_change_the_predictions():
    def predictor(scale, origin):
        frame = survey(25).assign(x=lambda rows: rows.x * scale + origin, y=lambda rows: rows.y * scale + origin)
        analysis = Analysis(data=frame, formula="value ~ depth", warmup=10)
        return posterior_of(analysis, "grf", 10, chains=1).predictor[0]

    kilometres = predictor(1, 0)
    for scale, origin in ((1000, 5e6), (3280.84, 2e6)):
        np.testing.assert_allclose(predictor(scale, origin), kilometres, atol=1e-4)


def test_sites_that_differ_by_rounding_alone_are_one_place():
    with pytest.raises(InputError, match="at one place"):
        geography(survey().assign(x=5e6 + survey().x * 1e-9, y=4e6))


def test_a_point_outside_a_drawn_boundary_is_named_and_a_new_one_left_blank():
    box = [[-1, -1], [11, -1], [11, 9], [-1, 9]]
    frame = survey()
    frame.loc[6, "x"] = 12
    with pytest.raises(InputError, match="outside the mesh, in row 7"):
        read_geography(survey_analysis(frame, mesh={"boundary": box}))
    rows = new_rows(prepare(survey_analysis(mesh={"boundary": box})), frame)
    assert (6 in rows.usable, rows.notes[-1]) == (
        False,
        "Left 1 row blank, since the place lies outside the mesh: row 7.",
    )


def test_a_boundary_that_crosses_itself_is_repaired_with_the_place_shown():
    twisted = [[-1, -1], [11, -1], [11, 10], [13, 10], [13, 9], [-1, 9]]
    found = read_geography(survey_analysis(mesh={"boundary": twisted}))
    assert "crossed itself near (11, 9)" in " ".join(found.notes)
    assert np.abs(found.space.signed_areas).sum() == pytest.approx(122)


def test_a_boundary_can_be_a_table_of_corners_or_a_closed_line(tmp_path):
    outer, hole = shapely.box(-2, -1, 11, 9).exterior, shapely.box(-1.5, 1, -0.5, 2).exterior
    corners = [pd.DataFrame(ring.coords, columns=["x", "y"]).assign(piece=i) for i, ring in enumerate([outer, hole])]
    pd.concat(corners).to_csv(tmp_path / "b.csv", index=False)
    (tmp_path / "b.geojson").write_text(shapely.to_geojson(shapely.MultiLineString([outer, hole])))
    for name in ("b.csv", "b.geojson"):
        mesh = read_geography(survey_analysis(mesh={"boundary": tmp_path / name})).space
        assert np.abs(mesh.signed_areas).sum() == pytest.approx(129)


def test_a_boundary_in_another_crs_is_converted(tmp_path):
    outline = gpd.GeoSeries([shapely.box(-101, 39, -89, 49).segmentize(1)], crs=4326)
    outline.to_crs(5070).to_file(tmp_path / "b.gpkg")
    found = geography(LAKES, mesh={"boundary": tmp_path / "b.gpkg"})
    np.testing.assert_allclose(found.places.plane.to_user(found.positions).min(axis=0), [-101, 39], atol=0.01)


def test_a_mesh_whose_triangles_overlap_is_refused(tmp_path):
    mesh = {"vertices": [[-1, -1], [11, -1], [11, 9], [-1, 9]], "triangles": [[0, 1, 2], [0, 2, 3], [0, 1, 3]]}
    (tmp_path / "m.json").write_text(json.dumps(mesh))
    with pytest.raises(InputError, match="overlap"):
        read_geography(survey_analysis(mesh=tmp_path / "m.json"))
