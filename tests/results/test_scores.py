import dataclasses
import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import integrate, special, stats

import lma_engine as lma
from lma_engine.model.families import family_named
from lma_engine.preparation.problem import prepare
from lma_engine.results.comparison import Comparison
from lma_engine.results.folds import make_folds
from lma_engine.results.scores import FoldScores
from lma_engine.runs.folds_job import FoldsJob
from lma_engine.runs.job import Job
from lma_engine.sampling.held_out import PredictiveDraws
from tests import dense
from tests.support import SAMPLES, SHARED, needs_shared, sample, survey, survey_analysis

LAWS = {
    ("poisson", None): lambda size, eta: stats.poisson(size * np.exp(eta)),
    ("negative_binomial", None): lambda size, eta: stats.nbinom(2.5, 2.5 / (2.5 + size * np.exp(eta))),
    ("binomial", "logit"): lambda size, eta: stats.binom(size, special.expit(eta)),
    ("binomial", "probit"): lambda size, eta: stats.binom(size, special.ndtr(np.maximum(eta, -30))),
}


def compared(analysis, pool):
    problem = prepare(analysis)
    job = FoldsJob(Job(problem, pool), make_folds(problem), pool)
    assert job.wait(600)
    assert job.error is None
    return job.comparison


def on_a_grid(density, mean, variance):
    eta = np.linspace(max(mean - 12 * variance**0.5, -150), min(mean + 12 * variance**0.5, 30), 400_001)
    return np.log(integrate.trapezoid(density(eta) * stats.norm(mean, variance**0.5).pdf(eta), eta))


