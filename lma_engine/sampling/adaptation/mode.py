"""Newton's method for a mode of θ, under the Gaussian field of equal covariance. A warm-up starts there."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.model.fields.parameters import TAU
from lma_engine.model.hyperparameters import place
from lma_engine.sampling.adaptation.transport_map import BAND, FEW_COORDINATES
from lma_engine.sampling.target.density import Target, log_posterior, realise

_DIFFERENCE = 0.02
_LONGEST_STEP = 1.5
_WIDEST = 1.2
_NARROWEST = 1e-7
_NEAR = 0.2  # in log density


@compiled
def _height(target: Target, theta: Floats) -> float:
    """Return the Laplace approximation of θ's log posterior, if the normals are zero."""
    point = target.proposal
    weights = target.system.field.weights
    for i in range(len(theta)):
        point.theta[i] = theta[i]
    place(target.table, point.theta, point.values)
    for i in range(len(weights)):
        point.log_u[i] = math.log(point.values[TAU] * weights[i])
    height = log_posterior(target, point)
    return height + realise(target, point) if target.discrete and height > -math.inf else height


def climb(target: Target, size: int) -> tuple[Floats | None, bool]:
    """Take one step in θ's first coordinates. Return the covariance that the curvature implies, and whether it is done.

    The target must then be refreshed.
    """
    theta = target.current.theta
    steps = _DIFFERENCE * np.eye(size, len(target.current.theta))
    here = _height(target, theta)
    above, below = (np.array([_height(target, theta + sign * step) for step in steps]) for sign in (1, -1))
    if not math.isfinite(here + above.sum() + below.sum()):
        return None, True
    curvature = np.diag(2 * here - above - below)
    # Among many coordinates, only a band of the curvature is measured.
    for i in range(size):
        for j in range(max(i - BAND, 0) if size > FEW_COORDINATES else 0, i):
            curvature[i, j] = above[i] + above[j] - here - _height(target, theta + steps[i] + steps[j])
    if not np.isfinite(curvature).all():
        return None, True
    precisions, axes = np.linalg.eigh(curvature / _DIFFERENCE**2)
    # Far from a mode the surface may curve the wrong way, or hardly at all.
    covariance = axes / np.clip(np.abs(precisions), _WIDEST**-2, _NARROWEST**-2) @ axes.T
    gradient = (above - below) / (2 * _DIFFERENCE)
    step = covariance @ gradient
    done = bool(gradient @ step < 2 * _NEAR)
    step = step @ steps / _DIFFERENCE * min(1.0, _LONGEST_STEP / (np.abs(step).max() + 1e-300))
    for share in (1.0, 0.4, 0.1, 0.02):
        if _height(target, theta + share * step) > here:
            theta += share * step
            target.current.log_u[:] = target.proposal.log_u
            return covariance, done
    return covariance, True
