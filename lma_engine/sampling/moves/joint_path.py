"""Hamiltonian moves of θ and U together, on a mesh, with the field integrated out.

Given U, θ has only a part of its posterior, so moves that take them in turn make a slow random walk. A path that
carries both crosses the posterior in one go. U is written in its law's scores, which hardly depend on τ.

The path follows the surrogate's M, and the test at its end adds r. Its gradient need not be exact for that test to be.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, copy_into
from lma_engine.compiled.elementary import exp
from lma_engine.compiled.randomness import fill_normal, uniform
from lma_engine.model.fields.base import MixingLaw
from lma_engine.model.hyperparameters import KAPPA, SCALE, SIGMA, SKEW, TAU, VALUES, place
from lma_engine.sampling.activity import Activity, observe
from lma_engine.sampling.gradient import Gradient, differentiate
from lma_engine.sampling.marginal import dot, noise_scale
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.score_motion import ScoreMotion, drift_scores, kick_scores
from lma_engine.sampling.moves.theta import ThetaWork, keep_outcome
from lma_engine.sampling.moves.theta_motion import ThetaMotion, drift_theta, kick_theta, log_stretch
from lma_engine.sampling.target import decide, log_posterior, propose_current

_DIFFERENCE = 1e-6
_AIM, _AIM_OF_RESIDUAL = 0.8, 0.5
_LONGEST_TIME, _MOST_STEPS, _JITTER = 2.0, 10, 0.3
# Short paths teach nearly as much as long ones, so most of a warm-up's are short.
_STEPS_IN_WARMUP, _SHARE_OF_WHOLE_PATHS = 2, 0.25
_FEWEST_DRAWS = 40


class JointPath(Move):
    work: ThetaWork
    gradient: Gradient
    of_scores: ScoreMotion
    of_theta: ThetaMotion
    activity: Activity
    log_step: Floats
    log_time: Floats  # of a path, which is cut where a long one changes r too much
    values: Floats

    saved = heritable = (
        "log_step",
        "log_time",
        *(f"of_scores.{name}" for name in ScoreMotion.SAVED),
        *(f"of_theta.{name}" for name in ThetaMotion.SAVED),
        *(f"activity.{name}" for name in Activity.SAVED),
    )

    def __init__(self, work: ThetaWork, mixing: MixingLaw, activity: Activity) -> None:
        target = work.target
        coordinates = target.table.coordinate[[KAPPA, SCALE, TAU, SIGMA, SKEW]]
        super().__init__(
            target,
            _follow_joint_path,
            work=work,
            gradient=Gradient(target.system),
            of_scores=ScoreMotion(mixing, len(target.current.log_u)),
            of_theta=ThetaMotion(coordinates[coordinates >= 0], 1 / math.sqrt(len(target.response))),
            activity=activity,
            log_step=np.log([0.2]),
            log_time=np.log([_LONGEST_TIME]),
            values=np.zeros(VALUES),
        )

    def start_from(self, covariance: Floats) -> None:
        coordinates = self.of_theta.coordinates
        self.of_theta.set_root(np.linalg.cholesky(covariance[np.ix_(coordinates, coordinates)]))

    def end_window(self, last: bool) -> None:
        if not last and self.of_theta.count >= _FEWEST_DRAWS:
            self.of_scores.refit(self.of_theta.count[0])
            self.of_theta.refit(self.work.guide)


@compiled
def _place_shapes(move: JointPath) -> bool:
    """Place the proposal, and return whether its θ has a density."""
    point, weights, shapes = move.target.proposal, move.target.system.field.weights, move.of_scores.scores.shapes
    possible = place(move.target.table, point.theta, point.values) > -math.inf
    for i in range(len(weights)):
        shapes[i] = point.values[TAU] * weights[i]
    return possible


@compiled
def _drift(move: JointPath, time: float) -> float:
    """Move θ and the scores, and set the proposal's U. Return the scores' log density.

    The scores move at the τ of halfway, which is the same on the way back.
    """
    theta, motion = move.target.proposal.theta, move.of_scores
    for half in range(2):
        drift_theta(move.of_theta, theta, time / 2)
        if not _place_shapes(move):
            return -math.inf
        if half == 0:
            drift_scores(motion, time)
    log_density = motion.kernels.place(motion.scores)
    copy_into(move.target.proposal.log_u, motion.scores.log_u)
    return log_density


@compiled
def _kick(move: JointPath, step: float, learning: bool) -> None:
    target, gradient, field, scores = move.target, move.gradient, move.target.system.field, move.of_scores.scores
    point, by_value = target.proposal, gradient.by_value
    differentiate(gradient, point)
    scale, skew, by_scale, by_skew = noise_scale(field, point.values), point.values[SKEW], 0.0, 0.0
    for i in range(len(field.weights)):
        shape, u = scores.shapes[i], exp(point.log_u[i])
        by_variance, by_mean = gradient.by_variance[i] * scale * scale, gradient.by_mean[i] * scale
        scores.by_log_u[i] = u * (by_variance + by_mean * skew)
        scores.by_shape[i] = by_variance * field.floor - by_mean * skew
        by_scale += 2 * by_variance * (u + field.floor * shape) + by_mean * skew * (u - shape)
        by_skew += by_mean * (u - shape)
    kick_scores(move.of_scores, step, learning)
    by_value[SCALE], by_value[SKEW] = by_scale / point.values[SCALE], by_skew
    by_value[TAU] = dot(field.weights, scores.by_shape)

    log_prior, force = place(target.table, point.theta, point.values), move.of_theta.force
    for k in range(len(force)):
        at = move.of_theta.coordinates[k]
        before = point.theta[at]
        point.theta[at] += _DIFFERENCE
        change = place(target.table, point.theta, move.values) - log_prior
        point.theta[at] = before
        for j in range(SKEW + 1):
            change += by_value[j] * (move.values[j] - point.values[j])
        force[k] = change / _DIFFERENCE
    learning = learning and dot(force, force) < 1e30
    kick_theta(move.of_theta, point.theta, step, learning)
    if learning:
        observe(move.activity, gradient, point)


@compiled
def _energy(move: JointPath) -> float:
    """Return the kinetic energy and θ's Jacobian. The test of the proposal has the rest."""
    of_scores, of_theta = move.of_scores.momentum, move.of_theta.momentum
    kinetic = (dot(of_scores, of_scores) + dot(of_theta, of_theta)) / 2
    return kinetic + log_stretch(move.of_theta, move.target.proposal.theta)


