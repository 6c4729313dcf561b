"""Random-walk Metropolis for θ."""

import math

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import compiled
from lma_engine.compiled.randomness import fill_normal, uniform
from lma_engine.model.hyperparameters import starting_region
from lma_engine.sampling.adaptation.student_mixture import box_cox, inverse_box_cox
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.moves.theta import ThetaWork, try_theta
from lma_engine.sampling.target.density import propose_current
from lma_engine.sampling.target.marginal import dot

# The walk runs in every iteration while independence proposals do badly, and seldom once they reach this rate.
_GOOD_INDEPENDENCE_RATE = 0.85
_RUNS_PER_SHORTFALL = 2.5
_LEAST_SHARE_OF_ITERATIONS = 0.2
_TARGET_ACCEPTANCE = 0.22  # in many dimensions. In one it is twice this.
_ADAPTATION_DECAY = 0.65
_AGE_OF_A_CURVATURE = 100  # the steps of adaptation that a start from the mode is worth


class RandomWalk(Move):
    """Robust adaptive Metropolis (Vihola, 2012), in the mixture's Box–Cox coordinates.

    The proposal is symmetric there, so the ratio is that of `moves.theta` with the Box–Cox Jacobians for q. The rule
    learns from acceptances alone, so it fits θ's law given U and not its wider marginal.
    """

    work: ThetaWork
    root: Matrix  # of the steps' covariance
    age: Floats

    name = "random_walk"
    saved = heritable = ("root", "age")

    def __init__(self, work: ThetaWork) -> None:
        target, size = work.target, len(work.point)
        spread = np.minimum(starting_region(target.model)[1][:size], 3 / math.sqrt(len(target.response)))
        super().__init__(target, _random_walk_step, work=work, root=np.diag(spread), age=np.zeros(1))

    def start_from(self, covariance: Floats) -> None:
        self.root[:] = 2 * np.linalg.cholesky(covariance / len(covariance))
        self.age[:] = _AGE_OF_A_CURVATURE


@compiled
def _random_walk_step(move: RandomWalk) -> None:
    target, work = move.target, move.work
    shortfall = _GOOD_INDEPENDENCE_RATE - work.independence_rate[0]
    if uniform(target.random) > max(_RUNS_PER_SHORTFALL * shortfall, _LEAST_SHARE_OF_ITERATIONS):
        return
    propose_current(target)
    fill_normal(target.random, work.direction)
    log_ratio = box_cox(work.mixture, target.current.theta, work.point)
    for i in range(len(move.root)):
        work.point[i] += dot(move.root[i], work.direction)
    acceptance = try_theta(work, log_ratio - inverse_box_cox(work.mixture, work.point, target.proposal.theta))
    record_acceptance(move, acceptance)
    if target.adaptation_rate:
        _adapt(move.root, work.direction, move.age, acceptance)


@compiled
def _adapt(root: Matrix, direction: Floats, age: Floats, acceptance: float) -> None:
    """Stretch or shrink the steps along the last one's direction, by whether it beat the target acceptance rate."""
    age[0] += 1
    rate = min(1.0, 2 * len(root) * age[0] ** -_ADAPTATION_DECAY)
    excess = acceptance - _TARGET_ACCEPTANCE - _TARGET_ACCEPTANCE / len(root)
    stretch = (math.sqrt(1 + rate * excess) - 1) / dot(direction, direction)
    for i in range(len(root)):
        along = stretch * dot(root[i], direction)
        for j in range(len(root)):
            root[i, j] += along * direction[j]
