"""From a user's own file to the map that they came for."""

import io
import re
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect

from tests.browser.driver import PHONE, PROJECTOR

LEGEND = "m.below.at(-1).title"
LIMIT = 300
# Records the legend of the map that is on show after each of the server's messages, however briefly.
WATCH = """() => {
    window.legends = new Set()
    const [page] = Bokeh.documents
    const isShown = view => !view || (view.model.visible !== false && isShown(view.parent))
    const look = () => {
        const plot = [...page.all_models].find(model => model.name === "lma")
        const view = plot && Bokeh.index.find_one(plot)
        if (view && isShown(view) && plot.below.at(-1).visible) legends.add(plot.below.at(-1).title)
    }
    const apply = page.apply_json_patch.bind(page)
    page.apply_json_patch = (...message) => { apply(...message); look() }
    setInterval(look, 50)
}"""


def soil(x, y):
    """Lead is 100 in the background, and passes the limit within 2.2 of a smelter at (3, 5)."""
    rng = np.random.default_rng(0)
    logged = np.log(100) + 2 * np.exp(-((x - 3) ** 2 + (y - 5) ** 2) / 8) + rng.normal(0, 0.15, len(x))
    return pd.DataFrame({"x": x, "y": y, "lead": np.exp(logged)}).round(2)


def districts():
    """Towns have twice the rate of the country, and the four districts of one corner have thrice their due."""
    east, north = np.divmod(np.arange(48), 6)
    frame = pd.DataFrame({"setting": np.where((east + north) % 2, "town", "country"), "people": 40_000})
    rates = 0.002 * np.where(frame.setting == "town", 2, 1) * np.where((east < 2) & (north < 2), 3, 1)
    frame["cases"] = np.random.default_rng(0).poisson(frame.people * rates)
    shapes = shapely.box(east / 10, 50 + north / 15, (east + 1) / 10, 50 + (north + 1) / 15)
    return gpd.GeoDataFrame(frame, geometry=shapes, crs=4326)


def see_legend(app, plot, text):
    app.until(lambda: app.model(plot, LEGEND) == text)


def tooltip_at(app, plot, x, y):
    app.page.mouse.move(0, 0)
    tooltip = app.page.locator(".bk-tooltip-content").locator("visible=true")
    expect(tooltip).to_have_count(0)
    app.page.mouse.move(*app.pixel(plot, x, y), steps=3)
    return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,.]*(?![\d%])", tooltip.inner_text())]


def fit_quickly(app):
    app.set_quick()
    app.button("Fit both models").click()
    app.wait_for("finished")


def test_skewed_measurements_are_mapped_against_a_limit_scored_and_saved(app, address, tmp_path):
    soil(*np.mgrid[0:10, 1:8].reshape(2, -1)).to_csv(tmp_path / "soil.csv", index=False)
    held_back = soil(*np.random.default_rng(1).uniform(1, 7, (2, 20)))
    held_back.to_csv(tmp_path / "test.csv", index=False)
    app.open(address)
    app.upload(tmp_path / "soil.csv")
    app.see("70 rows")
    app.step("3. Model")
    app.page.get_by_role("switch", name="Model its logarithm").click()
    expect(app.page.get_by_role("textbox", name="Formula")).to_have_value("log(lead) ~ 1")
    fit_quickly(app)

    app.choose("Fitted")
    see_legend(app, "lma", "Fitted lead")
    median, low, high = tooltip_at(app, "lma", 3, 5)
    assert LIMIT < low < median < high
    assert median == pytest.approx(100 * np.exp(2), rel=0.3)
    app.photograph()
    ticks = "[...m.below.at(-1).major_label_overrides.keys()].join()"
    logged = app.model("lma", ticks)
    app.pick("Colours", "Quantile")
    app.until(lambda: app.model("lma", ticks) != logged)
    app.choose("Exceedance")
    app.type("Threshold", "5.7")
    app.see(re.compile("The threshold, 5.7, is below every fitted value: lead runs from"))
    app.photograph()
    app.type("Threshold", str(LIMIT))
    see_legend(app, "lma", f"Chance that lead exceeds {LIMIT}")
    assert tooltip_at(app, "lma", 3, 5)[0] > 0.95
    assert tooltip_at(app, "lma", 8, 2)[0] < 0.05
    app.resize(PHONE)
    app.until(lambda: app.model("lma", "m.inner_width > 300 && m.inner_height > 200"))
    app.resize(PROJECTOR)

    app.tab("Prediction")
    app.see("Each row needs x and y. Rows that also have lead are scored.")
    app.photograph()
    app.upload(tmp_path / "test.csv", button="Drop a file here")
    app.see("Scored on 20 rows")
    see_legend(app, "predicted lma", "Predicted lead")
    predicted = pd.read_csv(app.download("Download CSV"))
    np.testing.assert_allclose(predicted.lma_median, held_back.lead, rtol=0.7)
    scores = app.page.locator(".scores tbody tr").last.locator("td").all_inner_texts()
    assert float(scores[2]) == pytest.approx((predicted.lma_median - held_back.lead).abs().mean(), rel=0.03)
    assert ((predicted.lma_p_exceed > 0.5) == (predicted.lma_median > LIMIT)).all()
    app.photograph()

    app.tab("Figures")
    app.choose("SVG")
    figure = ElementTree.parse(app.download("Save figure")).getroot()
    assert figure.tag.endswith("svg")
    assert f"Chance that lead exceeds {LIMIT}" in "".join(figure.itertext())


