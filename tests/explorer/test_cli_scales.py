"""The commands' answers in the user's terms."""

import re

import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from tests.support import command, survey, survey_analysis

pytestmark = pytest.mark.filterwarnings("ignore:.*(quick fit|approximate)", "ignore::lma_engine.ConvergenceWarning")
FRAME = survey(80).assign(zinc=lambda rows: np.exp(rows.value), kind=lambda rows: rows.kind.replace("fen", "[red]fen"))


def saved(folder, **settings):
    lma.fit(survey_analysis(FRAME[:60], method="quick", **settings), out=folder / "run")
    return folder / "run"


@pytest.fixture(scope="module")
def soil(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("soil"), formula="log(zinc) ~ 1", fields=["grf"])


@pytest.fixture(scope="module")
def disease(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disease")
    return saved(folder, formula="count ~ depth + kind", exposure="effort", fields=["grf", "none"])


def test_predictions_keep_their_default_and_can_be_in_the_measured_units(soil, tmp_path):
    modelled = command("predict", soil, "--out", tmp_path / "a.csv", "--threshold", 0.8)
    measured = command("predict", soil, "--out", tmp_path / "b.csv", "--threshold", np.exp(0.8), "--scale", "original")
    assert "is of log(zinc), at which zinc is 2.23" in modelled.stderr
    assert "--scale" not in measured.stderr
    assert "predictions of zinc in" in measured.stderr
    assert modelled.stdout == measured.stdout == ""
    first, second = (pd.read_csv(tmp_path / name) for name in ("a.csv", "b.csv"))
    np.testing.assert_allclose(second.grf_q975, np.exp(first.grf_q975))
    np.testing.assert_allclose(second.grf_p_exceed, first.grf_p_exceed)


def test_new_rows_are_scored_if_they_have_the_response(soil, tmp_path):
    FRAME[60:].to_csv(tmp_path / "test.csv", index=False)
    done = command("predict", soil, tmp_path / "test.csv", "--out", tmp_path / "a.csv", "--scale", "original")
    assert "Scores of zinc in 20 new rows" in done.stdout
    errors = pd.read_csv(tmp_path / "a.csv").grf_median - FRAME.zinc[60:].to_numpy()
    printed = float(re.search(r"Mean absolute error +([\d.]+)", done.stdout)[1])
    assert printed == pytest.approx(errors.abs().mean(), rel=0.05)
    modelled = command("predict", soil, tmp_path / "test.csv", "--out", tmp_path / "c.csv")
    assert "Scores of log(zinc) in 20 new rows" in modelled.stdout

    FRAME[60:][["x", "y"]].to_csv(tmp_path / "places.csv", index=False)
    done = command("predict", soil, tmp_path / "places.csv", "--out", tmp_path / "b.csv")
    assert (done.returncode, done.stdout) == (0, "")


def test_hot_spots_are_ranked_by_their_chance_as_risks_or_rates(disease, tmp_path):
    done = command("hot-spots", disease, "--scale", "relative", "--threshold", 1.5, "--out", tmp_path / "a.csv")
    assert done.stdout.count("the chance that relative risk of count is above 1.5") == 2
    overall = FRAME["count"][:60].sum() / FRAME.effort[:60].sum()
    command("hot-spots", disease, "--scale", "per_1000", "--threshold", 1500 * overall, "--out", tmp_path / "b.csv")
    risks, rates = (pd.read_csv(tmp_path / name).query("field == 'grf'") for name in ("a.csv", "b.csv"))
    assert len(risks) == 60
    assert risks.p_exceed.is_monotonic_decreasing
    assert risks.approximate.all()
    np.testing.assert_allclose(risks.observed, (FRAME["count"] / FRAME.effort / overall)[risks.row])
    np.testing.assert_allclose(rates["median"], 1000 * overall * risks["median"])
    assert re.findall(r"row (\d+),", done.stdout)[:10] == [str(row + 1) for row in risks.row[:10]]


def test_a_threshold_beyond_the_map_says_so(disease):
    assert "is above every fitted value" in command("hot-spots", disease, "--threshold", 5000).stderr


def test_effects_are_ratios_against_a_named_level(disease, tmp_path):
    done = command("effects", disease, "--out", tmp_path / "a.csv")
    assert "GRF: rate ratios" in done.stdout
    assert re.search(r"kind +bog +\[red\]fen", done.stdout)
    depth = pd.read_csv(tmp_path / "a.csv").query("field == 'grf' and covariate == 'depth'")
    assert depth["median"].item() == pytest.approx(np.exp(lma.open_run(disease)["grf"].summary()["median"]["depth"]))


def test_a_figure_takes_its_format_size_title_and_units(soil, tmp_path):
    options = ("--layer", "exceedance", "--threshold", 2, "--scale", "original", "--width", 127, "--title", "Zn & <b>")
    assert command("figure", soil, "--out", tmp_path / "map.svg", *options).returncode == 0
    text = (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert 'width="360pt"' in text
    assert "Zn &amp; &lt;b&gt;" in text
    assert "zinc exceeds 2" in text


def test_the_report_takes_a_scale_and_a_threshold(disease, tmp_path):
    assert command("report", disease, "--out", tmp_path / "a.html", "--scale", "relative", "--threshold", 1.5).stderr
    assert "relative risk of count exceeds 1.5" in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("hot-spots", "--scale", "relative"), "counts with an exposure"),
        (("hot-spots", "--threshold", "nan"), "must be a number"),
        (("effects",), "has no covariate"),
        (("predict", "--out", "a.csv", "--scale", "per_1000"), "original"),
        (("export", "--out", "layers", "--scale", "orignal"), "original"),
        (("figure", "--out", "map.jpg"), ".png, .svg or .pdf"),
        (("figure", "--out", "map.png", "--width", 5), "The width"),
        (("figure", "--out", "map.png", "--layer", "feild"), "field"),
    ],
)
def test_what_does_not_suit_the_run_is_refused_and_nothing_is_written(soil, arguments, words, tmp_path):
    done = command(arguments[0], soil, *arguments[1:], cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr
    assert not list(tmp_path.iterdir())
