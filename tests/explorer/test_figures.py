"""Plots for a notebook, figures for a paper, and results as HTML."""

import pickle
import re
import socket
import subprocess
import sys
import urllib.request
from html import escape
from xml.etree import ElementTree

import geopandas
import geoviews as gv
import holoviews as hv
import matplotlib.colors
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from bokeh.models import GlyphRenderer, Title
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from PIL import Image

import lma_engine as lma
import lma_explorer
from lma_engine.data.places.plane import Plane
from lma_explorer import plot
from lma_explorer.exports.figure import FigureOptions, figure_file
from lma_explorer.plot.coordinates import ScaleBar, coordinates_of
from lma_explorer.plots.palettes import PALETTES
from tests.support import ROOT, survey

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
HOSTILE = "z$a_$ {b} <i>&"  # not an equation that Matplotlib could parse


@pytest.fixture(scope="module")
def soil():
    """Chains for a logged measurement, at longitudes on both sides of the dateline."""
    frame = survey().assign(lon=lambda rows: (179.5 + rows.x / 7 + 180) % 360 - 180, lat=lambda rows: -17 + rows.y / 9)
    frame = frame.assign(zinc=np.exp(frame["value"]), kind=frame["kind"].replace("fen", HOSTILE))
    analysis = lma.Analysis(
        data=frame.drop(columns=["x", "y"]),
        formula="log(zinc) ~ depth + kind",
        mesh={"max_edge": 30.0, "cutoff": 8.0},
        chains=2,
        warmup=40,
        draws=40,
    )
    return lma.fit(analysis), frame


def districts(crs):
    """Return squares, of which the first has a second part and the second has a hole."""
    shapes = [shapely.box(x, y, x + 1, y + 1) for y in range(3) for x in range(4)]
    shapes[0] = shapes[0].union(shapely.box(5, 0, 6, 1))
    shapes[1] = shapes[1].difference(shapely.box(1.1, 0.1, 1.4, 0.4))
    cases = [30, 5, 12, 60, 9, 22, 14, 41, 3, 18, 27, 8]
    columns = {"name": [f"d{i}" for i in range(12)], "cases": cases, "people": 1000, "poor": np.arange(12) % 3}
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs)


def quick_fits_of(crs):
    options = {"id": "name", "exposure": "people", "crs": crs or "none", "method": "quick"}
    return lma.fit(lma.Analysis(data=districts(crs), formula="cases ~ poor", **options))


@pytest.fixture(scope="module")
def planar():
    return quick_fits_of(None)


def colours_at(panel, points):
    figure = hv.render(panel, backend="matplotlib")
    figure.set_dpi(200)
    (canvas := FigureCanvasAgg(figure)).draw()
    x, y = figure.axes[0].transData.transform(points).round().astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x] / 255


def in_palette(name, shades):
    return matplotlib.colors.ListedColormap(PALETTES[name])(shades)


def sources_of(panel):
    return [
        each.data_source.data for each in hv.render(panel, backend="bokeh").renderers if type(each) is GlyphRenderer
    ]


