"""Defaults that must not depend on how a model is written, or on one wild value."""

import numpy as np
import pytest

from lma_engine.model.outliers import gross_outliers
from lma_engine.preparation.problem import prepare
from lma_engine.results.folds import make_folds
from tests.support import draws_of, posterior_of, survey, survey_analysis

FRAME = survey(60)
SHARES = np.random.default_rng(0).dirichlet([3, 3, 3], 60) * 100
PRESSURE = FRAME.assign(value=FRAME.value + 1013, sand=SHARES[:, 0], silt=SHARES[:, 1], clay=SHARES[:, 2])


def law_of_predictor(model, design):
    prior = model.coefficient_prior
    loadings = design @ np.linalg.inv(prior.transform)
    return loadings @ prior.mean, (loadings * prior.sd**2) @ loadings.T


@pytest.mark.parametrize(
    ("without", "with_intercept", "changes"),
    [
        ("value ~ 0 + kind", "value ~ kind", {}),
        ("value ~ depth + kind - 1", "value ~ depth + kind", {}),
        ("value ~ 0 + sand + silt + clay", "value ~ silt + clay", {}),
        ("count ~ 0 + kind", "count ~ kind", {"exposure": "effort"}),
    ],
)
def test_a_design_that_spans_a_constant_has_the_prior_of_one_with_an_intercept(without, with_intercept, changes):
    models = [prepare(survey_analysis(PRESSURE, formula=f, **changes)).models["grf"] for f in (without, with_intercept)]
    for one, other in zip(*(law_of_predictor(model, model.rows.design) for model in models), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-9)


def test_shares_that_were_rounded_still_span_a_constant():
    model = prepare(survey_analysis(PRESSURE.round(0), formula="value ~ 0 + sand + silt + clay")).models["grf"]
    assert law_of_predictor(model, model.rows.design)[0].mean() == pytest.approx(PRESSURE.value.round(0).mean())


def test_a_level_that_a_fold_lacks_is_centred_on_the_other_levels():
    frame = PRESSURE.assign(fold=np.where(PRESSURE.kind == "fen", 1, 2))
    problem = prepare(survey_analysis(frame, formula="value ~ 0 + kind", folds="fold"))
    model = problem.without(make_folds(problem).fold(0), 10).models["grf"]
    np.testing.assert_allclose(law_of_predictor(model, model.held_out.design)[0], 1013, atol=1)


def with_outliers(*values):
    frame = FRAME.copy()
    frame.loc[4 : 3 + len(values), "value"] = values
    return frame


@pytest.mark.parametrize("values", [(100,), (-999.99,), (1e12,), (100, -50, 1000)])
def test_gross_outliers_leave_the_default_priors_of_student_t_errors_as_the_other_rows_make_them(values):
    frame = with_outliers(*values)
    problem = prepare(survey_analysis(frame, family="student_t"))
    others = prepare(survey_analysis(frame.drop(range(4, 4 + len(values))), family="student_t")).models["grf"]
    model = problem.models["grf"]
    assert model.priors["sigma"].text == others.priors["sigma"].text
    assert model.least_sigma == pytest.approx(others.least_sigma)
    assert any("robust sds from the regression in row" in note and "5" in note for note in problem.notes)


@pytest.mark.parametrize("rows", [8, 20, 200])
def test_ordinary_data_have_no_gross_outliers(rows):
    rng = np.random.default_rng(rows)
    designs = [np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))]) for _ in range(30)]
    assert sum(gross_outliers(design, rng.normal(size=rows)).any() for design in designs) <= (3 if rows == 8 else 0)


def test_a_response_that_is_mostly_one_value_has_none():
    response = np.r_[np.zeros(90), np.arange(1.0, 11)]
    assert not gross_outliers(np.ones((100, 1)), response).any()


def test_student_t_errors_take_a_gross_outlier_for_an_error_in_every_chain():
    def fit(frame):
        return posterior_of(survey_analysis(frame, family="student_t", warmup=100), "grf", 100, chains=4)

    wild, blank = fit(with_outliers(1e4)), fit(with_outliers(np.nan))
    assert wild.diagnostics.r_hat.max() < 1.06
    assert wild.predictor[0][4] == pytest.approx(blank.predictor[0][4], abs=0.3)
    assert np.median(draws_of(wild, "sd")) == pytest.approx(np.median(draws_of(blank, "sd")), rel=0.3)