def test_counts_are_mapped_as_relative_risks_and_a_rate_ratio_is_read(app, address, tmp_path):
    areas = districts()
    areas.to_file(tmp_path / "districts.geojson")
    app.open(address)
    app.upload(tmp_path / "districts.geojson")
    app.see("48 areas")
    app.step("3. Model")
    app.pick("Response", "cases")
    app.pick("Covariates", "setting")
    app.pick("Family", "Poisson")
    app.pick("Exposure", "people")
    fit_quickly(app)

    app.choose("Fitted")
    see_legend(app, "lma", "Fitted relative risk of cases")
    observed = (areas.cases / areas.cases.mean()).set_axis([str(row + 1) for row in range(48)])
    names, risks = app.model("lma surface", "[m.data.label, [...m.data.value]]")
    np.testing.assert_allclose(risks, observed[names], rtol=0.25)
    app.photograph()
    app.choose("Exceedance")
    app.type("Threshold", "1.5")
    see_legend(app, "lma", "Chance that relative risk of cases exceeds 1.5")
    chances = pd.Series(app.model("lma surface", "[...m.data.value]"), names)
    assert chances[["2", "7"]].min() > 0.99
    assert chances[[str(row) for row in range(20, 49)]].max() < 0.5

    app.tab("Hot spots")
    app.see("A hot spot is high, for whatever reason")
    ranking = pd.read_csv(io.StringIO(app.copied()), sep="\t")
    assert set(ranking.Place[:4]) == {f"Area {number}" for number in (1, 2, 7, 8)}
    app.photograph()
    app.pick("Units", "Per 100,000")
    per_100000 = 1.5 * 100_000 * areas.cases.sum() / areas.people.sum()
    see_legend(app, "hot lma", f"Chance that cases per 100,000 people exceeds {per_100000:.5g}")

    app.tab("Effects")
    app.see("Rate ratios")
    line = app.page.get_by_role("row", name="setting town against country")
    expect(line).to_contain_text("above 1: over 99%")
    assert float(line.locator("b").last.inner_text()) == pytest.approx(2, rel=0.1)
    expect(app.page.get_by_role("img", name="setting, against country, in the LMA")).to_be_visible()
    app.photograph()

    # Another run, and then the first again: its maps are never those of the other.
    app.step("3. Model")
    app.type("Formula", "I(2 * cases) ~ 1")
    app.tab("Maps")
    app.button("Fit both models").click()
    app.until(lambda: "I(2 * cases)" in (app.model("lma", LEGEND) or ""))
    app.wait_for("finished")
    app.tab("History")
    opens = app.page.get_by_role("button", name="Open", exact=True)
    expect(opens).to_have_count(2)
    app.page.evaluate(WATCH)
    opens.last.click()
    see_legend(app, "lma", "Chance that relative risk of cases exceeds 1")
    app.until(lambda: app.page.evaluate("legends.size"))
    assert app.page.evaluate("[...legends]") == ["Chance that relative risk of cases exceeds 1"]