def texts_in(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_each_part_of_an_area_has_its_own_colour_and_a_hole_has_none(planar):
    risks = planar["lma"].fitted(scale="relative")["median"].to_numpy()
    panel = plot.field(planar["lma"], "fitted", low=0.25, high=4)
    points = [*((x + 0.7, y + 0.7) for y in range(3) for x in range(4)), (5.5, 0.5), (1.25, 0.25)]
    *painted, hole = colours_at(panel, points)
    shades = 0.5 + np.log([*risks, risks[0]]) / np.log(16)
    np.testing.assert_allclose(painted, in_palette("blue-red", shades), atol=0.03)
    assert hole.tolist() == [1, 1, 1, 1]


def test_a_mesh_is_painted_the_right_way_up_in_the_datas_own_coordinates():
    frame = survey().assign(x=lambda rows: 1000 * rows.x, y=lambda rows: 1000 * rows.y)
    options = {"crs": "none", "unit": 1000, "fields": ["grf"], "method": "quick"}
    fits = lma.fit(lma.Analysis(data=frame, formula="value ~ depth", **options))
    image = plot.field(fits).Layer.I
    found = [image.clone(vdims=["value"])[x, y] for x, y in frame[["x", "y"]].to_numpy()]
    np.testing.assert_allclose(found, fits["grf"].rows()["field_mean"], atol=0.03)


def test_a_users_own_places_land_on_the_map_across_the_dateline(soil):
    fits, frame = soil
    *_, sites, own = sources_of(plot.mesh(fits) * gv.Points(frame[["lon", "lat"]].to_numpy()))
    assert np.ptp(own["Longitude"]) < 200_000
    np.testing.assert_allclose(np.sort(sites["x"]), np.sort(own["Longitude"]), atol=5)
    np.testing.assert_allclose(np.sort(sites["y"]), np.sort(own["Latitude"]), atol=5)


def test_areas_with_a_crs_go_over_tiles_with_their_values_and_intervals():
    fits = quick_fits_of("EPSG:4326")
    (areas,) = sources_of(gv.tile_sources.OSM * plot.field(fits["lma"], "fitted", scale="per_1000"))
    expected = fits["lma"].fitted(scale="per_1000").set_index("area").loc[list(areas["place"])]
    for column, name in (("value", "median"), ("q025", "q025"), ("q975", "q975")):
        np.testing.assert_allclose(areas[column], expected[name], rtol=0.05)
    east = np.max(areas["xs"][list(areas["place"]).index("d3")])
    assert east == pytest.approx(pyproj.Proj("EPSG:3857")(4, 0)[0])


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
def test_every_plot_renders_beside_a_users_own_and_keeps_text_as_text(soil, backend):
    fits, _ = soil
    layout = plot.spikes(fits["lma"]) + plot.traces(fits["grf"], "range") + plot.estimates(fits, "sd")
    layout += plot.effects(fits, "kind") + hv.Curve([1, 2])
    rendered = hv.render(layout, backend=backend)
    if backend == "bokeh":
        assert {"LMA", "Field sd", "kind, against " + min(soil[1]["kind"])} <= {
            title.text for title in rendered.select({"type": Title})
        }
    else:
        FigureCanvasAgg(rendered).draw()
        assert HOSTILE.replace("$", r"\$") in [text.get_text() for text in rendered.findobj(Text)]


def test_an_effect_is_drawn_as_a_ratio_along_the_covariates_own_values(planar):
    curve = plot.effects(planar["lma"], "poor").get(0)
    ratio = planar["lma"].ratios()["median"].iloc[0]
    assert curve.range("value") == (0, 2)
    assert curve["median"][-1] == pytest.approx(ratio)


@pytest.mark.parametrize("layer", ["field", "difference", "effects", "forest", "posteriors", "transect"])
def test_a_quick_fits_figures_say_that_they_are_approximate(planar, layer):
    svg = figure_file(planar._run, FigureOptions(layer, format="svg", title="Mine"))
    assert "approximate" in " ".join(texts_in(svg))


def test_a_figure_has_its_size_and_its_text_in_every_format(soil, tmp_path):
    fits, _ = soil
    options = {"threshold": 0.8, "width": 85, "height": 60, "title": HOSTILE + "\x07", "dpi": 254}
    for suffix in ("png", "SVG", "pdf"):
        plot.save(fits["lma"], tmp_path / f"limit.{suffix}", "exceedance", **options)
    assert Image.open(tmp_path / "limit.png").size == (850, 600)
    box = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+)", (tmp_path / "limit.pdf").read_bytes()).groups()
    assert [float(side) * 25.4 / 72 for side in box] == pytest.approx([85, 60])
    texts = [text.strip() for text in texts_in((tmp_path / "limit.SVG").read_bytes())]
    assert {HOSTILE, "LMA", "Chance that zinc exceeds 0.8", "180°"} <= set(texts)
    assert "GRF" not in texts
    assert [text for text in texts if text.endswith(" km")]


def test_a_palette_and_a_range_reach_the_page_and_furniture_can_be_left_off(planar):
    options = {"palette": "greys", "low": 2, "high": 3, "scale_bar": False, "coordinates": False}
    svg = figure_file(planar._run, FigureOptions("sd", ("grf",), format="svg", **options))
    assert svg.count(f"fill: {PALETTES['greys'][0]}".encode()) >= 13  # every part is below the range
    ticks = ["2", "2.2", "2.4", "2.6", "2.8", "3"]
    assert texts_in(svg) == ["GRF (approximate)", *ticks, "Sd of the field, on the log scale"]


def test_a_scale_bar_is_true_on_the_ground_in_a_crs_that_stretches():
    x, y = pyproj.Proj("EPSG:3857")(10, 60)
    bar = ScaleBar.of(Plane("EPSG:3857", 1), np.array([x - 5e4, y - 5e4, x + 5e4, y + 5e4]))
    assert bar.text == "10 km"
    assert bar.length == pytest.approx(10_000 / np.cos(np.radians(60)), rel=0.005)


