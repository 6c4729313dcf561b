"""The coordinates in which a path moves the mixing variables."""

import numpy as np
import pytest

from lma_engine.compiled.randomness import Randomness
from lma_engine.model.fields import FIELDS
from lma_engine.sampling.moves.score_motion import ScoreMotion

pytestmark = pytest.mark.parametrize("field", ["lma", "nig"])
SHAPES = np.array([1e-4, 0.02, 0.3, 1.0, 7.0, 400.0])


def drawn(field, shapes):
    """Return the law's kernels, and scores taken from a draw of U."""
    mixing, rng = FIELDS[field].mixing, np.random.default_rng(0)
    motion = ScoreMotion(mixing, len(shapes))
    motion.scores.shapes[:], motion.scores.log_u[:] = shapes, mixing.draw_log(rng, shapes)
    motion.kernels.take(motion.scores, Randomness(rng=rng))
    return motion.kernels, motion.scores


def test_scores_lead_back_to_the_same_u(field):
    kernels, scores = drawn(field, np.repeat([*SHAPES, 1e15], 200))
    log_u = scores.log_u.copy()
    kernels.place(scores)
    np.testing.assert_allclose(scores.log_u, log_u, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("shape", [*SHAPES, 1e15])
def test_their_density_has_the_same_integral_at_every_shape(field, shape):
    kernels, scores = drawn(field, np.array([shape]))
    grid = np.arange(-20, 40, 0.25)

    def heights(place):
        scores.values[:] = 0
        for scores.values[place] in grid:
            yield np.exp(kernels.place(scores))

    # Where there are two, they are independent.
    along = [np.array(list(heights(place))) for place in range(kernels.per_node)]
    integral = np.prod([np.nansum(each) * 0.25 for each in along]) / along[0][grid == 0][0] ** (kernels.per_node - 1)
    assert integral == pytest.approx(np.sqrt(2 * np.pi) / {"lma": 1.5, "nig": 1}[field], rel=1e-5)


def test_their_derivatives_match_differences(field):
    kernels, scores = drawn(field, SHAPES)
    weights = np.linspace(-1, 1.5, len(SHAPES))

    def slope(array, i, step, height):
        array[i] += step
        above = height(kernels.place(scores))
        array[i] -= 2 * step
        below = height(kernels.place(scores))
        array[i] += step
        return (above - below) / (2 * step)

    places = range(len(scores.values))
    kernels.prior_slopes(scores)
    np.testing.assert_allclose(scores.slopes, [slope(scores.values, i, 1e-5, float) for i in places], atol=1e-6)
    scores.by_log_u[:] = weights
    kernels.pull_back(scores)
    expected = [slope(scores.values, i, 1e-5, lambda _: weights @ scores.log_u) for i in places]
    np.testing.assert_allclose(scores.slopes, expected, rtol=1e-5, atol=1e-6)
    expected = [
        slope(scores.shapes, i, 1e-4 * a, lambda prior: prior + weights @ scores.log_u) for i, a in enumerate(SHAPES)
    ]
    np.testing.assert_allclose(scores.by_shape, expected, rtol=1e-3, atol=5e-3)
