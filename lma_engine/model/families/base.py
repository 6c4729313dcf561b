"""What a family of responses provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from lma_engine.arrays import Bools, Floats, Scalars
from lma_engine.compiled import compiled
from lma_engine.model.families.quadrature import log_gaussian_average

# A kernel of (response, size, η, shape, by_row, gradient). It writes each row's log likelihood and its derivative in η,
# and returns their total. Terms that depend on neither η nor the shape are left out.
LogLikelihood = Callable[[Floats, Floats, Floats, float, Floats, Floats], float]
# A kernel of (response, shape), for the terms that depend on the shape alone.
LogNormaliser = Callable[[Floats, float], float]


@compiled
def _no_normaliser(response: Floats, shape: float) -> float:
    return 0.0


class Family(ABC):
    """The law of a response given its linear value η. A row's `size` is its exposure or its trials."""

    name: str
    link: str
    size_key: str | None = None  # the analysis key that names the column of sizes
    shape: str | None = None  # the name of its own hyperparameter

    @property
    def takes_nugget(self) -> bool:
        return self.link != "identity" and self.shape is None

    @abstractmethod
    def faults(self, response: Floats, size: Floats) -> Iterator[tuple[Bools, str]]:
        """Yield the rows that cannot come from this family, with the reason."""

    @abstractmethod
    def empirical(self, response: Floats, size: Floats) -> Floats:
        """Return a finite estimate of η from each row alone."""

    @abstractmethod
    def pooled(self, response: Floats, size: Floats) -> float:
        """Return the estimate of η under a model with only an intercept."""

    @abstractmethod
    def inverse_link(self, eta: Floats) -> Floats:
        """Return the mean response per unit of size."""

    @abstractmethod
    def log_predictive(
        self, response: Floats, size: Floats, mean: Floats, variance: Floats, sigma: Floats, shape: Floats
    ) -> Floats:
        """Return log p(y), with the predictor N(mean, variance) and any nugget integrated out. All broadcast."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, sigma: Scalars, shape: Scalars) -> Floats:
        """Draw responses. `sigma` is the sd of the nugget or of the error, and may be zero."""


class IdentityFamily(Family):
    """y = η + σ·error, with the error Gaussian, or Gaussian given a weight for each row."""

    link = "identity"

    def faults(self, response: Floats, size: Floats) -> Iterator[tuple[Bools, str]]:
        return iter(())

    def empirical(self, response: Floats, size: Floats) -> Floats:
        return response

    def pooled(self, response: Floats, size: Floats) -> float:
        return float(response.mean())

    def inverse_link(self, eta: Floats) -> Floats:
        return eta


class DiscreteFamily(Family):
    """A family that the sampler reaches through a Gaussian surrogate of each row's likelihood."""

    log_likelihood: LogLikelihood
    log_normaliser: LogNormaliser = staticmethod(_no_normaliser)

    @abstractmethod
    def log_probability(self, response: Floats, size: Floats, eta: Floats, shape: Floats) -> Floats:
        """Return log p(y | η) with every term. All broadcast."""

    def log_predictive(
        self, response: Floats, size: Floats, mean: Floats, variance: Floats, sigma: Floats, shape: Floats
    ) -> Floats:
        def log_probability(eta: Floats) -> Floats:
            return self.log_probability(response, size, eta, shape)

        return log_gaussian_average(log_probability, mean, variance + sigma**2, self.empirical(response, size))

    def faults(self, response: Floats, size: Floats) -> Iterator[tuple[Bools, str]]:
        yield response < 0, "the response is negative, and a count cannot be"
        yield np.abs(response - np.round(response)) > 1e-8, "the response is not a whole number, as a count must be"
        yield size < 0, f"the {self.size_key} column is negative"


def with_nugget(rng: np.random.Generator, eta: Floats, sigma: Scalars) -> Floats:
    return eta + sigma * rng.standard_normal(eta.shape) if np.any(sigma) else eta
