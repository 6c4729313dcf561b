"""Sites, which are Gaussian factors that stand in for others, and their cavities."""

from typing import NamedTuple

import numpy as np

from lma_engine.arrays import Floats

_LEAST_CAVITY_PRECISION = 1e-10  # as a share of its marginal's


class Sites(NamedTuple):
    """Gaussian factors exp(−precision t²/2 + shift t)."""

    precision: Floats
    shift: Floats

    def log_mass(self, mean: Floats, variance: Floats) -> Floats:
        """Return the log of each one's average under N(mean, variance)."""
        ratio = 1 + self.precision * variance
        exponent = self.shift * (2 * mean + self.shift * variance) - self.precision * mean**2
        return 0.5 * (exponent / ratio - np.log(ratio))


class Cavities(NamedTuple):
    """Each marginal, without its own site."""

    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, mean: Floats, variance: Floats, sites: Sites) -> "Cavities":
        """Divide each site out of its marginal."""
        variance = np.maximum(variance, 1e-100)
        precision = np.maximum(1 / variance - sites.precision, _LEAST_CAVITY_PRECISION / variance)
        return cls(mean + (sites.precision * mean - sites.shift) / precision, 1 / precision)

    def times(self, sites: Sites) -> tuple[Floats, Floats]:
        """Return the mean and variance of the product."""
        ratio = 1 + self.variance * sites.precision
        return (self.mean + self.variance * sites.shift) / ratio, self.variance / ratio


def matching_sites(
    cavity_mean: Floats, cavity_variance: Floats, mean: Floats, variance: Floats, least_precision: float
) -> Sites:
    """Where the precision has to be raised to its least share of the cavity's, the mean is still matched."""
    precision = np.maximum(1 / variance - 1 / cavity_variance, least_precision / cavity_variance)
    return Sites(precision, mean * precision + (mean - cavity_mean) / cavity_variance)
