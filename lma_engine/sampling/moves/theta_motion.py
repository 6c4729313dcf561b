"""How θ moves along a Hamiltonian path.

The logarithm of a scale often has a steep side and a long, flat one, and no one step suits both. So each coordinate
moves in y = sinh(p(θ − o) + c)/(p cosh c). Near o that is the guide's power p, and it has no edge for a path to hit.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.sampling.guide import Guide
from lma_engine.sampling.marginal import dot
from lma_engine.sampling.mixture import LOGARITHM

_BEND = 1.5  # c
_MOST_KEPT = 300
# The speed in each direction is near the posterior's sd, and within these many of the sd given the scores.
_SPEED, _SLOWEST, _FASTEST = 0.85, 0.7, 4.0


class ThetaMotion(Record):
    coordinates: Ints  # those of θ that move
    origin: Floats
    powers: Floats
    root: Matrix  # the symmetric root of the inverse mass, which serves for both the kick and the drift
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

    def refit(self, guide: Guide) -> None:
        """The mean of the force's outer product is the precision given the scores."""
        thetas, forces = np.hsplit(self.kept[: int(self.count[0])], 2)
        self.count[:] = 0
        if not len(self.root):
            return
        self.origin[:], self.powers[:] = guide.origin[self.coordinates], guide.powers[self.coordinates]
        forces = forces * math.cosh(_BEND) / np.cosh(self._angles(thetas))
        precisions, axes = np.linalg.eigh(forces.T @ forces / len(forces))
        whitening = (axes * np.sqrt(np.maximum(precisions, 1.0))).T
        places = np.sinh(self._angles(guide.kept[:, self.coordinates])) / (self.powers * math.cosh(_BEND))
        ratios, turn = np.linalg.eigh(np.atleast_2d(np.cov(whitening @ places.T, aweights=guide.kept_weights, ddof=0)))
        self.set_root(np.linalg.solve(whitening, turn) * np.clip(_SPEED * np.sqrt(np.abs(ratios)), _SLOWEST, _FASTEST))

    def _angles(self, thetas: Floats) -> Floats:
        return self.powers * (thetas - self.origin) + _BEND


@compiled
def log_stretch(motion: ThetaMotion, theta: Floats) -> float:
    """Return log |dy/dθ|, less a constant."""
    total = 0.0
    for k in range(len(motion.force)):
        total += math.log(math.cosh(motion.powers[k] * (theta[motion.coordinates[k]] - motion.origin[k]) + _BEND))
    return total


@compiled
def drift_theta(motion: ThetaMotion, theta: Floats, time: float) -> None:
    for k in range(len(motion.force)):
        power, at = motion.powers[k], motion.coordinates[k]
        angle = power * (theta[at] - motion.origin[k]) + _BEND
        moved = math.sinh(angle) + time * power * math.cosh(_BEND) * dot(motion.root[k], motion.momentum)
        theta[at] += (math.asinh(moved) - angle) / power


@compiled
def kick_theta(motion: ThetaMotion, theta: Floats, time: float, learning: bool) -> None:
    size, line = len(motion.force), motion.kept[int(motion.count[0]) % len(motion.kept)]
    for k in range(size):
        value = theta[motion.coordinates[k]]
        angle = motion.powers[k] * (value - motion.origin[k]) + _BEND
        force = (motion.force[k] - motion.powers[k] * math.tanh(angle)) * math.cosh(_BEND) / math.cosh(angle)
        for j in range(size):
            motion.momentum[j] += time * motion.root[j, k] * force
        if learning:
            line[k], line[size + k] = value, motion.force[k]
    motion.count[0] += learning
