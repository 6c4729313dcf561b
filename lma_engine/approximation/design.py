"""Integration over θ by a few dozen weighted points, each with its own sites.

A quasi-Newton search finds the mode. The points then come in stages, each from a transport map that is fitted to the
values and gradients so far, and are weighted against the mixture of all stages (Cornuet and others, 2012). So a
posterior that is L-shaped, or that runs out to the Gaussian limit, draws the later points after it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from lma_engine.approximation.propagation import FixedPoint, Propagation
from lma_engine.approximation.theta_densities import Blend, Density, MapDensity, MixtureDensity
from lma_engine.arrays import Floats
from lma_engine.errors import SamplingError
from lma_engine.model.hyperparameters import LARGEST_LOG, starting_region
from lma_engine.model.prior_constant import log_prior_constant
from lma_engine.sampling.adaptation.transport_map import Differences, TransportMap, conditioning_order

_TOLERANCE = 0.1  # of the sites' mismatch, which is about the error of a point's log density
_TOLERANCE_PER_SITE = 2e-5
_TOLERANCE_OF_ROWS_ALONE = 0.02
_MOST_UPDATES = 8
_MOST_FIRST_UPDATES = 16
_WILD_MISMATCH = 200.0
_TRUSTED_MISMATCH = 2.0
_MOST_SEARCHES = 4
_MOST_BACKTRACKS = 4
_FAR_FROM_MODE = 0.7
_MOST_SEARCH_STEPS = 40
_LONGEST_STEP = 1.5
_NEAR_MODE = 0.15  # in log density
_WIDEST = 1.5  # a coordinate's sd, as the curvature gives it
_STAGES = (0.25, 0.3, 0.45)  # the share of the points in each
_MOST_EXTRA_STAGES = 2
_WIDENING = (0.3, 0.15, 0.1)  # of each stage's sds
_GOOD_EFFECTIVE_SHARE = 0.3
_POINTS_PER_COORDINATE = 10  # effective ones, to which a mixture can be fitted
_SHARE_OF_A_FITTED_MIXTURE = 0.65
_SHARE_OF_A_GUARD = 0.3  # a mixture that has the map's moments, and longer tails towards zero
_SHORT_STEP = 0.01  # in sds, over which a gradient stands for a difference
_WEIGHT_OF_A_GRADIENT = 0.25  # against a value, for a step of one sd
_MOST_GRADIENTS = 60
_FEWEST_EFFECTIVE_POINTS = 12
_MOST_KEPT_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Design:
    points: list[FixedPoint]
    log_ratios: Floats  # of the posterior, with its prior's constant, over the density that the points came from
    density: MapDensity  # the last that was fitted

    @property
    def thetas(self) -> Floats:
        return np.array([point.theta for point in self.points])

    @property
    def weights(self) -> Floats:
        return special.softmax(self.log_ratios)

    @property
    def effective_points(self) -> float:
        return float(1 / np.sum(self.weights**2))

    @property
    def covers_theta(self) -> bool:
        return len(self.points) == 1 or self.effective_points >= _FEWEST_EFFECTIVE_POINTS

    @property
    def log_evidence(self) -> float:
        return float(special.logsumexp(self.log_ratios) - math.log(len(self.points)))

    @property
    def log_evidence_error(self) -> float:
        """That of the integration over θ alone."""
        return math.sqrt(max(1 / self.effective_points - 1 / len(self.points), 0))


class Integration:
    def __init__(self, propagation: Propagation, rng: np.random.Generator) -> None:
        self.propagation = propagation
        self._rng = rng
        model = propagation.model
        self._centre, self._spread = starting_region(model)
        self._order = conditioning_order(model, len(self._centre))
        self._log_constant = log_prior_constant(model)
        noises = len(model.operator.weights) if model.field.mixing else 0
        self.tolerance = (_TOLERANCE + _TOLERANCE_PER_SITE * noises) if noises else _TOLERANCE_OF_ROWS_ALONE
        values_in_a_point = 5 * noises + (4 * len(model.rows) if propagation.gaussian.has_row_sites else 0)
        self._most_kept = max(_MOST_KEPT_VALUES // (values_in_a_point + 1), 2)
        self._visited: list[FixedPoint] = []
        self._gradients: list[Floats] = []  # at the first of those
        self._starts: list[FixedPoint] = []  # those that have kept their sites
        self._scale = self._spread

    def from_mode(self, count: int) -> Design:
        """Return about this many points, or more if they do not cover θ."""
        if not len(self._centre):
            return self._at_one_point()
        mode, covariance = self._search()
        return self._stages(mode.theta, covariance, count)

    def from_draws(self, thetas: Floats, count: int) -> Design:
        """Return the same, with draws of θ's posterior in the place of a search."""
        if not len(self._centre):
            return self._at_one_point()
        covariance = np.atleast_2d(np.cov(thetas.T)) + np.diag((1e-3 * self._spread) ** 2)
        centre = np.median(thetas, axis=0)
        self._scale = np.sqrt(np.diag(covariance))
        self._visit(centre, _MOST_FIRST_UPDATES)
        return self._stages(centre, covariance, count)

    def settled(self, point: FixedPoint) -> FixedPoint:
        """Leave the Gaussian at this point, and return it with its sites, which may have to be found again."""
        if point.noise_sites or point.row_sites or self.propagation.is_exact:
            self.propagation.restore(point)
            return point
        return self.propagation.settle(point.theta, self._nearest(point.theta), self.tolerance, _MOST_UPDATES)

    def _nearest(self, theta: Floats) -> FixedPoint | None:
        if self.propagation.is_exact or not self._starts:
            return None
        distances = (((np.array([start.theta for start in self._starts]) - theta) / self._scale) ** 2).sum(axis=1)
        return self._starts[int(np.argmin(distances))]

    def _visit(self, theta: Floats, most_updates: int, needs_gradient: bool = True) -> FixedPoint:
        point = self.propagation.settle(theta, self._nearest(theta), self.tolerance, most_updates)
        if point.mismatch > _WILD_MISMATCH and self._starts:
            # A neighbour's sites can be a worse start than none.
            point = self.propagation.settle(theta, None, self.tolerance, 2 * most_updates)
        if point.log_posterior == -math.inf or point.mismatch > _WILD_MISMATCH:
            return FixedPoint(theta, -math.inf, point.mismatch)
        gradient = self.propagation.gradient(point) if needs_gradient else np.full(len(theta), np.nan)
        # Sites that are far from settled overstate the density, by up to their mismatch.
        point = replace(point, log_posterior=point.log_posterior - max(point.mismatch - _TRUSTED_MISMATCH, 0))
        if len(self._starts) < self._most_kept:
            self._starts.append(point)
        else:
            point = FixedPoint(point.theta, point.log_posterior, point.mismatch, point.unmatched)
        self._visited.append(point)
        self._gradients.append(gradient)
        return point

    def _forget_visits(self) -> None:
        """Drop the points of a search, which lie far from the mode. Only the last one's sites are of use."""
        self._visited.clear()
        self._gradients.clear()
        self._starts[:] = self._starts[-1:]

    def _at_one_point(self) -> Design:
        point = self.propagation.settle(self._centre, None, self.tolerance / 1000, 8 * _MOST_FIRST_UPDATES)
        self._check(point)
        density = MapDensity(TransportMap.gaussian(self._centre, np.eye(0)), self._order)
        return Design([point], np.array([point.log_posterior + self._log_constant]), density)

    def _check(self, point: FixedPoint) -> None:
        if point.log_posterior == -math.inf:
            raise SamplingError(
                f"The {self.propagation.model.field.label}'s precision matrix cannot be factorised near its starting "
                "values. Check that fixed or narrow priors suit the data's units, or use a coarser mesh or a lower "
                "alpha or order."
            )

    def _first_point(self) -> FixedPoint:
        point = self._visit(self._centre, _MOST_UPDATES)
        for attempt in range(1, 20):
            if point.log_posterior == -math.inf:
                nearby = self._centre + 0.2 * attempt * self._rng.standard_normal(len(self._centre))
                point = self._visit(nearby, _MOST_UPDATES)
        self._check(point)
        return point

    def _search(self) -> tuple[FixedPoint, Floats]:
        """Return a mode, and the covariance that its curvature gives.

        A heavy-tailed field starts from the mode of the GRF with its covariance, which needs no sites to find.
        """
        with self.propagation.with_gaussian_noise():
            point = self._first_point()
            steepness = np.abs(np.nan_to_num(self._gradients[-1])) + 1e-12
            point, covariance = self._climb(point, np.diag(np.minimum(self._spread**2, self._spread / steepness)))
        for _ in range(_MOST_SEARCHES):
            self._forget_visits()
            point = self._visit(point.theta, _MOST_FIRST_UPDATES)
            self._check(point)
            gradient = np.nan_to_num(self._gradients[-1])
            if gradient @ covariance @ gradient > 2 * _FAR_FROM_MODE:
                point, covariance = self._climb(point, covariance)
                self._forget_visits()
                point = self._visit(point.theta, _MOST_FIRST_UPDATES)
                gradient = np.nan_to_num(self._gradients[-1])
            covariance = self._curvature(point, covariance)
            if gradient @ covariance @ gradient < 2 * _FAR_FROM_MODE:
                break
        return point, covariance

    def _climb(self, point: FixedPoint, covariance: Floats) -> tuple[FixedPoint, Floats]:
        """Climb by BFGS from the last point visited. Return the highest, and the covariance that the steps learnt."""
        gradient = np.nan_to_num(self._gradients[-1])
        reach = _LONGEST_STEP / 2
        for done in range(_MOST_SEARCH_STEPS):
            step = covariance @ gradient
            if gradient @ step < 2 * _NEAR_MODE and (done > len(step) or self.propagation.noise):
                break
            step *= min(1.0, reach / (np.abs(step).max() + 1e-300))
            for _ in range(_MOST_BACKTRACKS):
                trial = self._visit(point.theta + step, _MOST_UPDATES)
                # Sites that have not settled put about their mismatch of noise into the height.
                rise = trial.log_posterior - point.log_posterior
                if rise + min(point.mismatch, 1.0) > 0:
                    break
                step = step / 3
            else:
                break
            new_gradient = np.nan_to_num(self._gradients[-1])
            covariance = _updated(covariance, step, gradient - new_gradient)
            reach = min(max(2.5 * np.abs(step).max(), 0.3), _LONGEST_STEP)
            point = trial
            gradient = new_gradient
            self._starts[:] = self._starts[-1:]
            if rise < _NEAR_MODE / 3 and self.propagation.noise:
                break
        return point, covariance

    def _curvature(self, mode: FixedPoint, covariance: Floats) -> Floats:
        """Return the covariance that gradients give, from about one sd away along each axis."""
        at_mode = self._gradients[-1]
        variances, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.clip(variances, 1e-14, 1.0))
        self._scale = np.linalg.norm(root, axis=1)
        white = np.eye(len(root))
        for k, step in enumerate(root.T):
            if self._visit(mode.theta + step, _MOST_UPDATES).log_posterior > -math.inf:
                white[k] = np.nan_to_num((at_mode - self._gradients[-1]) @ root)
        precisions, turn = np.linalg.eigh((white + white.T) / 2)
        root = root @ turn / np.sqrt(np.maximum(np.abs(precisions), 0.05))
        variances, axes = np.linalg.eigh(root @ root.T)
        covariance = axes * np.clip(variances, 1e-16, _WIDEST**2) @ axes.T
        self._scale = np.sqrt(np.diag(covariance))
        return covariance

    def _stages(self, centre: Floats, covariance: Floats, count: int) -> Design:
        transport = TransportMap.gaussian(centre[self._order], covariance[np.ix_(self._order, self._order)])
        density = MapDensity(transport, self._order)
        points: list[FixedPoint] = []
        sources: list[tuple[Density, float]] = []
        design = None
        for number, share in enumerate((*_STAGES, *[_STAGES[-1]] * _MOST_EXTRA_STAGES)):
            for source, part in self._sources(density, design, number):
                thetas = source.draw(self._rng, math.ceil(part * share * count))
                # Those near the centre go first, so that each has a neighbour to start from.
                for theta in thetas[np.argsort((((thetas - centre) / self._scale) ** 2).sum(axis=1))]:
                    points.append(self._visit(theta, _MOST_UPDATES, len(self._visited) < _MOST_GRADIENTS))
                sources.append((source, len(thetas)))
            if self._visited:
                density = replace(density, transport=density.transport.fitted(self._differences()))
            heights = np.array([point.log_posterior for point in points]) + self._log_constant
            if heights.max() > -math.inf:
                of_sources = Blend(tuple(sources)).log_density(np.array([point.theta for point in points]))
                design = Design(points.copy(), np.where(heights > -math.inf, heights - of_sources, -math.inf), density)
                if number + 1 >= len(_STAGES) and design.effective_points > _GOOD_EFFECTIVE_SHARE * count:
                    break
        self._check(max(points, key=lambda point: point.log_posterior))
        assert design
        return design

    def _sources(self, density: MapDensity, design: Design | None, stage: int) -> list[tuple[Density, float]]:
        """Return the densities of a stage, each with its share of the points."""
        size = len(density.order)
        model = self.propagation.model
        widening = 1 + _WIDENING[min(stage, len(_WIDENING) - 1)] * min(1, 2 / math.sqrt(size))
        if design and design.effective_points > _POINTS_PER_COORDINATE * size:
            mixture = MixtureDensity.fitted(model, design.thetas, design.weights, design.effective_points, widening**3)
            share = _SHARE_OF_A_FITTED_MIXTURE
        else:
            thetas = np.clip(density.draw(self._rng, 100 * size), -LARGEST_LOG, LARGEST_LOG)
            mixture = MixtureDensity.fitted(model, thetas, np.ones(len(thetas)), size, widening**3)
            share = _SHARE_OF_A_GUARD
        wider = replace(density, width=widening)
        return [(wider, 1 - share), (mixture, share)] if mixture else [(wider, 1.0)]

    def _differences(self) -> Differences:
        """Return each point's height below the highest, and its gradient as differences over short steps."""
        thetas = np.array([point.theta for point in self._visited])
        heights = np.array([point.log_posterior for point in self._visited])
        best = int(np.argmax(heights))
        depths = heights - heights[best]
        trust = 1 / (1 + np.array([point.mismatch for point in self._visited]))
        gradients = np.array(self._gradients)
        which, coordinate = np.nonzero(np.isfinite(gradients))
        steps = _SHORT_STEP * np.diag(self._scale)[coordinate]
        # A gradient counts for less where the posterior has little mass, or where it is very steep.
        slopes = (gradients * self._scale)[which, coordinate]
        relevance = np.exp(np.minimum(depths[which] + len(self._scale), 0) / 2) / (1 + (slopes / 4) ** 2)
        return Differences(
            np.vstack([thetas, thetas[which] + steps / 2])[:, self._order],
            np.vstack([np.tile(thetas[best], (len(thetas), 1)), thetas[which] - steps / 2])[:, self._order],
            np.r_[depths, _SHORT_STEP * slopes],
            np.r_[trust, trust[which] * relevance * _WEIGHT_OF_A_GRADIENT / _SHORT_STEP**2],
        )


def _updated(covariance: Floats, step: Floats, fall: Floats) -> Floats:
    """Return BFGS's inverse Hessian. Where the surface curves the wrong way, lengthen the steps."""
    curvature = step @ fall
    if not curvature > 1e-10:
        return covariance + np.outer(step, step) * (step @ step < 1)
    turn = np.eye(len(step)) - np.outer(step, fall) / curvature
    return turn @ covariance @ turn.T + np.outer(step, step) / curvature
