"""What a family of responses provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from lma_engine.arrays import Bools, Floats, Scalars
from lma_engine.compiled import compiled
from lma_engine.model.families.quadrature import log_gaussian_average
from lma_engine.model.parameters import Parameter

# Draws of a model's parameters by name, which broadcast against the rows. "sigma" is always there, and may be zero.
type Values = Mapping[str, Scalars]

# These kernels take the family's own parameters as a vector, in the order of `Family.parameters`.
# Of (response, size, η, parameters, by_row, gradient). It writes each row's log likelihood and its derivative in η, and
# returns their total. Whatever depends on neither η nor the parameters is left out.
LogLikelihood = Callable[[Floats, Floats, Floats, Floats, Floats, Floats], float]
# Of (response, parameters), for the part of the log likelihood that depends on the parameters alone.
LogNormaliser = Callable[[Floats, Floats], float]
# Of (means, parameters, out). It writes the Fisher information about η of a row with each mean.
Information = Callable[[Floats, Floats, Floats], None]


@compiled
def _no_normaliser(response: Floats, parameters: Floats) -> float:
    return 0.0


class Family(ABC):
    """The law of a response given its linear value η. A row's `size` is its exposure or its trials."""

    name: str
    label: str
    link: str
    size_key: str | None = None  # the analysis key that names the column of sizes
    parameters: tuple[Parameter, ...] = ()  # its own, beside σ
    conjugate = False  # whether it is Gaussian in η, perhaps given a weight for each row
    has_row_weights = False

    @property
    def takes_nugget(self) -> bool:
        return not self.conjugate and not self.parameters

    def mean(self, eta: Floats, size: Floats) -> Floats:
        return size * self.inverse_link(eta)

    def error_mixture(self, values: Values) -> tuple[Floats, Floats]:
        """Where rows have weights, return the error's law as a mixture of normals: their variances and log shares."""
        raise NotImplementedError

    @abstractmethod
    def variance(self, mean: Floats, size: Floats, values: Values) -> Floats:
        """Return the variance of a response with this mean, before any nugget."""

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
    def log_predictive(self, response: Floats, size: Floats, mean: Floats, variance: Floats, values: Values) -> Floats:
        """Return log p(y), with the predictor N(mean, variance) and any nugget integrated out. All broadcast."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        """Draw responses, with any nugget."""


class IdentityFamily(Family):
    """y = η + σ·error, with the error Gaussian, or Gaussian given a weight for each row."""

    link = "identity"
    conjugate = True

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
    # A family with parameters gives this, so that the surrogate can follow them as they move.
    information: Information | None = None

    @abstractmethod
    def log_probability(self, response: Floats, size: Floats, eta: Floats, values: Values) -> Floats:
        """Return log p(y | η) with every term. All broadcast."""

    def log_predictive(self, response: Floats, size: Floats, mean: Floats, variance: Floats, values: Values) -> Floats:
        def log_probability(eta: Floats) -> Floats:
            return self.log_probability(response, size, eta, values)

        return log_gaussian_average(
            log_probability, mean, variance + values["sigma"] ** 2, self.empirical(response, size)
        )

    def faults(self, response: Floats, size: Floats) -> Iterator[tuple[Bools, str]]:
        yield response < 0, "the response is negative, and a count cannot be"
        yield np.abs(response - np.round(response)) > 1e-8, "the response is not a whole number, as a count must be"
        yield size < 0, f"the {self.size_key} column is negative"


def with_nugget(rng: np.random.Generator, eta: Floats, sigma: Scalars) -> Floats:
    return eta + sigma * rng.standard_normal(eta.shape) if np.any(sigma) else eta
