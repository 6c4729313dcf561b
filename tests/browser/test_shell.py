"""The page around the results: a first look at the data, edits that are kept, tabs of the browser, and remedies."""

import re

import geopandas
import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

from lma_explorer.state.uploads import MOST_BYTES
from tests.browser.driver import PHONE
from tests.support import SAMPLES, survey

MARKUP = "<img src=x onerror=alert(1)>"
# Notes each sign of slow work, and where its middle is, as a share of the window.
WATCH = """status => {
    window.signs = {}
    new MutationObserver(() => {
        const sign = status.querySelector(".working")
        if (sign) signs[sign.textContent.trim()] = sign.getBoundingClientRect().top / innerHeight
    }).observe(status, {childList: true, subtree: true, characterData: true})
}"""


@pytest.fixture
def soil(tmp_path):
    """Skewed measurements, after an id and a population, with a pattern by the kind of ground."""
    rows = survey(70)
    frame = rows[["x", "y"]].assign(SampleID=(rows.index * 37) % 101, POP2010=rows.effort * 137)
    frame["zinc"] = np.exp(1.5 * rows.value + 3 * (rows.kind == "fen")).round(3)
    frame["kind"] = rows.kind
    frame[MARKUP] = MARKUP
    frame.to_csv(tmp_path / "soil.csv", index=False)
    return tmp_path / "soil.csv", frame


def test_an_upload_is_confirmed_looked_at_sorted_copied_and_linked_to_its_map(app, address, soil, tmp_path):
    path, frame = soil
    app.open(address)
    expect(app.page.get_by_role("tab")).to_have_count(8)
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(MOST_BYTES + 1)
    app.upload(tmp_path / "huge.csv")
    expect(app.page.get_by_role("alert")).to_contain_text("over 100 MB, which is the limit")
    app.faults[:] = [fault for fault in app.faults if not fault.startswith("Upload error")]  # Panel logs it too
    (tmp_path / "notes.pdf").write_text("no data")
    app.upload(tmp_path / "notes.pdf")
    expect(app.page.get_by_role("alert")).to_contain_text(re.compile("notes.pdf.*Your work is as it was"))

    app.page.locator(".markup", has_text="Does a heavy-tailed").last.evaluate(WATCH)
    app.upload(path)
    expect(app.page.get_by_role("combobox", name="Column to explain")).to_have_text("zinc")
    signs = app.page.evaluate("signs")
    assert signs
    assert all(
        re.match("Uploading|Reading soil.csv|Working", words) and 0.3 < top < 0.6 for words, top in signs.items()
    )
    expect(app.page.get_by_role("img", name="Histogram of zinc")).to_be_visible()
    app.photograph()
    app.button("Yes, that one").click()
    expect(app.text("Is this the response?")).to_have_count(0)
    app.button("use its logarithm").click()
    expect(app.page.get_by_role("img", name="Histogram of log(zinc)")).to_be_visible()
    expect(app.page.get_by_role("img", name="Variogram").locator("circle")).to_have_count(12)

    app.tab("Table")
    app.see("All 70 rows")
    first_cell = app.page.locator(".tabulator-row .tabulator-cell:visible").first
    order = frame.zinc.sort_values().index
    app.page.get_by_role("columnheader", name="zinc").click()
    expect(first_cell).to_have_text(str(order[0] + 1))
    first_cell.click()
    ring = lambda: app.model("data picked", "[...m.data.x, ...m.data.y]")  # noqa: E731
    app.until(lambda: ring() == pytest.approx(frame.loc[order[0], ["x", "y"]].tolist()))
    app.click_on("data", frame.loc[order[-1], ["x", "y"]].tolist())  # it is on the second page
    expect(app.page.locator(".tabulator-selected .tabulator-cell:visible").first).to_have_text(str(order[-1] + 1))
    app.photograph()
    expect(app.page.locator("img[src=x]")).to_have_count(0)
    headings, *lines = (line.split("\t") for line in app.copied().splitlines())
    assert (headings, [float(line[5]) for line in lines]) == (["row", *frame.columns], sorted(frame.zinc))
    for name in ("first.xlsx", "again.xlsx"):
        sheet = openpyxl.load_workbook(app.download("Excel").rename(tmp_path / name)).active
        assert [cell.value for cell in sheet["F"]] == ["zinc", *sorted(frame.zinc)]

    app.resize(PHONE)
    app.until(lambda: 330 < app.model("data", "m.inner_width") < 390)
    assert app.wider_than_the_window() == 0
    app.tab("Mesh")  # by the bar at the foot
    app.until(lambda: (app.model("mesh", "m.inner_width") or 0) > 330)
    expect(app.page.locator(".data-map")).to_be_hidden()
    assert app.wider_than_the_window() == 0
    app.button("Open drawer").click()
    expect(app.page.get_by_role("slider", name="Longest edge")).to_be_attached()


