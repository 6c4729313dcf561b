"""The coordinates in which HMC moves the mixing variables."""

import numpy as np
import pytest
from lma_engine.sampling.moves.mixing_dynamics import MixingDynamics

from lma_engine.compiled.randomness import Randomness
from lma_engine.model.fields import FIELDS

pytestmark = pytest.mark.parametrize("field", ["lma", "nig"])
SHAPES = np.array([1e-4, 0.02, 0.3, 1.0, 7.0, 400.0])


def drawn(field, mixing_means):
    """Return the law's kernels, and coordinates taken from a draw of U."""
    mixing, rng = FIELDS[field].mixing, np.random.default_rng(0)
    dynamics = MixingDynamics(mixing, len(mixing_means))
    dynamics.noncentred.mixing_means[:], dynamics.noncentred.log_u[:] = mixing_means, mixing.draw_log(rng, mixing_means)
    dynamics.kernels.from_log_u(dynamics.noncentred, Randomness(rng=rng))
    return dynamics.kernels, dynamics.noncentred


def test_the_coordinates_lead_back_to_the_same_u(field):
    kernels, noncentred = drawn(field, np.repeat([*SHAPES, 1e15], 200))
    log_u = noncentred.log_u.copy()
    kernels.to_log_u(noncentred)
    np.testing.assert_allclose(noncentred.log_u, log_u, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("shape", [*SHAPES, 1e15])
def test_their_density_has_the_same_integral_at_every_shape(field, shape):
    kernels, noncentred = drawn(field, np.array([shape]))
    grid = np.arange(-20, 40, 0.25)

    def heights(place):
        noncentred.values[:] = 0
        for noncentred.values[place] in grid:
            yield np.exp(kernels.log_density(noncentred))

    # Where there are two, they are independent.
    along = [np.array(list(heights(place))) for place in range(kernels.per_node)]
    integral = np.prod([np.nansum(each) * 0.25 for each in along]) / along[0][grid == 0][0] ** (kernels.per_node - 1)
    assert integral == pytest.approx(np.sqrt(2 * np.pi) / {"lma": 1.5, "nig": 1}[field], rel=1e-5)


def test_their_derivatives_match_differences(field):
    kernels, noncentred = drawn(field, SHAPES)
    weights = np.linspace(-1, 1.5, len(SHAPES))

    def placed():
        kernels.to_log_u(noncentred)
        return kernels.log_density(noncentred)

    def slope(array, i, step, height):
        array[i] += step
        above = height(placed())
        array[i] -= 2 * step
        below = height(placed())
        array[i] += step
        return (above - below) / (2 * step)

    places = range(len(noncentred.values))
    kernels.prior_gradient(noncentred)
    np.testing.assert_allclose(
        noncentred.gradient, [slope(noncentred.values, i, 1e-5, float) for i in places], atol=1e-6
    )
    noncentred.by_log_u[:] = weights
    kernels.pull_back(noncentred)
    expected = [slope(noncentred.values, i, 1e-5, lambda _: weights @ noncentred.log_u) for i in places]
    np.testing.assert_allclose(noncentred.gradient, expected, rtol=1e-5, atol=1e-6)
    expected = [
        slope(noncentred.mixing_means, i, 1e-4 * a, lambda prior: prior + weights @ noncentred.log_u)
        for i, a in enumerate(SHAPES)
    ]
    np.testing.assert_allclose(noncentred.by_mixing_mean, expected, rtol=1e-3, atol=5e-3)
