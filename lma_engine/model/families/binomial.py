"""Successes in a number of trials, under a logit or a probit link."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from lma_engine.arrays import Bools, Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import exp, if_less, log, log1p, polynomial
from lma_engine.model.families.base import DiscreteFamily, Values, with_nugget

_MIDDLE = 4.0


def _mills_series() -> tuple[float, ...]:
    """Mills's ratio Φ(−x)/φ(x), times x + 4, is a smooth function of (x − 4)/(x + 4) for all x ≥ 0. Interpolate it."""

    def scaled_ratio(s: Any) -> Any:
        x = _MIDDLE * (1 + s) / (1 - s)
        return math.sqrt(math.pi / 2) * special.erfcx(x / math.sqrt(2)) * (x + _MIDDLE)

    return tuple(np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(scaled_ratio, 23)).tolist())


_MILLS = _mills_series()
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@compiled
def _logit_log_likelihood(
    response: Floats, trials: Floats, eta: Floats, parameters: Floats, by_row: Floats, gradient: Floats
) -> float:
    total = 0.0
    for i in range(len(eta)):
        odds = exp(-abs(eta[i]))
        value = response[i] * eta[i] - trials[i] * (if_less(0.0, eta[i], eta[i], 0.0) + log1p(odds))
        by_row[i] = value
        gradient[i] = response[i] - trials[i] * if_less(0.0, eta[i], 1.0, odds) / (1 + odds)
        total += value
    return total


@compiled
def _probit_log_likelihood(
    response: Floats, trials: Floats, eta: Floats, parameters: Floats, by_row: Floats, gradient: Floats
) -> float:
    total = 0.0
    for i in range(len(eta)):
        x = abs(eta[i])
        sign = if_less(0.0, eta[i], 1.0, -1.0)
        likely = if_less(0.0, eta[i], response[i], trials[i] - response[i])  # how often the likelier outcome came
        unlikely = trials[i] - likely
        inverse = 1 / (x + _MIDDLE)
        mills = polynomial((x - _MIDDLE) * inverse, _MILLS) * inverse
        log_density = -0.5 * x * x - _LOG_ROOT_TWO_PI
        density = exp(log_density)
        body = 1 - density * mills
        value = likely * log(body) + unlikely * (log_density + log(mills))
        by_row[i] = value
        gradient[i] = sign * (likely * density * mills - unlikely * body) / (body * mills)
        total += value
    return total


class Binomial(DiscreteFamily):
    name = "binomial"
    label = "Binomial"
    size_key = "trials"

    def variance(self, mean: Floats, size: Floats, values: Values) -> Floats:
        return mean * (1 - mean / size)

    @abstractmethod
    def linked(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def log_success(self, eta: Floats) -> Floats:
        """Return the log probability of a success. Both links are symmetric, so −η gives a failure's."""

    def log_probability(self, response: Floats, size: Floats, eta: Floats, values: Values) -> Floats:
        ways = -np.log1p(size) - special.betaln(response + 1, size - response + 1)
        return ways + response * self.log_success(eta) + (size - response) * self.log_success(-eta)

    def faults(self, response: Floats, size: Floats) -> Iterator[tuple[Bools, str]]:
        yield from super().faults(response, size)
        yield np.abs(size - np.round(size)) > 1e-8, "the number of trials is not a whole number"
        yield response > size, "there are more successes than trials (one trial a row, unless `trials` names a column)"

    def empirical(self, response: Floats, size: Floats) -> Floats:
        return self.linked((response + 0.5) / (size + 1))

    def pooled(self, response: Floats, size: Floats) -> float:
        return float(self.linked(np.clip([response.sum()], 0.5, size.sum() - 0.5) / size.sum())[0])

    def draw(self, rng: np.random.Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        return rng.binomial(
            np.round(size).astype(np.int64), self.inverse_link(with_nugget(rng, eta, values["sigma"]))
        ).astype(float)


class Logit(Binomial):
    link = "logit"
    log_likelihood = staticmethod(_logit_log_likelihood)

    def linked(self, probability: Floats) -> Floats:
        return special.logit(probability)

    def inverse_link(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def log_success(self, eta: Floats) -> Floats:
        return special.log_expit(eta)


class Probit(Binomial):
    link = "probit"
    log_likelihood = staticmethod(_probit_log_likelihood)

    def linked(self, probability: Floats) -> Floats:
        return special.ndtri(probability)

    def inverse_link(self, eta: Floats) -> Floats:
        return special.ndtr(eta)

    def log_success(self, eta: Floats) -> Floats:
        return special.log_ndtr(eta)
