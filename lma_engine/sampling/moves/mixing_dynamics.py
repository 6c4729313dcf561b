"""How U's non-centred coordinates (Papaspiliopoulos and others, 2007) move along an HMC trajectory.

Most of them answer to their prior alone, whose gradient costs little. So that is followed in short leapfrog steps of
its own, between the kicks from the data: a multiple-time-step integrator (Sexton and Weingarten, 1992). Otherwise its
small errors would add up over the nodes, and limit the step size.
"""

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.elementary import if_less
from lma_engine.model.fields.base import MixingLaw, Noncentred, NoncentredKernels

_SHORT_STEPS = 3
_CAUTION = 10.0  # the data's curvature comes in bursts, so a coordinate's mass counts its mean many times over
_WILDEST = 15.0  # a force beyond this comes from a trajectory that has diverged


class MixingDynamics(Record):
    noncentred: Noncentred
    kernels: NoncentredKernels
    momentum: Floats
    root_inverse_mass: Floats  # the mass matrix is diagonal
    pull: Floats  # the mean force from the data. At a spike it balances the prior's, so it is applied with that.
    moments: Matrix  # sums of that force, and of its square

    SAVED = ("root_inverse_mass", "pull", "moments")

    def __init__(self, mixing: MixingLaw | None, nodes: int) -> None:
        """Without a mixing law there are no coordinates, and no kernel may be called."""
        none = dict.fromkeys(("from_log_u", "to_log_u", "log_density", "prior_gradient", "pull_back"))
        kernels = mixing.noncentred_kernels() if mixing else NoncentredKernels(per_node=0, **none)  # type: ignore[arg-type]
        size = kernels.per_node * nodes
        by_node = {name: np.zeros(nodes) for name in ("mixing_means", "log_u", "by_log_u", "by_mixing_mean")}
        super().__init__(
            noncentred=Noncentred(values=np.zeros(size), gradient=np.zeros(size), **by_node),
            kernels=kernels,
            momentum=np.zeros(size),
            root_inverse_mass=np.ones(size),
            pull=np.zeros(size),
            moments=np.zeros((2, size)),
        )

    def refit(self, count: float) -> None:
        """Give more mass to the coordinates on which the data act strongly, so that they do not set the step size."""
        self.pull[:], squares = self.moments / count
        self.root_inverse_mass[:] = 1 / np.sqrt(1 + _CAUTION * np.abs(squares - self.pull**2))
        self.moments[:] = 0


@compiled
def drift_mixing(dynamics: MixingDynamics, time: float) -> None:
    """Follow the prior, at the mixing means as they are."""
    values = dynamics.noncentred.values
    gradient = dynamics.noncentred.gradient
    momentum = dynamics.momentum
    root_inverse_mass = dynamics.root_inverse_mass
    step = time / _SHORT_STEPS
    for i in range(len(values)):
        values[i] += step / 2 * root_inverse_mass[i] * momentum[i]
    for left in range(_SHORT_STEPS - 1, -1, -1):
        dynamics.kernels.prior_gradient(dynamics.noncentred)
        onward = step if left else step / 2
        for i in range(len(values)):
            momentum[i] += step * root_inverse_mass[i] * (gradient[i] + dynamics.pull[i])
            values[i] += onward * root_inverse_mass[i] * momentum[i]


@compiled
def kick_mixing(dynamics: MixingDynamics, time: float, adapting: bool) -> None:
    """Kick with the data's force, given their derivatives in log U."""
    dynamics.kernels.pull_back(dynamics.noncentred)
    gradient = dynamics.noncentred.gradient
    sums = dynamics.moments[0]
    squares = dynamics.moments[1]
    for i in range(len(gradient)):
        dynamics.momentum[i] += time * dynamics.root_inverse_mass[i] * (gradient[i] - dynamics.pull[i])
    if not adapting:
        return
    for i in range(len(gradient)):
        force = if_less(abs(gradient[i]), _WILDEST, gradient[i], 0.0)
        sums[i] += force
        squares[i] += force * force
