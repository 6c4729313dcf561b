"""Integration over θ by a few dozen weighted points, each with its own sites.

The points come in stages, each from densities that are fitted to the values and gradients so far, and are weighted
against the mixture of all stages (Cornuet and others, 2012). So a posterior that is L-shaped, or that runs out to the
Gaussian limit, draws the later points after it.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lma_engine.approximation.propagation import FixedPoint
from lma_engine.approximation.search import find_mode
from lma_engine.approximation.theta_densities import USUAL_LEAST_POWER, Blend, Density, MapDensity, MixtureDensity
from lma_engine.approximation.visits import FIRST_UPDATES, Visits
from lma_engine.arrays import Floats, Ints
from lma_engine.model.hyperparameters import LARGEST_LOG, free_parameters, starting_region
from lma_engine.model.model import Model
from lma_engine.model.prior_constant import log_prior_constant
from lma_engine.sampling.adaptation.transport_map import Differences, TransportMap, conditioning_order

_STAGES = (0.25, 0.3, 0.45)  # the share of the points in each
_MOST_EXTRA_STAGES = 2
_MANY_POINTS = 150
_GOOD_EFFECTIVE_SHARE = 0.3
_FEWEST_EFFECTIVE_POINTS = 12
_POINTS_PER_COORDINATE = 10  # effective ones, to which a mixture can be fitted
_SHARE_OF_A_FITTED_MIXTURE = 0.65
_SHARE_OF_A_GUARD = 0.3  # a mixture that has the map's moments, and longer tails towards zero
_MISMATCH_OF_A_CLIFF = 30.0
_MOST_CHANGE = 1.0  # from one stage to the next, of the map's points at ±1 sd, as a share of their distance apart
_MOST_GRADIENTS = 60
_SHORT_STEP = 0.01  # in sds, over which a gradient stands for a difference
_WEIGHT_OF_A_GRADIENT = 0.25  # against a value, for a step of one sd
_STEEP = 4.0  # in log density for each sd
_UPDATES_AT_A_LONE_POINT = 120


class _Reach(NamedTuple):
    """How far beyond the fitted densities the points are spread."""

    widenings: tuple[float, ...]  # of each stage's sds, in up to four dimensions
    least_power: float


_OF_FEW_POINTS = _Reach((0.3, 0.15, 0.1), USUAL_LEAST_POWER)
_OF_MANY_POINTS = _Reach((0.5, 0.3, 0.2), 0.9)  # they can afford to look for the thin arms of an L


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
    def mismatches(self) -> tuple[float, float]:
        """The means over θ of the sites' mismatch, and of what they cannot match."""
        usable = self.weights > 0
        mismatch, unmatched = self.weights[usable] @ np.array([(p.mismatch, p.unmatched) for p in self.points])[usable]
        return float(mismatch), float(unmatched)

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


def design_about_the_mode(visits: Visits, count: int, rng: np.random.Generator) -> Design:
    """Return about this many points, or more if they do not cover θ."""
    if not free_parameters(visits.propagation.model):
        return _lone_point(visits)
    return _in_stages(visits, *find_mode(visits, rng), count, rng)


def design_about_draws(visits: Visits, thetas: Floats, count: int, rng: np.random.Generator) -> Design:
    """Return the same, with draws of θ's posterior in the place of a search."""
    if not thetas.shape[1]:
        return _lone_point(visits)
    spread = starting_region(visits.propagation.model)[1]
    covariance = np.atleast_2d(np.cov(thetas.T, ddof=0)) + np.diag((1e-3 * spread) ** 2)
    centre = np.median(thetas, axis=0)
    visits.visit(centre, FIRST_UPDATES)
    return _in_stages(visits, centre, covariance, count, rng)


def _lone_point(visits: Visits) -> Design:
    """Every hyperparameter is fixed."""
    theta = np.zeros(0)
    point = visits.propagation.settle(theta, None, visits.tolerance / 1000, _UPDATES_AT_A_LONE_POINT)
    visits.check(point)
    density = MapDensity(TransportMap.gaussian(theta, np.eye(0)), np.zeros(0, np.int64))
    return Design([point], np.array([point.log_posterior + log_prior_constant(visits.propagation.model)]), density)


