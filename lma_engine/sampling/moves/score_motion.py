"""How the scores of U move along a Hamiltonian path.

Most of them answer to their prior alone, whose gradient costs little. So that is followed in short steps of its own,
between the kicks from the data. Were it not, its small errors would add up over the nodes, and limit the step.
"""

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.elementary import if_less
from lma_engine.model.fields.base import MixingLaw, ScoreKernels, Scores

_SHORT_STEPS = 3
_CAUTION = 10.0  # the data's curvature comes in bursts, so a score's mass counts its mean many times over
_WILDEST = 15.0  # a force beyond this comes from a path that has diverged


class ScoreMotion(Record):
    scores: Scores
    kernels: ScoreKernels
    momentum: Floats
    speeds: Floats
    pull: Floats  # the mean force from the data. At a spike it balances the prior's, so it is applied with that.
    moments: Matrix  # sums of that force, and of its square

    SAVED = ("speeds", "pull", "moments")

    def __init__(self, mixing: MixingLaw, nodes: int) -> None:
        kernels = mixing.score_kernels()
        size = kernels.per_node * nodes
        by_node = {name: np.zeros(nodes) for name in ("shapes", "log_u", "by_log_u", "by_shape")}
        super().__init__(
            scores=Scores(values=np.zeros(size), slopes=np.zeros(size), **by_node),
            kernels=kernels,
            momentum=np.zeros(size),
            speeds=np.ones(size),
            pull=np.zeros(size),
            moments=np.zeros((2, size)),
        )

    def refit(self, count: float) -> None:
        """Slow the scores on which the data act strongly, so that they do not set the step of all."""
        self.pull[:], squares = self.moments / count
        self.speeds[:] = 1 / np.sqrt(1 + _CAUTION * np.abs(squares - self.pull**2))
        self.moments[:] = 0


@compiled
def drift_scores(motion: ScoreMotion, time: float) -> None:
    """Follow the prior, at the shapes as they are."""
    values, slopes, momentum, speeds = motion.scores.values, motion.scores.slopes, motion.momentum, motion.speeds
    step = time / _SHORT_STEPS
    for i in range(len(values)):
        values[i] += step / 2 * speeds[i] * momentum[i]
    for left in range(_SHORT_STEPS - 1, -1, -1):
        motion.kernels.prior_slopes(motion.scores)
        onward = step if left else step / 2
        for i in range(len(values)):
            momentum[i] += step * speeds[i] * (slopes[i] + motion.pull[i])
            values[i] += onward * speeds[i] * momentum[i]


@compiled
def kick_scores(motion: ScoreMotion, time: float, learning: bool) -> None:
    """Kick with the data's force, given their derivatives in log U."""
    motion.kernels.pull_back(motion.scores)
    slopes, sums, squares = motion.scores.slopes, motion.moments[0], motion.moments[1]
    for i in range(len(slopes)):
        motion.momentum[i] += time * motion.speeds[i] * (slopes[i] - motion.pull[i])
    for i in range(len(slopes) * learning):
        force = if_less(abs(slopes[i]), _WILDEST, slopes[i], 0.0)
        sums[i] += force
        squares[i] += force * force
