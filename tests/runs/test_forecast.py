from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.diagnostics import FOR_A_FIT, Diagnostics
from lma_engine.runs import cost
from lma_engine.runs.job import Job
from lma_engine.runs.timing import TimeLeft
from tests.support import SAMPLES, command, survey, survey_analysis

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
PACE = 0.5  # CPU seconds an iteration: far from any guess at so small a model
START = 30.0  # that a chain spends before its first iteration


def advanced(iterations, **settings):
    """Return the forecast for four chains on two cores, after they have come this far at a steady pace."""
    job = Job(prepare(survey_analysis(fields=["grf"], warmup=100, **settings)), None)
    time_left = TimeLeft(job, 2)
    for done in range(10, iterations + 1, 10):
        state = SimpleNamespace(done=done, warmup=100, draws=max(done - 100, 0))
        chain = SimpleNamespace(state=state, cpu_seconds=START + PACE * done)
        job.chains["grf"] = replace(job.chains["grf"], each=(chain,) * 4)
        time_left.observe(4 * chain.cpu_seconds / 2)
    return time_left, job.problem


def diagnostics(effective_draws):
    return {"grf": Diagnostics(["sd"], np.ones(1), *np.full((2, 1), effective_draws), FOR_A_FIT)}


def test_it_begins_as_the_forecast_from_the_size():
    time_left, problem = advanced(0)
    assessment = cost.assessment_seconds(problem.models["grf"])
    assert time_left.seconds_left("grf", {}) == pytest.approx(cost.expected_cpu_seconds(problem) / 2 + assessment)


def test_it_takes_the_measured_pace_without_the_chains_start():
    time_left, problem = advanced(50, draws=300)
    assessment = cost.assessment_seconds(problem.models["grf"])
    assert time_left.seconds_left("grf", {}) == pytest.approx(4 * 350 * PACE / 2 + assessment)


def test_it_learns_how_many_draws_are_needed():
    needed = 10_000
    errors = []
    for draws in (50, 500, 3000):
        time_left, _ = advanced(100 + draws)
        forecast = time_left.seconds_left("grf", diagnostics(400 * draws / needed))
        errors.append(4 * (needed - draws) * PACE / 2 / forecast)
    assert errors[0] > errors[1] > errors[2]
    assert errors[1] < 3
    assert errors[2] < 1.5


def test_only_long_chains_are_announced():
    problem = prepare(survey_analysis(survey(3000), mesh=None, draws=100_000))
    assert "A quick fit would take about" in cost.long_fit_warning(problem, 2)
    assert not cost.long_fit_warning(problem, 2, seconds=590)
    assert not cost.long_fit_warning(prepare(survey_analysis()), 2)
    assert "about 25 min" in cost.long_fit_warning(prepare(survey_analysis()), 2, seconds=1500)


def test_python_and_the_commands_say_so_first_and_offer_the_quick_fit(monkeypatch, tmp_path):
    monkeypatch.setattr(cost, "LONG_SECONDS", 0)
    with pytest.warns(UserWarning, match='The chains will take.*method="quick"') as caught:
        lma.fit(survey_analysis(fields=["grf"], warmup=20, draws=20))
    assert [each.filename for each in caught if "will take" in str(each.message)] == [__file__]

    analysis = SAMPLES / "columbus/analysis.toml"
    assert "--method quick" in command("check", analysis).stderr
    said = command("fit", analysis, "--out", tmp_path / "run", "--warmup", 20, "--draws", 20).stderr
    assert said.count("The chains will take") == 1
    assert said.index("The chains will take") < said.index("GRF:")
    offered = said.partition("run: lma-explorer ")[2].splitlines()[0].split()
    done = command(*offered, "--fields", "grf")
    assert "an approximate quick fit" in done.stdout
    assert "will take" not in done.stderr