def test_ticks_stand_where_their_meridians_and_parallels_meet_the_frame(soil):
    geography = soil[0]._run.problem.geography
    plane = geography.places.plane
    ticks = coordinates_of(geography, np.array([-9e5, -6e5, 9e5, 6e5]), np.array([90.0, 60.0])).options
    assert [text for _, text in ticks["xticks"]] == ["175°E", "180°", "175°W"]
    longitudes = plane.to_user(np.array([[x, -6e5] for x, _ in ticks["xticks"]]) / plane.unit)[:, 0]
    np.testing.assert_allclose(longitudes % 360, [175, 180, 185], atol=1e-3)
    latitudes = plane.to_user(np.array([[-9e5, y] for y, _ in ticks["yticks"]]) / plane.unit)[:, 1]
    assert [text for _, text in ticks["yticks"]] == [f"{-latitude:.0f}°S" for latitude in latitudes]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"layer": "feild"}, "Did you mean 'field'"),
        ({"layer": "traces"}, "no figure 'traces'"),
        ({"layer": "difference", "models": "lma"}, "no figure 'difference' of the LMA"),
        ({"models": ["nig"]}, "no model 'nig'"),
        ({"format": "jpg"}, "The format cannot be 'jpg'"),
        ({"palette": "jet"}, "The palette cannot be 'jet'"),
        ({"width": 5000}, "from 40 to 600 mm"),
        ({"height": float("nan")}, "from 40 to 600 mm"),
        ({"width": 600, "dpi": 1200}, "the limit is 40 million"),
        ({"low": 9}, "The range must rise"),
        ({"width": 40, "height": 40, "title": "word " * 30}, "no room for the maps"),
        ({"layer": "forest", "height": 40}, "no room for the charts"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(planar, options, cause):
    with pytest.raises(lma.InputError, match=cause):
        figure_file(planar._run, FigureOptions(**options))


def test_a_plot_says_what_it_cannot_draw(planar):
    with pytest.raises(lma.InputError, match="A quick fit has no chains"):
        plot.traces(planar)
    with pytest.raises(lma.InputError, match="Did you mean 'poor'"):
        plot.effects(planar, "pour")
    with pytest.raises(lma.InputError, match="not of a DataFrame"):
        plot.field(pd.DataFrame())
    with pytest.warns(UserWarning, match="above every fitted value"):
        plot.field(planar, "exceedance", threshold=1000)


def test_results_show_as_html_and_are_still_what_they_were(soil, planar):
    fits, _ = soil
    html = fits._repr_html_()
    assert "Not converged" in html
    assert f"{fits['lma'].summary().loc['depth', 'median']:#.3g}" in fits["lma"]._repr_html_()
    assert escape(HOSTILE) in html
    assert "<i>" not in html

    answer = pickle.loads(pickle.dumps(planar.answer()))
    assert isinstance(answer, str)
    assert answer.startswith("These are quick fits")
    for text in ("Are the tails heavy?", "approximate"):
        assert text in answer._repr_html_()
        assert text in planar._repr_html_()

    ranking = lma.compare({HOSTILE: planar["grf"], "other": planar["lma"]})
    assert isinstance(ranking, pd.DataFrame)
    assert escape(ranking.attrs["verdict"]) in ranking._repr_html_()
    assert "<i>" not in ranking._repr_html_()


def test_a_cross_validation_shows_its_verdict_and_scores():
    options = {"id": "name", "exposure": "people", "crs": "none", "method": "quick", "folds": 2}
    comparison = lma.cross_validate(lma.Analysis(data=districts(None), formula="cases ~ 1", **options))
    html = comparison._repr_html_()
    assert escape(comparison.verdict) in html
    assert f"{comparison.scores().loc['lma', 'log_score']:,.1f}" in html
    assert "approximate" in html


def test_explore_serves_an_analysis_of_a_table_until_it_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setenv("LMA_EXPLORER_DATA", str(tmp_path))
    with pytest.raises(lma.InputError, match="not a DataFrame"):
        lma_explorer.explore(survey())
    app = lma_explorer.explore(lma.Analysis(data=survey(), formula="value ~ depth", crs="none"), port=0, workers=1)
    try:
        assert f'<iframe src="{app.url}"' in app._repr_mimebundle_()["text/html"]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(app.url) as page:
            assert b"<title>LMA Explorer" in page.read()
    finally:
        app.stop()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(app.url.split(":")[2].strip("/"))))


def test_the_package_and_its_command_line_import_nothing_that_draws():
    script = "import sys, lma_explorer.cli; print({'bokeh', 'holoviews', 'matplotlib', 'panel'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True).stdout == "set()\n"
