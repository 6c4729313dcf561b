"""The NIG field: U_i is inverse Gaussian with mean a_i and shape a_i²."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.model.fields.base import MixingLaw, Randomness


class InverseGaussianMixing(MixingLaw):
    coefficients = np.array([-0.5, 0.0, 0.5, 0.5])

    def draw_log(self, rng: np.random.Generator, shapes: Floats) -> Floats:
        # (U − a)²/U is χ² with one degree of freedom. Its roots are a·exp(±2 asinh(|z|/2√a)), and the lower
        # has probability a/(a + lower). This form does not cancel when a is small, as numpy's `wald` does.
        spread = 2 * np.arcsinh(np.abs(rng.standard_normal(shapes.shape)) / (2 * np.sqrt(shapes)))
        lower = rng.random(shapes.shape) * (1 + np.exp(-spread)) < 1
        return np.log(shapes) + np.where(lower, -spread, spread)

    def transport(self, random: Randomness, shapes: Floats, new_shapes: Floats, log_u: Floats, out: Floats) -> float:
        return _transport(shapes, new_shapes, log_u, out)


@compiled
def _transport(shapes: Floats, new_shapes: Floats, log_u: Floats, out: Floats) -> float:
    """Hold the score v = (U − a)/√U, whose density is φ(v) · 2a/(U + a)."""
    log_ratio = 0.0
    for i in range(len(shapes)):
        relative = log_u[i] - math.log(shapes[i])
        new_relative = 2 * math.asinh(math.sinh(relative / 2) * math.sqrt(shapes[i] / new_shapes[i]))
        out[i] = math.log(new_shapes[i]) + new_relative
        log_ratio += math.log1p(math.exp(relative)) - math.log1p(math.exp(new_relative))
    return log_ratio
