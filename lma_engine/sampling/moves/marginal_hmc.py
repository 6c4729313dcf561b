"""Hamiltonian Monte Carlo (HMC) for θ, with the latent vector integrated out. On a mesh, U moves with it.

Given U, θ has only a part of its posterior, so moves that take them in turn make a slow random walk. A trajectory that
carries both crosses the posterior in one go. Without U, HMC is what still works when θ has many coordinates.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, copy_into
from lma_engine.compiled.randomness import fill_normal, uniform
from lma_engine.model.fields.parameters import TAU
from lma_engine.model.hyperparameters import family_coordinates, place
from lma_engine.sampling.adaptation.leverage import Leverage, observe
from lma_engine.sampling.adaptation.student_mixture import StudentMixture
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.moves.mixing_dynamics import MixingDynamics, drift_mixing, kick_mixing
from lma_engine.sampling.moves.theta import keep_outcome
from lma_engine.sampling.moves.theta_dynamics import ThetaDynamics, drift_theta, kick_theta, log_stretch
from lma_engine.sampling.target.density import (
    DIVERGENT_ENERGY,
    Target,
    decide,
    log_posterior,
    propose_current,
)
from lma_engine.sampling.target.gradient import Gradient, differentiate, linearised
from lma_engine.sampling.target.marginal import dot

_DIFFERENCE = 1e-6
_FIRST_STEP = 0.2
_LEAST_LOG_STEP = -12.0
_JITTER = 0.3
_TARGET_ACCEPTANCE = 0.8  # of the leapfrog's own error
# The trajectory is shortened until r leaves this share of that acceptance.
_TARGET_SHARE_AFTER_RESIDUAL = 0.5
_GAIN_OF_TIME = 3.0
_LONGEST_TIME = 2.0
_MOST_STEPS = 10
# Short trajectories teach nearly as much as long ones, so most of a warm-up's are short.
_STEPS_IN_WARMUP = 2
_SHARE_OF_FULL_TRAJECTORIES = 0.25
_FEWEST_DRAWS = 40
_WILDEST_FORCE = 1e15
# Where it backs up independence proposals, it runs in every iteration while those do badly, and seldom once they reach
# this rate. In warm-up they have yet to be fitted, so it runs less.
_GOOD_INDEPENDENCE_RATE = 0.5
_RUNS_PER_SHORTFALL = 2.5
_LEAST_SHARE_OF_ITERATIONS = 0.04
_MOST_SHARE_IN_WARMUP = 0.3


class MarginalHMC(Move):
    """HMC (Neal, 2011) with a leapfrog integrator, a tuned step size and a mass matrix that the warm-up fits.

    It accepts with min(1, exp(H − H′ + r′ − r)), where H is the kinetic energy less log p(θ) p(U) M(θ, U), in the
    coordinates of `ThetaDynamics` and `MixingDynamics`. The trajectory follows the surrogate's M, and parts of its
    gradient are finite differences. Neither changes the target, since the leapfrog is reversible for any force.
    """

    mixture: StudentMixture
    gradient: Gradient
    moves_mixing: bool
    of_mixing: MixingDynamics
    of_theta: ThetaDynamics
    leverage: Leverage
    log_step: Floats
    log_time: Floats  # the trajectory's length
    values: Floats
    independence_rate: Floats  # one number, where it only backs up independence proposals

    name = "marginal_hmc"
    saved = heritable = (
        "log_step",
        "log_time",
        *(f"of_mixing.{name}" for name in MixingDynamics.SAVED),
        *(f"of_theta.{name}" for name in ThetaDynamics.SAVED),
        *(f"leverage.{name}" for name in Leverage.SAVED),
    )

    def __init__(self, target: Target, mixture: StudentMixture, independence_rate: Floats | None = None) -> None:
        model = target.model
        mixing = model.field.mixing if target.on_mesh else None
        nodes = len(target.current.log_u) if mixing else 0
        # What the rows say of a family's parameters is mostly in r, which has no gradient here.
        coordinates = np.setdiff1d(np.arange(len(target.current.theta)), family_coordinates(model))
        super().__init__(
            target,
            _marginal_hmc,
            mixture=mixture,
            gradient=Gradient(target.system, model.value_count),
            moves_mixing=mixing is not None,
            of_mixing=MixingDynamics(mixing, nodes),
            of_theta=ThetaDynamics(coordinates, 1 / math.sqrt(len(target.response))),
            leverage=Leverage(nodes),
            log_step=np.log([_FIRST_STEP]),
            log_time=np.log([_LONGEST_TIME]),
            values=np.zeros(model.value_count),
            independence_rate=np.zeros(0) if independence_rate is None else independence_rate,
        )

    def start_from(self, covariance: Floats) -> None:
        coordinates = self.of_theta.coordinates
        self.of_theta.set_root(np.linalg.cholesky(covariance[np.ix_(coordinates, coordinates)]))

    def end_window(self, last: bool) -> None:
        if not last and self.of_theta.count >= _FEWEST_DRAWS:
            self.of_mixing.refit(self.of_theta.count[0])
            self.of_theta.refit(self.mixture)


@compiled
def _place_mixing_means(move: MarginalHMC) -> bool:
    """Place the proposal, and return whether its θ has a density."""
    point, weights = move.target.proposal, move.target.system.field.weights
    mixing_means = move.of_mixing.noncentred.mixing_means
    possible = place(move.target.table, point.theta, point.values) > -math.inf
    for i in range(len(mixing_means)):
        mixing_means[i] = point.values[TAU] * weights[i]
    return possible


@compiled
def _drift(move: MarginalHMC, time: float) -> bool:
    """Take the leapfrog's step of the positions, and set the proposal's U. Return whether θ still has a density.

    U's coordinates move at the τ of halfway, which is the same on the way back.
    """
    dynamics = move.of_mixing
    for half in range(2):
        drift_theta(move.of_theta, move.target.proposal.theta, time / 2)
        if not _place_mixing_means(move):
            return False
        if half == 0 and move.moves_mixing:
            drift_mixing(dynamics, time)
    if move.moves_mixing:
        dynamics.kernels.to_log_u(dynamics.noncentred)
        copy_into(move.target.proposal.log_u, dynamics.noncentred.log_u)
    return True


@compiled
def _kick(move: MarginalHMC, step: float, adapting: bool) -> None:
    """Take the leapfrog's step of the momenta, at a proposal that has been factorised."""
    target = move.target
    gradient = move.gradient
    point = move.target.proposal
    differentiate(gradient, point)
    if move.moves_mixing:
        noncentred = move.of_mixing.noncentred
        copy_into(noncentred.by_log_u, gradient.by_log_u)
        copy_into(noncentred.by_mixing_mean, gradient.by_mixing_mean)
        kick_mixing(move.of_mixing, step, adapting)
        gradient.by_value[TAU] = dot(target.system.field.weights, noncentred.by_mixing_mean)

    here = place(target.table, point.theta, point.values) + linearised(gradient, point, point.values)
    force = move.of_theta.force
    for k in range(len(force)):
        at = move.of_theta.coordinates[k]
        before = point.theta[at]
        point.theta[at] += _DIFFERENCE
        there = place(target.table, point.theta, move.values) + linearised(gradient, point, move.values)
        point.theta[at] = before
        force[k] = (there - here) / _DIFFERENCE
    adapting = adapting and dot(force, force) < _WILDEST_FORCE**2
    kick_theta(move.of_theta, point.theta, step, adapting)
    if adapting and move.moves_mixing:
        observe(move.leverage, gradient, point)


