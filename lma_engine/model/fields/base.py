"""What a field provides: the law of the mixing variables U that scale its noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, inlined
from lma_engine.compiled.lanes import Lanes
from lma_engine.compiled.randomness import Randomness

# A kernel of (a, new a, log U, a uniform draw for each, out). It moves log U reversibly to where it is about as
# probable under the new a, and returns the log of the prior ratio times the Jacobian, which is near zero.
Transport = Callable[[Floats, Floats, Floats, Floats, Floats], float]
# A kernel of (random, a, out), which draws each log U from the law.
DrawLog = Callable[[Randomness, Floats, Floats], None]


class Noncentred(Record):
    """Non-centred coordinates for U: their law has about unit variance, and hardly depends on the mixing means a."""

    mixing_means: Floats
    log_u: Floats
    values: Floats  # one for each node, or one for each and then a second for each
    gradient: Floats  # of a function, in the values
    by_log_u: Floats
    by_mixing_mean: Floats


class NoncentredKernels(Record):
    per_node: int
    # Set the values from log U, drawing any that U leaves open.
    from_log_u: Callable[[Noncentred, Randomness], None]
    to_log_u: Callable[[Noncentred], None]
    log_density: Callable[[Noncentred], float]  # of the values
    prior_gradient: Callable[[Noncentred], None]  # of that density
    # From a function's derivatives in log U, write its gradient. Add to `by_mixing_mean` the derivatives of the
    # function and of the log density, with the values held.
    pull_back: Callable[[Noncentred], None]


class MixingLaw:
    """A law for U_i with mean and variance a_i. It works with log U, since U itself underflows.

    `coefficients` (p₀, p₁, r, c) give the density of log U, as U^(p₀ + p₁a) exp(−rU − ca²/U).
    """

    coefficients: Floats
    transport: Transport
    fill_log: DrawLog

    def noncentred_kernels(self) -> NoncentredKernels:
        raise NotImplementedError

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
