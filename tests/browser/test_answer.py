"""Quick fits, live fits, and what follows an answer."""

import math
import re

import pytest
from playwright.sync_api import expect

from tests.support import survey

# Keeps watch for anything that a live fit must not bring about.
WATCH = """answer => {
    window.flickers = new Set()
    const top = answer.getBoundingClientRect().top
    const plot = [...Bokeh.documents[0].all_models].find(model => model.name === "lma")
    setInterval(() => {
        if (answer.querySelectorAll("section").length !== 1) flickers.add("the answer went")
        if (answer.getBoundingClientRect().top !== top) flickers.add("the page moved")
        if (!plot.document) flickers.add("the map was built again")
    }, 30)
}"""


def assert_columbus_has_its_reference_factor(app, kind):
    """Its log is 0.70 ± 0.03, by a ladder of tails."""
    finding = re.compile(
        rf"It is unclear.*: {kind} Bayes factor of \S+ \(its log is (\S+) ± (\S+)\) barely favours the LMA"
    )
    expect(app.part(1)).to_contain_text(finding)
    value, error = map(float, finding.search(app.part(1).text_content()).groups())
    assert abs(value - 0.70) < 3 * math.hypot(error, 0.03)


@pytest.mark.slow
def test_a_quick_fit_is_marked_followed_up_made_exact_and_ranked(app, address):
    app.open(address)
    app.pick("Data set", "Columbus")
    app.see("49 areas")
    app.set_quick()
    for label in ("Chains", "Warm-up iterations", "Draws per chain"):
        expect(app.page.get_by_role("textbox", name=label, exact=True)).to_be_hidden()
    app.button("Fit both models").click()
    assert_columbus_has_its_reference_factor(app, "an approximate")
    expect(app.card("lma")).to_contain_text("approximate")
    expect(app.text("Draw more")).to_have_count(0)
    app.photograph()

    app.button("Is it the field, or bad measurements?").click()
    expect(app.page.locator(".of-errors .ranking tbody tr")).to_have_count(3)
    expect(app.page.locator(".of-errors .ranking")).to_contain_text("GRF with Student t errors")
    app.button("Could these data have told?").click()
    expect(app.page.locator(".of-power")).to_contain_text(re.compile(r" ([2-9]|\d\d) of 40 data sets"))
    app.page.get_by_role("button", name="Stop").last.click()
    expect(app.page.locator(".of-power")).to_contain_text("Provisional")
    app.photograph()

    for tab, text in (
        ("Traces", "A quick fit has no traces"),
        ("Estimates", "LMA (approximate)"),
        ("Files", "marked as approximate"),
    ):
        app.tab(tab)
        app.see(text)
    app.button("Run the chains").click()
    assert_columbus_has_its_reference_factor(app, "a")
    expect(app.text("approximate")).to_have_count(0)

    app.tab("Cross-validation")
    app.pick("Folds", "2 folds")
    app.tab("Maps")
    app.button("Cross-validate by folds").click()
    app.see("2 folds by row")
    expect(app.button("Fit both models")).to_be_visible()
    expect(app.page.locator(".verdict")).to_contain_text("There is no clear difference")
    app.until(lambda: app.is_painted("compare"))

    app.tab("History")
    expect(app.page.locator(".roomy tbody tr").last).to_contain_text("Are the tails heavy? It is unclear.Approximate")
    for name in ("Run 1", "Run 2"):
        app.page.get_by_role("checkbox", name=f"Choose {name}").check()
    app.button("Rank").click()
    lines = app.page.locator(".ranking tbody tr").locator("visible=true")
    expect(lines).to_have_text([re.compile(f"^Run .'s {field}") for field in ("LMA", "LMA", "GRF", "GRF")])
    expect(lines.filter(has_text="approximate")).to_have_text([re.compile("^Run 1")] * 2)
    app.photograph()


def test_live_fits_follow_a_slider_and_a_prior_and_are_not_kept(app, address, tmp_path):
    survey().to_csv(tmp_path / "survey.csv", index=False)
    app.open(address)
    app.upload(tmp_path / "survey.csv")
    app.see("40 rows")
    app.page.get_by_role("switch", name="Live").click()
    expect(app.part(1)).to_contain_text("an approximate Bayes factor")
    app.until(lambda: app.model("lma surface", "m.data.image.length"))
    app.page.locator(".answer").first.evaluate(WATCH)

    def follows(change):
        picture = "m.data.image[0].reduce((sum, value) => sum + (Math.abs(value) || 0), 0)"
        words = app.part(1).text_content()
        before = app.model("lma surface", picture)
        change()
        app.until(lambda: app.part(1).text_content() != words and app.model("lma surface", picture) != before)

    app.step("2. Mesh or neighbours")
    follows(lambda: app.page.get_by_role("slider", name="Longest edge").press("End"))
    app.step("4. Priors")
    follows(lambda: app.pick("Field sd", "Fixed"))
    app.photograph()
    assert app.page.evaluate("[...flickers]") == []
    app.tab("History")
    app.see("No runs yet")
