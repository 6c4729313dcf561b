"""Each step and tab, beyond what the journeys cover."""

import io
import json
import re

import geopandas
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from lma_engine.preparation.geography import read_geography
from tests.support import SAMPLES, survey, survey_analysis


def nodes(app):
    return int(app.page.locator(".figure", has_text="nodes").first.inner_text().split()[0].replace(",", ""))


def short_fit(app, button="Fit both models", fields=("grf", "lma")):
    app.set_lengths(warmup=30, draws=20)
    app.button(button).click()
    app.wait_for("finished", fields)


def test_the_opening_example_finds_the_two_stations_of_the_release(app, address):
    app.open(address)
    app.see("A mesh of")
    app.photograph()
    app.button("Fit both models").click()
    expect(app.part(1).locator(".figure")).to_have_text("Yes.")
    app.button("Stop").click()
    app.wait_for("stopped", ["lma"])  # the GRF may have converged already
    for text in ("approximate", "very strong evidence", "Other priors give", "did not settle"):
        expect(app.part(1)).to_contain_text(text)
    expect(app.part(3)).to_contain_text(re.compile(r"the LMA leads by [\d.]+ ± [\d.]+"))
    release = pd.read_csv(SAMPLES / "sic2004/stations.csv").nlargest(2, "joker")
    places = {f"At row {row + 1}" for row in release.index}
    likely = app.part(2).locator(".likely button")
    assert {text[3:] for text in likely.all_inner_texts()[:2]} == places
    top = release.loc[int(likely.first.inner_text().split()[-1]) - 1, ["x", "y"]].to_numpy(float) / 1000
    app.until(lambda: app.is_painted("lma"))
    app.photograph()
    likely.first.click()
    app.until(lambda: app.model("lma", "(m.x_range.start + m.x_range.end) / 2") == pytest.approx(top[0], abs=0.1))
    app.until(lambda: app.model("lma likely spikes", "m.data.x.length") == likely.count())
    assert app.model("lma likely spikes", "[m.data.x[0], m.data.y[0]]") == pytest.approx(top, abs=0.1)
    app.button("Show the whole map").click()

    app.tab("Spikes")
    lines = app.page.locator(".spikes-table .tabulator-cell[tabulator-field=c1]")
    expect(lines).to_have_count(12)
    assert set(lines.all_inner_texts()[:2]) == places
    app.photograph()
    row = int(lines.first.inner_text().split()[-1]) - 1
    lines.first.click()
    middle = "[(m.x_range.start + m.x_range.end) / 2, (m.y_range.start + m.y_range.end) / 2]"
    place = release.loc[row, ["x", "y"]].to_numpy(float) / 1000
    app.until(lambda: app.model("spikes grf", middle) == pytest.approx(place, abs=0.1))

    app.tab("Maps")
    legend = "m.below.at(-1).title"
    for layer, title in (
        ("Uncertainty", "Sd of"),
        ("Fitted", "Fitted joker"),
        ("Residuals", "Residual"),
        ("LMA − GRF", "Difference"),
        ("Exceedance", "Chance"),
    ):
        app.choose(layer)
        app.until(lambda: (app.model("lma", legend) or "").startswith(title))  # noqa: B023 (it is called at once)
        app.photograph()
    app.type("Threshold", "400")
    app.until(lambda: app.model("lma", legend).endswith("exceeds 400"))
    station = release.iloc[0][["x", "y"]].to_numpy(float) / 1000
    app.page.mouse.move(*app.pixel("lma", *station), steps=3)
    expect(app.page.locator(".bk-tooltip-content")).to_have_text(re.compile(r"^(1|0\.9\d*)$"))

    app.tab("Transect")
    app.until(lambda: app.model("lma band", "m.data.x.length"))
    app.photograph()
    app.click_on("transect", station - [0, 100], station + np.array([0, 100]))
    app.until(lambda: app.model("lma band", "m.data.x[0].at(-1)") == pytest.approx(200, abs=6))
    peaks = [app.model(f"{field} band", "Math.max(...m.data.median[0])") for field in ("grf", "lma")]
    assert peaks[1] == pytest.approx(app.model("transect data", "Math.max(...m.data.value)"), rel=0.33)
    assert peaks[0] < peaks[1]

    app.tab("Mesh")
    before = nodes(app)
    app.button("Add nodes at the largest residuals").click()
    app.until(lambda: nodes(app) >= before + 10)
    app.tab("Estimates")
    app.see("These results are outdated: you have changed the mesh")
    expect(app.page.locator(".estimates polyline")).not_to_have_count(0)
    app.photograph()
    app.button("Go back to their settings").click()
    expect(app.text("outdated")).to_have_count(0)
    app.tab("Fit checks")
    app.see("Residual correlation")