@compiled
def _energy(move: MarginalHMC) -> float:
    """Return the Hamiltonian at the proposal, but for p(θ) and M, which `decide` has."""
    mixing, theta = move.of_mixing, move.of_theta
    energy = (dot(mixing.momentum, mixing.momentum) + dot(theta.momentum, theta.momentum)) / 2
    if move.moves_mixing:
        energy -= mixing.kernels.log_density(mixing.noncentred)
    return energy + log_stretch(theta, move.target.proposal.theta)


@compiled
def _leapfrog(move: MarginalHMC, step: float, steps: int) -> float:
    """Take the proposal along a trajectory from the current point. Return the log ratio, but for p(θ), M and r."""
    target, dynamics = move.target, move.of_mixing
    propose_current(target)
    if move.moves_mixing:
        _place_mixing_means(move)
        copy_into(dynamics.noncentred.log_u, target.current.log_u)
        dynamics.kernels.from_log_u(dynamics.noncentred, target.random)
    fill_normal(target.random, dynamics.momentum)
    fill_normal(target.random, move.of_theta.momentum)
    energy = _energy(move)
    for done in range(steps):
        if not _drift(move, step if done else step / 2):
            return -math.inf
        failures = target.failures[0]
        if log_posterior(target, target.proposal) == -math.inf:
            target.failures[0] = failures  # a trajectory that has diverged says nothing of where the posterior lies
            return -math.inf
        _kick(move, step, target.adaptation_rate > 0 and done == 0)
    return energy - _energy(move) if _drift(move, step / 2) else -math.inf


@compiled
def _marginal_hmc(move: MarginalHMC) -> None:
    target, random = move.target, move.target.random
    current, proposal = target.current, target.proposal
    rate = target.adaptation_rate
    if len(move.independence_rate):
        share = _RUNS_PER_SHORTFALL * (_GOOD_INDEPENDENCE_RATE - move.independence_rate[0])
        share = min(share, _MOST_SHARE_IN_WARMUP) if rate else share
        if uniform(random) > max(share, _LEAST_SHARE_OF_ITERATIONS):
            return
    step = math.exp(move.log_step[0])
    is_full = not rate or uniform(random) < _SHARE_OF_FULL_TRAJECTORIES
    most_steps = _MOST_STEPS if is_full else _STEPS_IN_WARMUP
    steps = max(int(min(math.exp(move.log_time[0]) / step + uniform(random), most_steps)), 1)
    jittered = step * (1 + _JITTER * (2 * uniform(random) - 1))
    acceptance = decide(target, _leapfrog(move, jittered, steps))
    record_acceptance(move, acceptance)
    if not target.surrogate_log_ratio > -DIVERGENT_ENERGY:
        target.divergences += 1
    if not rate:
        return
    keep_outcome(target, move.mixture, current, proposal, acceptance)
    log_step = move.log_step[0] + rate * (target.surrogate_acceptance - _TARGET_ACCEPTANCE)
    move.log_step[0] = min(max(log_step, _LEAST_LOG_STEP), 0.0)
    if is_full:
        excess = acceptance - _TARGET_SHARE_AFTER_RESIDUAL * target.surrogate_acceptance
        log_time = move.log_time[0] + _GAIN_OF_TIME * rate * excess
        move.log_time[0] = min(max(log_time, move.log_step[0]), math.log(_LONGEST_TIME))
