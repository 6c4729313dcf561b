"""Each lesson's controls are worked, and its figure must change as the lesson says."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.driver import PHONE


def visit(app, address, query):
    app.page.goto(f"{address}learn?{query}")
    expect(finding(app)).to_be_visible()


def finding(app):
    return app.page.locator(".lesson-finding .verdict").locator("visible=true")


def figures(app):
    return [float(text.rstrip("%").replace(",", "")) for text in finding(app).locator("b").all_inner_texts()]


def slide(app, label, key):
    """Press a key on a slider, and wait for the figure to follow."""
    before = finding(app).inner_text()
    app.page.get_by_role("slider", name=label).locator("visible=true").press(key)
    expect(finding(app)).not_to_have_text(before)


def column(app, name, key="y"):
    return np.array(app.model(name, f"[...m.data.{key}]"))


def assert_it_suits_a_phone(app, plot):
    app.until(lambda: (app.model(plot, "m.inner_width") or 0) > 260)
    assert app.wider_than_the_window() == 0
    assert finding(app).bounding_box()["width"] > 340


def test_a_lesson_reads_on_a_phone_and_takes_a_typed_number(app, address):
    app.resize(PHONE)
    visit(app, address, "lesson=penalties&spikes=30:5")
    assert_it_suits_a_phone(app, "row")
    smeared, kept = figures(app)
    assert kept > 1.8 * smeared
    app.type("Usual size of a step", "9")
    app.see("Type a number from 0.1 to 0.8")
    app.type("Usual size of a step", "0.77")
    app.until(lambda: figures(app)[0] > 3.5)
    expect(app.page).to_have_url(re.compile("step=0.77"))
    app.tab("Glossary")
    app.see("A coordinate reference system")
    assert app.wider_than_the_window() == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lesson", "plot"),
    [("tails", "tails lma"), ("noise", "noise fine"), ("recovery", "recovery lma"), ("race", "gibbs")],
)
def test_every_other_lesson_reads_on_a_phone(app, address, lesson, plot):
    app.resize(PHONE)
    visit(app, address, f"lesson={lesson}")
    assert_it_suits_a_phone(app, plot)
    finding(app).scroll_into_view_if_needed()


@pytest.mark.slow
def test_tails_grow_with_spikiness_and_skew_while_the_variograms_agree(app, address):
    app.open(address)
    app.page.get_by_role("link", name="Learn", exact=True).click()
    app.until(lambda: app.is_painted("tails-lma"))
    expect(app.page.locator(".katex").first).to_be_visible()
    gaussian, heavy, _, _ = figures(app)
    assert abs(gaussian) < 0.3 < 3 < heavy
    np.testing.assert_allclose(column(app, "lma variogram"), column(app, "grf variogram"), rtol=0.25)
    assert column(app, "lma density")[-10] > 100 * column(app, "grf density")[-10]
    app.photograph()
    near = column(app, "grf variogram")[1]
    slide(app, "Range", "End")
    assert column(app, "grf variogram")[1] < near / 2
    slide(app, "Skew", "End")
    assert figures(app)[3] > 1
    slide(app, "Spikiness", "Home")
    assert abs(figures(app)[1]) < 0.6

    expect(app.page).to_have_url(re.compile("range=60&spikiness=0.01&skew=2"))
    seen = figures(app)
    app.page.reload()
    expect(finding(app)).to_be_visible()
    assert figures(app) == seen
    visit(app, address, "lesson=tails&space=graph&range=10&skew=nonsense")
    expect(finding(app)).to_contain_text("On a graph")
    assert figures(app)[1] > figures(app)[0] + 0.4
    first = column(app, "tails lma surface", "value")
    app.button("Draw another pair").click()
    app.until(lambda: not np.array_equal(column(app, "tails lma surface", "value"), first))
    app.photograph()


@pytest.mark.slow
def test_a_coarser_mesh_loses_more_of_the_field(app, address):
    visit(app, address, "lesson=noise")
    app.click_on("noise coarse", (20, 80))
    expect(app.page).to_have_url(re.compile("x=20&y=80"))
    top = "(image => image.findLastIndex(value => value > 0.5) / image.length)(m.data.image[0])"
    app.until(lambda: app.model("noise fine surface", top) == pytest.approx(0.8, abs=0.05))
    app.photograph()
    app.choose("Noise")
    app.until(lambda: len(column(app, "noise fine marks", "x")) > len(column(app, "noise coarse marks", "x")) > 0)
    app.photograph()
    app.choose("Field")
    expect(finding(app)).to_contain_text("misses")
    app.photograph()
    app.choose("What is lost")
    app.see("What your mesh loses")
    slide(app, "Longest edge", "Home")
    fine = figures(app)
    slide(app, "Longest edge", "End")
    coarse = figures(app)
    assert coarse[0] > 3 * fine[0]
    assert coarse[1] < fine[1]


@pytest.mark.slow
def test_a_clicked_spike_is_smeared_by_the_grf_and_kept_by_the_lma(app, address):
    visit(app, address, "lesson=penalties")
    calm = {field: column(app, f"{field} fit", "mean") for field in ("grf", "lma")}
    app.click_on("row", (30, 5))
    expect(finding(app)).to_contain_text("Where the data say 5")
    rise = {field: column(app, f"{field} fit", "mean") - before for field, before in calm.items()}
    assert rise["lma"][30] > 1.8 * rise["grf"][30] > 1
    assert rise["grf"][32] > 2 * abs(rise["lma"][32])
    app.photograph()
    slide(app, "Usual size of a step", "End")
    assert column(app, "grf fit", "mean")[30] > 3.5
    app.button("Clear the spikes").click()
    expect(finding(app)).to_contain_text("With no spike")


@pytest.mark.slow
def test_a_truth_is_sampled_recovered_and_sent_to_the_explorer(app, address):
    visit(app, address, "lesson=recovery&sites=60")
    app.until(lambda: app.is_painted("recovery-truth"))
    expect(app.page.get_by_role("row", name="Spikiness")).to_be_visible()
    expect(finding(app).get_by_role("img")).to_have_accessible_name(re.compile("an approximate Bayes factor"))
    app.choose("Gaussian truth")
    expect(app.page.get_by_role("row", name="Spikiness")).to_have_count(0)
    expect(finding(app)).to_contain_text("an approximate Bayes factor")
    expect(finding(app)).not_to_contain_text("evidence for the LMA")
    truth, estimate = (column(app, f"recovery {name} surface", "image[0]") for name in ("truth", "grf"))
    shown = np.isfinite(truth)
    assert np.corrcoef(truth[shown], estimate[shown])[0, 1] > 0.7
    expect(app.page.get_by_role("row", name="Field sd")).to_contain_text(" to ")
    app.photograph()
    app.button("Open in the explorer").click()
    app.see("60 rows, 60 fitted")
    app.page.get_by_role("link", name="Explain").wait_for()
    with app.page.context.expect_page() as glossary:
        app.page.get_by_role("link", name="CRS", exact=True).click()
    app.page = glossary.value
    expect(app.page.locator(".verdict")).to_contain_text("A coordinate reference system")


@pytest.mark.slow
def test_the_collapsed_sampler_wins_the_race(app, address):
    visit(app, address, "lesson=race")
    app.page.get_by_role("slider", name="Seconds").press("Home")
    app.choose("GRF")
    app.page.wait_for_timeout(500)
    app.button("Start the race").click()
    expect(finding(app)).to_contain_text("Each second gave")

    def memory(method):
        draws = column(app, f"{method} chain 0")
        return np.corrcoef(draws[1:], draws[:-1])[0, 1]

    # The sign of the gain is tested by the draws themselves, and not by a clock.
    assert memory("gibbs") > 0.8 > 0.2 > memory("collapsed")