def test_the_mesh_is_slid_edited_undone_exported_and_imported(app, address, tmp_path):
    survey().to_csv(tmp_path / "survey.csv", index=False)
    app.open(address)
    app.upload(tmp_path / "survey.csv")
    app.see("40 rows")
    app.tab("Mesh")
    automatic, slider = nodes(app), app.page.get_by_role("slider", name="Longest edge")
    expect(app.page.get_by_text("Upload your own")).to_be_hidden()  # the step above has folded away
    track = app.page.locator(".MuiSlider-root", has=slider)
    track.hover()
    box = track.bounding_box()
    app.page.mouse.down()
    app.page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 8, steps=5)
    app.until(lambda: nodes(app) < automatic / 2)  # while the button is still down
    app.page.mouse.up()
    app.type("Longest edge", "wide")
    app.see("Type a number of 0 or more")
    app.type("Longest edge", "1.93")
    expect(slider).to_have_attribute("aria-valuetext", "1.93")
    coarse = read_geography(survey_analysis(mesh={"max_edge": 1.93})).nodes
    for outline in ("Concave", "Convex"):
        app.choose(outline)
        app.until(lambda: (nodes(app) == coarse) == (outline == "Convex"))  # noqa: B023 (it is called at once)

    app.choose("Add node")
    app.click_on("mesh", (-1.3, 4.4))
    app.until(lambda: nodes(app) == coarse + 1)
    app.choose("Erase")
    app.click_on("mesh", survey().loc[0, ["x", "y"]].tolist())
    app.until(lambda: nodes(app) == coarse)
    app.page.keyboard.press("Control+z")
    app.until(lambda: nodes(app) == coarse + 1)
    app.button("Undo").click()
    app.until(lambda: nodes(app) == coarse)

    app.choose("Move corners")
    app.button("Make the present outline editable").click()
    app.until(lambda: app.model("handles", "m.data.x.length"))
    handles = lambda: np.array(app.model("handles", "[[...m.data.x], [...m.data.y]]")).T  # noqa: E731
    before = handles()
    outside = before[1] + 0.25 * (before[1] - before.mean(axis=0))
    app.drag(app.pixel("mesh", *before[1]), app.pixel("mesh", *outside))
    app.until(lambda: len(handles()) == len(before) + 2)
    np.testing.assert_allclose(handles()[2], outside, atol=0.1)
    app.photograph()

    app.choose("Hole")
    app.click_on("mesh", (2, 2), (8, 2), (8, 6), (2, 6))
    app.button("Close the shape").click()
    app.see("lie outside the mesh")
    app.until(lambda: app.model("mesh outside", "m.data.x.length") == len(survey().query("2 < x < 8 and 2 < y < 6")))
    app.photograph()
    app.choose("Erase")
    app.click_on("mesh", (5, 4))
    expect(app.page.get_by_role("alert")).to_have_count(0)

    exported = app.download("Export the mesh").rename(tmp_path / "mine.json")
    count = len(json.loads(exported.read_text())["vertices"])
    app.button("Back to automatic").click()
    app.until(lambda: nodes(app) == automatic)
    app.choose("Boundary")
    app.click_on("mesh", (-1, -1), (11, -1), (11, 9), (-1, 9), (-1, -1))
    app.see_chosen("Your own")
    app.upload(exported, button="Import a mesh")
    app.see("The mesh is from mine.json")
    app.until(lambda: nodes(app) == count)


