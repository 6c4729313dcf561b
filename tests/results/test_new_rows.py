"""Where new rows lie, and their design."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import scipy.sparse as sp

from lma_engine import Analysis, InputError
from lma_engine.data.formats.files import read_table
from lma_engine.preparation.problem import prepare
from lma_engine.results.folds import make_folds
from lma_engine.results.new_rows import new_rows
from lma_engine.results.places import rows_at
from tests.support import SHARED, needs_shared, survey, survey_analysis


def problem_of(frame=None, **options):
    return prepare(survey_analysis(frame, fields=["grf"], **options))


def design_at_nodes(problem):
    geography = problem.geography
    return rows_at(problem, sp.csr_array(sp.eye_array(geography.nodes)), geography.positions).design


def places_of(problem, rows):
    return rows.rows.projection @ problem.geography.positions


def as_points(frame, x="x", y="y", crs=None):
    return geopandas.GeoDataFrame(
        frame.drop(columns=[x, y]), geometry=geopandas.points_from_xy(frame[x], frame[y], crs=crs)
    )


def test_new_rows_follow_an_aliased_design_and_one_that_is_not_estimable_is_named():
    frame = survey().assign(feet=lambda rows: rows.depth / 0.3048 + 5e6, year=2003)
    problem = problem_of(frame, formula="value ~ depth + feet + year + x")
    assert problem.dataset.coefficient_names == ["Intercept", "depth", "x"]
    assert "feet follows exactly from depth; year is 2003 in every row" in " ".join(problem.notes)
    new = frame[:4].assign(feet=frame.feet[:4] + np.array([0, 0.01, 0, 0]), year=[2003, 2003, 2004, 2003])
    rows = new_rows(problem, new)
    np.testing.assert_array_equal(rows.rows.design, problem.dataset.design[[0, 3]])
    assert "not estimable" in rows.notes[0] and rows.notes[0].endswith("rows 2 and 3.")
    assert problem.without(make_folds(problem).fold(0), 10).models["grf"].held_out.design.shape == (4, 3)


def test_a_constant_column_is_dropped_when_it_is_scaled_too():
    problem = problem_of(survey().assign(year=2003.1), formula="value ~ scale(year) + depth")
    assert problem.dataset.coefficient_names == ["Intercept", "depth"]
    assert new_rows(problem, survey()[:2].assign(year=[2004, 2003.1])).usable.tolist() == [1]


def test_a_level_with_no_response_is_never_the_reference_and_is_not_predicted():
    frame = survey().assign(value=lambda rows: rows.value.mask(rows.kind == "bog"))
    problem, others = problem_of(frame, formula="value ~ kind"), np.flatnonzero(frame.kind != "bog").tolist()
    assert problem.dataset.coefficient_names == ["Intercept", "kind[T.marsh]"]
    assert new_rows(problem).usable.tolist() == new_rows(problem, frame).usable.tolist() == others


@pytest.mark.parametrize("basis", ["cr", "cc"])
def test_a_spline_that_spans_the_intercept_is_fitted_beside_it(basis):
    alone = problem_of(formula=f"value ~ 0 + {basis}(depth, df=4)").dataset.design
    problem = problem_of(formula=f"value ~ {basis}(depth, df=4)")
    assert np.linalg.matrix_rank(np.c_[alone, problem.dataset.design]) == len(problem.dataset.coefficient_names) == 4
    assert new_rows(problem, survey()[:3].assign(depth=[3.3, 5.5, 40])).usable.tolist() == [0, 1, 2]


def test_a_row_beyond_a_splines_range_is_named_with_that_range():
    depth = survey().depth
    new, bounds = survey()[:3].assign(depth=[depth.min(), depth.max() + 0.5, 5]), f"{depth.min():g} to {depth.max():g}"
    rows = new_rows(problem_of(formula="value ~ bs(depth, df=4)"), new)
    assert rows.usable.tolist() == [0, 2]
    assert rows.notes == [f"Left 1 row blank, since bs(depth, df=4) was fitted from {bounds} only: row 2."]
    assert "Extrapolated row 2" in new_rows(problem_of(formula="value ~ cr(depth, df=4)"), new).notes[0]


@pytest.mark.parametrize("source", [survey(), as_points(survey())], ids=["columns", "geometry"])
def test_terms_in_the_coordinates_are_computed_on_a_grid_and_at_nodes(source):
    problem = problem_of(source, formula="value ~ x * depth + I(y^2) + effort + y:C(kind == 'bog')")
    rows, frame = new_rows(problem, grid=2.0), survey()
    nodes = design_at_nodes(problem)
    for design, (x, y) in ((rows.rows.design, rows.frame.to_numpy().T), (nodes, problem.geography.positions.T)):
        depth, bog = frame.depth.mean(), (frame.kind == "bog").mean()
        expected = np.broadcast_arrays(1, x, depth, y**2, frame.effort.mean(), x * depth, y * (1 - bog), y * bog)
        np.testing.assert_allclose(design.T, expected, atol=1e-9)
    for new in (frame[:3], as_points(frame[:3])):
        np.testing.assert_allclose(new_rows(problem, new).rows.design, problem.dataset.design[:3])


def test_a_trend_that_cannot_be_computed_at_a_node_stays_finite():
    problem = problem_of(formula="value ~ bs(x, df=4) + log(y) + C(x // 5)")
    design = design_at_nodes(problem)
    assert np.isfinite(design).all() and 0 <= design[:, 1:5].min() < design[:, 1:5].max() <= 1


def two_pairs(rows, seed, longitude=-129.0, zone=32609):
    frame = survey(rows, seed)
    lon, lat = (longitude + frame.x / 3 + 180) % 360 - 180, 51 + frame.y / 4
    east, north = pyproj.Transformer.from_crs(4326, zone, always_xy=True).transform(lon, lat)
    return frame[["value", "depth"]].assign(lon=lon, lat=lat, X=east / 1000, Y=north / 1000)


@pytest.mark.parametrize("where", [(-129.0, 32609), (178.5, 32660)], ids=["plain", "across the dateline"])
@pytest.mark.parametrize(("fitted", "given"), [(["lon", "lat"], ["X", "Y"]), (["X", "Y"], ["lon", "lat"])])
def test_new_rows_may_use_the_other_pair(where, fitted, given):
    frame, new = two_pairs(80, 0, *where), two_pairs(20, 1, *where)
    formula = "value ~ depth + lat + Y"
    problem = prepare(Analysis(data=frame, formula=formula, x=fitted[0], y=fitted[1], fields=["none"]))
    rows, direct = new_rows(problem, new[["depth", *given]]), new_rows(problem, new)
    np.testing.assert_allclose(places_of(problem, rows), places_of(problem, direct), atol=1e-3)  # a metre
    np.testing.assert_allclose(rows.rows.design, direct.rows.design, atol=1e-3)
    assert f"Placed the new rows by '{given[0]}' and '{given[1]}'" in rows.notes[0]


def test_columns_beside_geometry_and_pairs_of_any_name_place_new_rows():
    frame, new = two_pairs(80, 0), two_pairs(20, 1)
    points, new_points = (as_points(each, "lon", "lat", 4326) for each in (frame, new))
    names = {"X": "across", "Y": "up"}
    for data, options, given, reference in (
        (points, {}, new[["X", "Y"]], new_points),
        (points.rename(columns=names), {}, new[["X", "Y"]].rename(columns=names), new_points),
        (points, {"x": "X", "y": "Y"}, new_points[["geometry"]].to_crs(3857), new),
        (frame, {"x": "X", "y": "Y"}, new_points[["geometry"]], new),
    ):
        problem = prepare(Analysis(data=data, formula="value ~ 1", fields=["none"], **options))
        found, expected = (places_of(problem, new_rows(problem, each)) for each in (given, reference))
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_pair_that_does_not_give_the_fitted_places_is_refused_but_a_typo_is_not():
    frame, new = two_pairs(80, 0), two_pairs(5, 1)
    options = {"formula": "value ~ 1", "fields": ["none"]}
    shuffled = frame.assign(X=frame.X.to_numpy()[::-1])
    with pytest.raises(
        InputError, match="cannot be turned into the other, since the best map between them has an error"
    ):
        new_rows(prepare(Analysis(data=shuffled, **options)), new[["X", "Y"]])
    frame.loc[0, ["X", "Y"]], frame.loc[1, "X"] = 0, frame.X[1] + 50
    problem = prepare(Analysis(data=frame, **options))
    rows = new_rows(problem, pd.concat([new, new[:1] * 1000])[["X", "Y"]])
    np.testing.assert_allclose(places_of(problem, rows), places_of(problem, new_rows(problem, new)), atol=1e-3)
    assert "too far from the fitted rows" in rows.notes[1]


@needs_shared
def test_the_cod_grid_is_placed_as_pyproj_places_it():
    grid = read_table(SHARED / "published/pcod/qcs_grid.rda").frame
    problem = prepare(Analysis(data=SHARED / "published/pcod/pcod.rda", formula="present ~ 1", fields=["none"]))
    lon, lat = pyproj.Transformer.from_crs(32609, 4326, always_xy=True).transform(grid.X * 1000, grid.Y * 1000)
    rows = new_rows(problem, grid)
    assert len(rows.usable) == 7314
    errors = np.hypot(*(places_of(problem, rows) - problem.geography.places.plane.from_user(np.c_[lon, lat])).T)
    assert errors.max() < 1e-3


def test_a_missing_response_is_never_taken_from_the_geometry():
    with pytest.raises(InputError, match="no column 'y', for the response"):
        problem_of(as_points(survey()), formula="y ~ x")