@pytest.mark.parametrize("key", LAWS, ids=str)
@pytest.mark.parametrize(
    ("response", "size", "mean", "variance"),
    [
        (3, 8, 0.2, 0.3),
        (0, 5, 1.0, 100.0),
        (4000, 9000, 0.5, 0.2),
        (0, 400, 1.0, 0.25),
        (30, 30, -3.0, 0.5),
        (2, 4, 0.0, 1e-8),
    ],
)
def test_the_nugget_is_integrated_out_for_narrow_and_wide_likelihoods(key, response, size, mean, variance):
    arguments = (np.array([float(value)]) for value in (response, size, mean, variance / 2))
    values = {"sigma": np.array([(variance / 2) ** 0.5]), "dispersion": np.array([2.5])}
    expected = on_a_grid(lambda eta: LAWS[key](size, eta).pmf(response), mean, variance)
    assert family_named(*key).log_predictive(*arguments, values)[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("df", [0.8, 3, 30, 500])
@pytest.mark.parametrize("response", [0.1, 4.0])
def test_student_t_errors_are_convolved_with_the_predictor(df, response):
    arguments = (np.array([float(value)]) for value in (response, 1, 0, 0.3))
    values = {"sigma": np.array([0.2]), "df": np.array([float(df)])}
    expected = on_a_grid(lambda eta: stats.t(df, eta, 0.2).pdf(response), 0, 0.3)
    assert family_named("student_t").log_predictive(*arguments, values)[0] == pytest.approx(expected, abs=0.01)


FIXED = {"beta": "normal(1, 30)", "kappa": "fixed(0.8)", "xi": "fixed(1.5)", "sigma": "fixed(0.6)"}


@pytest.mark.parametrize(
    "analysis",
    [
        survey_analysis(formula="value ~ depth + kind"),
        survey_analysis(fields=["none"]),
        survey_analysis(method="gibbs"),
        sample("columbus", formula="I(CRIME / 20) ~ INC", order=0, priors={"kappa": "fixed(0)"}),
    ],
    ids=["mesh", "no field", "gibbs", "icar"],
)
def test_with_hyperparameters_fixed_gaussian_scores_are_the_dense_closed_form(analysis, pool):
    field = "none" if analysis.fields == ("none",) else "grf"
    comparison = compared(
        analysis.replace(fields=[field], priors=FIXED | analysis.priors, folds=4, warmup=5, draws=20), pool
    )
    problem, data = comparison.problem, comparison.problem.dataset
    space, projection = problem.geography.space, problem.projection.toarray()
    twin = dense.MeshField(space, 2) if analysis.order is None else dense.IntrinsicField(space, 0)
    covariance = 30**2 * data.design @ data.design.T + 0.6**2 * np.eye(len(data.response))
    covariance += (field == "grf") * projection @ dense.covariance(twin, 0.8, 1.5**2 * twin.weights) @ projection.T
    prior_mean, bcvs, (mean, sd) = data.design.sum(axis=1), 0.0, np.zeros((2, len(covariance)))
    for fold in range(4):
        held = comparison.folds.fold_of == fold
        gain = np.linalg.solve(covariance[~held][:, ~held], covariance[~held][:, held]).T
        mean[held] = prior_mean[held] + gain @ (data.response - prior_mean)[~held]
        joint = covariance[held][:, held] - gain @ covariance[~held][:, held]
        sd[held] = np.sqrt(joint.diagonal())
        bcvs -= stats.multivariate_normal(mean[held], joint).logpdf(data.response[held])
    z, totals, rows = (data.response - mean) / sd, comparison.totals(field), comparison.rows[field]
    assert totals["bcvs"] == pytest.approx(bcvs, abs=1e-5)
    np.testing.assert_allclose(rows.log_score, -stats.norm(mean, sd).logpdf(data.response), atol=1e-6)
    np.testing.assert_allclose(
        rows.crps, sd * (z * (2 * special.ndtr(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5), atol=1e-3
    )
    np.testing.assert_allclose(rows.pit, special.ndtr(z), atol=1e-3)
    assert (totals["rmse"], totals["mae"]) == pytest.approx(
        (np.mean((z * sd) ** 2) ** 0.5, np.abs(z * sd).mean()), abs=1e-3
    )
    assert totals["coverage"] == np.mean(np.abs(z) < 1.96)


@needs_shared
@pytest.mark.parametrize("case", ["columbus_defaults", pytest.param("scotland", marks=pytest.mark.slow)])
def test_scores_agree_with_the_reference_within_monte_carlo_error(case, pool, record_property):
    expected = json.loads((SHARED / "cases/cv.expected.json").read_text())["cases"][case]
    analysis = lma.Analysis.from_toml(SHARED / "cases" / f"{case}.toml")
    frame = gpd.read_file(analysis.data)
    comparison = compared(analysis.replace(data=frame.assign(fold=frame.index % 10), folds="fold", draws=2000), pool)
    for field in ("grf", "lma"):
        ours = comparison.totals(field)
        for score in ("bcvs", "log_score"):
            error = np.hypot(ours[f"{score}_error"], expected[field][f"{score}_error"])
            record_property(
                "figure",
                f"{case}, {field}, {score}: {ours[score]:.2f} against {expected[field][score]}, error {error:.2f}",
            )
            assert abs(ours[score] - expected[field][score]) < 4 * error < 1.6
    assert comparison.differences[0].scores["log_score"][1] == pytest.approx(
        expected["lma_minus_grf"]["standard_error"], rel=0.15
    )
    assert comparison.verdict.startswith("There is no clear difference")


def test_a_held_out_islands_wide_prediction_is_named(pool):
    counties = gpd.read_file(SAMPLES / "nc_sids/nc_sids.geojson")
    counties.loc[[4], "geometry"] = counties.loc[[4], "geometry"].translate(0, 3)
    comparison = compared(
        sample("nc_sids", data=counties, fields=["grf"], folds=2, priors={"kappa": "fixed(0.3)", "xi": "fixed(0.5)"}),
        pool,
    )
    assert any("CRPS is inflated" in caution and "row 5." in caution for caution in comparison.cautions)


def without_first_fold(analysis, pool, tuned):
    problem = prepare(analysis)
    fit = Job(problem, pool) if tuned else None
    assert fit is None or fit.wait(300)
    job = Job(problem.without(make_folds(problem).fold(0), 100), pool, tuned_by=fit)
    assert job.wait(300)
    posterior = job.posterior("lma")
    return PredictiveDraws.unpack(posterior.model, posterior.kept[1])


@pytest.mark.parametrize(
    "options", [{}, {"formula": "count ~ depth", "exposure": "effort", "nugget": True}], ids=["gaussian", "poisson"]
)
def test_held_out_responses_do_not_change_their_folds_predictive_law(options, pool):
    frame = survey().assign(part=[0, 1, 1, 1, 1] * 8)
    wild = frame.assign(**{name: frame[name] + 60 * (frame.part == 0) for name in ("value", "count")})
    analyses = [survey_analysis(each, folds="part", fields=["lma"], draws=1000, **options) for each in (frame, wild)]
    # With no tuning inherited, nothing at all depends on them.
    first, second = (without_first_fold(each.replace(draws=30), pool, tuned=False) for each in analyses)
    np.testing.assert_array_equal([first.mean, first.variance], [second.mean, second.variance])
    # Inherited tuning changes the draws, and not their law.
    first, second = (without_first_fold(each, pool, tuned=True) for each in analyses)
    laws = [{"mean": law.mean, "variance": law.variance, "sigma": law.values["sigma"]} for law in (first, second)]
    for part in laws[0]:
        cut = np.median(laws[0][part], axis=(0, 1))
        below = [np.moveaxis(law[part] <= cut, -1, 0).astype(float) for law in laws]
        error = np.hypot(*(array_stats.mcse(each) for each in below))
        assert (np.abs(below[0].mean(axis=(1, 2)) - below[1].mean(axis=(1, 2))) <= 4.5 * error).all(), part


@pytest.mark.parametrize(
    ("key", "options"),
    [
        (("poisson", None), {"formula": "count ~ 1", "exposure": "effort"}),
        (("poisson", None), {"formula": "count ~ 1", "exposure": "effort", "nugget": True}),
        (("negative_binomial", None), {"formula": "count ~ 1", "exposure": "effort", "family": "negative_binomial"}),
        (("binomial", "logit"), {"formula": "found ~ 1", "trials": "effort", "nugget": True}),
        (("binomial", "probit"), {"formula": "found ~ 1", "trials": "effort", "link": "probit"}),
    ],
    ids=str,
)
def test_exposure_trials_and_the_nugget_count_in_held_out_rows(key, options, pool):
    """With the intercept pinned and no field, each row's predictive law is known."""
    priors = {"beta": "normal(0.3, 1e-6)", "sigma": "fixed(0.8)", "dispersion": "fixed(2.5)"}
    comparison = compared(
        survey_analysis(fields=["none"], priors=priors, folds=2, warmup=20, draws=50, **options), pool
    )
    data, rows = comparison.problem.dataset, comparison.rows["none"]
    eta = 0.3 + 0.8 * options.get("nugget", 0) * special.ndtri((np.arange(4000) + 0.5) / 4000)[:, None]
    law = LAWS[key](data.size, eta)
    np.testing.assert_allclose(rows.log_score, -np.log(law.pmf(data.response).mean(axis=0)), atol=0.02)
    assert comparison.totals("none")["bcvs"] == pytest.approx(rows.log_score.sum(), abs=1e-3)
    for value, level in ((rows["median"], 0.5), (rows.q975, 0.975)):
        assert (law.cdf(value).mean(axis=0) > level - 0.03).all()
        assert (law.cdf(value - 1).mean(axis=0) < level + 0.03).all()
    assert (
        (law.cdf(data.response - 1).mean(axis=0) - 0.03 < rows.pit)
        & (rows.pit < law.cdf(data.response).mean(axis=0) + 0.03)
    ).all()


@pytest.mark.parametrize("options", [{"skew": True}, {"order": 2}], ids=["skewed", "order 2"])
def test_integrating_one_coordinate_out_keeps_the_predictors_law(options, pool):
    law = without_first_fold(sample("nc_sids", fields=["lma"], draws=1000, **options), pool, tuned=False)
    free = law.variance.min(axis=(0, 1)) > 0
    scores = ((law.drawn - law.mean)[..., free] / np.sqrt(law.variance[..., free])).ravel()
    assert free.all()
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.05)


def test_a_level_that_only_one_fold_has_is_predicted_from_its_prior(pool):
    comparison = compared(
        survey_analysis(formula="value ~ kind", by="kind", fields=["nig"], family="student_t", draws=50), pool
    )
    assert np.isfinite(comparison.rows["nig"].log_score).all()


def made_up(gaps, analysis=None, converged=True):
    problem = prepare(analysis or survey_analysis())
    folds, scored = make_folds(problem), {}
    for fold in range(len(folds)):
        held = np.flatnonzero(folds.fold_of == fold)
        rows = pd.DataFrame(dict.fromkeys(["log_score", "crps", "median", "q025", "q975", "pit"], 0.5), held)
        scores = FoldScores(rows, 0.0, 1.0, 0.0, 500.0, True, 1.0)
        changed = {"rows": rows.assign(log_score=0.5 + gaps[held]), "converged": converged or fold != 2}
        scored[fold] = {"grf": scores, "lma": dataclasses.replace(scores, **changed)}
    return Comparison(problem, folds, scored)


@pytest.mark.parametrize(
    ("errors", "opening"),
    [
        (-2.1, "The LMA predicts better"),
        (-1.9, "There is no clear"),
        (1.9, "There is no clear"),
        (2.1, "The GRF predicts better"),
    ],
)
def test_the_verdict_turns_at_two_standard_errors(errors, opening):
    noise = stats.zscore(np.random.default_rng(0).normal(size=40), ddof=1)
    comparison = made_up(noise + errors / 40**0.5)
    assert comparison.differences[0].scores["log_score"] == pytest.approx((errors * 40**0.5, 40**0.5))
    assert comparison.verdict.startswith(opening)


def test_the_standard_error_is_over_groups_where_folds_are():
    gaps = np.random.default_rng(0).normal(size=15)
    comparison = made_up(np.tile(gaps, 3), survey_analysis(pd.concat([survey(15)] * 3)))
    assert comparison.differences[0].scores["log_score"][1] == pytest.approx(3 * gaps.std(ddof=1) * 15**0.5)


def test_the_verdict_names_rows_that_carry_it_and_folds_that_have_not_converged():
    verdict = made_up(np.where(np.arange(40) == 6, -30.0, 0.1), converged=False).verdict
    for phrase in ("wins on 2% of the rows", "comes from row 7", "LMA has not converged in fold 3"):
        assert phrase in verdict