@pytest.mark.slow
def test_pickers_and_text_stay_in_step_and_a_wrong_entry_is_explained_beside_it(app, address, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    survey().assign(**{name: np.arange(40) % 7 / 3}).replace("fen", f"z{name}").to_csv(
        tmp_path / "survey.csv", index=False
    )
    app.open(address)
    app.upload(tmp_path / "survey.csv")
    app.see("40 rows")
    app.step("3. Model")
    formula = app.page.get_by_role("textbox", name="Formula")
    app.pick("Response", "count")
    app.see("Poisson family")
    app.pick("Response", "value")
    app.pick("Covariates", "onerror")
    expect(formula).to_have_value(f"value ~ `{name}`")
    app.type("Formula", "valu ~ kind")
    expect(formula).to_have_attribute("aria-invalid", "true")
    expect(formula).to_have_accessible_description(re.compile("Did you mean 'value'"))
    app.photograph()
    app.type("Formula", f"`{name}` ~ kind")
    expect(app.page.get_by_role("combobox", name="Covariates")).to_have_text("kind")
    app.pick("Smoothness", "α = 3")
    app.see("is odd")
    app.button("Undo").click()
    app.pick("Family", "Student t")
    app.pick("Fields to compare", "NIG")
    app.page.get_by_text("Let spikes favour").click()
    app.see("Student t family, identity link, skewed")
    short_fit(app, "Fit 3 models", ("grf", "lma", "nig"))
    app.until(lambda: app.is_painted("nig"))
    app.photograph()
    app.tab("Estimates")
    for text in ("Skew (γ)", "Degrees of freedom", "not settled", f"kind[T.z{name}]"):
        app.see(text)
    app.photograph()
    for tab, text in (("Traces", "Settled chains"), ("History", name), ("Files", name)):
        app.tab(tab)
        app.see(text)
    expect(app.page.locator("img[src=x]")).to_have_count(0)


@pytest.mark.slow
def test_neighbours_presets_and_two_runs_side_by_side(app, address):
    app.open(address)
    app.pick("Data set", "Columbus")
    app.tab("Neighbours")
    app.see("115 links")
    for rule, text in (("rook", "100 links"), ("nearest few", "Links are mutual"), ("columbus.gal", "115 links")):
        app.pick("Neighbours are", rule)
        app.see(text)
    app.type("First area", "1")
    app.type("Second area", "2")
    app.button("Link or unlink").click()
    app.see("114 links")
    inside = geopandas.read_file(SAMPLES / "columbus/columbus.geojson").representative_point()
    app.click_on("neighbours", inside[4].coords[0])
    app.see("Now click the area to link to")
    app.click_on("neighbours", inside[40].coords[0])
    app.see("115 links")
    app.button("Undo").click()
    app.see("114 links")
    app.photograph()
    short_fit(app)

    app.tab("Priors")
    app.pick("Field sd", "Half-normal")
    app.type("Law and numbers", "halfnormal(-1)")
    expect(app.page.locator(".prior").get_by_text("needs a positive sd")).to_be_visible()
    expect(app.button("Fit both models")).to_be_disabled()
    app.pick("Preset", "for Columbus")
    expect(app.page.locator(".prior", has_text="Heavy-tailed noise").get_by_role("textbox")).to_have_value(
        "halfnormal(3.1623)"
    )
    app.page.get_by_text("Intrinsic").click()
    app.see("κ is fixed at 0")
    app.photograph()
    app.step("3. Model")
    app.pick("Smoothness", "order 0")
    app.step("5. Sampler")
    app.pick("Method", "Gibbs")
    app.button("Fit both models").click()
    expect(app.text("outdated")).to_have_count(0)
    app.wait_for("finished")
    app.tab("Spikes")
    expect(app.page.locator(".spikes-table .tabulator-row").first).to_contain_text(" – ")  # spikes lie on links

    app.tab("History")
    app.type("Name of the run", "The paper's")
    for name in ("The paper's", "Run 1"):
        app.page.get_by_role("checkbox", name=f"Choose {name}").check()
    app.photograph()
    app.button("Set side by side").click()
    expect(app.page.get_by_role("row", name="Method")).to_have_text("Methodcollapsedgibbs")
    expect(app.page.get_by_role("row", name=re.compile("Prior on .*(kappa|κ)"))).to_contain_text("fixed(0)")
    app.until(lambda: app.is_painted("run-0") and app.is_painted("run-1"))
    app.photograph()
    app.button("All runs").click()
    app.page.get_by_role("row", name="Choose Run 1").get_by_role("button", name="Open").click()
    app.see("What the covariates leave")
    app.tab("Neighbours")
    app.see("114 links")
    app.tab("Files")
    expect(app.page.locator("pre")).to_contain_text('method = "collapsed"')
    app.tab("Figures")
    app.pick("Figure", "Forest plot")
    assert Image.open(app.download("Save figure")).format == "PNG"


@pytest.mark.slow
def test_the_keyboard_reaches_a_fit_a_layer_and_the_dark_theme_and_tiles_are_opt_in(app, address):
    def press_on(name):
        focused = """() => {
            let element = document.activeElement
            while (element.shadowRoot?.activeElement) element = element.shadowRoot.activeElement
            return element.ariaLabel || element.innerText
        }"""
        for _ in range(60):
            if name in (app.page.evaluate(focused) or "")[:40]:
                return app.page.keyboard.press("Enter")
            app.page.keyboard.press("Tab")
        raise AssertionError(f"{name} cannot be reached")

    app.open(address)
    press_on("Toggle theme")
    press_on("Radioactive")
    app.page.keyboard.type("Infant")
    app.page.keyboard.press("Enter")
    app.see("100 areas")
    app.photograph()
    press_on("Fit both")
    app.wait_for("finished")
    press_on("Field")
    app.page.keyboard.press("ArrowRight")
    app.page.keyboard.press("Enter")
    app.until(lambda: (app.model("lma", "m.below.at(-1).title") or "").startswith("Sd"))
    width = lambda: app.model("lma", "m.x_range.end - m.x_range.start")  # noqa: E731
    whole = width()
    press_on("Zoom in")
    app.until(lambda: width() < 0.7 * whole)
    app.photograph()
    press_on("Results")
    app.page.keyboard.press("ArrowRight")
    app.page.keyboard.press("Enter")
    app.see("Residual correlation")
    app.tab("Maps")
    assert np.median(Image.open(io.BytesIO(app.page.screenshot())).convert("L")) < 40

    # The tile server is a stand-in inside the browser: nothing leaves the machine.
    tile, asked = io.BytesIO(), []
    Image.new("RGB", (256, 256), "#cde").save(tile, "png")
    app.page.route(
        re.compile("^https://"),
        lambda route: (
            asked.append(route.request.url)
            or route.fulfill(body=tile.getvalue(), headers={"Access-Control-Allow-Origin": "*"})
        ),
    )
    assert app.faults == []
    app.page.get_by_role("checkbox", name="Base map").locator("visible=true").check()
    app.until(lambda: asked)
    app.photograph()
    app.page.get_by_role("checkbox", name="Base map").locator("visible=true").uncheck()
    app.until(lambda: not app.model("lma", "m.renderers.some(each => each.type === 'TileRenderer')"))
    app.faults[:] = [fault for fault in app.faults if fault not in asked]
