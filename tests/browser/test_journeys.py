"""Whole pieces of work, from an upload to an answer. Quicker tests cover the features of the slow ones."""

import json
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from playwright.sync_api import expect

from tests.support import SAMPLES, command

LAKE = [(4, 3), (6, 3), (6, 5), (4, 5)]
SHORE = [(-1, -1), (11, -1), (11, 9), (5, 8.6), (-1, 9)]


@pytest.fixture
def wells(tmp_path):
    """Sites around a lake. The first one is far above the rest."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"x": rng.uniform(0, 10, 90), "y": rng.uniform(0, 8, 90)})
    frame = frame.query("not (3.6 < x < 6.4 and 2.6 < y < 5.4)").reset_index(drop=True)
    frame.loc[:2, ["x", "y"]] = [[8.2, 2.1], [8.2, 2.1], [8.2, 2.1]]
    frame["nitrate"] = np.sin(frame.x / 3) + 7 * (frame.index < 3) + rng.normal(0, 0.2, len(frame))
    frame.round(3).to_csv(tmp_path / "my wells.csv", index=False)
    return tmp_path / "my wells.csv"


@pytest.mark.slow
def test_points_a_boundary_with_a_hole_a_fit_and_the_top_spike(app, address, wells, tmp_path):
    app.open(address)
    app.upload(wells)
    app.see("nitrate ~ 1")
    app.photograph()
    app.tab("Mesh")
    app.choose("Boundary")
    app.click_on("mesh", *SHORE)
    app.photograph()
    app.click_on("mesh", SHORE[0])
    app.see_chosen("Your own")
    app.choose("Hole")
    app.click_on("mesh", *LAKE, LAKE[0])
    app.until(lambda: app.model("handles", "m.data.x.length") == 2 * (5 + 4))
    app.photograph()

    app.set_lengths(warmup=200, draws=150)
    app.button("Fit both models").click()
    app.until(lambda: app.is_painted("grf") and app.is_painted("lma"))
    app.wait_for("finished")
    app.photograph()
    app.tab("Spikes")
    top = app.page.locator(".spikes-table .tabulator-row").first
    expect(top).to_contain_text("At row 1")
    app.photograph()
    top.click()
    view = "[m.x_range.start, m.x_range.end, m.y_range.start, m.y_range.end, m.inner_width / m.inner_height]"
    app.until(lambda: np.diff(app.model("spikes lma", view))[0] < 6)
    left, right, bottom, upper, shape = app.model("spikes lma", view)
    assert ((left + right) / 2, (bottom + upper) / 2) == pytest.approx((8.2, 2.1), abs=0.01)
    assert (right - left) / (upper - bottom) == pytest.approx(shape, rel=0.01)
    assert app.model("spikes grf", view)[:4] == [left, right, bottom, upper]
    app.photograph()

    # The command line makes the same mesh from the saved analysis, and the same draws on it.
    app.tab("Files")
    zipfile.ZipFile(app.download("Run folder")).extractall(tmp_path)
    mesh = json.loads((tmp_path / "run/mesh.json").read_text())
    region = shapely.union_all(shapely.polygons(np.array(mesh["vertices"])[mesh["triangles"]]))
    assert region.symmetric_difference(shapely.Polygon(SHORE, [LAKE])).area < 2
    assert not region.contains(shapely.Point(5, 4))
    assert (
        command("fit", tmp_path / "run/analysis.toml", "--out", tmp_path / "again", "--fields", "lma").returncode == 0
    )
    first, second = (xr.load_datatree(tmp_path / f"{name}/lma.nc", engine="h5netcdf") for name in ("run", "again"))
    np.testing.assert_array_equal(first.posterior.tau, second.posterior.tau)


@pytest.mark.slow
def test_polygons_an_island_a_prior_a_fit_and_the_verdict(app, address, tmp_path):
    counties = geopandas.read_file(SAMPLES / "nc_sids/nc_sids.geojson")[["NAME", "SID74", "BIR74", "geometry"]]
    counties.loc[100] = ["Far Isle", 3, 900, shapely.box(-75.6, 34.2, -75.2, 34.5)]
    counties.set_crs("EPSG:4326", allow_override=True).to_file(tmp_path / "counties.geojson")
    app.open(address)
    app.upload(tmp_path / "counties.geojson")
    app.see("101 areas, 245 links")
    app.pick("Area id", "NAME")
    app.see("Far Isle.")
    app.photograph()
    app.tab("Neighbours")
    app.see("1 island")
    mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    coast = counties.set_index("NAME").geometry["Craven"].representative_point()
    app.click_on("neighbours", mercator(-75.4, 34.35))
    app.see("Now click the area to link to Far Isle")
    app.photograph()
    app.click_on("neighbours", mercator(coast.x, coast.y))
    app.see("No islands")
    app.see("246 links")
    app.photograph()

    app.step("3. Model")
    app.see("Population, effort")
    expect(app.page.get_by_role("combobox", name="Exposure")).to_have_text("BIR74")
    expect(app.text("Standardise by")).to_have_count(0)  # each area has one row
    app.photograph()
    app.tab("Priors")
    app.pick("Field sd", "Half-normal")
    app.type("Law and numbers", "halfnormal(-1)")
    expect(app.page.locator(".prior").get_by_text("needs a positive sd")).to_be_visible()
    expect(app.button("Fit both models")).to_be_disabled()
    app.photograph()
    app.type("Law and numbers", "halfnormal(1)")
    expect(app.page.get_by_role("img", name="95% sure that the field's sd is below 2.0.")).to_be_visible()
    app.until(lambda: app.is_painted("prior-lma"))
    app.photograph()
    app.button("Fit both models").click()
    app.wait_for("finished")
    app.until(lambda: app.is_painted("grf") and app.is_painted("lma"))
    app.photograph()

    app.tab("Cross-validation")
    app.pick("Folds", "5 folds")
    app.button("Cross-validate").click()
    app.see("5 folds by row")
    expect(app.button("Fit both models")).to_be_visible()
    expect(app.page.locator(".verdict")).to_contain_text("There is no clear difference")
    expect(app.text("Provisional")).to_have_count(0)
    app.until(lambda: app.is_painted("compare"))
    app.photograph()
    app.tab("Files")
    for text in ('sd = "halfnormal(1)"', '"Craven"', "lma-explorer cv"):
        expect(app.page.locator("pre")).to_contain_text(text)
    assert "Run 1" in app.download("Report").read_text(encoding="utf-8")
    for tab, text in (
        ("Estimates", "What the data changed"),
        ("Spikes", "The noise that drives"),
        ("Transect", "Medians"),
        ("Traces", "Settled"),
    ):
        app.tab(tab)
        app.see(text)
        app.photograph()


@pytest.mark.slow
def test_reload_in_mid_run_stop_and_draw_more(app, address):
    app.open(address)
    app.pick("Data set", "Columbus")
    app.see("49 areas")
    app.fit_endlessly()
    app.wait_for("sampling")
    for text in ("R-hat", "left"):
        expect(app.card("lma")).to_contain_text(text)
    # The chains replace the quick maps as they stream, and the quick evidence stays until they end.
    expect(app.part(1)).to_contain_text("an approximate Bayes factor")
    expect(app.page.locator("h3.lma")).to_have_text("LMA Laplace moving average")
    app.tab("Traces")
    reach = lambda: app.model("lma trace 0", "m.data.iteration.at(-1)") or 0  # noqa: E731
    app.until(reach)
    reached = reach()
    app.until(lambda: reach() > reached)
    app.photograph()

    app.tab("History")
    before = app.draws("lma")
    app.page.reload()
    app.wait_for("sampling")
    assert app.draws("lma") >= before
    closed, app.page = app.page, app.page.context.new_page()
    closed.close(run_before_unload=True)  # as a person's closing does
    app.open(address)
    app.wait_for("sampling")
    app.button("Stop").click()
    app.wait_for("stopped")
    stopped_at = app.draws("lma")
    app.photograph()
    app.button("Draw more").click()
    app.wait_for("sampling")
    app.until(lambda: app.draws("lma") > stopped_at)
    app.button("Stop").click()
    app.wait_for("stopped")
    app.tab("Maps")
    expect(app.part(3)).to_contain_text("Leave-one-out")
    expect(app.part(3)).not_to_contain_text("approximate")


@pytest.mark.slow
def test_a_bad_file_is_explained_and_the_earlier_work_is_intact_and_private(visitor, address, tmp_path):
    app = visitor()
    app.open(address)
    app.upload(SAMPLES / "columbus/columbus.geojson")
    app.see("CRIME ~ 1")
    app.set_lengths(draws=40)
    app.button("Fit both models").click()
    app.wait_for("finished")
    app.step("1. Data")
    (tmp_path / "broken.geojson").write_text("{")
    app.upload(tmp_path / "broken.geojson")
    expect(app.page.get_by_role("alert")).to_contain_text("broken.geojson")
    expect(app.page.get_by_role("alert")).to_contain_text("Your work is as it was.")
    app.see("CRIME ~ 1")
    app.photograph()

    app.tab("Maps")
    app.until(lambda: app.is_painted("lma"))
    expect(app.text("outdated")).to_have_count(0)
    expect(app.card("lma")).to_contain_text("not settled: draw 1,000 more")
    app.button("Draw more").click()
    app.until(lambda: app.draws("lma") > 40)
    expect(app.page.get_by_role("alert")).to_have_count(0)
    expect(app.button("Fit both models")).to_be_visible()

    app.tab("History")
    expect(app.page.get_by_role("textbox", name="Name of the run")).to_have_value("Run 1")
    other = visitor()
    other.open(app.page.url)
    other.see("stations.csv")
    other.tab("History")
    other.see("No runs yet")
