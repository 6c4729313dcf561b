import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lma_engine import Analysis, InputError
from lma_engine.model.hyperparameters import Hyperparameters, free_parameters, place
from lma_engine.model.laws import ARGUMENTS, parse_law
from lma_engine.model.presets import PRESETS
from lma_engine.model.priors import KEYS, explicit_priors, with_defaults_written
from lma_engine.preparation.problem import prepare
from tests.proof.forward import distribution
from tests.small_models import Kind, priors_for, small_model
from tests.support import SHARED, needs_shared, sample, survey, survey_analysis

LAWS = [
    "normal(1, 2)",
    "halfnormal(2)",
    "lognormal(0.3, 0.8)",
    "exponential(2)",
    "gamma(3, 2)",
    "invgamma(3, 2)",
    "pc(2, 0.1)",
]


@pytest.mark.parametrize("text", LAWS)
@pytest.mark.parametrize("key", ["kappa", "kappa2", "range", "sd", "lambda2", "spikiness", "skew"])
def test_each_law_on_each_key_has_scipys_density_and_quantiles(key, text):
    fixed = {"range": "fixed(2)", "sd": "fixed(1)", "tau": "fixed(1)", "sigma": "fixed(1)", "skew": "fixed(0.5)"}
    replaced = {"kappa": "range", "kappa2": "range", "lambda2": "sd", "spikiness": "tau"}.get(key, key)
    model, _ = small_model(
        Kind("gaussian", "lma+skew", "alpha2"), {k: v for k, v in fixed.items() if k != replaced} | {key: text}
    )
    (prior,), law = [model.priors[name] for name in free_parameters(model)], distribution(key, text)
    power, table, values = 2 if key.endswith("2") else 1, Hyperparameters(model), np.zeros(model.value_count)
    np.testing.assert_allclose(prior.quantile([0.1, 0.5, 0.9]) ** power, law.ppf([0.1, 0.5, 0.9]))
    gaps = []
    for x in (0.3, 1.1, 4.0):
        theta = math.log(x) / power if prior.positive else x
        gaps.append(place(table, np.array([theta]), values) - law.logpdf(x) - math.log(x) * prior.positive)
        assert values[model.positions[prior.quantity]] ** power == pytest.approx(x)
    assert np.ptp(gaps) < 1e-10


@pytest.mark.parametrize("space", ["alpha2", "alpha4", "order0", "order3"])
def test_readable_parameters_follow_their_definitions(space):
    kind = Kind("gaussian", "lma+skew", space)
    model, twin = small_model(kind, priors_for(kind, "paper"))
    given_values = {"kappa": 1.4, "lambda": 0.7, "tau": 2.5, "sigma": 0.5, "skew": -0.6}
    values = np.zeros(model.value_count)
    place(
        Hyperparameters(model),
        np.array([v if n == "skew" else math.log(v) for n, v in given_values.items() if n in model.priors]),
        values,
    )
    xi = 0.7 * math.sqrt((2.5 if "tau" in model.priors else 2) * 1.36)
    assert values[model.positions["sd"]] == pytest.approx(xi * twin.sd_per_xi(1.4))
    if "tau" in model.priors:
        assert values[model.positions["range"]] == pytest.approx(math.sqrt(8 * (twin.alpha - 1)) / 1.4)
        assert values[model.positions["spikiness"]] == pytest.approx(1.4**2 / 2.5)


