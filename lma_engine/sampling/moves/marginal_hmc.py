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
from lma_engine.sampling.adaptation.leverage import Leverage, observe
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.mixing_dynamics import MixingDynamics, drift_mixing, kick_mixing
from lma_engine.sampling.moves.theta import ThetaWork, keep_outcome
from lma_engine.sampling.moves.theta_dynamics import ThetaDynamics, drift_theta, kick_theta, log_stretch
from lma_engine.sampling.target.density import decide, log_posterior, propose_current
from lma_engine.sampling.target.gradient import Gradient, differentiate
from lma_engine.sampling.target.marginal import dot, noise_scale

_DIFFERENCE = 1e-6
_TARGET_ACCEPTANCE, _TARGET_ACCEPTANCE_OF_RESIDUAL = 0.8, 0.5
_LONGEST_TIME = 2.0
_MOST_STEPS = 10
_JITTER = 0.3
# Short paths teach nearly as much as long ones, so most of a warm-up's are short.
_STEPS_IN_WARMUP, _SHARE_OF_FULL_TRAJECTORIES = 2, 0.25
_FEWEST_DRAWS = 40


class MarginalHMC(Move):
    work: ThetaWork
    gradient: Gradient
    of_mixing: MixingDynamics
    of_theta: ThetaDynamics
    leverage: Leverage
    log_step: Floats
    log_time: Floats  # of a path, which is cut where a long one changes r too much
    values: Floats

    saved = heritable = (
        "log_step",
        "log_time",
        *(f"of_mixing.{name}" for name in MixingDynamics.SAVED),
        *(f"of_theta.{name}" for name in ThetaDynamics.SAVED),
        *(f"leverage.{name}" for name in Leverage.SAVED),
    )

    def __init__(self, work: ThetaWork, mixing: MixingLaw, leverage: Leverage) -> None:
        target = work.target
        coordinates = target.table.coordinate[[KAPPA, SCALE, TAU, SIGMA, SKEW]]
        super().__init__(
            target,
            _marginal_hmc,
            work=work,
            gradient=Gradient(target.system),
            of_mixing=MixingDynamics(mixing, len(target.current.log_u)),
            of_theta=ThetaDynamics(coordinates[coordinates >= 0], 1 / math.sqrt(len(target.response))),
            leverage=leverage,
            log_step=np.log([0.2]),
            log_time=np.log([_LONGEST_TIME]),
            values=np.zeros(VALUES),
        )

    def start_from(self, covariance: Floats) -> None:
        coordinates = self.of_theta.coordinates
        self.of_theta.set_root(np.linalg.cholesky(covariance[np.ix_(coordinates, coordinates)]))

    def end_window(self, last: bool) -> None:
        if not last and self.of_theta.count >= _FEWEST_DRAWS:
            self.of_mixing.refit(self.of_theta.count[0])
            self.of_theta.refit(self.work.mixture)


@compiled
def _place_mixing_means(move: MarginalHMC) -> bool:
    """Place the proposal, and return whether its θ has a density."""
    point = move.target.proposal
    weights = move.target.system.field.weights
    mixing_means = move.of_mixing.noncentred.mixing_means
    possible = place(move.target.table, point.theta, point.values) > -math.inf
    for i in range(len(weights)):
        mixing_means[i] = point.values[TAU] * weights[i]
    return possible


@compiled
def _drift(move: MarginalHMC, time: float) -> float:
    """Move θ and the scores, and set the proposal's U. Return the scores' log density.

    The scores move at the τ of halfway, which is the same on the way back.
    """
    theta = move.target.proposal.theta
    dynamics = move.of_mixing
    for half in range(2):
        drift_theta(move.of_theta, theta, time / 2)
        if not _place_mixing_means(move):
            return -math.inf
        if half == 0:
            drift_mixing(dynamics, time)
    log_density = dynamics.kernels.to_log_u(dynamics.noncentred)
    copy_into(move.target.proposal.log_u, dynamics.noncentred.log_u)
    return log_density


