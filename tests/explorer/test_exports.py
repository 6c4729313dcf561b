import io
import re
import tempfile

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from PIL import Image

import lma_engine as lma
from lma_engine.runs.storage.archive import zipped
from lma_engine.runs.storage.saved import read_run
from lma_explorer.exports.catalogue import exports_of
from lma_explorer.exports.report import report_of
from lma_explorer.exports.reproduction import as_python, as_toml
from tests.runs.helpers import assert_same_draws, whole_run
from tests.support import SAMPLES, command, printed_by, survey, survey_analysis

HOSTILE = 'z<img src=x onerror="alert(1)">\'$$'


@pytest.fixture(scope="module")
def points(pool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("points")
    frame = survey().assign(lon=lambda rows: 5 + rows.x / 7, lat=lambda rows: 52 + rows.y / 9).drop(columns=["x", "y"])
    frame.loc[3, "lon"], frame.loc[5, "count"] = np.nan, np.nan
    frame.replace("fen", HOSTILE).to_csv(folder / "it's.csv", index=False)
    mesh = {"max_edge": 30.0, "cutoff": 8.0, "add_nodes": [[5.7, 52.4]]}
    analysis = lma.Analysis(
        data=folder / "it's.csv",
        formula="count ~ kind",
        exposure="effort",
        mesh=mesh,
        warmup=60,
        draws=50,
        folds=2,
        seed=9,
    )
    return whole_run(analysis, pool, folder / "run", True), folder, frame


@pytest.fixture(scope="module")
def areas(pool):
    frame = geopandas.read_file(SAMPLES / "nc_sids/nc_sids.geojson").set_crs(4326, allow_override=True).to_crs(32119)
    frame = frame.sample(frac=1, random_state=1).assign(code=[f"{i:04d}" for i in range(100)][::-1])
    analysis = lma.Analysis(data=frame, id="code", formula="SID74 ~ 1", exposure="BIR74", warmup=60, draws=50)
    return whole_run(analysis, pool), frame


def test_layers_are_made_whatever_the_temporary_folder_is_called(areas, tmp_path, monkeypatch):
    (tmp_path / "Yay!").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "Yay!"))
    exports = exports_of(areas[0])
    content = exports["layers.gpkg"].make()
    assert (content[68:72], int.from_bytes(content[60:64])) == (b"GPKG", 10200)  # version 1.2
    (tmp_path / "layers.gpkg").write_bytes(content)
    assert len(geopandas.read_file(tmp_path / "layers.gpkg", layer="areas")) == 100
    with rasterio.open(io.BytesIO(exports["layers.tif"].make())) as raster:
        assert raster.crs == "EPSG:32119"


def test_a_geotiff_is_made_though_another_program_has_set_the_folder_of_projections(areas, tmp_path):
    (tmp_path / "proj.db").write_bytes(b"")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PROJ_DATA", str(tmp_path))
        content = exports_of(areas[0])["layers.tif"].make()
    with rasterio.open(io.BytesIO(content)) as raster:
        assert raster.crs.to_epsg() == 32119


def test_points_return_in_their_own_coordinates_and_order(points, tmp_path):
    run, _, frame = points
    exports = exports_of(run, threshold=1.5)
    rows = pd.read_csv(io.BytesIO(exports["rows.csv"].make()))
    np.testing.assert_allclose(rows[["x", "y"]], frame[["lon", "lat"]], rtol=1e-14)
    assert rows.status[[2, 3, 5]].tolist() == ["fitted", "dropped", "predicted"]
    (tmp_path / "layers.gpkg").write_bytes(exports["layers.gpkg"].make())
    nodes, placed = (geopandas.read_file(tmp_path / "layers.gpkg", layer=name) for name in ("nodes", "rows"))
    assert (nodes.crs, placed.geometry[3]) == ("EPSG:4326", None)
    assert np.hypot(nodes.geometry.x - 5.7, nodes.geometry.y - 52.4).min() < 1e-9
    np.testing.assert_allclose(nodes.lma_field_mean, run.fit.posterior("lma").field[0])
    np.testing.assert_allclose(nodes.lma_minus_grf, nodes.lma_field_mean - nodes.grf_field_mean)
    assert ((nodes["lma_p_above_1.5"] > 0.5) == (nodes.lma_fitted_median > 1.5))[nodes["lma_p_above_1.5"] != 0.5].all()

    known = rows.dropna(subset="x")
    with rasterio.open(io.BytesIO(exports["layers.tif"].make())) as raster:
        assert raster.crs == "EPSG:4326"
        band = raster.descriptions.index("lma_field_mean") + 1
        sampled = np.concatenate(list(raster.sample(known[["x", "y"]].to_numpy(), band)))
    np.testing.assert_allclose(sampled, known.lma_field_mean, atol=0.02)