def test_edits_are_kept_or_announced_and_errors_are_plain_and_in_their_place(app, address, tmp_path):
    survey().to_csv(tmp_path / "survey.csv", index=False)
    columbus = geopandas.read_file(SAMPLES / "columbus/columbus.geojson")
    areas = columbus[["POLYID", "geometry"]].assign(name=[f"ward {i}" for i in columbus.POLYID], CRIME=columbus.CRIME)
    areas.to_file(tmp_path / "wards.geojson")
    areas[["name", "POLYID"]].to_csv(tmp_path / "bare.csv", index=False)
    app.open(address)
    app.upload(tmp_path / "survey.csv")
    app.see("40 rows")
    app.tab("Mesh")
    for tool, corners in (
        ("Boundary", [(-1, -1), (11, -1), (11, 9), (-1, 9)]),
        ("Hole", [(-0.9, 2), (-0.1, 3), (-0.9, 5)]),
    ):
        app.choose(tool)
        app.see("Click corners around " + ("all" if tool == "Boundary" else "a lake"))
        app.click_on("mesh", *corners)
        app.button("Close the shape").click()
        expect(app.text("Close the shape")).to_have_count(0)
    app.step("1. Data")
    app.pick("Coordinates", "Longitude and latitude")
    app.tab("Mesh")
    expect(app.page.get_by_role("slider", name="Longest edge, km")).to_be_attached()
    app.until(lambda: app.model("handles", "m.data.x.length") == 2 * (4 + 3))
    app.choose("Concave")
    app.see("That change dropped your boundary.")
    app.photograph()

    app.tab("Priors")
    expect(app.page.locator(".prior label")).to_contain_text(["Range of correlation", "Field sd", "Spikiness"])
    expect(app.page.locator(".cards h4")).to_contain_text(["Range of correlation", "Field sd", "Spikiness"])
    app.step("5. Sampler")
    app.type("Chains", "many")
    expect(app.page.get_by_role("alert")).to_contain_text("“Chains” must be a whole number")
    expect(app.text(re.compile(r"\b(sampler|data|model)\.\w"))).to_have_count(0)

    app.step("1. Data")
    app.upload(tmp_path / "wards.geojson")
    app.see("Your changes to the analysis of survey.csv were not fitted")
    app.pick("Area id", "POLYID")
    app.tab("Neighbours")
    app.type("First area", "1")
    app.type("Second area", "40")
    app.button("Link or unlink").click()
    app.see("119 links")
    app.step("1. Data")
    app.pick("Area id", "name")
    app.tab("Neighbours")
    expect(app.page.get_by_role("textbox", name="First area")).to_have_attribute("placeholder", re.compile("ward"))
    app.see("119 links")

    # Choosing the id gives these rows places, and only then can it be seen that they have no response.
    app.step("1. Data")
    app.upload(tmp_path / "bare.csv", SAMPLES / "columbus/columbus.gal")
    app.see("Which is the response?")
    app.pick("Area id", "name")
    app.pick("Area id", "POLYID")
    expect(app.page.get_by_role("alert")).to_contain_text("Choose the response")
    app.see("Names the areas")
    expect(app.text("Choose the response")).to_have_count(1)


def test_two_tabs_have_their_own_work_and_one_history_and_a_check_has_its_remedy(app, address, soil):
    path, _ = soil
    app.open(address)
    app.upload(path)
    app.button("use its logarithm").click()
    app.see("log(zinc) ~ 1")
    # A tab that is duplicated starts from the same analysis, and from then on has its own.
    other = app.another_tab(app.page.url)
    expect(other.page).not_to_have_url(app.page.url)
    other.see("log(zinc) ~ 1")
    other.pick("Data set", "Columbus")
    other.see("49 areas")

    app.set_lengths(draws=10_000_000)
    app.button("Fit both models").click()
    app.see("A quick fit would take about")
    app.photograph()
    app.button("Make the quick fit").click()
    app.wait_for("finished")
    app.tab("Fit checks")
    app.see("Look: Unused columns")
    app.photograph()
    app.button("Refit with (1 | kind)").click()
    other.tab("History")
    subjects = [re.compile(rf"log\(zinc\) ~ {right} on soil.csv") for right in (r"\(1 \| kind\)", "1")]
    expect(other.page.locator(".history tbody tr")).to_contain_text(subjects)
    other.page.close()
    expect(app.text("✓ Unused columns")).to_have_count(2)

    expect(app.card("grf").locator(".good")).to_be_visible()
    app.step("1. Data")
    app.upload(SAMPLES / "columbus/columbus.geojson")
    app.see("Does a heavy-tailed field describe your data")
    expect(app.card("grf")).to_have_count(0)


@pytest.mark.slow
def test_one_click_refits_on_the_advised_mesh(app, address, tmp_path):
    frame = survey(120)[["x", "y"]].eval("value = sin(1.5 * x) + cos(1.5 * y)")
    frame["value"] += np.random.default_rng(0).normal(0, 0.1, len(frame))
    frame.to_csv(tmp_path / "waves.csv", index=False)
    app.open(address)
    app.upload(tmp_path / "waves.csv")
    app.see("120 rows")
    app.tab("Mesh")
    app.type("Longest edge", "3")
    app.type("Merging distance", "1.5")
    app.set_quick()
    app.button("Fit both models").click()
    app.wait_for("finished")
    app.tab("Fit checks")
    app.see("Look: Mesh against range")
    app.button("Refit on the advised mesh").click()
    expect(app.text("✓ Mesh against range")).to_have_count(2)
