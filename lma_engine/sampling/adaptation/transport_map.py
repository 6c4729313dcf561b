"""A density for θ, given by a triangular map to standard normals z (Parno and Marzouk, 2018).

    x = (θ − centre)/spread
    u = (sinh(δ asinh x − ε) + sinh ε)/(δ cosh ε)
    z = shift + A u + B u²

The second line is Jones and Pewsey's (2009), and gives each coordinate its skew and tails. A is lower triangular, and
B, which bends a ridge, is strictly so. The map is fitted to values of the log density, which tell far more than draws
do: a few hundred fix it in twelve dimensions.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.model.fields.parameters import POSITIONS
from lma_engine.model.hyperparameters import free_parameters
from lma_engine.model.model import Model

_SDS_IN_SPREAD = 2.0
FEW_COORDINATES = 6  # up to this, B is full
BAND = 2  # beyond it, B links a term's own parameters, which lie together
# Prior sds, which hold what the values leave open.
_SD_OF_SKEW = 0.7
_SD_OF_LOG_TAIL = 0.25
_SD_OF_LINEAR = 2.0
_SD_OF_BEND = 0.4
_TAILS = (0.4, 1.5)
_LARGEST_SKEW = 2.5
_LEAST_NOISE = 0.05
_ROUNDS = 8
_SMALL_GAIN = 0.03
# A point that the map overrates by much, or where both densities are negligible, must not bend the fit.
_OVERRATED = 1.5
_UNDERRATED = 3.0


class Differences(NamedTuple):
    """Observations of log p(θ) − log p(anchor), a line each."""

    thetas: Floats
    anchors: Floats
    values: Floats
    weights: Floats


@dataclass(frozen=True)
class TransportMap:
    centre: Floats
    spread: Floats
    skew: Floats  # ε
    tail: Floats  # δ, which is below 1 for a heavy one
    shift: Floats
    linear: Floats  # A
    bend: Floats  # B

    @classmethod
    def gaussian(cls, mean: Floats, covariance: Floats) -> "TransportMap":
        size = len(mean)
        spread = _SDS_IN_SPREAD * np.sqrt(np.diag(covariance))
        linear = np.tril(np.linalg.inv(np.linalg.cholesky(covariance / np.outer(spread, spread))))
        return cls(mean.copy(), spread, np.zeros(size), np.ones(size), np.zeros(size), linear, np.zeros((size, size)))

    def to_normals(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Return z, and log |dz/dθ|, for each line."""
        x, angle, u = self._marginal(thetas)
        stretch = np.cosh(angle) / (np.cosh(self.skew) * np.hypot(1, x) * self.spread) * np.diag(self.linear)
        return self.shift + u @ self.linear.T + u**2 @ self.bend.T, np.log(stretch).sum(axis=1)

    def from_normals(self, z: Floats) -> Floats:
        u = np.zeros_like(z)
        for k in range(z.shape[1]):
            u[:, k] = (z[:, k] - self.shift[k] - u @ self.linear[k] - u**2 @ self.bend[k]) / self.linear[k, k]
        angle = np.arcsinh(u * self.tail * np.cosh(self.skew) - np.sinh(self.skew))
        return self.centre + self.spread * np.sinh((angle + self.skew) / self.tail)

    def log_density(self, thetas: Floats) -> Floats:
        z, log_jacobian = self.to_normals(thetas)
        return log_jacobian - 0.5 * (z**2).sum(axis=1) - 0.5 * z.shape[1] * math.log(2 * math.pi)

    def fitted(self, observed: Differences) -> "TransportMap":
        """Return the map that best matches the differences, by robust Gauss–Newton steps from this one."""
        current = self
        precision = self._prior_precision()
        for _ in range(_ROUNDS):
            errors = current._errors(observed)
            weights = observed.weights * _robust_weights(observed, errors, len(self.centre))
            noise = max(float(weights @ errors**2) / len(errors), _LEAST_NOISE**2)
            design = current._derivatives(observed.thetas) - current._derivatives(observed.anchors)
            weighted = design.T * weights / noise
            step = np.linalg.solve(
                weighted @ design + np.diag(precision), weighted @ errors - precision * current._departures()
            )
            before = float(weights @ errors**2 / noise + precision @ current._departures() ** 2)
            for share in (1.0, 0.4, 0.1):
                trial = current._moved(share * step)
                after = weights @ trial._errors(observed) ** 2 / noise + precision @ trial._departures() ** 2
                if after < before:
                    current = trial
                    break
            if not after < (1 - _SMALL_GAIN) * before:
                break
        return current

    def _marginal(self, thetas: Floats) -> tuple[Floats, Floats, Floats]:
        x = (thetas - self.centre) / self.spread
        angle = self.tail * np.arcsinh(x) - self.skew
        return x, angle, (np.sinh(angle) + np.sinh(self.skew)) / (self.tail * np.cosh(self.skew))

    def _errors(self, observed: Differences) -> Floats:
        return observed.values - (self.log_density(observed.thetas) - self.log_density(observed.anchors))

    def _entries(self) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
        """Return the free entries of A below its diagonal, and those of B."""
        size = len(self.centre)
        rows, columns = np.tril_indices(size, -1)
        bends = (size <= FEW_COORDINATES) | (rows - columns <= BAND)
        return (rows, columns), (rows[bends], columns[bends])

    # The methods below list the parameters as ε, log δ, the shift, log diag A, the rest of A, and B.

    def _derivatives(self, thetas: Floats) -> Floats:
        """Return those of the log density, less any that are the same at every θ."""
        below, bends = self._entries()
        x, angle, u = self._marginal(thetas)
        z = self.shift + u @ self.linear.T + u**2 @ self.bend.T
        by_u = -z @ self.linear - 2 * u * (z @ self.bend)
        slope = np.cosh(angle) / np.cosh(self.skew)
        by_skew = by_u * ((1 - slope) / self.tail - u * np.tanh(self.skew)) - np.tanh(angle)
        by_log_tail = by_u * (slope * np.arcsinh(x) - u) + np.tanh(angle) * (angle + self.skew)
        by_log_diagonal = -z * u * np.diag(self.linear)
        by_below = -z[:, below[0]] * u[:, below[1]]
        by_bend = -z[:, bends[0]] * u[:, bends[1]] ** 2
        return np.hstack([by_skew, by_log_tail, -z, by_log_diagonal, by_below, by_bend])

    def _departures(self) -> Floats:
        """Return the parameters less their prior means. Those of the shift and of A go with the map."""
        below, bends = self._entries()
        free = np.zeros(2 * len(self.centre) + len(below[0]))
        return np.r_[self.skew, np.log(self.tail), free, self.bend[bends]]

    def _prior_precision(self) -> Floats:
        below, bends = self._entries()
        size = len(self.centre)
        sds = [_SD_OF_SKEW, _SD_OF_LOG_TAIL, _SD_OF_LINEAR, _SD_OF_BEND]
        return np.repeat(sds, [size, size, 2 * size + len(below[0]), len(bends[0])]) ** -2.0

    def _moved(self, step: Floats) -> "TransportMap":
        below, bends = self._entries()
        size = len(self.centre)
        skew, log_tail, shift, log_diagonal = step[: 4 * size].reshape(4, size)
        linear = self.linear.copy()
        linear[np.diag_indices(size)] *= np.exp(np.clip(log_diagonal, -1, 1))
        linear[below] += step[4 * size : 4 * size + len(below[0])]
        bend = self.bend.copy()
        bend[bends] += step[4 * size + len(below[0]) :]
        return replace(
            self,
            skew=np.clip(self.skew + skew, -_LARGEST_SKEW, _LARGEST_SKEW),
            tail=np.clip(self.tail * np.exp(np.clip(log_tail, -1, 1)), *_TAILS),
            shift=self.shift + shift,
            linear=linear,
            bend=bend,
        )


def conditioning_order(model: Model, size: int) -> Ints:
    """Return θ's first coordinates in the order that suits a map: the main field's, and then the others backwards.

    Each sd then follows the range or the correlation that bends it, and σ follows the field that it competes with.
    """
    of_field = np.array([name in POSITIONS for name in free_parameters(model)[:size]], bool)
    return np.r_[np.flatnonzero(of_field), np.flatnonzero(~of_field)[::-1]]


def _robust_weights(observed: Differences, errors: Floats, size: int) -> Floats:
    usual_depth = 2 + 2 * math.sqrt(size)
    higher = np.maximum(observed.values, observed.values - errors)
    relevance = np.exp(np.minimum(higher + usual_depth, 0))
    return relevance / (1 + (np.minimum(errors, 0) / _OVERRATED) ** 2 + np.maximum(errors, 0) / _UNDERRATED)
