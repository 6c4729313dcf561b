import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lma_engine import Analysis, Fit, InputError
from lma_engine.preparation.problem import prepare
from lma_engine.results.units import offered_units, transform_of, units_of
from tests.support import SHARED, needs_shared, posterior_of, sample, survey, survey_analysis


def soil(rows=40, seed=0):
    frame = survey(rows, seed)
    return frame.assign(lead=np.exp(frame.value), share=1 / (1 + np.exp(-frame.value)))


@pytest.fixture(scope="module")
def logged():
    return Fit(posterior_of(survey_analysis(soil(), formula="log(lead) ~ depth", warmup=100), "grf", 700))


@pytest.mark.parametrize(
    ("response", "inverse"),
    [
        ("log(lead)", np.exp),
        ("log10(lead)", lambda z: 10**z),
        ("log(2 * lead, 3)", lambda z: 3**z / 2),
        ("log1p(lead)", np.expm1),
        ("log(lead + 0.5)", lambda z: np.exp(z) - 0.5),
        ("sqrt(lead)", lambda z: np.maximum(z, 0) ** 2),
        ("I(lead^2)", lambda z: np.sqrt(np.maximum(z, 0))),
        ("I(-log(lead))", lambda z: np.exp(-z)),
        ("I(3 - lead * pi)", lambda z: (3 - z) / np.pi),
        ("log(share / (1 - share))", lambda z: 1 / (1 + np.exp(-z))),
        ("scale(lead)", lambda z: soil().lead.mean() + soil().lead.std() * z),
    ],
)
def test_a_transform_is_undone_also_beyond_the_data(response, inverse):
    problem = prepare(survey_analysis(soil(), formula=f"{response} ~ 1"))
    units = units_of(problem, "original")
    modelled = np.linspace(-9, 9, 37)
    np.testing.assert_allclose(units.from_model(modelled), inverse(modelled), rtol=1e-7, atol=1e-7)
    draws = np.random.default_rng(0).normal(size=(401, 3))
    levels = [0.025, 0.5, 0.9]
    np.testing.assert_allclose(units.quantiles(draws, levels), np.quantile(inverse(draws), levels, axis=0), atol=1e-7)
    for threshold in (-5, 0.3, 0.8, 2):
        np.testing.assert_array_equal(units.chance_above(draws, threshold), (inverse(draws) > threshold).mean(axis=0))


def test_a_reciprocal_is_not_followed_across_its_pole():
    transform = transform_of(prepare(survey_analysis(soil(), formula="I(1 / lead) ~ 1")))
    undone = transform.undo(np.array([1000, 0.001, -1]))
    assert undone[:2] == pytest.approx([0.001, 1000])
    assert undone[2] == np.inf


def test_scales_that_do_not_suit_are_refused():
    plain = prepare(survey_analysis())
    assert units_of(plain, "original").scale == "model"
    assert list(offered_units(prepare(survey_analysis(formula="I(value) ~ 1")))) == ["model"]
    with pytest.raises(InputError, match="for counts with an exposure"):
        units_of(plain, "relative")
    with pytest.raises(InputError, match="Did you mean 'original'"):
        units_of(plain, "orignal")
    with pytest.raises(InputError, match=r"round\(value\) cannot be undone"):
        units_of(prepare(survey_analysis(formula="round(value) ~ 1")), "original")


@pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
def test_predictions_and_thresholds_follow_the_scale(logged):
    new = soil(15, seed=1)
    modelled = logged.predict(new, threshold=np.log(0.8))
    original = logged.predict(new, threshold=0.8, scale="original")
    quantiles = ["median", "q025", "q975"]
    np.testing.assert_allclose(original[quantiles], np.exp(modelled[quantiles]))
    pd.testing.assert_frame_equal(original.drop(columns=quantiles), modelled.drop(columns=quantiles))
    with pytest.raises(InputError, match="cannot be 'relative'"):
        logged.predict(new, scale="relative")


@pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
def test_scores_of_new_rows_are_those_of_the_lognormal_law(logged):
    new = soil(30, seed=1)
    predicted = logged.predict(new)
    mean = predicted["median"]
    sd = (predicted.q975 - predicted.q025) / 3.92
    z = (np.log(new.lead) - mean) / sd
    # The CRPS of a lognormal law, from Baran and Lerch (2015).
    tail = stats.norm.cdf(z - sd) + stats.norm.cdf(sd / np.sqrt(2)) - 1
    crps = new.lead * (2 * stats.norm.cdf(z) - 1) - 2 * np.exp(mean + sd**2 / 2) * tail
    scores = logged.score(new, scale="original")
    assert scores["rows"] == 30
    assert scores["crps"] == pytest.approx(crps.mean(), rel=0.03)
    assert scores["mae"] == pytest.approx(np.abs(new.lead - np.exp(mean)).mean(), rel=0.02)
    assert scores["coverage"] == pytest.approx(np.mean(np.abs(z) < 1.96), abs=0.04)
    assert scores["log_score"] == pytest.approx(-stats.lognorm.logpdf(new.lead, sd, scale=np.exp(mean)).sum(), abs=1)
    assert scores["log_score"] - logged.score(new)["log_score"] == pytest.approx(np.log(new.lead).sum())


@pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
def test_a_faulty_response_is_not_scored_and_stops_no_prediction(logged):
    new = soil(10, seed=1)
    new.loc[[2, 4, 5], "lead"] = [0, np.nan, -1]
    with pytest.warns(UserWarning, match="Did not score rows 3 and 6"):
        assert logged.score(new)["rows"] == 7
    assert logged.predict(new.assign(lead="<0.1"))["median"].notna().all()
    with pytest.raises(InputError, match="They need the response, lead"):
        logged.score(new.drop(columns="lead"))


def test_hot_spots_are_the_sites_likeliest_to_pass_the_threshold(logged):
    fitted = logged.fitted(scale="original", threshold=2)
    rows = logged.rows()
    np.testing.assert_allclose(fitted[["x", "y", "observed"]], soil()[["x", "y", "lead"]])
    np.testing.assert_allclose(np.log(fitted["median"]), rows.predictor_mean, atol=0.06)
    np.testing.assert_allclose(
        fitted.p_exceed, stats.norm.sf(np.log(2), rows.predictor_mean, rows.predictor_sd), atol=0.08
    )
    hot = logged.hot_spots(2, scale="original", most=5)
    assert list(hot.p_exceed) == sorted(fitted.p_exceed, reverse=True)[:5]
    with pytest.warns(UserWarning, match="The threshold, 300, is above every fitted value: lead runs from"):
        logged.hot_spots(300, scale="original")


def test_relative_risk_is_the_rate_over_the_overall_rate():
    posterior = posterior_of(sample("nc_sids", warmup=100), "grf", 100)
    data = posterior.problem.dataset
    assert list(offered_units(posterior.problem)) == ["relative", "per_1000", "per_100000", "model"]
    rates = Fit(posterior).fitted(scale="per_1000")
    risks = Fit(posterior).fitted(scale="relative")
    np.testing.assert_allclose(rates.observed, 1000 * data.response / data.size)
    np.testing.assert_allclose(risks.q975, rates.q975 / (1000 * data.response.sum() / data.size.sum()))
    assert np.average(risks["median"], weights=data.size) == pytest.approx(1, abs=0.04)


def by_age():
    """The old are ten times as likely to be a case, and live in the east. No place has a risk of its own."""
    places = survey(30)[["x", "y"]]
    old = places.assign(age="old", people=1000 * (1 + places.x.round()))
    young = places.assign(age="young", people=5000)
    frame = pd.concat([old, young], ignore_index=True)
    return frame.assign(cases=frame.people * frame.age.map({"old": 10, "young": 1}) // 1000)


def test_strata_take_out_what_age_explains():
    analysis = survey_analysis(by_age(), formula="cases ~ 1", exposure="people", strata="age", warmup=100)
    fit = Fit(posterior_of(analysis, "grf", 100))
    risks = fit.fitted(scale="relative")
    np.testing.assert_allclose(risks.observed, 1)
    np.testing.assert_allclose(risks["median"], 1, atol=0.03)
    overall = by_age().cases.sum() / by_age().people.sum()
    np.testing.assert_allclose(fit.fitted(scale="per_1000").observed, 1000 * overall)
    new = pd.DataFrame({"x": 5, "y": 4, "people": 1e6, "age": ["OLD", "young", "infant"]})
    with pytest.warns(UserWarning) as caught:
        medians = fit.predict(new)["median"]
    assert medians.tolist() == pytest.approx([10_000, 1000, np.nan], rel=0.04, nan_ok=True)
    assert any("has no rate, in row 3" in str(each.message) for each in caught)


def test_a_places_rate_weighs_its_rows_by_their_populations():
    analysis = survey_analysis(by_age(), formula="cases ~ age", exposure="people", warmup=100)
    rates = Fit(posterior_of(analysis, "grf", 100)).fitted(scale="per_1000")
    np.testing.assert_allclose(rates["median"], rates.observed, rtol=0.04)
    usual = units_of(prepare(analysis), "per_1000").usual_threshold()
    assert usual == pytest.approx(rates.observed.quantile(0.9), abs=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exposure": None, "family": "poisson"}, "need each row's population"),
        ({"strata": ["agee"]}, "no column 'agee', for the strata"),
        ({"strata": ["age", "x"]}, "predict themselves"),
        ({"strata": [3]}, "must be a list of columns"),
        ({"formula": "cases ~ offset(log(y))"}, "Keep one"),
    ],
)
def test_bad_strata_are_refused(changes, message):
    arguments = {"formula": "cases ~ 1", "exposure": "people", "strata": ["age"]} | changes
    with pytest.raises(InputError, match=message):
        prepare(survey_analysis(by_age(), **arguments))


def test_strata_pass_through_an_analysis_file(tmp_path):
    analysis = Analysis(data="a.csv", formula="y ~ 1", exposure="n", strata="age, sex")
    (tmp_path / "a.toml").write_text(analysis.to_toml())
    assert Analysis.from_toml(tmp_path / "a.toml").strata == ("age", "sex")
    assert "strata" not in analysis.replace(strata=[]).to_toml()


@needs_shared
def test_pennsylvanias_expected_counts_are_those_of_r():
    """From glm(cases ~ race * gender * age, poisson, offset = log(population)), summed by county."""
    analysis = Analysis(
        data=SHARED / "published/pennLC/pennLC_sf.rda",
        formula="cases ~ smoking",
        id="county",
        exposure="population",
        strata=["race", "gender", "age"],
    )
    problem = prepare(analysis)
    expected = pd.Series(problem.dataset.size @ problem.projection, problem.geography.places.labels)
    assert expected[["adams", "allegheny", "philadelphia"]].tolist() == pytest.approx(
        [69.627305, 1182.428036, 1219.102697]
    )
