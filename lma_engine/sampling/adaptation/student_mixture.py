"""The proposal density for θ, fitted to its posterior in warm-up.

It is a mixture of Student t laws, in coordinates y = (exp(p(θ − o)) − 1)/p. That is Box and Cox's power of each
hyperparameter, and it straightens the long tail that a scale's logarithm has towards zero.
"""

import math

import numpy as np

from lma_engine.arrays import Bools, Floats, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.sampling.adaptation.gaussian_mixture import (
    LOGARITHM,
    MOST_COMPONENTS,
    GaussianMixture,
    fit_mixture,
    fit_powers,
)

DEGREES_OF_FREEDOM = 10.0
_MOST_KEPT = 2000
POWER_OF_A_VANISHING_SCALE = 0.8
_FEWEST_DRAWS_PER_COORDINATE = 8
# At the mode, the mixture is the Laplace approximation and a component of twice its width.
_SHARES_AT_MODE = (0.7, 0.3)
_WIDENING_AT_MODE = 4.0
# An inherited fit stands while it has this many times the draws, and their mean squared distance is below this.
_INHERITED_LEAD = 1.5
_INHERITED_DISTANCE = 1.2
# A chain sticks where the mixture is too thin. Early fits are widened more, so that the warm-up finds such places.
_EARLY_WIDENING = 2.0
_FINAL_WIDENING = 1.15


class StudentMixture(Record):
    origin: Floats
    powers: Floats
    least_powers: Floats
    shares: Floats  # of the components. They are zero until the first fit.
    centres: Matrix
    roots: Matrix  # the lower Cholesky root of each component's scale matrix, one under another
    heights: Floats  # the log of each component's share over its root's determinant
    effective_draws: Floats  # one number: the weight of the draws behind the fit
    # The warm-up's draws. A proposal counts by its acceptance probability, and the current point by the remainder.
    kept: Matrix
    kept_weights: Floats
    cursor: Floats  # how many have been kept, and which of them is the current point
    densities: Floats  # room for each component's part of the density
    distances: Floats  # and for its squared distance
    work: Floats

    FITTED = ("origin", "powers", "shares", "centres", "roots", "heights", "effective_draws")
    SAVED = (*FITTED, "kept", "kept_weights", "cursor")

    def __init__(self, may_vanish: Bools) -> None:
        """`may_vanish` marks the coordinates whose posterior often has a tail to zero that a warm-up does not see."""
        size = len(may_vanish)
        super().__init__(
            **{name: np.zeros(size) for name in ("origin", "work")},
            powers=np.full(size, LOGARITHM),
            least_powers=np.where(may_vanish, POWER_OF_A_VANISHING_SCALE, -np.inf),
            **{name: np.zeros(MOST_COMPONENTS) for name in ("shares", "heights", "densities", "distances")},
            centres=np.zeros((MOST_COMPONENTS, size)),
            roots=np.zeros((MOST_COMPONENTS * size, size)),
            effective_draws=np.zeros(1),
            kept=np.zeros((_MOST_KEPT, size)),
            kept_weights=np.zeros(_MOST_KEPT),
            cursor=np.zeros(2),
        )

    def start_at(self, mode: Floats, covariance: Floats) -> None:
        self.origin[:] = mode
        self.powers[:] = np.maximum(LOGARITHM, self.least_powers)
        self._set(
            GaussianMixture(
                np.array(_SHARES_AT_MODE),
                np.zeros((2, len(mode))),
                np.array([covariance, _WIDENING_AT_MODE * covariance]),
            )
        )

    def refit(self, last: bool) -> None:
        chosen = self.kept_weights > 0
        thetas = self.kept[chosen]
        weights = self.kept_weights[chosen]
        # A point at which the chain stuck counts many times, but tells no more than one.
        effective_draws = np.minimum(weights, 1).sum()
        if effective_draws < _FEWEST_DRAWS_PER_COORDINATE * len(self.origin) or self._has_a_better_fit(
            thetas, weights, effective_draws
        ):
            return
        origin = weights @ thetas / weights.sum()
        powers = np.maximum(fit_powers(thetas - origin, weights), self.least_powers)
        if fitted := fit_mixture(np.expm1(powers * (thetas - origin)) / powers, weights, effective_draws):
            self.origin[:] = origin
            self.powers[:] = powers
            self.effective_draws[:] = effective_draws
            widening = _FINAL_WIDENING if last else _EARLY_WIDENING
            self._set(fitted._replace(covariances=widening * fitted.covariances))

    def _has_a_better_fit(self, thetas: Floats, weights: Floats, effective_draws: float) -> bool:
        """Return whether an inherited fit rests on far more draws than this chain has, and still covers them."""
        if self.effective_draws < _INHERITED_LEAD * effective_draws:
            return False
        size = len(self.origin)
        points = np.expm1(self.powers * (thetas - self.origin)) / self.powers
        distances = np.linalg.solve(self.roots[:size], (points - self.centres[0]).T)
        return bool(np.average(np.mean(distances**2, axis=0), weights=weights) < _INHERITED_DISTANCE)

    def _set(self, fitted: GaussianMixture) -> None:
        count = len(fitted.shares)
        roots = np.linalg.cholesky(fitted.covariances)
        self.shares[:] = 0
        self.shares[:count] = fitted.shares
        self.centres[:count] = fitted.centres
        self.roots[: count * len(self.origin)] = roots.reshape(-1, len(self.origin))
        self.heights[:count] = np.log(fitted.shares) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