@compiled
def _travel(move: JointPath, step: float, steps: int) -> float:
    """Take the proposal along a path from the current point. Return the log ratio, but for p(θ), M and r."""
    target, motion = move.target, move.of_scores
    propose_current(target)
    _place_shapes(move)
    copy_into(motion.scores.log_u, target.current.log_u)
    motion.kernels.take(motion.scores, target.random)
    fill_normal(target.random, motion.momentum)
    fill_normal(target.random, move.of_theta.momentum)
    energy = _energy(move) - motion.kernels.place(motion.scores)
    for done in range(steps):
        if not _drift(move, step if done else step / 2) > -math.inf:
            return -math.inf
        failures = target.failures[0]
        if log_posterior(target, target.proposal) == -math.inf:
            target.failures[0] = failures  # a path that has diverged says nothing of where the posterior lies
            return -math.inf
        _kick(move, step, target.learning > 0 and done == 0)
    return _drift(move, step / 2) + energy - _energy(move)


@compiled
def _follow_joint_path(move: JointPath) -> None:
    target, random, current, proposal = move.target, move.target.random, move.target.current, move.target.proposal
    step, whole = math.exp(move.log_step[0]), not target.learning or uniform(random) < _SHARE_OF_WHOLE_PATHS
    steps = int(min(math.exp(move.log_time[0]) / step + uniform(random), _MOST_STEPS if whole else _STEPS_IN_WARMUP))
    chance = decide(target, _travel(move, step * (1 + _JITTER * (2 * uniform(random) - 1)), max(steps, 1)))
    keep_outcome(move.work, current, proposal, chance)
    move.log_step[0] = min(max(move.log_step[0] + target.learning * (target.surrogate_chance - _AIM), -12.0), 0.0)
    if whole and target.learning:
        log_time = move.log_time[0] + 3 * target.learning * (chance - _AIM_OF_RESIDUAL * target.surrogate_chance)
        move.log_time[0] = min(max(log_time, move.log_step[0]), math.log(_LONGEST_TIME))
