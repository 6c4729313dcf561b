"""Is it the field, or bad measurements? Could these data have told?"""

import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.posterior import Posterior
from lma_engine.runs.follow_ups import heavy_errors, power
from lma_engine.runs.settings import with_settings
from tests.runs.helpers import ended, wait_until, whole_run
from tests.support import SHARED, needs_shared, sample, survey, survey_analysis

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
QUICK = {"method": "quick", "draws": 50}


def visited_four_times(effect):
    """Sites are visited again, so that a spike of the field can be told from a stray measurement."""
    sites = survey(36).assign(x=np.arange(36) % 6 * 2.0, y=np.arange(36) // 6 * 2.0)
    frame = pd.concat([sites] * 4, ignore_index=True)
    frame["value"] = np.random.default_rng(1).normal(0, 0.3, len(frame)) + effect(frame)
    return survey_analysis(frame, formula="value ~ 1", mesh={"max_edge": 2.9, "cutoff": 0.5}, **QUICK)


@pytest.fixture(scope="module")
def spiky():
    return lma.fit(visited_four_times(lambda frame: 8 * np.exp(-np.hypot(frame.x - 4, frame.y - 6) / 1.5)))


@pytest.fixture(scope="module")
def columbus(pool):
    return whole_run(sample("columbus", **QUICK), pool).fit.drawn()


def test_a_spike_that_every_visit_shows_is_put_down_to_the_field(spiky):
    table = spiky.compare_with_heavy_errors()
    assert table.index[0] == "LMA"
    assert table.attrs["verdict"].startswith("It looks like the field")


def test_stray_rows_are_put_down_to_the_measurements():
    fits = lma.fit(visited_four_times(lambda frame: np.sin(frame.x / 3) + 6 * frame.index.isin([14, 60, 99])))
    table = fits.compare_with_heavy_errors()
    assert (table.index[0], table["family"].iloc[0]) == ("GRF with Student t errors", "student_t")
    assert table.attrs["verdict"].startswith("It looks like the measurements")


def test_neither_is_claimed_where_the_grf_does_as_well(columbus, pool):
    assert ended(heavy_errors.HeavyErrors(columbus, pool)).in_words().startswith("Neither, clearly")


@needs_shared
def test_the_argo_floats_have_stray_rows():
    fits = lma.fit(lma.Analysis(data=SHARED / "published/argo/argo_float.rda", formula="temp ~ sal", **QUICK))
    assert fits.compare_with_heavy_errors()["family"].tolist() == ["student_t", "gaussian", "gaussian"]


@pytest.mark.parametrize(
    ("changes", "name", "parameter"),
    [
        ({"formula": "count ~ depth", "exposure": "effort"}, "GRF with negative binomial counts", "dispersion"),
        ({"formula": "found ~ depth", "trials": "effort"}, "GRF with a nugget", "sigma"),
        ({"method": "gibbs", "warmup": 40, "chains": 2}, "GRF with Student t errors", "df"),
    ],
)
def test_each_family_has_its_own_rival(changes, name, parameter, pool):
    run = whole_run(survey_analysis(**QUICK | {"fields": ["grf"]} | changes), pool)
    study = ended(heavy_errors.HeavyErrors(run.fit.drawn(), pool))
    assert sorted(study.ranking.table.index) == ["GRF", name]
    assert parameter in study.job.posterior("grf").hyperparameters
    assert study.job.problem.analysis.method == ("collapsed" if "method" in changes else "quick")
    assert study.in_words().startswith("No heavy-tailed field was fitted")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"family": "student_t"}, "Student t family allows"),
        ({"formula": "count ~ 1", "family": "negative_binomial"}, "Negative binomial family allows"),
        ({"formula": "count ~ 1", "family": "poisson", "nugget": True}, "nugget"),
        ({"formula": "I(value > 0) ~ 1"}, "0 or 1"),
    ],
)
def test_a_model_with_no_heavier_errors_to_try_says_why(changes, cause):
    assert cause in heavy_errors.why_not(prepare(survey_analysis(**changes)))


