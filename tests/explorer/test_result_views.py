"""What the views of results show, without a browser."""

import numpy as np
import pandas as pd
import pytest

from lma_engine import InputError
from lma_engine.preparation.problem import prepare
from lma_engine.results.new_rows import new_rows
from lma_engine.results.units import units_of
from lma_explorer.plots.contrast_table import ContrastTable
from lma_explorer.plots.effects import effect_charts
from lma_explorer.plots.hot_spots import HotSpots
from lma_explorer.plots.layers import paint
from lma_explorer.plots.predictions import Predictions
from lma_explorer.state.display import Display
from lma_explorer.state.new_rows_file import saved_table
from tests.support import posterior_of, survey, survey_analysis

HOSTILE = "<img src=x>"


def soil():
    return survey().assign(lead=lambda rows: np.exp(rows.value), kind=lambda rows: rows.kind + HOSTILE)


@pytest.fixture(scope="module")
def logged():
    return posterior_of(survey_analysis(soil(), formula="log(lead) ~ kind", warmup=50), "grf", 200)


@pytest.fixture(scope="module")
def by_age():
    """Six areas in a line, each with few old people, who have most of the cases."""
    rows = pd.DataFrame({"area": np.repeat(range(1, 7), 2), "age": ["old", "young"] * 6})
    rows = rows.assign(people=[10_000, 90_000] * 6, cases=[1000, 90] * 6)
    links = np.eye(6, k=1) + np.eye(6, k=-1)
    changes = {"formula": "cases ~ age", "exposure": "people", "id": "area", "neighbours": links, "mesh": None}
    return posterior_of(survey_analysis(rows, warmup=100, **changes), "grf", 100)


def test_a_map_in_measured_units_is_the_modelled_one_undone(logged):
    modelled, measured = (paint("fitted", {"grf": logged}, 0, scale) for scale in ("model", "original"))
    assert (modelled.scale.spacing, measured.scale.spacing) == ("linear", "log")
    np.testing.assert_allclose(measured.pictures["grf"].interval, np.exp(modelled.pictures["grf"].interval))
    between = logged.problem.projection
    np.testing.assert_allclose(
        measured.pictures["grf"].surface(between), np.exp(between @ modelled.pictures["grf"].nodes)
    )
    chances = [paint("exceedance", {"grf": logged}, *each) for each in ((np.log(0.8), "model"), (0.8, "original"))]
    np.testing.assert_array_equal(chances[0].pictures["grf"].nodes, chances[1].pictures["grf"].nodes)
    assert not chances[1].note
    assert "is below every fitted value" in paint("exceedance", {"grf": logged}, -0.2, "original").note


def test_the_fields_interval_is_about_its_map(logged):
    picture = paint("field", {"grf": logged}, 0).pictures["grf"]
    assert np.median(np.abs(picture.interval.mean(axis=0) - picture.nodes) / logged.field[1]) < 0.25
    assert np.median(np.diff(picture.interval, axis=0) / logged.field[1]) == pytest.approx(3.92, rel=0.1)


def test_an_areas_risk_is_of_its_total_count_and_centres_on_one(by_age):
    painting = paint("fitted", {"grf": by_age}, 1, "relative")
    np.testing.assert_allclose(painting.pictures["grf"].nodes, 1, atol=0.04)
    assert painting.scale.shades(1.0) == pytest.approx(0.5)
    table = HotSpots.of(by_age, units_of(by_age.problem, "relative"), 1).table.sort_values("Place")
    np.testing.assert_allclose(table["Median"], painting.pictures["grf"].nodes)


def test_a_typed_threshold_keeps_its_meaning_in_other_units():
    problem = prepare(survey_analysis(soil(), formula="log10(lead) ~ 1"))
    display = Display(threshold=100)
    assert display.units(problem).label == "lead"
    display.change_scale(problem, "model")
    assert display.threshold == 2
    display.change_scale(problem, "original")
    assert display.threshold == 100
    display.threshold = -1
    display.change_scale(problem, "model")
    assert display.threshold is None


def test_a_ratios_axis_is_labelled_in_ratios(logged):
    (chart,) = effect_charts(logged.problem, {"grf": logged})
    places, labels = zip(*chart.effect_ticks(), strict=True)
    assert "1" in labels
    np.testing.assert_allclose(np.exp(places), np.array(labels, float))


def test_names_stay_text_in_ratios_and_predictions(logged, tmp_path):
    problem = logged.problem
    ratios = ContrastTable.of(problem, {"grf": logged}).as_html()
    rows = new_rows(problem, soil().assign(lead=HOSTILE))
    found = Predictions.of({"grf": logged}, tmp_path / HOSTILE, rows, units_of(problem, "original"), 1e9).as_html()
    assert "fen&lt;img src=x&gt; against bog" in ratios
    assert "The rows are not scored" in found
    assert "is above every interval" in found
    assert HOSTILE not in ratios + found


@pytest.mark.parametrize(("names", "message"), [(["a.csv", "b.csv"], "one file at a time"), (["a.exe"], "a.exe")])
def test_a_bad_file_to_predict_is_refused_and_not_kept(tmp_path, names, message):
    (folder := tmp_path / "own").mkdir()
    with pytest.raises(InputError, match=message):
        saved_table(dict.fromkeys(names, b"x,y\n1,2\n"), folder)
    assert not folder.exists()
