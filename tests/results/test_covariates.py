import numpy as np
import pytest

from lma_engine import Fit, InputError
from tests.support import draws_of, posterior_of, survey, survey_analysis

FIGURES = ["median", "q025", "q975"]


def fitted(formula, frame=None, **changes):
    return posterior_of(survey_analysis(frame, formula=formula, warmup=30, **changes), "none", 60, chains=1)


def quantiles(draws):
    return pytest.approx(np.quantile(draws, [0.5, 0.025, 0.975]))


def test_rate_ratios_are_of_one_more_and_of_each_level_against_the_named_reference():
    posterior = fitted("count ~ depth + relevel(kind, 'fen')", exposure="effort")
    table = Fit(posterior).ratios()
    assert table[["covariate", "level", "reference"]].to_numpy().tolist() == [
        ["depth", "+1", ""],
        ["kind", "bog", "fen"],
        ["kind", "marsh", "fen"],
    ]
    for line, name in enumerate(posterior.coefficients[1:]):
        assert table.loc[line, FIGURES].tolist() == quantiles(np.exp(draws_of(posterior, name)))
        assert table.p_above[line] == np.mean(draws_of(posterior, name) > 0)


def test_ratios_do_not_depend_on_how_the_formula_codes_a_covariate():
    posterior = fitted("found ~ 0 + kind + scale(depth)", trials="effort")
    table = Fit(posterior).ratios().set_index("level")
    odds = np.exp(draws_of(posterior, "kind[fen]") - draws_of(posterior, "kind[bog]"))
    assert table.loc["fen", FIGURES].tolist() == quantiles(odds)
    per_metre = np.exp(draws_of(posterior, "scale(depth)") / survey().depth.std())
    assert table.loc["+1", FIGURES].tolist() == quantiles(per_metre)


def test_an_interaction_has_a_ratio_in_each_category():
    posterior = fitted("count ~ depth * kind", exposure="effort")
    table = Fit(posterior).ratios().set_index(["level", "given"])
    slope = draws_of(posterior, "depth") + draws_of(posterior, "depth:kind[T.fen]")
    assert table.loc[("+1", "kind = fen"), FIGURES].tolist() == quantiles(np.exp(slope))


def test_a_curved_effect_has_its_quartiles_and_its_curve():
    frame = survey().assign(lead=lambda rows: 10**rows.value)
    posterior = fitted("log10(lead) ~ log(effort) + I(depth > 8)", frame)
    slope = draws_of(posterior, "log(effort)")
    curved, step = Fit(posterior).ratios().itertuples()
    low, high = np.quantile(frame.effort, [0.25, 0.75], method="nearest")
    assert (curved.level, curved.reference) == (str(high), str(low))
    assert [curved.median, curved.q025, curved.q975] == quantiles(10 ** (slope * np.log(high / low)))
    assert float(step.reference) < 8 < float(step.level)
    curve = Fit(posterior).effects(covariates=True).query("term == 'effort'")
    median = np.quantile(frame.effort, 0.5, method="nearest")
    np.testing.assert_allclose(curve["mean"], slope.mean() * np.log(curve.value / median))
    assert Fit(posterior).effects().empty


def test_covariates_that_cannot_be_told_apart_have_no_ratio():
    frame = survey().assign(feet=lambda rows: rows.depth * 3.28)
    assert Fit(fitted("count ~ depth + feet + x", frame, family="poisson")).ratios().covariate.tolist() == ["x"]


def test_effects_that_add_have_no_ratios():
    fit = Fit(fitted("value ~ 1"))
    assert fit.effects(covariates=True).empty
    with pytest.raises(InputError, match="Ratios need a log or a logit link"):
        fit.ratios()
