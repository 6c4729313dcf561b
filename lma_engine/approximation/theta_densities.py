"""Densities of θ that can be drawn from, for importance and bridge sampling."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from lma_engine.arrays import Floats, Ints
from lma_engine.model.hyperparameters import free_parameters
from lma_engine.model.model import Model
from lma_engine.sampling.adaptation.gaussian_mixture import GaussianMixture, fit_mixture, fit_powers
from lma_engine.sampling.adaptation.transport_map import TransportMap

USUAL_LEAST_POWER = 0.6  # of a quantity whose prior has its mode at zero, so that a tail towards zero is covered
_OUTSIDE = 1e3  # stands for a draw that no θ maps to. No prior has any density there.


class Density(Protocol):
    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...

    def log_density(self, thetas: Floats) -> Floats: ...


def latin_normals(rng: np.random.Generator, count: int, size: int) -> Floats:
    """Return a Latin hypercube of standard normals."""
    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return special.ndtri((strata + rng.uniform(1e-9, 1 - 1e-9, (count, size))) / count)


@dataclass(frozen=True)
class MapDensity:
    """A transport map, whose normals may be widened."""

    transport: TransportMap
    order: Ints  # the coordinate of θ that each of the map's is
    width: float = 1.0

    def from_normals(self, normals: Floats) -> Floats:
        return np.ascontiguousarray(self.transport.from_normals(self.width * normals)[:, np.argsort(self.order)])

    def to_normals(self, thetas: Floats) -> Floats:
        return self.transport.to_normals(thetas[:, self.order])[0] / self.width

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.from_normals(latin_normals(rng, count, len(self.order)))

    def log_density(self, thetas: Floats) -> Floats:
        z, log_jacobian = self.transport.to_normals(thetas[:, self.order])
        squares = ((z / self.width) ** 2).sum(axis=1)
        return log_jacobian - 0.5 * squares - z.shape[1] * math.log(self.width * math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class MixtureDensity:
    """A Gaussian mixture in Box–Cox coordinates. It follows an L-shaped posterior, which one map cannot."""

    origin: Floats
    powers: Floats
    mixture: GaussianMixture

    @classmethod
    def fitted(
        cls,
        model: Model,
        thetas: Floats,
        weights: Floats,
        effective_draws: float,
        widening: float,
        least_power: float = USUAL_LEAST_POWER,
    ) -> "MixtureDensity | None":
        """Return None where the points do not span θ. `widening` multiplies the variances."""
        thetas = thetas[weights > 0]
        weights = weights[weights > 0]
        priors = [model.priors[name] for name in free_parameters(model)]
        may_vanish = [prior.law.name in ("exponential", "halfnormal") and prior.power == 1 for prior in priors]
        origin = weights @ thetas / weights.sum()
        powers = np.maximum(fit_powers(thetas - origin, weights), np.where(may_vanish, least_power, -np.inf))
        mixture = fit_mixture(np.expm1(powers * (thetas - origin)) / powers, weights, effective_draws)
        return mixture and cls(origin, powers, mixture._replace(covariances=widening * mixture.covariances))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        shares, centres, covariances = self.mixture
        which = rng.choice(len(shares), count, p=shares)
        normals = latin_normals(rng, count, len(self.origin))
        points = centres[which] + np.einsum("kij,kj->ki", np.linalg.cholesky(covariances)[which], normals)
        inside = 1 + self.powers * points > 0
        return np.where(inside, self.origin + np.log(np.abs(1 + self.powers * points)) / self.powers, _OUTSIDE)

    def log_density(self, thetas: Floats) -> Floats:
        shares, centres, covariances = self.mixture
        exponents = np.minimum(self.powers * (thetas - self.origin), 100)
        gaps = np.expm1(exponents) / self.powers - centres[:, None]
        squares = np.sum(gaps @ np.linalg.inv(covariances) * gaps, axis=2)
        heights = np.log(shares) - 0.5 * np.linalg.slogdet(2 * math.pi * covariances)[1]
        return np.logaddexp.reduce(heights[:, None] - 0.5 * squares) + exponents.sum(axis=1)


@dataclass(frozen=True)
class Blend:
    """Densities, each with a weight."""

    parts: tuple[tuple[Density, float], ...]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        counts = rng.multinomial(count, self._shares())
        return rng.permutation(np.vstack([part.draw(rng, n) for (part, _), n in zip(self.parts, counts, strict=True)]))

    def log_density(self, thetas: Floats) -> Floats:
        with np.errstate(all="ignore"):
            each = np.array([part.log_density(thetas) for part, _ in self.parts])
        return np.logaddexp.reduce(np.where(np.isnan(each), -np.inf, each) + np.log(self._shares())[:, None])

    def _shares(self) -> Floats:
        weights = np.array([weight for _, weight in self.parts], float)
        return weights / weights.sum()
