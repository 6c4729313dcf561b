"""Successes in a number of trials, under a logit or a probit link."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import special

from lma_engine.arrays import Bools, Floats, Scalars
from lma_engine.compiled import compiled
from lma_engine.model.families.base import DiscreteFamily, with_nugget

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Binomial(DiscreteFamily):
    name = "binomial"
    size_key = "trials"

    @abstractmethod
    def linked(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def log_chance(self, eta: Floats) -> Floats:
        """Return the log probability of a success. Both links are symmetric, so −η gives a failure's."""

    def log_probability(self, response: Floats, size: Floats, eta: Floats, shape: Floats) -> Floats:
        ways = -np.log1p(size) - special.betaln(response + 1, size - response + 1)
        return ways + response * self.log_chance(eta) + (size - response) * self.log_chance(-eta)

    def faults(self, response: Floats, size: Floats) -> Iterator[tuple[Bools, str]]:
        yield from super().faults(response, size)
        yield np.abs(size - np.round(size)) > 1e-8, "the number of trials is not a whole number"
        yield response > size, "there are more successes than trials (one trial a row, unless `trials` names a column)"

    def empirical(self, response: Floats, size: Floats) -> Floats:
        return self.linked((response + 0.5) / (size + 1))

    def pooled(self, response: Floats, size: Floats) -> float:
        return float(self.linked(np.clip([response.sum()], 0.5, size.sum() - 0.5) / size.sum())[0])

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, sigma: Scalars, shape: Scalars) -> Floats:
        return rng.binomial(np.round(size).astype(np.int64), self.inverse_link(with_nugget(rng, eta, sigma))).astype(
            float
        )


class Logit(Binomial):
    link = "logit"

    def linked(self, probability: Floats) -> Floats:
        return special.logit(probability)

    def inverse_link(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def log_chance(self, eta: Floats) -> Floats:
        return special.log_expit(eta)

    def log_likelihood(
        self, response: Floats, size: Floats, eta: Floats, shape: float, by_row: Floats, gradient: Floats
    ) -> float:
        return _logit_log_likelihood(response, size, eta, by_row, gradient)


class Probit(Binomial):
    link = "probit"

    def linked(self, probability: Floats) -> Floats:
        return special.ndtri(probability)

    def inverse_link(self, eta: Floats) -> Floats:
        return special.ndtr(eta)

    def log_chance(self, eta: Floats) -> Floats:
        return special.log_ndtr(eta)

    def log_likelihood(
        self, response: Floats, size: Floats, eta: Floats, shape: float, by_row: Floats, gradient: Floats
    ) -> float:
        return _probit_log_likelihood(response, size, eta, by_row, gradient)


@compiled
def _logit_log_likelihood(response: Floats, trials: Floats, eta: Floats, by_row: Floats, gradient: Floats) -> float:
    total = 0.0
    for i in range(len(eta)):
        odds = math.exp(-abs(eta[i]))
        by_row[i] = response[i] * eta[i] - trials[i] * (max(eta[i], 0.0) + math.log1p(odds))
        gradient[i] = response[i] - trials[i] * (1.0 if eta[i] > 0 else odds) / (1 + odds)
        total += by_row[i]
    return total


@compiled
def _log_normal_cdf(x: float) -> tuple[float, float]:
    """Return log Φ(x) and its derivative."""
    log_density = -0.5 * x * x - _LOG_ROOT_TWO_PI
    if x > -35:
        probability = 0.5 * math.erfc(-x / math.sqrt(2))
        return math.log(probability), math.exp(log_density) / probability
    # Φ underflows here, and the asymptotic series of Mills's ratio is good to twelve digits.
    step = 1 / (x * x)
    mills = -(1 - step * (1 - 3 * step * (1 - 5 * step * (1 - 7 * step)))) / x
    return log_density + math.log(mills), 1 / mills


@compiled
def _probit_log_likelihood(response: Floats, trials: Floats, eta: Floats, by_row: Floats, gradient: Floats) -> float:
    total = 0.0
    for i in range(len(eta)):
        by_row[i], gradient[i] = 0.0, 0.0
        for sign, count in ((1.0, response[i]), (-1.0, trials[i] - response[i])):
            if count > 0:
                value, slope = _log_normal_cdf(sign * eta[i])
                by_row[i] += count * value
                gradient[i] += sign * count * slope
        total += by_row[i]
    return total
