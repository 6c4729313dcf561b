"""The search for a mode of θ, by BFGS on EP's log posterior and its gradient."""

import math

import numpy as np

from lma_engine.approximation.propagation import FixedPoint
from lma_engine.approximation.visits import FIRST_UPDATES, Visits
from lma_engine.arrays import Floats
from lma_engine.model.hyperparameters import free_parameters, starting_region

_MOST_STARTS = 20
_MOST_SEARCHES = 4
_MOST_STEPS = 40
_MOST_BACKTRACKS = 4
_LONGEST_STEP = 1.5
_LEAST_REACH = 0.3
_GROWTH_OF_REACH = 2.5
# In log density, as the gradient and the curvature foretell it.
_NEAR_MODE = 0.15
_FAR_FROM_MODE = 0.4
_WIDEST = 1.5  # an sd, as the curvature gives it
_LEAST_CURVATURE = 0.05  # as a share of the one that was expected
_CALM_MISMATCH = 500.0  # before any update
_CALMING = 1.5  # in the log of the spikiness
_MOST_CALMINGS = 5


def find_mode(visits: Visits, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return a mode, and the covariance that its curvature gives.

    A heavy-tailed field starts from the mode of the GRF with its covariance, whose noises need no sites.
    """
    centre, spread = starting_region(visits.propagation.model)
    with visits.propagation.with_gaussian_noise():
        for attempt in range(_MOST_STARTS):
            point = visits.visit(centre + 0.2 * attempt * rng.standard_normal(len(centre)))
            if point.log_posterior > -math.inf:
                break
        visits.check(point)
        steepness = np.abs(visits.last_gradient) + 1e-12
        point, covariance = _climb(visits, point, np.diag(np.minimum(spread**2, spread / steepness)))
    theta = _calm_enough(visits, point.theta)
    for _ in range(_MOST_SEARCHES):
        point = _settled_at(visits, theta)
        if _rise_foretold(visits.last_gradient, covariance) > _FAR_FROM_MODE:
            point, covariance = _climb(visits, point, covariance)
            point = _settled_at(visits, point.theta)
        theta = point.theta
        gradient = visits.last_gradient
        covariance = _measured_covariance(visits, theta, covariance)
        if visits.is_spent or _rise_foretold(gradient, covariance) < _FAR_FROM_MODE:
            break
    return theta, covariance


def _rise_foretold(gradient: Floats, covariance: Floats) -> float:
    return float(gradient @ covariance @ gradient) / 2


def _settled_at(visits: Visits, theta: Floats) -> FixedPoint:
    visits.forget()
    point = visits.visit(theta, FIRST_UPDATES)
    visits.check(point)
    return point


def _calm_enough(visits: Visits, theta: Floats) -> Floats:
    """Sites settle the more easily the nearer the noise is to Gaussian, so the mode is approached from that side."""
    model = visits.propagation.model
    names = free_parameters(model)
    if "tau" not in names:
        return theta
    calmer = np.zeros(len(theta))
    calmer[names.index("tau")] = -_CALMING if model.priors["tau"].quantity == "spikiness" else _CALMING
    if "lambda" in names and model.priors["lambda"].quantity == "lambda":
        calmer[names.index("lambda")] = -_CALMING / 2  # the variance is λ²τ
    for _ in range(_MOST_CALMINGS):
        if visits.propagation.settle(theta, None, 0.0, 1).mismatch < _CALM_MISMATCH:
            break
        theta = theta + calmer
    return theta


def _climb(visits: Visits, point: FixedPoint, covariance: Floats) -> tuple[FixedPoint, Floats]:
    """Climb from the last point visited. Return the highest, and the covariance that the steps have learnt."""
    gradient = visits.last_gradient
    is_noisy = visits.propagation.noise is not None
    reach = _LONGEST_STEP / 2
    for done in range(_MOST_STEPS):
        if _rise_foretold(gradient, covariance) < _NEAR_MODE and (done > len(gradient) or is_noisy):
            break
        step = covariance @ gradient
        step *= min(1.0, reach / (np.abs(step).max() + 1e-300))
        for _ in range(_MOST_BACKTRACKS):
            trial = visits.visit(point.theta + step)
            rise = trial.log_posterior - point.log_posterior
            # Sites that have not settled put about their mismatch of noise into the height.
            if rise + min(point.mismatch, 1.0) > 0:
                break
            step = step / 3
        else:
            break
        covariance = _updated(covariance, step, gradient - visits.last_gradient)
        reach = min(max(_GROWTH_OF_REACH * np.abs(step).max(), _LEAST_REACH), _LONGEST_STEP)
        point = trial
        gradient = visits.last_gradient
        visits.forget()
        if is_noisy and rise < _NEAR_MODE / 3:
            break
    return point, covariance


def _updated(covariance: Floats, step: Floats, fall: Floats) -> Floats:
    """Return BFGS's inverse Hessian. Where the surface curves the wrong way, lengthen the steps."""
    curvature = step @ fall
    if not curvature > 1e-10:
        return covariance + np.outer(step, step) if step @ step < 1 else covariance
    turn = np.eye(len(step)) - np.outer(step, fall) / curvature
    return turn @ covariance @ turn.T + np.outer(step, step) / curvature


def _measured_covariance(visits: Visits, mode: Floats, expected: Floats) -> Floats:
    """Return the one that gradients give, from about one sd away along each axis. The mode was the last visit."""
    at_mode = visits.last_gradient
    variances, axes = np.linalg.eigh(expected)
    root = axes * np.sqrt(np.clip(variances, 1e-14, 1.0))
    visits.scale = np.linalg.norm(root, axis=1)
    curvature = np.eye(len(root))
    for k, step in enumerate(root.T):
        if visits.visit(mode + step).log_posterior > -math.inf:
            curvature[k] = (at_mode - visits.last_gradient) @ root
    precisions, turn = np.linalg.eigh((curvature + curvature.T) / 2)
    root = root @ turn / np.sqrt(np.maximum(np.abs(precisions), _LEAST_CURVATURE))
    variances, axes = np.linalg.eigh(root @ root.T)
    return axes * np.clip(variances, 1e-16, _WIDEST**2) @ axes.T
