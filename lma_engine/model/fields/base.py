"""What a field provides: the law of the mixing variables U that scale its noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import inlined
from lma_engine.compiled.lanes import Lanes
from lma_engine.compiled.randomness import Randomness

# A kernel of (shapes, new shapes, log U, a uniform draw for each, out). It moves log U reversibly to where it is about
# as probable under the new shapes, and returns the log of the prior ratio times the Jacobian, which is near zero.
Transport = Callable[[Floats, Floats, Floats, Floats, Floats], float]
# A kernel of (random, shapes, out), which draws each log U from the law.
DrawLog = Callable[[Randomness, Floats, Floats], None]


class MixingLaw:
    """A law for U_i with mean and variance a_i. It works with log U, since U itself underflows.

    `coefficients` (p₀, p₁, r, c) give the density of log U, as U^(p₀ + p₁a) exp(−rU − ca²/U).
    """

    coefficients: Floats
    transport: Transport
    fill_log: DrawLog

    def draw_log(self, rng: np.random.Generator, shapes: Floats) -> Floats:
        out = np.empty(shapes.shape)
        self.fill_log(Randomness(rng=rng), np.array(shapes, float).ravel(), out.ravel())
        return out


@inlined
def log_mixing_density(coefficients: Floats, shape: float, log_u: Lanes, u: Lanes) -> Lanes:
    """Return the log density of log U, less terms in the shape alone."""
    value = (coefficients[0] + coefficients[1] * shape) * log_u - coefficients[2] * u
    return value - coefficients[3] * shape * shape / u if coefficients[3] > 0 else value


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    description: str
    mixing: MixingLaw | None = None  # without one, U = a and the field is Gaussian
    spatial: bool = True

    @property
    def scale(self) -> str:
        return "xi" if self.mixing is None else "lambda"
