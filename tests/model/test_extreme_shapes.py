"""Log densities where their usual forms cancel: at shapes so large that the law is all but Gaussian."""

import numpy as np
import pytest
from scipy import special, stats

from lma_engine.model.families.student_t import log_likelihood
from lma_engine.model.fields.laplace import GammaMixing

NODES = 500


def transport_ratio(shape, new_shape):
    rng, out = np.random.default_rng(1), np.empty(NODES)
    log_u = np.log(rng.gamma(shape, size=NODES))
    return GammaMixing.transport(np.full(NODES, shape), np.full(NODES, new_shape), log_u, rng.random(NODES), out)


@pytest.mark.parametrize("new_shape", [1e8, 1e13, 1e15, 1e18, 1e40])
def test_holding_quantiles_between_nearly_gaussian_laws_favours_neither(new_shape):
    assert transport_ratio(1e6, new_shape) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("shape", "new_shape"), [(0.5, 0.7), (3.0, 12.0), (40.0, 7.5), (2e3, 3e5)])
def test_the_ratio_is_that_of_the_gamma_densities_of_the_normal_scores(shape, new_shape):
    def log_density_of_score(b, value):
        root = 1 - 1 / (9 * b) + value / (3 * np.sqrt(b))
        return stats.gamma.logpdf(b * root**3, b) + np.log(np.sqrt(b) * root**2)

    rng, b = np.random.default_rng(1), shape + 1
    g = rng.gamma(shape, size=NODES) - np.log(1 - rng.random(NODES))
    value = 3 * np.sqrt(b) * (np.cbrt(g / b) - 1 + 1 / (9 * b))
    expected = np.sum(log_density_of_score(new_shape + 1, value) - log_density_of_score(b, value))
    assert transport_ratio(shape, new_shape) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("df", [3.0, 9e4, 2e5, 1e13, 1e18])
def test_student_t_is_right_at_any_degrees_of_freedom(df):
    residuals = np.linspace(-3, 4, 50)
    expected = np.log(special.poch(df / 2, 0.5) / np.sqrt(df) / 2) - (df + 1) / 2 * np.log1p(residuals**2 / 4 / df)
    assert log_likelihood(residuals, 2.0, df) == pytest.approx(expected.sum(), abs=1e-7)
