"""How θ moves along an HMC trajectory.

The logarithm of a scale often has a steep side and a long, flat one, and no one step size suits both. So each
coordinate of φ = Aθ moves in y = sinh(p(φ − o) + c)/(p cosh c). Near o that is Box and Cox's power p, and it has no
edge to hit. A is there so that a power does not bend a ridge of the posterior that was straight.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import Record, compiled, inlined
from lma_engine.sampling.adaptation.gaussian_mixture import LOGARITHM
from lma_engine.sampling.target.marginal import dot

_BEND = 1.5  # c
_MOST_KEPT = 300
_SPREAD_OF_THE_REST = 0.1  # the first sd of a coordinate that the climb to a mode leaves out
_SPEED = 1.1  # in sds
_WILDEST = 4.0  # times the median size of a force, in the metric that the forces give


class ThetaDynamics(Record):
    coordinates: Ints  # those of θ that move
    shear: Matrix  # A
    unshear: Matrix  # the transpose of its inverse
    origin: Floats
    powers: Floats
    root: Matrix  # the symmetric root of the inverse mass matrix, which serves for both the kick and the drift
    momentum: Floats
    force: Floats  # in θ
    changes: Floats  # room for those of φ
    kept: Matrix  # from the warm-up, φ and then the force there
    count: Floats

    SAVED = ("origin", "powers", "root", "kept", "count")

    def __init__(self, coordinates: Ints, shear: Floats, spread: float) -> None:
        size = len(coordinates)
        shear = shear[np.ix_(coordinates, coordinates)]
        super().__init__(
            coordinates=coordinates,
            shear=shear,
            unshear=np.linalg.inv(shear).T,
            **{name: np.zeros(size) for name in ("origin", "momentum", "force", "changes")},
            powers=np.full(size, LOGARITHM),
            root=spread * np.eye(size),
            kept=np.zeros((_MOST_KEPT, 2 * size)),
            count=np.zeros(1),
        )

    def start_from(self, covariance: Floats, widest: float) -> None:
        """`covariance` is that of θ's first coordinates."""
        whole = np.diag(np.full(len(self.root) + len(covariance), _SPREAD_OF_THE_REST**2))
        whole[: len(covariance), : len(covariance)] = covariance
        variances, axes = np.linalg.eigh(self.shear @ whole[np.ix_(self.coordinates, self.coordinates)] @ self.shear.T)
        self.root[:] = axes * np.minimum(np.sqrt(np.abs(variances)), widest) @ axes.T

    def refit(self, powers: Floats, slowest: float, fastest: float) -> float:
        """Set the speeds near θ's sds, and within these many of its sds given all else.

        The force's covariance is the precision given all else. Its mean is zero once the chain has reached the
        posterior: return its square, in that metric.
        """
        places, forces = np.hsplit(self.kept[: int(self.count[0])], 2)
        self.count[:] = 0
        if not len(self.root):
            return 0.0
        self.origin[:] = np.median(places, axis=0)
        self.powers[:] = powers[self.coordinates]
        angles = self.powers * (places - self.origin) + _BEND
        forces = (forces - self.powers * np.tanh(angles)) * math.cosh(_BEND) / np.cosh(angles)
        sizes = np.linalg.norm(forces @ _inverse_root(forces), axis=1)
        forces /= np.maximum(sizes / (_WILDEST * np.median(sizes)), 1)[:, None]
        given_all_else = _inverse_root(forces - forces.mean(axis=0))
        whitened = np.linalg.solve(given_all_else, (np.sinh(angles) / (self.powers * math.cosh(_BEND))).T)
        ratios, rotation = np.linalg.eigh(np.atleast_2d(np.cov(whitened)))
        root = given_all_else @ rotation * np.clip(_SPEED * np.sqrt(np.abs(ratios)), slowest, fastest)
        axes, lengths, _ = np.linalg.svd(root)
        self.root[:] = axes * lengths @ axes.T
        return float(np.sum((forces.mean(axis=0) @ given_all_else) ** 2))


def _inverse_root(forces: Floats) -> Floats:
    precisions, axes = np.linalg.eigh(forces.T @ forces / len(forces))
    return axes / np.sqrt(np.maximum(precisions, 1.0)) @ axes.T


@inlined
def _sheared(dynamics: ThetaDynamics, theta: Floats, k: int) -> float:
    total = 0.0
    for j in range(len(dynamics.force)):
        total += dynamics.shear[k, j] * theta[dynamics.coordinates[j]]
    return total


@inlined
def _angle(dynamics: ThetaDynamics, theta: Floats, k: int) -> float:
    return dynamics.powers[k] * (_sheared(dynamics, theta, k) - dynamics.origin[k]) + _BEND


@compiled
def log_stretch(dynamics: ThetaDynamics, theta: Floats) -> float:
    """Return log |dy/dθ|, less a constant."""
    total = 0.0
    for k in range(len(dynamics.force)):
        total += math.log(math.cosh(_angle(dynamics, theta, k)))
    return total


@compiled
def drift_theta(dynamics: ThetaDynamics, theta: Floats, time: float) -> None:
    size = len(dynamics.force)
    for k in range(size):
        power = dynamics.powers[k]
        angle = _angle(dynamics, theta, k)
        moved = math.sinh(angle) + time * power * math.cosh(_BEND) * dot(dynamics.root[k], dynamics.momentum)
        dynamics.changes[k] = (math.asinh(moved) - angle) / power
    for k in range(size):
        for j in range(size):
            theta[dynamics.coordinates[j]] += dynamics.unshear[k, j] * dynamics.changes[k]


@compiled
def kick_theta(dynamics: ThetaDynamics, theta: Floats, time: float, adapting: bool) -> None:
    size = len(dynamics.force)
    line = dynamics.kept[int(dynamics.count[0]) % len(dynamics.kept)]
    for k in range(size):
        angle = _angle(dynamics, theta, k)
        on_sheared = dot(dynamics.unshear[k], dynamics.force)
        force = (on_sheared - dynamics.powers[k] * math.tanh(angle)) * math.cosh(_BEND) / math.cosh(angle)
        for j in range(size):
            dynamics.momentum[j] += time * dynamics.root[j, k] * force
        if adapting:
            line[k] = _sheared(dynamics, theta, k)
            line[size + k] = on_sheared
    if adapting:
        dynamics.count[0] += 1
