import json
import zipfile

import pandas as pd
from playwright.sync_api import expect

from tests.support import SAMPLES, survey


def test_upload_points_watch_draws_arrive_reload_and_stop(app, address, tmp_path):
    survey(80).to_csv(tmp_path / "my survey.csv", index=False)
    app.open(address)
    app.upload(tmp_path / "my survey.csv")
    app.see("80 rows, 80 fitted")
    app.step("3. Model")
    app.pick("Response", "value")
    app.see("value ~ 1")
    app.pick("Covariates", "depth")
    app.see("value ~ depth")
    app.step("5. Sampler")
    app.type("Draws per chain", "1000000")
    app.button("Fit both models").click()

    app.wait_for("sampling")
    app.until(lambda: app.is_painted("grf") and app.is_painted("lma"))
    app.tab("Traces")
    app.until(lambda: app.last_iteration("lma") > 0)
    reached = app.last_iteration("lma")
    app.until(lambda: app.last_iteration("lma") > reached)
    expect(app.card("lma")).to_contain_text("Convergence is not tested yet")

    app.page.reload()
    app.wait_for("sampling")
    app.button("Stop").click()
    app.wait_for("stopped")
    app.tab("Uncertainty")
    app.see("The posterior sd of the field")
    app.until(lambda: app.is_painted("grf") and app.is_painted("lma"))
    app.tab("Estimates")
    expect(app.page.get_by_role("row", name="depth").locator("visible=true")).to_contain_text(" to ")


def test_the_opening_example_finds_the_two_stations_of_the_release(app, address):
    app.open(address)
    app.see("A mesh of")
    app.button("Fit both models").click()
    app.wait_for("finished", timeout=600_000)
    for field in ("grf", "lma"):
        expect(app.card(field)).to_contain_text("Converged")
    app.tab("Spikes")
    lines = app.page.locator(".lma-spikes tbody tr")
    expect(lines).to_have_count(4)
    release = pd.read_csv(SAMPLES / "sic2004/stations.csv").nlargest(2, "joker")
    strongest = {line.split("\t")[0].partition(". ")[2] for line in lines.all_inner_texts()[:2]}
    assert strongest == {f"At row {row + 1} ({station.x:.0f}, {station.y:.0f})" for row, station in release.iterrows()}


def test_upload_polygons_choose_a_family_and_a_prior_and_save_the_run(app, address, tmp_path):
    app.open(address)
    app.upload(SAMPLES / "hot_spots/hot_spots.csv")
    app.see("250 rows")
    app.upload(SAMPLES / "nc_sids/nc_sids.geojson")
    app.see("100 areas, 245 links")
    expect(app.page.get_by_role("combobox", name="Data set")).to_have_text("nc_sids.geojson")
    app.step("3. Model")
    app.pick("Family", "Poisson")
    app.pick("Exposure", "BIR74")
    app.see("exposure BIR74")
    app.step("4. Priors")
    app.type("Size of the field", "halfnormal(-1)")
    app.see("needs a positive sd")
    expect(app.button("Fit both models")).to_be_disabled()
    app.type("Size of the field", "halfnormal(1)")
    app.see("sd is between 0.063 and 2.0")
    app.button("Fit both models").click()
    app.wait_for("finished")
    app.until(lambda: app.is_painted("grf") and app.is_painted("lma"))

    (tmp_path / "broken.geojson").write_text("{")
    app.step("1. Data")
    app.upload(tmp_path / "broken.geojson")
    app.see("broken.geojson cannot be read")
    with app.page.expect_download() as download:
        app.button("Save run").click()
    with zipfile.ZipFile(download.value.path()) as archive:
        assert json.loads(archive.read("run/summary.json"))["fields"]["lma"]["priors"]["lambda"] == "sd ~ halfnormal(1)"
    app.pick("Data set", "Columbus")
    app.see("The results are outdated")


def test_the_models_beyond_the_defaults_can_be_chosen(app, address):
    app.open(address)
    app.step("3. Model")
    app.pick("Smoothness", "α = 3")
    app.see("alpha = 3 is odd")
    app.step("1. Data")
    app.pick("Data set", "Columbus")
    app.step("3. Model")
    app.pick("Family", "Student t")
    app.pick("Smoothness", "order 2")
    app.pick("Fields to compare", "NIG")
    app.page.get_by_text("Let spikes favour").click()
    app.see("Student t family, identity link, skewed, order 2")
    app.step("5. Sampler")
    app.type("Draws per chain", "40")
    app.button("Fit 3 models").click()
    app.wait_for("finished", ("grf", "lma", "nig"))
    expect(app.card("nig")).to_contain_text("Not converged")
    app.tab("Estimates")
    for text in ("Skew (γ)", "Degrees of freedom", "not settled"):
        app.see(text)


def test_the_papers_priors_and_sampler_and_an_intrinsic_field(app, address):
    app.open(address)
    app.pick("Data set", "Columbus")
    app.step("4. Priors")
    app.pick("Preset", "for Columbus")
    expect(app.page.get_by_role("textbox", name="Size of a heavy-tailed field")).to_have_value("halfnormal(3.1623)")
    app.page.get_by_text("Intrinsic").click()
    app.see("kappa is fixed at 0")
    app.step("3. Model")
    app.pick("Smoothness", "order 0")
    app.step("5. Sampler")
    app.pick("Method", "Gibbs")
    app.type("Draws per chain", "200")
    app.button("Fit both models").click()
    app.wait_for("finished")
    app.tab("Spikes")
    expect(app.page.locator(".lma-spikes tbody tr").first).to_contain_text(" – ")  # spikes lie on links


def test_panel_serve_works_too(app, panel_address):
    app.open(panel_address)
    app.pick("Data set", "Infant deaths")
    app.see("100 areas")
    app.button("Fit both models").click()
    app.wait_for("finished")
    app.until(lambda: app.is_painted("grf") and app.is_painted("lma"))


def test_cross_validate_read_the_verdict_and_the_checks(app, address):
    app.open(address)
    app.pick("Data set", "Infant deaths")
    app.see("100 areas")
    app.tab("Compare")
    app.pick("Folds", "5")
    app.pick("Hold out", "Spatial blocks")
    app.button("Cross-validate").click()
    app.see("5 folds by block")
    expect(app.button("Fit both models")).to_be_visible()
    app.see("There is no clear difference")
    expect(app.page.get_by_text("Provisional")).to_have_count(0)
    app.until(lambda: app.is_painted("compare"))
    app.tab("Checks")
    app.see("Residual correlation")
