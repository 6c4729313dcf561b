import pytest

from lma_engine import InputError
from lma_engine.preparation.problem import prepare
from tests.support import sample, survey_analysis

ICAR = {"kappa": "fixed(0)"}


@pytest.mark.parametrize(
    ("analysis", "reason"),
    [
        (survey_analysis(alpha=3), "odd alpha has no sparse operator"),
        (survey_analysis(alpha=1, fields=["nig"]), "NIG"),
        (survey_analysis(nugget=True), "own sigma"),
        (survey_analysis(formula="count ~ 1", family="negative_binomial", nugget=True), "own dispersion"),
        (survey_analysis(fields=["grf"], skew=True), "Only the LMA and the NIG"),
        (survey_analysis(priors=ICAR), "areas only"),
        (survey_analysis(family="gaussian", link="probit"), "cannot take the probit link"),
        (survey_analysis(family="gaussian", exposure="effort"), "exposure needs the family poisson"),
        (survey_analysis(priors={"sigma": "fixed(1e-9)"}), "1/10,000"),
        (survey_analysis(method="gibbs", skew=True), "does not cover skew"),
        (survey_analysis(method="gibbs", family="student_t"), "student_t"),
        (survey_analysis(method="gibbs", formula="found ~ 1", trials="effort", link="probit"), "more than one trial"),
        (sample("columbus", priors=ICAR, skew=True), "not independent"),
        (sample("columbus", priors=ICAR, fields=["nig"]), "not independent"),
        (sample("columbus", priors={"range": "pc(1, 0.05)"}), "no range"),
        (sample("columbus", priors={"preset": "gambia"}), "preset for areas"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_with_the_reason(analysis, reason):
    with pytest.raises(InputError, match=reason):
        prepare(analysis)


def test_settings_with_no_effect_are_noted():
    notes = prepare(sample("nc_sids", alpha=2, priors={"sigma": "halfnormal(1)"})).notes
    assert notes == ["model.alpha has no effect on areas.", "The prior on sigma has no effect on this model."]