def test_a_stopped_comparison_has_no_ranking(pool):
    run = whole_run(sample("columbus", fields=["grf"], warmup=20, draws=20), pool)
    posterior = Posterior(with_settings(run.problem, draws=10**6), "grf", run.fit.posterior("grf").chains)
    study = heavy_errors.HeavyErrors({"grf": posterior}, pool)
    study.stop()
    assert ended(study).ranking is None
    assert study.in_words() == "The GRF with Student t errors was not fitted."


def test_power_tells_a_spiky_truth_from_a_gaussian_one():
    truth = {"spikiness": "fixed(8)", "range": "fixed(4)", "sd": "fixed(2)"}
    analysis = visited_four_times(lambda frame: 8 * np.exp(-np.hypot(frame.x - 4, frame.y - 6) / 1.5))
    table = lma.fit(analysis.replace(priors=truth)).power(5)
    assert table[["grf", "unclear", "lma", "failed"]].sum(axis=1).tolist() == [5, 5]
    assert table["lma"]["lma"] >= 4
    assert table["grf"]["grf"] >= 4
    assert table.attrs["verdict"].startswith("Usually")
    assert "only a rough idea" in table.attrs["verdict"]


def test_power_depends_on_the_seed_and_not_on_the_workers(columbus, pool_of_size):
    one, other = (ended(power.Power(columbus, pool_of_size(size), 2)) for size in (1, 2))
    assert one.done == one.planned == 4
    assert sorted(one._outcomes) == sorted(other._outcomes)


def test_power_can_be_stopped_and_keeps_its_counts(columbus, pool):
    study = power.Power(columbus, pool, power.MOST_REPEATS)
    wait_until(lambda: study.table.drop(columns="not_settled").sum(axis=1).all())
    study.stop()
    assert 2 <= ended(study).done < study.planned
    assert study.in_words().startswith(f"Provisional, from {study.done} of 1000")


def test_simulated_data_have_the_fitted_coefficients_and_new_terms_and_their_own_default_priors(pool):
    frame = survey(200)
    frame["value"] += 3 * frame["depth"] + frame["kind"].map({"bog": -2, "fen": 0, "marsh": 2})
    analysis = survey_analysis(frame, formula="value ~ depth + (1 | kind)", fields=["grf"], **QUICK)
    posterior = whole_run(analysis, pool).fit.posterior("grf")
    responses = np.array([power.simulated_response(posterior, np.random.default_rng(seed)) for seed in range(100)])
    assert np.polyfit(frame["depth"], responses.mean(axis=0), 1)[0] == pytest.approx(3.2, abs=0.1)
    left = responses - 3.2 * frame["depth"].to_numpy()
    gaps = left[:, frame["kind"] == "marsh"].mean(axis=1) - left[:, frame["kind"] == "bog"].mean(axis=1)
    assert abs(gaps.mean()) < 1 < gaps.std()

    refitted = posterior.problem.with_response(responses[0]).models["grf"]
    as_a_user_would = prepare(analysis.replace(data=frame.assign(value=responses[0]))).models["grf"]
    assert refitted.priors == as_a_user_would.priors != posterior.model.priors
    np.testing.assert_array_equal(refitted.coefficient_prior.mean, as_a_user_would.coefficient_prior.mean)


def test_data_that_cannot_be_simulated_are_counted_as_failed(columbus, pool, monkeypatch):
    monkeypatch.setattr(power, "simulated_response", lambda posterior, rng: np.ones(49))
    study = ended(power.Power(columbus, pool, 2))
    assert study.table["failed"].tolist() == [2, 2]
    assert study.in_words() == "Too few simulated data sets were fitted to say."


@pytest.mark.parametrize("repeats", [0, power.MOST_REPEATS + 1, 2.5, True])
def test_the_repeats_have_a_limit(columbus, pool, repeats):
    with pytest.raises(lma.InputError, match="whole number from 1 to 500"):
        power.Power(columbus, pool, repeats)


def test_power_needs_two_models_with_evidence():
    assert "the run has one" in power.why_not(prepare(sample("columbus", fields=["lma"])))
    assert "intrinsic LMA" in power.why_not(prepare(sample("columbus", priors={"kappa": "fixed(0)"})))
