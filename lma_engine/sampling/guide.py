"""A density near θ's posterior, from which moves propose. It affects speed alone, and never the target.

It is a mixture of Student t laws, in coordinates y = (exp(p(θ − o)) − 1)/p. That is Box and Cox's power of each
hyperparameter, and it straightens the long tail that a scale's logarithm has towards zero.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.sampling.mixture import LOGARITHM, MOST_COMPONENTS, Mixture, fit_mixture, fit_powers

DEGREES_OF_FREEDOM = 10.0
_MOST_KEPT = 2000
# A chain sticks where the guide is too thin. Early fits are widened more, so that the warm-up finds such places.
_EARLY_WIDENING, _FINAL_WIDENING = 2.0, 1.15


class Guide(Record):
    origin: Floats
    powers: Floats
    least_powers: Floats
    shares: Floats  # of the components. They are zero until the first fit.
    centres: Matrix
    roots: Matrix  # the lower Cholesky root of each component's scale matrix, one under another
    heights: Floats  # the log of each component's share over its root's determinant
    evidence: Floats  # one number: the weight of the draws behind the fit
    # The warm-up's draws. A proposal counts by its chance of acceptance, and the current point by the remainder.
    kept: Matrix
    kept_weights: Floats
    cursor: Floats  # how many have been kept, and which of them is the current point
    densities: Floats  # room for each component's term of the density
    distances: Floats  # and for its squared distance
    work: Floats

    FITTED = ("origin", "powers", "shares", "centres", "roots", "heights", "evidence")
    SAVED = (*FITTED, "kept", "kept_weights", "cursor")

    def __init__(self, size: int, nugget: int) -> None:
        """`nugget` is σ's coordinate, if any. Its posterior often has a tail to zero that a warm-up does not see."""
        super().__init__(
            **{name: np.zeros(size) for name in ("origin", "work")},
            powers=np.full(size, LOGARITHM),
            least_powers=np.where(np.arange(size) == nugget, 0.8, -np.inf),
            **{name: np.zeros(MOST_COMPONENTS) for name in ("shares", "heights", "densities", "distances")},
            centres=np.zeros((MOST_COMPONENTS, size)),
            roots=np.zeros((MOST_COMPONENTS * size, size)),
            evidence=np.zeros(1),
            kept=np.zeros((_MOST_KEPT, size)),
            kept_weights=np.zeros(_MOST_KEPT),
            cursor=np.zeros(2),
        )

    def start_at(self, mode: Floats, covariance: Floats) -> None:
        self.origin[:], self.powers[:] = mode, np.maximum(LOGARITHM, self.least_powers)
        self._set(Mixture(np.array([0.7, 0.3]), np.zeros((2, len(mode))), np.array([covariance, 4 * covariance])))

    def refit(self, last: bool) -> None:
        chosen = self.kept_weights > 0
        thetas, weights = self.kept[chosen], self.kept_weights[chosen]
        # A point at which the chain stuck counts many times, but tells no more than one.
        evidence = np.minimum(weights, 1).sum()
        if evidence < 8 * len(self.origin) or self._has_a_better_fit(thetas, weights, evidence):
            return
        origin = weights @ thetas / weights.sum()
        powers = np.maximum(fit_powers(thetas - origin, weights), self.least_powers)
        if mixture := fit_mixture(np.expm1(powers * (thetas - origin)) / powers, weights, evidence):
            self.origin[:], self.powers[:], self.evidence[:] = origin, powers, evidence
            widening = _FINAL_WIDENING if last else _EARLY_WIDENING
            self._set(mixture._replace(covariances=widening * mixture.covariances))

    def _has_a_better_fit(self, thetas: Floats, weights: Floats, evidence: float) -> bool:
        """Return whether an inherited fit rests on far more draws than this chain has, and still covers them."""
        if self.evidence < 1.5 * evidence:
            return False
        size, points = len(self.origin), np.expm1(self.powers * (thetas - self.origin)) / self.powers
        distances = np.linalg.solve(self.roots[:size], (points - self.centres[0]).T)
        return bool(np.average(np.mean(distances**2, axis=0), weights=weights) < 1.2)

    def _set(self, mixture: Mixture) -> None:
        count, roots = len(mixture.shares), np.linalg.cholesky(mixture.covariances)
        self.shares[:] = 0
        self.shares[:count], self.centres[:count] = mixture.shares, mixture.centres
        self.roots[: count * len(self.origin)] = roots.reshape(-1, len(self.origin))
        self.heights[:count] = np.log(mixture.shares) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


@compiled
def warp(guide: Guide, theta: Floats, point: Floats) -> float:
    """Write θ in the guide's coordinates, and return the log of the Jacobian."""
    total = 0.0
    for i in range(len(point)):
        exponent = guide.powers[i] * (theta[i] - guide.origin[i])
        point[i] = math.expm1(exponent) / guide.powers[i]
        total += exponent
    return total


@compiled
def unwarp(guide: Guide, point: Floats, theta: Floats) -> float:
    """The way back, with the same Jacobian. It is NaN at a point that no θ maps to."""
    total = 0.0
    for i in range(len(point)):
        exponent = math.log1p(guide.powers[i] * point[i])
        theta[i] = guide.origin[i] + exponent / guide.powers[i]
        total += exponent
    return total


@compiled
def log_density(guide: Guide, point: Floats) -> float:
    """Return the log density in the guide's coordinates, up to a constant. Leave each component's part in the guide."""
    size, solved, total = len(point), guide.work, 0.0
    guide.densities.fill(0.0)
    for k in range(len(guide.shares)):
        if guide.shares[k] > 0:
            distance = 0.0
            for i in range(size):
                value = point[i] - guide.centres[k, i]
                for j in range(i):
                    value -= guide.roots[k * size + i, j] * solved[j]
                solved[i] = value / guide.roots[k * size + i, i]
                distance += solved[i] ** 2
            falloff = 0.5 * (DEGREES_OF_FREEDOM + size) * math.log(1 + distance / DEGREES_OF_FREEDOM)
            guide.distances[k], guide.densities[k] = distance, math.exp(guide.heights[k] - falloff)
            total += guide.densities[k]
    return math.log(total)


@compiled
def keep(guide: Guide, theta: Floats, weight: float, is_current: bool) -> None:
    """Add to the warm-up's draws. Once they are full, the oldest make room."""
    row, size = int(guide.cursor[1]) % len(guide.kept), len(guide.origin)
    known = is_current and guide.cursor[0] > 0
    for i in range(size):
        known = known and guide.kept[row, i] == theta[i]
    if not known:
        row = int(guide.cursor[0]) % len(guide.kept)
        guide.cursor[0] += 1
        guide.kept_weights[row] = 0.0
        for i in range(size):
            guide.kept[row, i] = theta[i]
    guide.kept_weights[row] += weight
    if is_current:
        guide.cursor[1] = row
