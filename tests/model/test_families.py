import numpy as np
import pytest
from scipy import special, stats

from lma_engine.model.families import family_named
from lma_engine.model.families.student_t import log_likelihood

RESPONSE, SIZE = np.array([0.0, 1, 3, 7]), np.array([2.0, 1, 5, 9])
LAWS = {
    ("poisson", None): lambda eta, shape: stats.poisson(SIZE * np.exp(eta)),
    ("negative_binomial", None): lambda eta, shape: stats.nbinom(shape, shape / (shape + SIZE * np.exp(eta))),
    ("binomial", "logit"): lambda eta, shape: stats.binom(SIZE, special.expit(eta)),
    ("binomial", "probit"): lambda eta, shape: stats.binom(SIZE, special.ndtr(eta)),
}


def evaluate(family, eta, shape):
    by_row, gradient = np.zeros((2, 4))
    parameters = np.array([shape])
    total = family.log_likelihood(RESPONSE, SIZE, eta, parameters, by_row, gradient)
    return total + family.log_normaliser(RESPONSE, parameters), by_row, gradient


@pytest.mark.parametrize("key", LAWS, ids=str)
def test_likelihood_and_gradient_match_scipy(key):
    family, rng, gaps = family_named(*key), np.random.default_rng(0), []
    for shape in (0.4, 3.0, 50.0, 2e6):
        eta = rng.normal(0, 1.5, 4)
        total, _, gradient = evaluate(family, eta, shape)
        gaps.append(total - LAWS[key](eta, shape).logpmf(RESPONSE).sum())
        slope = (evaluate(family, eta + 1e-6, shape)[1] - evaluate(family, eta - 1e-6, shape)[1]) / 2e-6
        np.testing.assert_allclose(gradient, slope, atol=1e-6)
    assert np.ptp(gaps) < 1e-7


@pytest.mark.parametrize("key", LAWS, ids=str)
def test_draws_have_the_laws_mean_and_variance(key):
    eta, rng = np.array([-0.5, 0.2, 0.4, 0.1]), np.random.default_rng(0)
    family, values = family_named(*key), {"sigma": 0.0, "dispersion": 2.5}
    draws = family.draw(rng, np.tile(eta, 40_000), np.tile(SIZE, 40_000), values).reshape(-1, 4)
    mean = family.mean(eta, SIZE)
    np.testing.assert_allclose([mean, family.variance(mean, SIZE, values)], LAWS[key](eta, 2.5).stats())
    np.testing.assert_allclose([draws.mean(axis=0), draws.var(axis=0)], LAWS[key](eta, 2.5).stats(), rtol=0.05)


def test_probit_is_right_far_into_the_tail():
    eta = np.array([80.0, -34.9, -35.1, -500])
    expected = RESPONSE * special.log_ndtr(eta) + (SIZE - RESPONSE) * special.log_ndtr(-eta)
    np.testing.assert_allclose(evaluate(family_named("binomial", "probit"), eta, 0.0)[1], expected, rtol=1e-12)


def test_student_t_matches_scipy():
    residuals = np.array([-3.0, 0.2, 9.0])
    expected = stats.t(3.5, scale=0.7).logpdf(residuals).sum() + 1.5 * np.log(np.pi)
    assert log_likelihood(residuals, 0.7, 3.5) == pytest.approx(expected)
