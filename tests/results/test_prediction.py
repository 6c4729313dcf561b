import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.new_rows import new_rows
from tests.support import SAMPLES, command, sample, survey, survey_analysis

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
FRAME = survey().rename(columns={"x": "lon", "y": "lat"})


@pytest.fixture(scope="module")
def fits():
    formula = "value ~ poly(depth, 2) + scale(count) + kind + C(effort > 4)"
    return lma.fit(
        lma.Analysis(data=FRAME, formula=formula, mesh={"max_edge": 300, "cutoff": 100}, draws=256, warmup=200)
    )


@pytest.fixture(scope="module")
def counts():
    return lma.fit(sample("nc_sids", fields=["lma"], nugget=True, draws=256))["lma"]


def test_a_few_rows_are_predicted_with_the_fitted_basis_and_coding(fits):
    rows = FRAME[FRAME.kind == "marsh"].drop(columns="value").tail(3)
    predicted, fitted = fits["lma"].predict(rows), fits["lma"].rows().loc[rows.index]
    pd.testing.assert_frame_equal(predicted[rows.columns], rows)
    np.testing.assert_allclose(
        predicted[["predictor_mean", "predictor_sd"]], fitted[["predictor_mean", "predictor_sd"]], atol=1e-7
    )


def test_intervals_and_exceedance_are_of_a_new_response(fits):
    predicted, sigma = fits["grf"].predict(threshold=0.5), fits["grf"].summary().loc["sigma"]
    law = stats.norm(
        predicted.predictor_mean, np.sqrt(predicted.predictor_sd**2 + sigma["mean"] ** 2 + sigma["sd"] ** 2)
    )
    np.testing.assert_allclose(predicted.p_exceed, law.sf(0.5), atol=0.05)
    np.testing.assert_allclose(
        [law.cdf(predicted.q025).mean(), law.cdf(predicted.q975).mean()], [0.025, 0.975], atol=0.01
    )


def test_points_can_come_as_geometry_in_another_crs(fits):
    rows = FRAME.head(3)
    moved = gpd.GeoDataFrame(
        rows.drop(columns=["lon", "lat"]), geometry=gpd.points_from_xy(rows.lon, rows.lat), crs=4326
    ).to_crs(3857)
    np.testing.assert_allclose(
        fits["grf"].predict(moved).predictor_mean, fits["grf"].predict(rows).predictor_mean, atol=1e-6
    )


def test_a_point_outside_the_mesh_is_named_and_left_blank(fits):
    with pytest.warns(UserWarning, match="outside the mesh: row 2"):
        predicted = fits["lma"].predict(FRAME.head(3).assign(lon=[5, 80, 5]))
    assert predicted.predictor_mean.isna().tolist() == predicted["median"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (FRAME.assign(kind="swamp"), "'swamp' in rows 1, 2.* has not seen"),
        ({"lon": [1]}, "not a dict"),
        (FRAME.drop(columns="depth"), "no column 'depth'"),
        (FRAME.assign(depth="deep"), "must hold numbers"),
        (FRAME.assign(lon=80), "outside the mesh"),
    ],
)
def test_rows_that_cannot_be_predicted_are_explained(fits, rows, message):
    with pytest.raises(lma.InputError, match=message):
        fits["lma"].predict(rows)


def test_a_new_level_of_a_computed_factor_is_refused():
    problem = prepare(survey_analysis(formula="value ~ C(effort // 4)"))
    assert new_rows(problem, survey().assign(effort=5)).rows.design[0].tolist() == [1, 1, 0]
    with pytest.raises(lma.InputError, match="has not seen: 10"):
        new_rows(problem, survey().assign(effort=40))


def test_a_grid_covers_the_sites_in_their_own_coordinates(fits):
    with pytest.warns(UserWarning, match="held at its mean|outside the mesh"):
        grid = fits["lma"].predict(grid=100)
    assert 80 < len(grid) < 150
    assert (grid.lon.min(), grid.lat.min()) == pytest.approx((FRAME.lon.min(), FRAME.lat.min()), abs=0.2)
    assert grid.notna().all().all()


def test_areas_are_found_by_id_or_by_place_and_counts_scale_with_exposure(counts):
    rows = pd.DataFrame({"NAME": ["Anson", "Anson", "Atlantis"], "BIR74": [1e5, 1e7, 1e5], "NWBIR74": [5e4, 5e6, 5e4]})
    with pytest.warns(UserWarning, match="not in the graph: row 3"):
        predicted = counts.predict(rows)
    assert predicted["median"][1] / predicted["median"][0] == pytest.approx(100, rel=0.03)
    assert predicted["median"][0] == pytest.approx(1e5 * np.exp(predicted.predictor_mean[0]), rel=0.1)
    shapes = gpd.read_file(SAMPLES / "nc_sids/nc_sids.geojson").drop(columns="NAME")
    np.testing.assert_allclose(counts.predict(shapes).predictor_mean, counts.rows().predictor_mean)


def test_the_command_predicts_from_a_saved_run_as_python_does(fits, tmp_path):
    fits.save(tmp_path / "run")
    FRAME.head(5).assign(code="007").to_csv(tmp_path / "new.csv", index=False)
    done = command("predict", tmp_path / "run", tmp_path / "new.csv", "--out", tmp_path / "out.csv", "--threshold", 1)
    assert done.returncode == 0, done.stderr
    assert "Not converged" in done.stderr
    written, names = (
        pd.read_csv(tmp_path / "out.csv", dtype={"code": str}),
        ["median", "q025", "q975", "predictor_mean", "predictor_sd", "p_exceed"],
    )
    assert written.columns.tolist() == [
        *FRAME.columns,
        "code",
        *(f"{field}_{name}" for field in fits for name in names),
    ]
    assert written.code[0] == "007"
    np.testing.assert_allclose(
        written[[f"lma_{name}" for name in names]], fits["lma"].predict(FRAME.head(5), threshold=1)[names], atol=1e-6
    )
    for arguments, message in (
        ((tmp_path / "run", "--out", tmp_path / "out.csv"), "--overwrite"),
        ((tmp_path, "--out", tmp_path / "b.csv"), "not a run folder"),
    ):
        refused = command("predict", *arguments)
        assert (refused.returncode, message in refused.stderr) == (2, True)