def _in_stages(visits: Visits, centre: Floats, covariance: Floats, count: int, rng: np.random.Generator) -> Design:
    model = visits.propagation.model
    log_constant = log_prior_constant(model)
    order = conditioning_order(model, len(centre))
    visits.scale = np.sqrt(np.diag(covariance))
    density = MapDensity(TransportMap.gaussian(centre[order], covariance[np.ix_(order, order)]), order)
    points: list[FixedPoint] = []
    sources: list[tuple[Density, float]] = []
    design = None
    reach = _OF_MANY_POINTS if count >= _MANY_POINTS else _OF_FEW_POINTS
    for stage, share in enumerate((*_STAGES, *[_STAGES[-1]] * _MOST_EXTRA_STAGES)):
        for source, part in _sources(model, density, design, stage, reach, rng):
            thetas = source.draw(rng, math.ceil(part * share * count))
            # Those near the centre go first, so that each has a neighbour to start from.
            for theta in thetas[np.argsort((((thetas - centre) / visits.scale) ** 2).sum(axis=1))]:
                points.append(visits.visit(theta, needs_gradient=len(visits.points) < _MOST_GRADIENTS))
            sources.append((source, len(thetas)))
        heights = np.array([point.log_posterior for point in points]) + log_constant
        if heights.max() == -math.inf:
            continue
        density = _refitted(density, visits)
        of_sources = Blend(tuple(sources)).log_density(np.array([point.theta for point in points]))
        design = Design(points.copy(), heights - np.where(heights > -math.inf, of_sources, 0), density)
        if stage + 1 >= len(_STAGES) and (visits.is_spent or design.effective_points > _GOOD_EFFECTIVE_SHARE * count):
            break
    visits.check(max(points, key=lambda point: point.log_posterior))
    assert design
    return design


def _sources(
    model: Model, density: MapDensity, design: Design | None, stage: int, reach: _Reach, rng: np.random.Generator
) -> list[tuple[Density, float]]:
    """Return the densities of a stage, each with its share of the points."""
    size = len(density.order)
    widening = 1 + reach.widenings[min(stage, len(_STAGES) - 1)] * min(1, 2 / math.sqrt(size))
    if design and design.effective_points > _POINTS_PER_COORDINATE * size:
        mixture = MixtureDensity.fitted(
            model, design.thetas, design.weights, design.effective_points, widening**3, reach.least_power
        )
        share = _SHARE_OF_A_FITTED_MIXTURE
    else:
        thetas = np.clip(density.draw(rng, 100 * size), -LARGEST_LOG, LARGEST_LOG)
        mixture = MixtureDensity.fitted(model, thetas, np.ones(len(thetas)), size, widening**3, reach.least_power)
        share = _SHARE_OF_A_GUARD
    wider = replace(density, width=widening)
    return [(wider, 1 - share), (mixture, share)] if mixture else [(wider, 1.0)]


def _refitted(density: MapDensity, visits: Visits) -> MapDensity:
    """Sites that do not settle leave cliffs in the log density, and a map that is fitted to those can run away."""
    fitted = replace(density, transport=density.transport.fitted(_differences(visits, density.order)))
    if max(point.mismatch for point in visits.points) < _MISMATCH_OF_A_CLIFF:
        return fitted
    size = len(density.order)
    ends = np.vstack([np.eye(size), -np.eye(size)])
    before = density.from_normals(ends)
    change = np.abs(fitted.from_normals(ends) - before).max(axis=0)
    return fitted if (change < _MOST_CHANGE * np.ptp(before, axis=0)).all() else density


def _differences(visits: Visits, order: Ints) -> Differences:
    """Return each point's depth below the highest, and its gradient as differences over short steps."""
    thetas = np.array([point.theta for point in visits.points])
    heights = np.array([point.log_posterior for point in visits.points])
    best = int(np.argmax(heights))
    depths = heights - heights[best]
    trust = 1 / (1 + np.array([point.mismatch for point in visits.points]))
    gradients = np.array(visits.gradients)
    which, coordinate = np.nonzero(np.isfinite(gradients))
    steps = _SHORT_STEP * np.diag(visits.scale)[coordinate]
    slopes = (gradients * visits.scale)[which, coordinate]
    # A gradient counts for less where the posterior has little mass, or where it is very steep.
    relevance = np.exp(np.minimum(depths[which] + len(order), 0) / 2) / (1 + (slopes / _STEEP) ** 2)
    return Differences(
        np.vstack([thetas, thetas[which] + steps / 2])[:, order],
        np.vstack([np.tile(thetas[best], (len(thetas), 1)), thetas[which] - steps / 2])[:, order],
        np.r_[depths, _SHORT_STEP * slopes],
        np.r_[trust, trust[which] * relevance * _WEIGHT_OF_A_GRADIENT / _SHORT_STEP**2],
    )
