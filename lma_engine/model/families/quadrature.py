"""Averaging a likelihood over a Gaussian predictor."""

from collections.abc import Callable

import numpy as np

from lma_engine.arrays import Floats

_NEWTON_STEPS = 25
_SPACING = 0.125
_NODES = np.arange(-3, 3.01, _SPACING)


def log_normal_density(deviation: Floats, variance: Floats) -> Floats:
    return -0.5 * (np.log(2 * np.pi * variance) + deviation**2 / variance)


def log_gaussian_average(
    log_likelihood: Callable[[Floats], Floats], mean: Floats, variance: Floats, near: Floats
) -> Floats:
    """Return log ∫ p(η) N(η; mean, variance) dη, for a log-concave p that is large about `near`.

    A large count's likelihood is far narrower than the Gaussian, so the nodes are centred on the product's mode
    and scaled by its curvature. They spread out as sinh, since a zero count leaves one tail as wide as the Gaussian.
    """
    if not variance.any():
        return log_likelihood(mean)
    variance = np.maximum(variance, 1e-14)
    # Newton's method comes down a count's exponential wall one unit at a time, so it starts at the foot.
    mode = np.where(variance > 1e-2, np.clip(mean, near - 3, near + 3), mean)
    for _ in range(_NEWTON_STEPS):
        below, here, above = (log_likelihood(mode + step) for step in (-1e-3, 0.0, 1e-3))
        precision = np.maximum((2 * here - above - below) / 1e-6, 0) + 1 / variance
        step = ((above - below) / 2e-3 + (mean - mode) / variance) / precision
        mode = mode + np.where(mode + step > near, np.minimum(step, np.maximum(near - mode, 0) + 2), step)
        if (step**2 * precision).max() < 1e-2:
            break
    scale = precision**-0.5
    total = np.array(-np.inf)
    for node in _NODES:
        eta = mode + scale * np.sinh(node)
        total = np.logaddexp(
            total, log_likelihood(eta) + log_normal_density(eta - mean, variance) + np.log(np.cosh(node))
        )
    return total + np.log(_SPACING * scale)