def test_areas_return_with_their_own_shapes_ids_and_order(areas, tmp_path):
    run, frame = areas
    exports = exports_of(run)
    assert pd.read_csv(io.BytesIO(exports["areas.csv"].make()), dtype={"id": str}).id.tolist() == frame.code.tolist()
    (tmp_path / "layers.gpkg").write_bytes(exports["layers.gpkg"].make())
    saved = geopandas.read_file(tmp_path / "layers.gpkg", layer="areas")
    assert (saved.crs, saved.id.tolist()) == (frame.crs, frame.code.tolist())
    assert shapely.hausdorff_distance(saved.geometry.to_numpy(), frame.geometry.to_numpy()).max() < 1e-3
    with rasterio.open(io.BytesIO(exports["layers.tif"].make())) as raster:
        inside = shapely.get_coordinates(shapely.maximum_inscribed_circle(frame.geometry.to_numpy()))[::2]
        sampled = np.concatenate(list(raster.sample(inside, raster.descriptions.index("grf_field_sd") + 1)))
    np.testing.assert_allclose(sampled, saved.grf_field_sd, rtol=1e-6)


def test_layers_and_the_report_are_in_the_units_that_were_measured_when_asked(pool):
    frame = survey().assign(zinc=lambda rows: np.exp(rows.value))
    run = whole_run(survey_analysis(frame, formula="log(zinc) ~ depth", fields=["grf"], method="quick"), pool)
    modelled, measured = exports_of(run, np.log(0.8)), exports_of(run, 0.8, scale="original")
    logs, nodes = (pd.read_csv(io.BytesIO(each["nodes.csv"].make())) for each in (modelled, measured))
    assert "fitted_units" not in logs
    assert set(nodes.fitted_units) == {"zinc"}
    np.testing.assert_allclose(nodes.grf_fitted_q975, np.exp(logs.grf_fitted_q975))
    np.testing.assert_allclose(nodes["grf_p_above_0.8"], logs["grf_p_above_-0.223144"])
    bands = []
    for each in (modelled, measured):
        with rasterio.open(io.BytesIO(each["layers.tif"].make())) as raster:
            bands.append(raster.read(raster.descriptions.index("grf_fitted_median") + 1))
    np.testing.assert_allclose(bands[1], np.exp(bands[0]), rtol=1e-5)

    places = pd.read_csv(io.BytesIO(measured["hot_spots.csv"].make()))
    np.testing.assert_allclose(places.observed, frame.zinc[places.row])
    assert places.p_exceed.is_monotonic_decreasing
    ratio = pd.read_csv(io.BytesIO(measured["covariates.csv"].make()))["median"].item()
    assert ratio == pytest.approx(np.exp(np.median(run.fit.posterior("grf").coefficient_draws[:, 1])), rel=0.01)
    report = report_of(run, 0.8, "original")
    for text in ("that zinc exceeds 0.8", f"1. Row {places.row[0] + 1}<", "Ratios of zinc"):
        assert text in report


def test_the_export_command_writes_every_layer_and_figure(areas, tmp_path):
    areas[0].save(tmp_path / "run")
    assert command("export", tmp_path / "run", "--out", tmp_path / "out").returncode == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} >= {
        "layers.gpkg",
        "layers.tif",
        "rows.csv",
        "spikes.png",
        "traces.png",
    }
    for path in (tmp_path / "out").glob("*.png"):
        assert len(Image.open(path).getcolors(10**7)) > 50, path.name


def test_the_report_holds_everything_and_keeps_text_as_text(points, tmp_path):
    run, folder, _ = points
    (tmp_path / "sent.zip").write_bytes(zipped(folder / "run"))
    assert command("report", tmp_path / "sent.zip").returncode == 0
    page = (tmp_path / "sent.html").read_text(encoding="utf-8")
    for text in (
        "Dropped 1 row",
        "a mesh of",
        "95% sure that the range exceeds",
        "Not converged",
        "Log score",
        "Walder and Hanks",
        "seed 9",
        f"numpy {np.__version__}",
    ):
        assert text in page
    assert run.comparison.verdict.partition(":")[0] in page
    assert page.count('src="data:image/png') >= 10
    assert not re.search(r"<script|<link|https?://|<img src=x", page)
    assert "&lt;img src=x" in page


def test_a_model_with_no_field_has_a_report_and_layers(pool):
    run = whole_run(lma.Analysis(data=survey(), formula="value ~ depth", fields=["none"], draws=20, warmup=20), pool)
    assert "Regression alone" in report_of(run)
    rows = geopandas.read_file(io.BytesIO(exports_of(run)["layers.gpkg"].make()), layer="rows")
    np.testing.assert_allclose(rows.none_predictor_mean + rows.none_residual, survey().value)


@pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
def test_the_toml_and_the_python_on_screen_give_the_same_draws_and_scores(points, pool):
    run, folder, _ = points
    (folder / "shown.toml").write_text(as_toml(run), encoding="utf-8")
    again = whole_run(lma.Analysis.from_toml(folder / "shown.toml"), pool, None, True)
    script = as_python(run) + "comparison.save('scripted')"
    assert run.comparison.verdict in printed_by(script, folder)
    for other in (again, read_run(folder / "scripted")):
        assert_same_draws(other.fit, run.fit)
        assert other.comparison.row_table().equals(run.comparison.row_table())
