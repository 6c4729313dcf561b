"""The NIG field: U_i is inverse Gaussian with mean a_i and shape a_i²."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.randomness import Randomness, normal, uniform
from lma_engine.model.fields.base import MixingLaw


@compiled
def _transport(shapes: Floats, new_shapes: Floats, log_u: Floats, uniforms: Floats, out: Floats) -> float:
    """Hold the score v = (U − a)/√U, whose density is φ(v) · 2a/(U + a)."""
    log_ratio = 0.0
    for i in range(len(shapes)):
        relative = log_u[i] - math.log(shapes[i])
        new_relative = 2 * math.asinh(math.sinh(relative / 2) * math.sqrt(shapes[i] / new_shapes[i]))
        out[i] = math.log(new_shapes[i]) + new_relative
        log_ratio += math.log1p(math.exp(relative)) - math.log1p(math.exp(new_relative))
    return log_ratio


@compiled
def _fill_log(random: Randomness, shapes: Floats, out: Floats) -> None:
    """(U − a)²/U is χ² with one degree of freedom, and its roots are a·exp(±2 asinh(|z|/2√a)).

    The lower has probability a/(a + lower). This form does not cancel when a is small, as numpy's `wald` does.
    """
    for i in range(len(shapes)):
        out[i] = 2 * math.asinh(abs(normal(random)) / (2 * math.sqrt(shapes[i])))
    for i in range(len(shapes)):
        spread = out[i]
        out[i] = math.log(shapes[i]) + (-spread if uniform(random) * (1 + math.exp(-spread)) < 1 else spread)


class InverseGaussianMixing(MixingLaw):
    coefficients = np.array([-0.5, 0.0, 0.5, 0.5])
    transport = staticmethod(_transport)
    fill_log = staticmethod(_fill_log)