@compiled
def _kick(move: MarginalHMC, step: float, adapting: bool) -> None:
    target = move.target
    gradient = move.gradient
    field = move.target.system.field
    noncentred = move.of_mixing.noncentred
    point = target.proposal
    by_value = gradient.by_value
    differentiate(gradient, point)
    scale = noise_scale(field, point.values)
    skew = point.values[SKEW]
    by_scale = 0.0
    by_skew = 0.0
    for i in range(len(field.weights)):
        mixing_mean = noncentred.mixing_means[i]
        u = exp(point.log_u[i])
        by_variance = gradient.by_variance[i] * scale * scale
        by_mean = gradient.by_mean[i] * scale
        noncentred.by_log_u[i] = u * (by_variance + by_mean * skew)
        noncentred.by_mixing_mean[i] = by_variance * field.floor - by_mean * skew
        by_scale += 2 * by_variance * (u + field.floor * mixing_mean) + by_mean * skew * (u - mixing_mean)
        by_skew += by_mean * (u - mixing_mean)
    kick_mixing(move.of_mixing, step, adapting)
    by_value[SCALE] = by_scale / point.values[SCALE]
    by_value[SKEW] = by_skew
    by_value[TAU] = dot(field.weights, noncentred.by_mixing_mean)

    log_prior = place(target.table, point.theta, point.values)
    force = move.of_theta.force
    for k in range(len(force)):
        at = move.of_theta.coordinates[k]
        before = point.theta[at]
        point.theta[at] += _DIFFERENCE
        change = place(target.table, point.theta, move.values) - log_prior
        point.theta[at] = before
        for j in range(SKEW + 1):
            change += by_value[j] * (move.values[j] - point.values[j])
        force[k] = change / _DIFFERENCE
    adapting = adapting and dot(force, force) < 1e30
    kick_theta(move.of_theta, point.theta, step, adapting)
    if adapting:
        observe(move.leverage, gradient, point)


@compiled
def _energy(move: MarginalHMC) -> float:
    """Return the kinetic energy and θ's Jacobian. The test of the proposal has the rest."""
    of_mixing = move.of_mixing.momentum
    of_theta = move.of_theta.momentum
    kinetic = (dot(of_mixing, of_mixing) + dot(of_theta, of_theta)) / 2
    return kinetic + log_stretch(move.of_theta, move.target.proposal.theta)


@compiled
def _leapfrog(move: MarginalHMC, step: float, steps: int) -> float:
    """Take the proposal along a path from the current point. Return the log ratio, but for p(θ), M and r."""
    target = move.target
    dynamics = move.of_mixing
    propose_current(target)
    _place_mixing_means(move)
    copy_into(dynamics.noncentred.log_u, target.current.log_u)
    dynamics.kernels.from_log_u(dynamics.noncentred, target.random)
    fill_normal(target.random, dynamics.momentum)
    fill_normal(target.random, move.of_theta.momentum)
    energy = _energy(move) - dynamics.kernels.to_log_u(dynamics.noncentred)
    for done in range(steps):
        if not _drift(move, step if done else step / 2) > -math.inf:
            return -math.inf
        failures = target.failures[0]
        if log_posterior(target, target.proposal) == -math.inf:
            target.failures[0] = failures  # a path that has diverged says nothing of where the posterior lies
            return -math.inf
        _kick(move, step, target.adaptation_rate > 0 and done == 0)
    return _drift(move, step / 2) + energy - _energy(move)


@compiled
def _marginal_hmc(move: MarginalHMC) -> None:
    target = move.target
    random = move.target.random
    current = move.target.current
    proposal = move.target.proposal
    step = math.exp(move.log_step[0])
    whole = not target.adaptation_rate or uniform(random) < _SHARE_OF_FULL_TRAJECTORIES
    steps = int(min(math.exp(move.log_time[0]) / step + uniform(random), _MOST_STEPS if whole else _STEPS_IN_WARMUP))
    acceptance = decide(target, _leapfrog(move, step * (1 + _JITTER * (2 * uniform(random) - 1)), max(steps, 1)))
    keep_outcome(move.work, current, proposal, acceptance)
    move.log_step[0] = min(
        max(move.log_step[0] + target.adaptation_rate * (target.surrogate_acceptance - _TARGET_ACCEPTANCE), -12.0), 0.0
    )
    if whole and target.adaptation_rate:
        log_time = move.log_time[0] + 3 * target.adaptation_rate * (
            acceptance - _TARGET_ACCEPTANCE_OF_RESIDUAL * target.surrogate_acceptance
        )
        move.log_time[0] = min(max(log_time, move.log_step[0]), math.log(_LONGEST_TIME))