def test_the_defaults_are_those_that_are_documented():
    frame = survey()
    model = prepare(survey_analysis(frame)).models["lma"]
    residuals = frame.value - np.polyval(np.polyfit(frame.depth, frame.value, 1), frame.depth)
    s, diagonal = math.sqrt(residuals @ residuals / 38), math.hypot(np.ptp(frame.x), np.ptp(frame.y))
    assert model.priors["kappa"].quantile(0.05) == pytest.approx(diagonal / 20)
    assert [model.priors[name].quantile(0.95) for name in ("lambda", "sigma", "tau")] == pytest.approx(
        [2.5 * s, 2.5 * s, 10]
    )
    beta = model.coefficient_prior
    np.testing.assert_allclose(beta.transform, [[1, frame.depth.mean()], [0, 1]])
    np.testing.assert_allclose(
        [beta.mean, beta.sd], [[frame.value.mean(), 0], 2.5 * frame.value.std() / np.array([1, frame.depth.std()])]
    )

    counts = prepare(survey_analysis(frame, formula="count ~ depth", exposure="effort")).models["grf"]
    assert counts.coefficient_prior.mean[0] == pytest.approx(math.log(frame["count"].sum() / frame.effort.sum()))
    assert counts.priors["xi"].quantile(0.95) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"range": "pc(1, 0.05)", "kappa2": "halfnormal(1)"}, "range and kappa2 both set kappa"),
        ({"sd": "pc(1, 0.05)", "lambda": "halfnormal(1)"}, "both set lambda"),
        ({"rnage": "pc(1, 0.05)"}, "Did you mean 'range'"),
        ({"sd": "halfnorm(1)"}, "Did you mean 'halfnormal'"),
        ({"sd": "gamma(1)"}, r"gamma\(shape, rate\)"),
        ({"sd": "halfnormal(-1)"}, "positive sd"),
        ({"sd": "pc(1, 5)"}, "p below 1"),
        ({"sd": "normal(nan, 1)"}, "size between"),
        ({"sd": 3}, "must be text"),
        ({"spikiness": "fixed(0)"}, "is the GRF"),
        ({"beta": "gamma(1, 1)"}, "must be normal"),
        ({"preset": "colombus"}, "Did you mean 'columbus'"),
    ],
)
def test_a_wrong_prior_is_explained(priors, message):
    with pytest.raises(InputError, match=message):
        explicit_priors(priors)


@given(
    st.sampled_from(["gamma", "normal", "pc", "fixed", "x", ""]),
    st.lists(st.floats() | st.text(max_size=4), max_size=3),
)
def test_any_text_gives_a_law_or_a_clear_error(name, arguments):
    try:
        law = parse_law(f"{name}({', '.join(map(str, arguments))})", "sd")
    except InputError as error:
        assert "The prior sd" in str(error)
    else:
        assert np.isfinite(law.arguments).all()


def test_defaults_are_written_only_where_no_prior_stands():
    models = prepare(survey_analysis()).models
    written = with_defaults_written({"xi": "halfnormal(1)"}, {**models["grf"].parameters, **models["lma"].parameters})
    assert written == {
        "xi": "halfnormal(1)",
        "beta": "default",
        "range": "default",
        "lambda": "default",
        "spikiness": "default",
        "sigma": "default",
    }


def test_a_prior_beside_a_preset_takes_its_place():
    priors = prepare(sample("columbus", priors={"preset": "columbus", "sd": "pc(9, 0.1)"})).analysis.priors
    assert set(priors) == {"beta", "kappa2", "sigma2", "sd"}


@needs_shared
@pytest.mark.parametrize("study", ["columbus", "slovenia", "gambia", "lagos"])
def test_each_preset_is_the_reference_case_of_its_study(study):
    assert PRESETS[study] == Analysis.from_toml(SHARED / "cases" / f"{study}.toml").priors


_NUMBERS = (
    st.floats().map(repr) | st.floats(1e-3, 0.999).map(repr) | st.sampled_from(["0", "1", "1e30", "1e-30", "x", ""])
)
_LAWS = st.builds(
    lambda name, numbers: f"{name}({', '.join(numbers)})",
    st.sampled_from([*ARGUMENTS, "Half-Normal", "cauchy"]),
    st.lists(_NUMBERS, min_size=1, max_size=2),
)


@settings(max_examples=500)
@given(st.sampled_from(list(KEYS)), _LAWS | st.text(max_size=12))
def test_any_prior_is_a_proper_law_or_is_refused_by_name(key, text):
    try:
        priors = explicit_priors({key: text})
    except InputError as error:
        assert key in str(error)
    else:
        for prior in priors.values():
            with np.errstate(all="ignore"):
                low, high = prior.quantile([0.1, 0.9])
            assert low <= high
            assert prior.fixed or np.isfinite(prior.law.log_density()).all()
