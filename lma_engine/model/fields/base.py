"""What a field provides: the law of the mixing variables U that scale its noise."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled


class Randomness(Record):
    """A generator, boxed once: passing a bare one to compiled code costs more than a small move does."""

    rng: np.random.Generator


class MixingLaw(ABC):
    """A law for U_i with mean and variance a_i. It works with log U, since U itself underflows.

    `coefficients` (p₀, p₁, r, c) give the density of log U, as U^(p₀ + p₁a) exp(−rU − ca²/U).
    """

    coefficients: Floats

    @abstractmethod
    def draw_log(self, rng: np.random.Generator, shapes: Floats) -> Floats: ...

    @abstractmethod
    def transport(self, random: Randomness, shapes: Floats, new_shapes: Floats, log_u: Floats, out: Floats) -> float:
        """Move log U reversibly to where it is about as probable under the new shapes.

        Return the log of the prior ratio times the Jacobian, which is near zero.
        """


@compiled
def log_mixing_density(coefficients: Floats, shape: float, log_u: float, u: float) -> float:
    """Return the log density of one log U, less terms in the shape alone."""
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