@compiled
def box_cox(mixture: StudentMixture, theta: Floats, point: Floats) -> float:
    """Write θ in the mixture's coordinates, and return the log of the Jacobian."""
    total = 0.0
    for i in range(len(point)):
        exponent = mixture.powers[i] * (theta[i] - mixture.origin[i])
        point[i] = math.expm1(exponent) / mixture.powers[i]
        total += exponent
    return total


@compiled
def inverse_box_cox(mixture: StudentMixture, point: Floats, theta: Floats) -> float:
    """The way back, with the same Jacobian. It is NaN at a point that no θ maps to."""
    total = 0.0
    for i in range(len(point)):
        exponent = math.log1p(mixture.powers[i] * point[i])
        theta[i] = mixture.origin[i] + exponent / mixture.powers[i]
        total += exponent
    return total


@compiled
def log_density(mixture: StudentMixture, point: Floats) -> float:
    """Return the log density in the mixture's coordinates, up to a constant. Keep each component's part."""
    size = len(point)
    solved = mixture.work
    total = 0.0
    mixture.densities.fill(0.0)
    for k in range(len(mixture.shares)):
        if mixture.shares[k] > 0:
            distance = 0.0
            for i in range(size):
                value = point[i] - mixture.centres[k, i]
                for j in range(i):
                    value -= mixture.roots[k * size + i, j] * solved[j]
                solved[i] = value / mixture.roots[k * size + i, i]
                distance += solved[i] ** 2
            falloff = 0.5 * (DEGREES_OF_FREEDOM + size) * math.log(1 + distance / DEGREES_OF_FREEDOM)
            mixture.distances[k] = distance
            mixture.densities[k] = math.exp(mixture.heights[k] - falloff)
            total += mixture.densities[k]
    return math.log(total)


@compiled
def keep(mixture: StudentMixture, theta: Floats, weight: float, is_current: bool) -> None:
    """Add to the warm-up's draws. Once they are full, the oldest make room."""
    row = int(mixture.cursor[1]) % len(mixture.kept)
    size = len(mixture.origin)
    known = is_current and mixture.cursor[0] > 0
    for i in range(size):
        known = known and mixture.kept[row, i] == theta[i]
    if not known:
        row = int(mixture.cursor[0]) % len(mixture.kept)
        mixture.cursor[0] += 1
        mixture.kept_weights[row] = 0.0
        for i in range(size):
            mixture.kept[row, i] = theta[i]
    mixture.kept_weights[row] += weight
    if is_current:
        mixture.cursor[1] = row
