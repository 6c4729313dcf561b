"""A proposal for θ and U that is close to their posterior, and the posterior's ratio to it.

Given θ, each U_i comes from its prior times ℓ_i, under a cavity that follows θ, and x from
the Gaussian that U and the rows' sites give. The ratio is

    p(θ)/q(θ) · Π Z_i/ℓ_i(U_i) · M(θ, U) · Π L_j(η_j)/site_j(η_j),

whatever the cavities and the sites are. They decide how closely the two laws overlap, and nothing else.
"""

import math

import numpy as np
from scipy import special

from lma_engine.approximation.design import Design
from lma_engine.approximation.propagation import Propagation
from lma_engine.approximation.sites import Cavities, Sites
from lma_engine.approximation.theta_densities import Density
from lma_engine.approximation.tilted_noise import draw_mixing
from lma_engine.arrays import Floats
from lma_engine.compiled.randomness import Randomness
from lma_engine.model.prior_constant import log_prior_constant

_FARTHEST = 4.0  # in the map's normals
_BANDWIDTH = 1.0
_RIDGE = 0.3
_DEEPEST = 12.0  # in log density. The cavities of a point further down are of no use.
_LARGEST_LOG_RATIO = 5.0
_KNOWN = 1e-30  # the variance of a cavity that pins its noise down, as a share of the prior's


class Proposal:
    def __init__(self, propagation: Propagation, design: Design, of_theta: Density, rng: np.random.Generator) -> None:
        self._propagation = propagation
        self._gaussian = propagation.gaussian
        self._map = design.density
        self._density = of_theta
        self._rng = rng
        self._random = Randomness(rng=rng)
        self._log_constant = log_prior_constant(propagation.model)
        points = [point for point in design.points if point.noise_cavities or point.row_cavities]
        depth = max(point.log_posterior for point in points or design.points) - _DEEPEST
        points = [point for point in points if point.log_posterior > depth]
        self._places = design.density.to_normals(np.array([point.theta for point in points or design.points]))
        self._places = np.clip(self._places, -_FARTHEST, _FARTHEST)
        of_noise = [point.noise_cavities for point in points if point.noise_cavities]
        of_rows = [point.row_cavities for point in points if point.row_cavities]
        self._of_noise = _CavityTable(of_noise) if of_noise else None
        self._of_rows = _CavityTable(of_rows) if of_rows else None
        self.noise_sites: Sites
        self.row_sites: Sites | None = None

    def draw_log_ratios(self, count: int) -> tuple[Floats, Floats]:
        """Return draws of θ from the proposal, and the ratio at each."""
        thetas = self._density.draw(self._rng, count)
        log_ratios = np.array([self.log_ratio_given(theta) for theta in thetas]) - self.log_density(thetas)
        return thetas, np.where(log_ratios > -math.inf, log_ratios, -math.inf)

    def log_density(self, thetas: Floats) -> Floats:
        """Return log q(θ), which costs about as much for many as for one."""
        return self._density.log_density(thetas)

    def log_ratio_given(self, theta: Floats, x: Floats | None = None) -> float:
        """Return the ratio but for q(θ), at a draw of the proposal given θ, or else of the posterior given θ and x.

        The Gaussian is left factorised, at that draw's U.
        """
        gaussian = self._gaussian
        total = gaussian.place(theta)
        if total == -math.inf:
            return total
        total += self._log_constant
        shares = self._shares(theta) if self._of_noise or self._of_rows else np.zeros(0)
        self.noise_sites, of_noise = self._condition_noise(shares, x)
        predictor = None
        if self._of_rows:
            predictor = None if x is None else gaussian.predictor(x)
            cavities = self._of_rows.blended(shares)
            self.row_sites, of_rows = self._propagation.rows.conditioned(
                gaussian.values, cavities, predictor, self._rng
            )
            gaussian.set_row_sites(self.row_sites)
        total += of_noise + gaussian.factorise(self.noise_sites)
        if not total > -math.inf:
            return -math.inf
        if gaussian.has_row_sites:
            if predictor is None:
                predictor = gaussian.predictor(gaussian.draw(self._rng.standard_normal(len(gaussian.mean))))
            total += of_rows(predictor)
        return total if total > -math.inf else -math.inf

    def _condition_noise(self, shares: Floats, x: Floats | None) -> tuple[Sites, float]:
        """Draw U, and return the noises' sites given it, with their part of the log ratio."""
        gaussian = self._gaussian
        noise = self._propagation.noise
        if noise is None or self._of_noise is None:
            return gaussian.normal_noise(0.0, gaussian.prior_variances())
        noise.place(gaussian.values)
        log_u = np.empty((1, len(noise.mean)))
        if x is not None:
            noise.cavity_mean[:] = gaussian.noises_at(x)
            noise.cavity_variance[:] = _KNOWN * gaussian.prior_variances()
            draw_mixing(noise, self._random, log_u)
        self._propagation.tilt_noise(self._of_noise.blended(shares))
        if x is None:
            draw_mixing(noise, self._random, log_u)
        sites, log_constant = gaussian.normal_noise(*noise.given(log_u[0]))
        return sites, log_constant + float(np.sum(noise.log_mass - noise.log_mass_given(log_u[0])))

    def _shares(self, theta: Floats) -> Floats:
        """Return each design point's weight in a local linear regression at θ."""
        gaps = self._places - np.clip(self._map.to_normals(theta[None]), -_FARTHEST, _FARTHEST)
        size = gaps.shape[1]
        weights = special.softmax(-(gaps**2).sum(axis=1) / (2 * _BANDWIDTH**2 * max(size / 2, 1)))
        design = np.column_stack([np.ones(len(gaps)), gaps])
        gram = design.T * weights @ design + np.diag(np.r_[0, np.full(size, _RIDGE)])
        return weights * (design @ np.linalg.solve(gram, np.eye(size + 1)[0]))


class _CavityTable:
    """The design points' cavities, in forms that vary smoothly with θ, even where one is flat and has no mean."""

    def __init__(self, cavities: list[Cavities]) -> None:
        means, variances = np.array(cavities).transpose(1, 0, 2)
        self._usual = np.median(variances, axis=0)
        self._log_ratios = np.clip(np.log(variances / self._usual), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        self._pulls = means / (variances + self._usual)

    def blended(self, shares: Floats) -> Cavities:
        variance = self._usual * np.exp(shares @ self._log_ratios)
        return Cavities(shares @ self._pulls * (variance + self._usual), variance)
