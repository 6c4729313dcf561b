"""How θ moves along an HMC trajectory.

The logarithm of a scale often has a steep side and a long, flat one, and no one step size suits both. So each
coordinate moves in y = sinh(p(θ − o) + c)/(p cosh c). Near o that is the mixture's Box–Cox power p, and it has no edge
to hit.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.sampling.adaptation.gaussian_mixture import LOGARITHM
from lma_engine.sampling.adaptation.student_mixture import StudentMixture
from lma_engine.sampling.target.marginal import dot

_BEND = 1.5  # c
_MOST_KEPT = 300
# The speed in each direction is near the posterior's sd, and within these many of the sd given U's coordinates.
_SPEED = 0.85
_SLOWEST = 0.7
_FASTEST = 4.0


class ThetaDynamics(Record):
    coordinates: Ints  # those of θ that move
    origin: Floats
    powers: Floats
    root: Matrix  # the symmetric root of the inverse mass matrix, which serves for both the kick and the drift
    momentum: Floats
    force: Floats  # in θ
    kept: Matrix  # from the warm-up, θ and then the force there
    count: Floats

    SAVED = ("origin", "powers", "root", "kept", "count")

    def __init__(self, coordinates: Ints, spread: float) -> None:
        size = len(coordinates)
        super().__init__(
            coordinates=coordinates,
            **{name: np.zeros(size) for name in ("origin", "momentum", "force")},
            powers=np.full(size, LOGARITHM),
            root=spread * np.eye(size),
            kept=np.zeros((_MOST_KEPT, 2 * size)),
            count=np.zeros(1),
        )

    def set_root(self, root: Floats) -> None:
        axes, lengths, _ = np.linalg.svd(root)
        self.root[:] = axes * lengths @ axes.T

    def refit(self, mixture: StudentMixture) -> None:
        """The mean of the force's outer product is the precision given U's coordinates."""
        thetas, forces = np.hsplit(self.kept[: int(self.count[0])], 2)
        self.count[:] = 0
        if not len(self.root):
            return
        self.origin[:] = mixture.origin[self.coordinates]
        self.powers[:] = mixture.powers[self.coordinates]
        forces = forces * math.cosh(_BEND) / np.cosh(self._angles(thetas))
        precisions, axes = np.linalg.eigh(forces.T @ forces / len(forces))
        whitening = (axes * np.sqrt(np.maximum(precisions, 1.0))).T
        places = np.sinh(self._angles(mixture.kept[:, self.coordinates])) / (self.powers * math.cosh(_BEND))
        ratios, rotation = np.linalg.eigh(
            np.atleast_2d(np.cov(whitening @ places.T, aweights=mixture.kept_weights, ddof=0))
        )
        self.set_root(
            np.linalg.solve(whitening, rotation) * np.clip(_SPEED * np.sqrt(np.abs(ratios)), _SLOWEST, _FASTEST)
        )

    def _angles(self, thetas: Floats) -> Floats:
        return self.powers * (thetas - self.origin) + _BEND


@compiled
def log_stretch(dynamics: ThetaDynamics, theta: Floats) -> float:
    """Return log |dy/dθ|, less a constant."""
    total = 0.0
    for k in range(len(dynamics.force)):
        total += math.log(math.cosh(dynamics.powers[k] * (theta[dynamics.coordinates[k]] - dynamics.origin[k]) + _BEND))
    return total


@compiled
def drift_theta(dynamics: ThetaDynamics, theta: Floats, time: float) -> None:
    for k in range(len(dynamics.force)):
        power = dynamics.powers[k]
        at = dynamics.coordinates[k]
        angle = power * (theta[at] - dynamics.origin[k]) + _BEND
        moved = math.sinh(angle) + time * power * math.cosh(_BEND) * dot(dynamics.root[k], dynamics.momentum)
        theta[at] += (math.asinh(moved) - angle) / power


@compiled
def kick_theta(dynamics: ThetaDynamics, theta: Floats, time: float, adapting: bool) -> None:
    size = len(dynamics.force)
    line = dynamics.kept[int(dynamics.count[0]) % len(dynamics.kept)]
    for k in range(size):
        value = theta[dynamics.coordinates[k]]
        angle = dynamics.powers[k] * (value - dynamics.origin[k]) + _BEND
        force = (dynamics.force[k] - dynamics.powers[k] * math.tanh(angle)) * math.cosh(_BEND) / math.cosh(angle)
        for j in range(size):
            dynamics.momentum[j] += time * dynamics.root[j, k] * force
        if adapting:
            line[k], line[size + k] = value, dynamics.force[k]
    if adapting:
        dynamics.count[0] += 1
