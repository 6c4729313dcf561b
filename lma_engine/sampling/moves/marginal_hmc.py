"""Hamiltonian Monte Carlo (HMC) for θ, with the latent vector integrated out. On a mesh, U moves with it,
and under Student t errors so do the rows' weights.

Given those, θ has only a part of its posterior, so moves that take them in turn make a slow random walk. A trajectory
that carries both goes much further. Without them, HMC is what still works when θ has many coordinates.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.compiled.randomness import uniform
from lma_engine.sampling.adaptation.score_coordinates import powers_beside_scores
from lma_engine.sampling.adaptation.student_mixture import StudentMixture
from lma_engine.sampling.moves.base import Move, record_acceptance, rests_in_warmup
from lma_engine.sampling.moves.theta import ThetaWork, keep_outcome
from lma_engine.sampling.moves.trajectory import Trajectory, leapfrog
from lma_engine.sampling.moves.weight_dynamics import restore_weights
from lma_engine.sampling.target.density import DIVERGENT_ENERGY
from lma_engine.sampling.target.perturbation import decide_perturbed

_FIRST_STEP = 0.3
_LEAST_LOG_STEP = -12.0
_JITTER = 0.3
_GAIN = 3.0
_FEWEST_DRAWS = 24
_TARGET_ACCEPTANCE = 0.8
# The least and the most of θ's speed, in its sds given all else. Beside scores it has further to go.
_SPEEDS_ALONE = (0.7, 0.9)
_SPEEDS_WITH_SCORES = (1.1, 1.8)
_WIDEST_START_WITH_SCORES = 0.2
# A trajectory lasts this long, or longer where poor independence proposals show that scores hold θ back.
_TIME = 2.0
_MOST_STEPS = 10
_STEPS_WITH_SCORES = 7.0
_STEPS_PER_INDEPENDENCE_RATE = 9.0
# Short trajectories teach nearly as much as long ones, so a warm-up's are short.
_STEPS_ALONE_IN_WARMUP = 2.0
_STEPS_WITH_SCORES_IN_WARMUP = 4.0
# Once the mean force on θ is this small, the chain has reached the posterior, and the rest of the warm-up only tunes.
_SETTLED = 1.0
_SHARE_ONCE_SETTLED = 0.22
# Where it backs up independence proposals, it runs in every iteration while those do badly, and seldom once they reach
# this rate. In warm-up they have yet to be fitted, so it runs less.
_GOOD_INDEPENDENCE_RATE = 0.5
_RUNS_PER_SHORTFALL = 2.5
_LEAST_SHARE_OF_ITERATIONS = 0.04
_MOST_SHARE_IN_WARMUP = 0.3


class MarginalHMC(Move):
    """HMC (Neal, 2011), with a step size and masses that the warm-up fits.

    It accepts with min(1, exp(H − H′)), where H is the kinetic energy less the log of the target, in the coordinates of
    a `Trajectory`. Parts of the force are finite differences, and r's part is left out where it is small. Neither
    changes the target, since the leapfrog is reversible for any force.
    """

    mixture: StudentMixture
    trajectory: Trajectory
    has_scores: bool
    log_step: Floats
    independence_rate: Floats  # one number
    is_backup: bool  # of independence proposals

    name = "marginal_hmc"
    heritable = ("log_step", *(f"trajectory.{name}" for name in Trajectory.SAVED))
    saved = (*heritable, "target.share_of_dear_moves", *(f"trajectory.{name}" for name in Trajectory.SAVED_BY_ROW))

    def __init__(self, work: ThetaWork, is_backup: bool = False) -> None:
        trajectory = Trajectory(work.target)
        super().__init__(
            work.target,
            _marginal_hmc,
            mixture=work.mixture,
            trajectory=trajectory,
            has_scores=trajectory.moves_mixing or trajectory.moves_weights,
            log_step=np.log([_FIRST_STEP]),
            independence_rate=work.independence_rate,
            is_backup=is_backup,
        )

    def start_from(self, covariance: Floats) -> None:
        self.trajectory.of_theta.start_from(covariance, _WIDEST_START_WITH_SCORES if self.has_scores else math.inf)

    def end_window(self, last: bool) -> None:
        """The last window tunes the step to the final masses."""
        trajectory = self.trajectory
        if last or trajectory.of_theta.count < _FEWEST_DRAWS:
            return
        if not self.has_scores:
            trajectory.of_theta.refit(self.mixture.powers, *_SPEEDS_ALONE)
            return
        mean_force = trajectory.of_theta.refit(powers_beside_scores(self.target.model), *_SPEEDS_WITH_SCORES)
        self.target.share_of_dear_moves[:] = _SHARE_ONCE_SETTLED if mean_force < _SETTLED else 1.0
        trajectory.of_mixing.refit()
        trajectory.of_weights.of_scores.refit()


@compiled
def _sits_out(move: MarginalHMC) -> bool:
    target = move.target
    if not move.is_backup:
        return rests_in_warmup(target)
    share = _RUNS_PER_SHORTFALL * (_GOOD_INDEPENDENCE_RATE - move.independence_rate[0])
    share = min(share, _MOST_SHARE_IN_WARMUP) if target.adaptation_rate else share
    return uniform(target.random) > max(share, _LEAST_SHARE_OF_ITERATIONS)


@compiled
def _mean_steps(move: MarginalHMC, step: float) -> float:
    if move.target.adaptation_rate:
        return _STEPS_WITH_SCORES_IN_WARMUP if move.has_scores else min(_TIME / step, _STEPS_ALONE_IN_WARMUP)
    steps = min(_TIME / step, _MOST_STEPS)
    if not move.has_scores:
        return steps
    return max(steps, _STEPS_WITH_SCORES - _STEPS_PER_INDEPENDENCE_RATE * move.independence_rate[0])


@compiled
def _marginal_hmc(move: MarginalHMC) -> None:
    if _sits_out(move):
        return
    target = move.target
    trajectory = move.trajectory
    current = target.current
    proposal = target.proposal
    rate = target.adaptation_rate
    step = math.exp(move.log_step[0])
    steps = _mean_steps(move, step)
    step *= 1 + _JITTER * (2 * uniform(target.random) - 1)
    log_ratio = leapfrog(trajectory, step, int(steps + uniform(target.random)))
    acceptance = decide_perturbed(target, trajectory.perturbation, log_ratio)
    if trajectory.moves_weights and not target.has_moved:
        restore_weights(trajectory.of_weights)
    record_acceptance(move, acceptance)
    if not target.log_ratio > -DIVERGENT_ENERGY:
        target.divergences += 1
    if rate:
        keep_outcome(target, move.mixture, current, proposal, acceptance)
        log_step = move.log_step[0] + _GAIN * rate * (acceptance - _TARGET_ACCEPTANCE)
        move.log_step[0] = min(max(log_step, _LEAST_LOG_STEP), 0.0)
