"""Expectation propagation (Minka, 2001) at one θ, with all sites updated at once.

At a fixed point, each site's marginal has the moments of its tilted law, and

    log p(y | θ) ≈ log ∫ prior × sites + Σ (log ∫ cavity × true factor − log ∫ cavity × site).

That is stationary in the sites, so its error is of second order in theirs, and its gradient needs none of theirs.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from lma_engine.approximation.gaussian import SiteGaussian
from lma_engine.approximation.sites import Cavities, Sites, matching_sites
from lma_engine.approximation.tilted_noise import TiltedNoise, fill_moments
from lma_engine.approximation.tilted_rows import tilted_rows
from lma_engine.arrays import Floats
from lma_engine.model.fields.parameters import SCALE, SKEW, TAU
from lma_engine.model.hyperparameters import place
from lma_engine.model.model import FAMILY, SIGMA, Model
from lma_engine.sampling.target.gradient import differentiate_given_inverse, linearised

# A noise's site has at least this share of its cavity's precision. On a mesh, less would set rival spikes cycling.
_LEAST_PRECISION_ON_A_MESH = 0.1
_LEAST_PRECISION_ON_A_GRAPH = 0.01
_DIFFERENCE = 1e-5
# On a fine mesh hundreds of noises can each explain a spike. Doubt about U may raise a variance this much, at most.
_MOST_INFLATION = 4.0
# The share of the way that a site moves: at most, where its factor is log-concave and where it is not, and at least.
_FULL_STEP = 0.9
_DAMPED_STEP = 0.55
_LEAST_STEP = 0.2
_FEWEST_UPDATES_TO_GIVE_UP = 2
_DIVERGED = 10.0  # times the least mismatch so far
_SHRINK = 0.7
_GROW = 1.1


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """Where the sites came to rest at one θ. A part that needs no sites has None."""

    theta: Floats
    log_posterior: float  # log p(y | θ) p(θ), with the prior's constant left out
    mismatch: float  # the sum over sites of KL(tilted law ‖ marginal), to second order
    unmatched: float = 0.0  # the same for the variance that sites of positive precision cannot match
    noise_sites: Sites | None = None
    noise_cavities: Cavities | None = None
    row_sites: Sites | None = None
    row_cavities: Cavities | None = None
    noise_steps: Floats | None = None  # the damping that its noises' sites came to need
    noise_variance: float = math.nan  # the first noise's, under its prior


class _Damping:
    """A step for each site. It shrinks where a site turns back, as those of rival spikes do, and otherwise grows."""

    def __init__(self, count: int, longest: float, steps: Floats | None = None) -> None:
        self._longest = longest
        self.steps = np.full(count, longest) if steps is None else np.sqrt(steps * longest)
        self._last = np.zeros((2, count))
        self.mismatch = 0.0

    def towards(self, sites: Sites, wanted: Sites, cavities: Cavities) -> Sites:
        mean, variance = cavities.times(sites)
        new_mean, new_variance = cavities.times(wanted)
        gaps = np.array([(new_mean - mean) / np.sqrt(variance), np.log(new_variance / variance) * math.sqrt(0.5)])
        self.mismatch = 0.5 * float(np.vdot(gaps, gaps))
        agreement = (gaps * self._last).sum(axis=0)
        self.steps *= np.where(agreement < 0, _SHRINK, np.where(agreement > 0, _GROW, 1.0))
        steps = np.clip(self.steps, _LEAST_STEP, self._longest, out=self.steps)
        self._last = gaps
        # The marginal moves that share of the way, in its mean and in the log of its variance.
        log_ratio = np.log1p((wanted.precision - sites.precision) * variance)
        precision = sites.precision + np.expm1(steps * log_ratio) / variance
        precision = np.maximum(precision, np.minimum(sites.precision, wanted.precision))
        mean = mean + steps * (new_mean - mean)
        return Sites(precision, mean * precision + (mean - cavities.mean) / cavities.variance)


def _unmatched(variance: Floats, sites: Sites, cavities: Cavities) -> float:
    ratio = variance / cavities.times(sites)[1]
    return 0.5 * float(np.sum(ratio - 1 - np.log(ratio)))


class Propagation:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.gaussian = SiteGaussian(model)
        self._tilted_noise = TiltedNoise(model) if model.field.mixing else None
        self.noise = self._tilted_noise
        self.rows = tilted_rows(model, self.gaussian.system.data.base)
        self.updates = 0
        self._inverted: FixedPoint | None = None  # the point whose covariance the Gaussian holds

    @property
    def is_exact(self) -> bool:
        return not (self.noise or self.gaussian.has_row_sites)

    @contextmanager
    def with_gaussian_noise(self) -> Iterator[None]:
        """For a while, take the field for the GRF of the same covariance."""
        self.noise = None
        try:
            yield
        finally:
            self.noise = self._tilted_noise

    def settle(
        self, theta: Floats, start: FixedPoint | None, tolerance: float, most_updates: int, hopeless: float = -math.inf
    ) -> FixedPoint:
        """Update the sites until their mismatch is below the tolerance. They start from those of another θ.

        Where they cycle, the best are returned. They stop early where the log posterior is well below `hopeless`. A θ
        at which P will not factorise has no posterior density.
        """
        with np.errstate(all="ignore"):
            found = self._settle(theta, start, tolerance, most_updates, hopeless)
        return found if math.isfinite(found.log_posterior) else FixedPoint(theta, -math.inf, 0.0)

    def restore(self, point: FixedPoint) -> None:
        """Factorise the Gaussian of a fixed point again."""
        self._place(point.theta)
        self._factorise(point.noise_sites, point.row_sites)

    def gradient(self, point: FixedPoint) -> Floats:
        """Return that of the log posterior, at the point that has just settled."""
        gaussian = self.gaussian
        if not (self.is_exact or self._inverted is point):
            self.restore(point)
        if self._inverted is not point:
            gaussian.invert()
        gradient = gaussian.gradient
        differentiate_given_inverse(gradient, gaussian.point)
        if self.noise:
            gradient.by_value[[SKEW, TAU]] = 0
            gradient.by_value[SCALE] = gaussian.system.field.excess_rows / gaussian.values[SCALE]
        else:
            # Gaussian noise depends on these through its variance alone.
            values = gaussian.values
            by_log_variance = float(gradient.by_variance @ (1 / gaussian.point.precision))
            gradient.by_value[SCALE] = (2 * by_log_variance + gaussian.system.field.excess_rows) / values[SCALE]
            gradient.by_value[TAU] = by_log_variance / values[TAU]
            gradient.by_value[SKEW] = by_log_variance * 2 * values[SKEW] / (1 + values[SKEW] ** 2)
        own = [SIGMA, *range(FAMILY, FAMILY + len(self.model.family.parameters))]
        remembered: dict[bytes, float] = {}

        def height(theta: Floats) -> float:
            values = np.zeros_like(gaussian.values)
            total = place(gaussian.table, theta, values) + linearised(gradient, gaussian.point, values)
            if self.noise and point.noise_cavities:
                if (key := b"noise" + values[[SCALE, TAU, SKEW]].tobytes()) not in remembered:
                    self.noise.place(values)
                    remembered[key] = self.tilt_noise(point.noise_cavities).log_mass.sum()
                total += remembered[key]
            if point.row_cavities and (self.model.family.parameters or "sigma" in self.model.priors):
                if (key := b"rows" + values[own].tobytes()) not in remembered:
                    remembered[key] = self.rows.tilted(values, *point.row_cavities).log_mass.sum()
                total += remembered[key]
            return total

        with np.errstate(all="ignore"):
            here = height(point.theta)
            steps = _DIFFERENCE * np.eye(len(point.theta))
            return np.array([height(point.theta + step) - here for step in steps]) / _DIFFERENCE

    def tilt_noise(self, cavities: Cavities) -> TiltedNoise:
        assert self.noise
        self.noise.cavity_mean[:] = cavities.mean
        self.noise.cavity_variance[:] = cavities.variance
        fill_moments(self.noise, len(cavities.mean))
        return self.noise

    def _place(self, theta: Floats) -> float:
        log_prior = self.gaussian.place(theta)
        if self.noise and log_prior > -math.inf:
            self.noise.place(self.gaussian.values)
        return log_prior

    def _factorise(self, noise_sites: Sites | None, row_sites: Sites | None) -> float:
        gaussian = self.gaussian
        self.updates += 1
        self._inverted = None
        if row_sites:
            gaussian.set_row_sites(row_sites)
        if noise_sites:
            return gaussian.factorise(noise_sites)
        sites, log_constant = gaussian.normal_noise(0.0, gaussian.prior_variances())
        return gaussian.factorise(sites) + log_constant

    def _wanted_noise_sites(self, cavities: Cavities) -> Sites:
        noise = self.tilt_noise(cavities)
        least = _LEAST_PRECISION_ON_A_MESH if self.model.operator.continuous else _LEAST_PRECISION_ON_A_GRAPH
        return matching_sites(
            *cavities, noise.mean, np.minimum(noise.variance, _MOST_INFLATION * noise.variance_given_u), least
        )

    def _first_sites(self, start: FixedPoint | None) -> tuple[Sites | None, Sites | None]:
        gaussian = self.gaussian
        noise_sites = row_sites = None
        if self.noise and start and start.noise_sites and start.noise_cavities:
            # A site follows the prior's variance, but as far as the data fix its noise.
            sites = start.noise_sites
            of_prior = 1 - 1 / (1 + sites.precision * start.noise_cavities.variance)
            factor = (start.noise_variance / gaussian.prior_variances()[0]) ** of_prior
            noise_sites = Sites(sites.precision * factor, sites.shift * factor)
        elif self.noise:
            noise_sites = gaussian.normal_noise(0.0, gaussian.prior_variances())[0]
        if gaussian.has_row_sites and start and start.row_cavities:
            row_sites = self.rows.tilted(gaussian.values, *start.row_cavities).sites
        elif gaussian.has_row_sites:
            row_sites = self.rows.first_sites(gaussian.values)
        return noise_sites, row_sites

    def _settle(
        self, theta: Floats, start: FixedPoint | None, tolerance: float, most_updates: int, hopeless: float
    ) -> FixedPoint:
        gaussian = self.gaussian
        log_prior = self._place(theta)
        if log_prior == -math.inf:
            return FixedPoint(theta, log_prior, 0.0)
        if self.is_exact:
            return FixedPoint(theta, log_prior + self._factorise(None, None), 0.0)
        noise_sites, row_sites = self._first_sites(start)
        is_log_concave = not self.model.family.has_row_weights
        of_rows = _Damping(len(self.model.rows) if row_sites else 0, _FULL_STEP if is_log_concave else _DAMPED_STEP)
        longest = _DAMPED_STEP if self.model.operator.continuous else _FULL_STEP
        of_noise = _Damping(len(noise_sites.shift) if noise_sites else 0, longest, start.noise_steps if start else None)
        best = FixedPoint(theta, -math.inf, math.inf)
        for done in range(most_updates):
            total = log_prior + self._factorise(noise_sites, row_sites)
            if not math.isfinite(total):
                break
            gaussian.invert()
            here = FixedPoint(theta, total, 0.0)
            if self.noise and noise_sites:
                cavities = Cavities.of(*gaussian.noise_marginals(), noise_sites)
                wanted = self._wanted_noise_sites(cavities)
                log_masses = self.noise.log_mass - 0.5 * np.log(cavities.variance)
                total += float(np.sum(log_masses - noise_sites.log_mass(*cavities)))
                here = replace(here, noise_sites=noise_sites, noise_cavities=cavities, noise_steps=of_noise.steps)
                here = replace(here, noise_variance=float(gaussian.prior_variances()[0]))
                here = replace(here, unmatched=_unmatched(self.noise.variance, wanted, cavities))
                noise_sites = of_noise.towards(noise_sites, wanted, cavities)
            if row_sites:
                cavities = Cavities.of(*gaussian.row_marginals(), row_sites)
                tilted = self.rows.tilted(gaussian.values, *cavities)
                total += float(np.sum(tilted.log_mass - row_sites.log_mass(*cavities)))
                here = replace(here, row_sites=row_sites, row_cavities=cavities)
                row_sites = of_rows.towards(row_sites, tilted.sites, cavities)
            mismatch = of_noise.mismatch + of_rows.mismatch
            if mismatch < best.mismatch and math.isfinite(total):
                best = self._inverted = replace(here, log_posterior=total, mismatch=mismatch)
            is_hopeless = done >= _FEWEST_UPDATES_TO_GIVE_UP and total + mismatch / 4 < hopeless
            if is_hopeless or not tolerance < mismatch < _DIVERGED * best.mismatch:
                break
        return best
