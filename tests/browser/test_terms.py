"""Terms, from their pickers to their effects."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import survey


@pytest.fixture
def marshes(tmp_path):
    frame = survey(40)[["x", "y", "depth", "kind", "value"]]
    frame["value"] += np.sin(frame["depth"]) + frame["kind"].map({"bog": -3, "fen": 0, "marsh": 3})
    frame.round(3).to_csv(tmp_path / "marshes.csv", index=False)
    return tmp_path / "marshes.csv"


@pytest.mark.slow
def test_terms_are_picked_fitted_and_shown(app, address, marshes):
    app.open(address)
    app.upload(marshes)
    app.see("marshes.csv")
    app.step("3. Model")
    app.pick("Response", "value")
    formula = app.page.get_by_role("textbox", name="Formula")
    expect(app.page.locator(".term-card")).to_have_count(0)
    app.pick("Add a term", "Group effect")
    app.photograph()
    app.pick("Group", "kind")
    expect(formula).to_have_value("value ~ (1 | kind)")
    app.pick("Add a term", "Smooth curve")
    app.pick("Column", "depth")
    app.type("k", "6")
    expect(formula).to_have_value("value ~ (1 | kind) + s(depth, k=6)")
    app.photograph()

    app.type("Formula", "value ~ (1 | kind) + s(depth, k=7) + spatial(I(x - 5)) + (0 + y | kind)")
    expect(app.page.get_by_role("textbox", name="k", exact=True)).to_have_value("7")
    app.step("4. Priors")
    app.pick("Sd of kind's slopes on y", "Half-normal")
    app.see("halfnormal(sd).")
    app.step("3. Model")
    app.page.get_by_role("button", name="Remove: Group effect").last.click()
    app.see("dropped your prior on “Sd of kind's slopes on y”")
    app.photograph()

    app.set_lengths(warmup=30, draws=20)
    app.type("Chains", "2")
    app.button("Fit both models").click()
    app.wait_for("finished")
    app.tab("Estimates")
    expect(app.page.get_by_role("row", name="Sd between levels of kind")).to_be_visible()
    app.tab("Effects")
    for field in ("GRF", "LMA"):
        dots = app.page.get_by_role("img", name=f"Intercept, by kind, in the {field}").locator("circle")
        expect(dots).to_have_count(3)
        bog, fen, marsh = (dot.bounding_box()["x"] for dot in dots.all())
        assert bog < fen < marsh
        expect(app.page.get_by_role("img", name=f"s(depth), in the {field}").locator("polyline")).to_be_visible()
    app.photograph()
    app.pick("Show", "Map of spatial(I(x - 5))")
    app.until(lambda: app.is_painted("effect-grf") and app.is_painted("effect-lma"))
