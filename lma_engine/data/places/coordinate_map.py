"""A smooth map from one plane to another, learnt from places that are known in both."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from lma_engine.arrays import Floats

TOLERANCE = 0.005  # of the distance across the places: a twelfth of the default mesh's edge
_HIGHEST_DEGREE = 5
_MOST_PLACES = 5000
_PLACES_PER_TERM = 2
_REACH = 3  # times the distance of the furthest place from their middle
_WORTH_A_DEGREE = 0.8  # the share of the error that a higher degree may leave
_STRAY = 10  # times the usual error, or the usual distance from the middle
_MOST_STRAYS = 0.05
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class CoordinateMap:
    """A polynomial of low degree: between two projections of one region, that is all but exact."""

    middle: Floats
    radius: float
    degree: int
    coefficients: Floats
    whitening: Floats  # |terms @ whitening|² is a place's leverage
    errors: Floats  # at each place, under the map that the others give
    across: float  # the distance across the places, in the second plane

    @classmethod
    def learnt(cls, source: Floats, target: Floats) -> "CoordinateMap | None":
        """Return the map that best predicts each place from the others, or None if they are too few, or in a line."""
        pairs = np.column_stack([source, target])
        pairs = np.unique(pairs[np.isfinite(pairs).all(axis=1)], axis=0)
        pairs = pairs[:: len(pairs) // _MOST_PLACES + 1]
        if len(pairs) < 3 * _PLACES_PER_TERM:
            return None
        # A few mistyped rows should not spoil the map: first those far away, and then those that fit badly.
        for plane in (slice(0, 2), slice(2, 4)):
            distances = np.hypot(*(pairs[:, plane] - np.median(pairs[:, plane], axis=0)).T)
            pairs = _without_strays(pairs, distances)
        if (first := cls._of_degree(pairs, 1)) is None:
            return None
        best = cls._best(pairs) or first
        return best if best.is_good else cls._best(_without_strays(pairs, first.errors))

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def is_good(self) -> bool:
        allowed = TOLERANCE * self.across
        return self.error <= allowed / 2 and float(self.errors.max()) <= 2 * allowed

    def __call__(self, source: Floats, anywhere: bool = False) -> Floats:
        """Return the places in the second plane, with NaN for those too far off to be sure of."""
        target = np.full((len(source), 2), np.nan)
        for start in range(0, len(source), _ROWS_AT_ONCE):
            batch = slice(start, start + _ROWS_AT_ONCE)
            scaled = (source[batch] - self.middle) / self.radius
            near = np.hypot(*scaled.T) <= (np.inf if anywhere else _REACH)
            terms = _terms(np.where(near[:, None], scaled, 0), self.degree)
            doubt = self.error * np.linalg.norm(terms @ self.whitening, axis=1)
            sure = near & (anywhere | (doubt <= TOLERANCE * self.across))
            target[batch] = np.where(sure[:, None], terms @ self.coefficients, np.nan)
        return target

    @classmethod
    def _best(cls, pairs: Floats) -> "CoordinateMap | None":
        best = None
        for degree in range(1, _HIGHEST_DEGREE + 1):
            found = cls._of_degree(pairs, degree)
            if found and (best is None or found.error < _WORTH_A_DEGREE * best.error):
                best = found
            if best and best.error < 1e-9 * best.across:
                break
        return best

    @classmethod
    def _of_degree(cls, pairs: Floats, degree: int) -> "CoordinateMap | None":
        source, target = pairs[:, :2], pairs[:, 2:]
        middle = source.mean(axis=0)
        radius = float(np.hypot(*(source - middle).T).max()) or 1.0
        terms = _terms((source - middle) / radius, degree)
        if len(terms) < _PLACES_PER_TERM * terms.shape[1]:
            return None
        left, sizes, right = np.linalg.svd(terms, full_matrices=False)
        if sizes[-1] < 1e-9 * sizes[0]:
            return None
        whitening = right.T / sizes
        coefficients = whitening @ (left.T @ target)
        # Leaving a place out multiplies its residual by 1 / (1 − leverage).
        errors = np.hypot(*(target - terms @ coefficients).T) / np.maximum(1 - (left**2).sum(axis=1), 1e-9)
        return cls(middle, radius, degree, coefficients, whitening, errors, float(np.hypot(*np.ptp(target, axis=0))))


def _terms(scaled: Floats, degree: int) -> Floats:
    powers = np.add.outer(np.arange(degree + 1), np.arange(degree + 1)).ravel()
    return np.asarray(polyvander2d(scaled[:, 0], scaled[:, 1], [degree, degree])[:, powers <= degree], float)


def _without_strays(pairs: Floats, sizes: Floats) -> Floats:
    is_stray = sizes > _STRAY * np.median(sizes)
    return pairs[~is_stray] if is_stray.mean() <= _MOST_STRAYS else pairs
