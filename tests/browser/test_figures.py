"""The Figures view and the Files view, in the app that a notebook opens."""

import io

import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

import lma_engine as lma
import lma_explorer
from tests.support import sample


@pytest.fixture
def explored(tmp_path, monkeypatch):
    monkeypatch.setenv("LMA_EXPLORER_DATA", str(tmp_path))
    fits = lma.fit(sample("nc_sids", method="quick"))
    explorer = lma_explorer.explore(fits, port=0, workers=1)
    yield explorer, fits
    explorer.stop()


def test_a_figure_is_previewed_refused_and_saved_and_files_follow_its_units(explored, app):
    explorer, fits = explored
    app.open(explorer.url)
    app.tab("Figures")
    preview = app.page.get_by_alt_text("Preview of the figure")
    expect(preview).to_be_visible()
    app.photograph()
    first = preview.get_attribute("src")
    app.pick("Figure", "Exceedance")
    app.choose("LMA")
    app.type("Threshold", "150")
    app.see("is above every fitted value")
    app.type("Threshold", "1.5")
    app.type("Title", "<b>$5 to $6</b>")
    app.type("Width, mm", "9000")
    app.see("The width must be from 40 to 600 mm")
    expect(app.button("Save figure")).to_be_disabled()
    app.photograph()
    app.type("Width, mm", "127")
    app.see("about 1,500 ×")
    assert preview.get_attribute("src") != first
    assert Image.open(io.BytesIO(app.download("Save figure").read_bytes())).width == 1500
    app.choose("SVG")
    svg = app.download("Save figure").read_text(encoding="utf-8")
    for text in ("&lt;b&gt;$5 to $6&lt;/b&gt;", "LMA (approximate)", "relative risk of SID74 exceeds 1.5"):
        assert text in svg
    assert "GRF" not in svg
    app.photograph()

    app.tab("Files")
    places = pd.read_csv(app.download("CSV of hot spots")).query("field == 'lma'")
    expected = fits["lma"].hot_spots(1.5, scale="relative")
    assert places["area"].head(10).tolist() == expected["area"].tolist()
