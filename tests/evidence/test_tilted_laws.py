"""The tilted laws of noises and of rows, against adaptive quadrature and scipy's densities."""

import numpy as np
import pytest
from scipy import integrate, stats

from lma_engine.approximation.propagation import Propagation
from lma_engine.approximation.sites import Cavities
from lma_engine.approximation.tilted_noise import TiltedNoise, draw_mixing, fill_moments
from lma_engine.approximation.tilted_rows import tilted_rows
from lma_engine.compiled.randomness import Randomness
from lma_engine.model.fields.parameters import SCALE, SKEW, TAU
from lma_engine.model.hyperparameters import starting_region
from lma_engine.model.model import FAMILY, SIGMA
from tests.small_models import FAMILIES, ROWS, Kind, priors_for, small_model

SCALE_OF_NOISE = 0.7
# The mixing mean, and the cavity's mean and sd in units of the scale: vague, a sure spike, a doubtful one, a sure zero.
CASES = [
    (1e-5, 0.3, 50.0),
    (1e-3, 6.0, 0.1),
    (0.02, 1.2, 0.35),
    (0.05, 0.0, 0.003),
    (1.0, -17.0, 1.0),
    (1.0, 0.001, 0.0005),
    (30.0, 40.0, 2.0),
    (2e4, -300.0, 50.0),
]


def noise_at(field, mixing_mean, mean, sd):
    kind = Kind("gaussian", field, "alpha2")
    model = small_model(kind, priors_for(kind, "paper"))[0]
    noise = TiltedNoise(model)
    values = np.zeros(model.value_count)
    values[[SCALE, TAU, SKEW]] = SCALE_OF_NOISE, mixing_mean / noise.weights[0], -1.5 * ("skew" in field)
    noise.place(values)
    noise.cavity_mean[:] = SCALE_OF_NOISE * mean
    noise.cavity_variance[:] = (SCALE_OF_NOISE * sd) ** 2
    return noise


def exact_law(noise, field):
    """Return a fine grid of log U, the tilted mass at each point, and t's mean and variance given it.

    The first point holds all the mass below it.
    """
    a = noise.mixing_means[0]
    law = stats.gamma(a) if field.startswith("lma") else stats.invgauss(1 / a, scale=a**2)
    log_u = np.log(a) + np.linspace(-0.3, 0.3, 20_001) if a > 1000 else np.linspace(-45, 6.5, 60_001)
    u = np.exp(log_u)
    masses = law.pdf(u) * u * (log_u[1] - log_u[0])
    masses[0] = masses[0] / 2 + (law.cdf(u[0]) if field.startswith("lma") else 0)
    mean = SCALE_OF_NOISE * noise.skew * (u - a)
    variance = SCALE_OF_NOISE**2 * (u + 1e-6 * a)
    m, v = noise.cavity_mean[0], noise.cavity_variance[0]
    masses *= stats.norm.pdf(m, mean, np.sqrt(v + variance)) * np.sqrt(2 * np.pi * v)
    return log_u, masses, (mean * v + m * variance) / (v + variance), v * variance / (v + variance)


@pytest.mark.parametrize("field", ["lma", "lma+skew", "nig", "nig+skew"])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_noise_has_the_tilted_mass_mean_and_variance(field, case):
    noise = noise_at(field, *case)
    fill_moments(noise, 1)
    _, masses, means, variances = exact_law(noise, field)
    mean = masses @ means / masses.sum()
    variance = masses @ (variances + (means - mean) ** 2) / masses.sum()
    assert noise.log_mass[0] == pytest.approx(np.log(masses.sum()), abs=2e-4)
    assert noise.mean[0] == pytest.approx(mean, abs=2e-4 * variance**0.5)
    assert noise.variance[0] == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize("field", ["lma", "lma+skew", "nig"])
@pytest.mark.parametrize("case", CASES[1:], ids=str)
def test_draws_of_a_mixing_variable_follow_its_tilted_law(field, case):
    noise = noise_at(field, *case)
    draws = np.empty((20_000, len(noise.mean)))
    draw_mixing(noise, Randomness(rng=np.random.default_rng(0)), draws)
    log_u, masses, _, _ = exact_law(noise, field)
    found = np.searchsorted(np.sort(draws[:, 0]), log_u) / len(draws)
    assert np.abs(found - np.cumsum(masses) / masses.sum()).max() < 1.95 / len(draws) ** 0.5


def likelihood(family, y, size, eta):
    if family == "gaussian":
        return stats.norm.pdf(y, eta, 0.5)
    if family == "student_t":
        return stats.t.pdf(y, 3.0, eta, 0.5)
    if family == "negative_binomial":
        return stats.nbinom.pmf(y, 3.0, 3.0 / (3.0 + size * np.exp(eta)))
    if family.startswith("poisson"):
        return stats.poisson.pmf(y, size * np.exp(eta))
    return stats.binom.pmf(y, size, stats.norm.cdf(eta) if family.startswith("probit") else stats.logistic.cdf(eta))


@pytest.mark.parametrize("family", FAMILIES)
def test_rows_have_the_tilted_mass_and_mean_even_far_from_their_cavities(family):
    kind = Kind(family, "grf", "order1")
    model = small_model(kind, priors_for(kind, "paper"))[0]
    values = np.zeros(model.value_count)
    values[SIGMA] = 0.5 * ("sigma" in model.priors)
    values[FAMILY:] = 3.0
    cavities = Cavities(np.linspace(-4, 6, ROWS), np.tile([0.01, 2.0], ROWS // 2))
    found = tilted_rows(model, np.zeros(ROWS)).tilted(values, *cavities)
    nugget = 0.25 * family.endswith("nugget")
    eta = np.linspace(-20, 20, 40_001)
    for row, (m, v) in enumerate(zip(*cavities, strict=True)):
        density = likelihood(family, model.rows.response[row], model.rows.size[row], eta)
        density *= stats.norm.pdf(eta, m, np.sqrt(v + nugget))
        mass = integrate.trapezoid(density, eta)
        mean = m + v / (v + nugget) * (integrate.trapezoid(density * eta, eta) / mass - m)
        assert found.log_mass[row] == pytest.approx(np.log(mass), abs=2e-3)
        assert cavities.times(found.sites)[0][row] == pytest.approx(mean, abs=5e-3 * v**0.5)


@pytest.mark.parametrize(
    "kind",
    [
        Kind("gaussian", "grf", "alpha3", terms="correlated+ar1"),
        Kind("gaussian", "lma", "order0"),
        Kind("poisson+nugget", "lma", "order1", terms="smooth"),
        Kind("negative_binomial", "grf", "alpha2", terms="spatial"),
        Kind("probit", "lma", "intrinsic1"),
    ],
    ids=str,
)
def test_the_gradient_in_theta_needs_no_derivative_of_the_sites(kind):
    propagation = Propagation(small_model(kind, priors_for(kind, "paper"))[0])
    theta = starting_region(propagation.model)[0] + 0.1
    point = propagation.settle(theta, None, 1e-14, 200)
    gradient = propagation.gradient(point)
    for k, step in enumerate(1e-3 * np.eye(len(theta))):
        above, below = (propagation.settle(theta + sign * step, point, 1e-14, 200).log_posterior for sign in (1, -1))
        assert gradient[k] == pytest.approx((above - below) / 2e-3, abs=0.02)
