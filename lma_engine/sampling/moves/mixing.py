"""The update of every U_i from its conditional given the field."""

import math

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.linalg.rows import multiply
from lma_engine.model.fields.base import MixingLaw, Randomness, log_mixing_density
from lma_engine.model.hyperparameters import SKEW, TAU
from lma_engine.sampling.marginal import Point, noise_law, noise_scale
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.system import System
from lma_engine.sampling.target import Target


class MixingGivenField(Move):
    """Slice-sample log U_i given t_i. Without the variance floor, that conditional would be a GIG."""

    def __init__(self, target: Target, mixing: MixingLaw) -> None:
        super().__init__(target)
        self.law = mixing.coefficients.copy()

    def run(self) -> None:
        target = self.target
        _slice_each(target.system, self.law, target.random, target.current, target.propose_current().log_u)
        target.adopt_holding_latent()


@compiled
def _log_conditional(
    law: Floats, log_u: float, t: float, shape: float, scale: float, skew: float, floor: float
) -> float:
    u = math.exp(log_u)
    variance, mean = noise_law(u, shape, scale, skew, floor)
    return log_mixing_density(law, shape, log_u, u) - 0.5 * (math.log(variance) + (t - mean) ** 2 / variance)


@compiled
def _slice_each(system: System, law: Floats, random: Randomness, point: Point, log_u: Floats) -> None:
    """Neal's (2003) slice sampler, with one wide interval that shrinks."""
    field, rng, t, weights = system.field, random.rng, system.noise_work, system.field.weights
    scale, skew, tau, floor = noise_scale(field, point.values), point.values[SKEW], point.values[TAU], field.floor
    multiply(field.rows, point.k_values, point.x, t)
    for i in range(len(t)):
        shape, start = tau * weights[i], log_u[i]
        level = _log_conditional(law, start, t[i], shape, scale, skew, floor) - rng.standard_exponential()
        width = 8 / math.sqrt(max(shape, 1.0))
        low = start - width * rng.random()
        high = low + width
        while high - low > 1e-12 * (1 + abs(start)):
            tried = low + (high - low) * rng.random()
            if _log_conditional(law, tried, t[i], shape, scale, skew, floor) > level:
                log_u[i] = tried
                break
            if tried < start:
                low = tried
            else:
                high = tried
