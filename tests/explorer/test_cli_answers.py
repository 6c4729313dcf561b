"""The answer, quick fits and the follow-ups, on the command line."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from tests.support import SAMPLES, command, sample

COLUMBUS = SAMPLES / "columbus/analysis.toml"


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def unwrapped(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    run = tmp_path_factory.mktemp("quick") / "run"
    return run, command("fit", COLUMBUS, "--out", run, "--method", "quick")


@pytest.fixture
def copy(quick, tmp_path):
    return shutil.copytree(quick[0], tmp_path / "run")


@pytest.fixture(scope="module")
def chains(tmp_path_factory):
    run = tmp_path_factory.mktemp("chains") / "run"
    return run, command("cv", COLUMBUS, "--out", run, "--draws", 250)


def test_a_fit_ends_with_the_answer_in_80_columns_that_cp1252_can_hold(quick):
    run, done = quick
    printed = done.stdout[done.stdout.index("The answer") :]
    assert max(map(len, printed.splitlines())) < 80
    assert not any(line.endswith(("±", "=")) for line in printed.splitlines())
    assert printed.encode("cp1252")
    parts = read(run / "summary.json")["answer"]
    for number, part in enumerate(parts, 1):
        assert f"\n{number}. {part['question']} {part['headline']}\n" in printed
        assert all(text in unwrapped(printed) for text in part["sentences"] + part["cautions"])


def test_a_quick_fit_says_that_it_is_approximate_and_shows_nothing_of_chains(quick):
    done = quick[1]
    assert done.stdout.count("an approximate quick fit, 2,000 draws") == 2
    assert "The answer, from quick fits, and so approximate" in done.stdout
    assert "LMA: Approximate, and settled" in done.stderr
    assert not any(word in done.stdout + done.stderr for word in ("R-hat", "ESS", "onverged", "--method"))


def test_chains_give_the_answer_before_the_folds_verdict(chains):
    printed = chains[1].stdout
    assert printed.index("R-hat") < printed.index("The answer\n") < printed.index("\nCross-validation")
    assert "approximate" not in printed.lower()


def test_check_forecasts_a_quick_fit():
    printed = command("check", SAMPLES / "hot_spots/analysis.toml", "--method", "quick").stdout
    assert "quick: an approximation, and 2,000 independent draws" in printed
    assert "for approximate results" in printed
    assert "warm-up" not in printed


def test_a_quick_fit_that_did_not_settle_gives_a_command_that_runs_the_chains(tmp_path, monkeypatch):
    monkeypatch.setattr("lma_engine.results.diagnostics.QuickDiagnostics.unsettled", ["sd"])
    done = command("cv", COLUMBUS, "--out", "my run", "--method", "quick", "--draws", 20, cwd=tmp_path)
    assert "LMA: Approximate, and not settled" in done.stderr
    assert "did not settle in folds 1, 2" in read(tmp_path / "my run/cv.json")["verdict"]
    assert not any(words in done.stdout for words in ("draw more", "more draws"))
    assert command(*shlex.split(done.stdout.splitlines()[-1])[1:], cwd=tmp_path).returncode == 0
    assert read(tmp_path / "my run-chains/summary.json")["fields"]["lma"]["method"] == "collapsed"


def test_a_quick_cross_validation_is_marked_and_is_close_to_the_chains(copy, chains):
    done = command("cv", COLUMBUS, "--out", copy, "--resume")
    found, exact = read(copy / "cv.json"), read(chains[0] / "cv.json")
    assert (found["method"], found["is_approximate"], exact["is_approximate"]) == ("quick", True, False)
    assert "Approximate cross-validation" in done.stdout
    assert "approximate" in found["verdict"]
    for field, scores in found["fields"].items():
        assert scores["log_score"] == pytest.approx(exact["fields"][field]["log_score"], abs=1.5)
        assert scores["crps"] == pytest.approx(exact["fields"][field]["crps"], rel=0.05)


def test_a_quick_fits_predictions_are_marked_and_are_close_to_the_chains(quick, chains, tmp_path):
    done = [command("predict", run, "--out", tmp_path / f"{n}.csv") for n, (run, _) in enumerate((quick, chains))]
    assert ["approximate" in each.stderr for each in done] == [True, False]
    found, exact = (pd.read_csv(tmp_path / f"{n}.csv") for n in range(2))
    shifts = (found["lma_predictor_mean"] - exact["lma_predictor_mean"]) / exact["lma_predictor_sd"]
    assert np.sqrt(np.mean(shifts**2)) < 0.25
    widths = [(each["lma_q975"] - each["lma_q025"]).mean() for each in (found, exact)]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)
    with pytest.warns(UserWarning, match="quick fit, and so are approximate"):
        lma.open_run(quick[0])["lma"].predict()


def test_a_quick_run_is_resumed_with_more_draws_as_an_unbroken_one(copy):
    done = command("fit", COLUMBUS, "--out", copy, "--resume", "--draws", 600)
    assert "The run keeps its own method, quick." in done.stderr
    unbroken = lma.fit(sample("columbus", method="quick", draws=600))
    pd.testing.assert_frame_equal(lma.open_run(copy)["lma"].summary(), unbroken["lma"].summary())


def test_chains_and_quick_fits_do_not_go_on_from_each_other(quick, chains):
    for run, method in ((quick[0], "collapsed"), (chains[0], "quick")):
        done = command("fit", COLUMBUS, "--out", run, "--resume", "--method", method)
        assert (done.returncode, "cannot go on from each other" in done.stderr) == (2, True)


def test_the_follow_ups_are_printed_and_saved_without_refitting(copy):
    before = read(copy / "summary.json")
    done = command("fit", COLUMBUS, "--out", copy, "--resume", "--heavy-errors", "--power", "--repeats", 2)
    assert read(copy / "summary.json") == before  # a refit would have spent other cpu_seconds
    errors, power = read(copy / "heavy_errors.json"), read(copy / "power.json")
    assert sorted(errors["models"]) == ["GRF", "GRF with Student t errors", "LMA"]
    assert (power["repeats"], power["done"], list(power["verdicts"])) == (2, 4, ["grf", "lma"])
    assert all(each["answer"] in unwrapped(done.stdout) and each["question"] in done.stdout for each in (errors, power))
    assert max(map(len, done.stdout[done.stdout.index("The answer") :].splitlines())) < 80
    command("fit", COLUMBUS, "--out", copy, "--overwrite", "--method", "quick", "--fields", "grf")
    assert sorted(path.name for path in copy.glob("*.json")) == ["run.json", "summary.json"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--method", "quik"), "Did you mean 'quick'"),
        (("--power", "--fields", "lma"), "the run has one"),
        (("--repeats", 501), "from 1 to 500"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_fit(options, message, tmp_path):
    done = command("fit", COLUMBUS, "--out", tmp_path / "run", *options)
    assert (done.returncode, done.stdout, message in done.stderr) == (2, "", True)
    assert not (tmp_path / "run").exists()


def test_compare_marks_the_approximate_figures_and_ends_with_its_verdict(quick, chains):
    done = command("compare", quick[0], chains[0])
    lines = done.stdout.splitlines()
    assert max(map(len, lines)) < 80
    assert sorted(line[:12] for line in lines if "~ " in line and "(run" in line) == ["GRF (run #1)", "LMA (run #1)"]
    assert unwrapped(done.stdout).endswith(lma.compare(quick[0], chains[0]).attrs["verdict"])
