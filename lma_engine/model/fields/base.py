"""What a field provides: the law of the mixing variables U that scale its noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import inlined
from lma_engine.compiled.lanes import Lanes
from lma_engine.compiled.randomness import Randomness

# A kernel of (a, r, out), which writes the log density of each r = log(U/a), plus ½ log 2π. Default priors reach
# a = 10¹⁵, so it must not cancel there.
LogDensity = Callable[[Floats, Floats, Floats], None]
# A kernel of (random, a, out), which draws each log U from the law.
DrawLog = Callable[[Randomness, Floats, Floats], None]


class MixingLaw:
    """A law for U_i with mean and variance a_i. It works with log U, since U itself underflows.

    `coefficients` (p₀, p₁, r, c) give the density of log U, as U^(p₀ + p₁a) exp(−rU − ca²/U).
    """

    coefficients: Floats
    fill_log_density: LogDensity
    fill_log: DrawLog

    def log_normaliser(self, mixing_means: Floats) -> Floats:
        """Return the log of the constant by which that density integrates to 1."""
        raise NotImplementedError

    def draw_log(self, rng: np.random.Generator, mixing_means: Floats) -> Floats:
        out = np.empty(mixing_means.shape)
        self.fill_log(Randomness(rng=rng), np.array(mixing_means, float).ravel(), out.ravel())
        return out


@inlined
def log_mixing_density(coefficients: Floats, mixing_mean: float, log_u: Lanes, u: Lanes) -> Lanes:
    """Return the log density of log U, less what depends on a alone."""
    value = (coefficients[0] + coefficients[1] * mixing_mean) * log_u - coefficients[2] * u
    return value - coefficients[3] * mixing_mean * mixing_mean / u if coefficients[3] > 0 else value


@dataclass(frozen=True)
class FieldKind:
    name: str
    label: str
    description: str
    mixing: MixingLaw | None = None  # without one, U = a and the field is Gaussian
    spatial: bool = True

    @property
    def scale(self) -> str:
        return "xi" if self.mixing is None else "lambda"
