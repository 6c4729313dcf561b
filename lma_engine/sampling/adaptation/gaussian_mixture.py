"""Fitting a Gaussian mixture to a warm-up's weighted draws."""

from typing import NamedTuple

import numpy as np

from lma_engine.arrays import Floats

MOST_COMPONENTS = 5
LOGARITHM = 1e-3  # a power that is as good as zero, and that needs no case of its own
_POWERS = np.array([-0.5, -0.25, LOGARITHM, 0.2, 0.4, 0.6, 0.8, 1.0])
_ROUNDS = 8
_DRAWS_PER_COORDINATE = 20  # for each component
_WIDE_SHARE = 0.1
_WIDENING = 3.0


class GaussianMixture(NamedTuple):
    shares: Floats
    centres: Floats
    covariances: Floats


def fit_powers(deviations: Floats, weights: Floats) -> Floats:
    """Return Box and Cox's power for each column of centred logarithms: the one that leaves the least variance."""
    transformed = np.expm1(_POWERS[:, None, None] * deviations) / _POWERS[:, None, None]
    shares = weights / weights.sum()
    return _POWERS[np.argmin(shares @ transformed**2 - (shares @ transformed) ** 2, axis=0)]


def fit_mixture(points: Floats, weights: Floats, effective_draws: float) -> GaussianMixture | None:
    """Fit by EM, with as many components as the draws support. A wide one comes first, and guards the tails."""
    size = points.shape[1]
    weights = weights / weights.sum()
    centre = weights @ points
    overall = (weights * (points - centre).T) @ (points - centre)
    variances, axes = np.linalg.eigh(overall)
    if not variances[0] > 1e-12 * max(variances[-1], 1):
        return None
    root = axes * np.sqrt(variances)
    white = (points - centre) @ (axes / np.sqrt(variances))
    count = int(np.clip(effective_draws // (_DRAWS_PER_COORDINATE * size), 1, MOST_COMPONENTS - 1))
    # The components begin as slices of equal weight across the widest axis.
    order = np.argsort(white[:, -1])
    slices = np.zeros(len(white), int)
    slices[order] = np.minimum(np.cumsum(weights[order]) * count, count - 1)
    members = (slices == np.arange(count)[:, None]).astype(float)
    extended = np.vstack([white.T, np.ones(len(white))])
    products = (extended[:, None] * extended).reshape(-1, len(white))
    # Each component has a few imaginary draws from the whole, which keep it from closing in on a few real ones.
    imaginary = (size + 2) / effective_draws * np.eye(size + 1)
    for remaining in reversed(range(_ROUNDS if count > 1 else 1)):
        moments = (members * weights @ products.T).reshape(count, size + 1, size + 1) + imaginary / count
        shares = moments[:, -1, -1]
        moments = moments / shares[:, None, None]
        if remaining:
            # The extended moments have the covariance's determinant, and their inverse gives 1 + the squared distance.
            logs = np.linalg.inv(moments).reshape(count, -1) @ products + np.linalg.slogdet(moments)[1][:, None]
            members = shares[:, None] * np.exp((logs.min(axis=0) - logs) / 2)
            members /= members.sum(axis=0)
    centres = moments[:, :-1, -1]
    covariances = moments[:, :-1, :-1] - centres[:, :, None] * centres[:, None, :]
    return GaussianMixture(
        np.r_[_WIDE_SHARE, (1 - _WIDE_SHARE) * shares / shares.sum()],
        np.vstack([centre, centre + centres @ root.T]),
        np.concatenate([[_WIDENING * overall], root @ covariances @ root.T]),
    )
