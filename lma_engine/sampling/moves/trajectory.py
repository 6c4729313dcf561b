"""The leapfrog that carries θ, and with it whatever else the model has: U on a mesh, the rows' weights, and f."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled, copy_into
from lma_engine.compiled.randomness import fill_normal
from lma_engine.model.fields.parameters import TAU
from lma_engine.model.hyperparameters import family_coordinates, place
from lma_engine.sampling.adaptation.leverage import Leverage, observe
from lma_engine.sampling.adaptation.score_coordinates import mesh_shear
from lma_engine.sampling.moves.oscillators import Oscillators, kick, rotate
from lma_engine.sampling.moves.score_dynamics import (
    ScoreDynamics,
    drift_scores,
    energy_of_scores,
    kick_scores,
    start_scores,
)
from lma_engine.sampling.moves.theta_dynamics import ThetaDynamics, drift_theta, kick_theta, log_stretch
from lma_engine.sampling.moves.weight_dynamics import (
    DF,
    WeightDynamics,
    drift_weights,
    energy_of_weights,
    kick_weights,
    start_weights,
)
from lma_engine.sampling.target.density import Target, log_posterior, propose_current, realise_from
from lma_engine.sampling.target.gradient import Gradient, differentiate, linearised
from lma_engine.sampling.target.marginal import dot
from lma_engine.sampling.target.perturbation import (
    Perturbation,
    add_residual_derivatives,
    draw_perturbation,
    write_normals,
)

_DIFFERENCE = 1e-6
_WILDEST_FORCE = 1e15
_STEPS_THAT_TEACH = 3  # later ones may have diverged


class Trajectory(Record):
    target: Target
    gradient: Gradient
    perturbation: Perturbation
    moves_mixing: bool
    moves_weights: bool
    of_theta: ThetaDynamics
    of_mixing: ScoreDynamics
    of_weights: WeightDynamics
    of_perturbation: Oscillators
    leverage: Leverage
    values: Floats  # room for hyperparameters
    normals: Floats  # and for e

    SAVED = (
        *(f"of_theta.{name}" for name in ThetaDynamics.SAVED),
        *(f"of_mixing.{name}" for name in ScoreDynamics.SAVED),
        *(f"leverage.{name}" for name in Leverage.SAVED),
    )
    SAVED_BY_ROW = tuple(f"of_weights.of_scores.{name}" for name in ScoreDynamics.SAVED)

    def __init__(self, target: Target) -> None:
        model = target.model
        mixing = model.field.mixing if target.on_mesh else None
        of_mixing = ScoreDynamics(mixing, target.system.field.weights)
        perturbation = Perturbation(target.system)
        size = len(target.current.theta)
        # A discrete family's parameters change the surrogate itself, which the force leaves out.
        coordinates = np.setdiff1d(np.arange(size), family_coordinates(model) if target.discrete else [])
        shear = mesh_shear(model, target.table) if mixing else np.eye(size)
        super().__init__(
            target=target,
            gradient=Gradient(target.system, model.value_count),
            perturbation=perturbation,
            moves_mixing=mixing is not None,
            moves_weights=model.family.has_row_weights,
            of_theta=ThetaDynamics(coordinates, shear, 1 / math.sqrt(len(target.response))),
            of_mixing=of_mixing,
            of_weights=WeightDynamics(target),
            of_perturbation=Oscillators(perturbation.values if target.discrete else np.zeros(0)),
            leverage=Leverage(len(of_mixing.sums)),
            values=np.zeros(model.value_count),
            normals=np.zeros(len(target.normals)),
        )


@compiled
def leapfrog(trajectory: Trajectory, step: float, steps: int) -> float:
    """Take the proposal along a trajectory from the current point. Return the log ratio, but for p(θ), M and r."""
    target = trajectory.target
    _start(trajectory)
    energy = _energy(trajectory)
    for done in range(steps):
        if not _drift(trajectory, step if done else step / 2):
            return -math.inf
        failures = target.failures[0]
        if log_posterior(target, target.proposal) == -math.inf:
            target.failures[0] = failures  # a trajectory that has diverged says nothing of where the posterior lies
            return -math.inf
        _kick(trajectory, step, target.adaptation_rate > 0 and done < _STEPS_THAT_TEACH)
    if not _drift(trajectory, step / 2):
        return -math.inf
    return energy - _energy(trajectory)


@compiled
def _start(trajectory: Trajectory) -> None:
    target = trajectory.target
    current = target.current
    propose_current(target)
    fill_normal(target.random, trajectory.of_theta.momentum)
    if target.is_far_from_surrogate[0]:
        draw_perturbation(target, trajectory.perturbation)
        fill_normal(target.random, trajectory.of_perturbation.momentum)
    if trajectory.moves_mixing:
        start_scores(trajectory.of_mixing, target.random, current.values[TAU], current.log_u)
    if trajectory.moves_weights:
        start_weights(trajectory.of_weights)


@compiled
def _energy(trajectory: Trajectory) -> float:
    """Return the Hamiltonian at the proposal, but for p(θ), M and r."""
    theta = trajectory.of_theta
    normals = trajectory.of_perturbation
    energy = dot(theta.momentum, theta.momentum) / 2 + log_stretch(theta, trajectory.target.proposal.theta)
    if trajectory.target.is_far_from_surrogate[0]:
        energy += (dot(normals.momentum, normals.momentum) + dot(normals.values, normals.values)) / 2
    if trajectory.moves_mixing:
        energy += energy_of_scores(trajectory.of_mixing)
    if trajectory.moves_weights:
        energy += energy_of_weights(trajectory.of_weights)
    return energy


@compiled
def _drift(trajectory: Trajectory, time: float) -> bool:
    """Take a step of the positions. Return whether θ still has a density."""
    point = trajectory.target.proposal
    halfway = trajectory.values
    for values in (halfway, point.values):
        drift_theta(trajectory.of_theta, point.theta, time / 2)
        if place(trajectory.target.table, point.theta, values) == -math.inf:
            return False
    if trajectory.target.is_far_from_surrogate[0]:
        rotate(trajectory.of_perturbation, time)
    if trajectory.moves_mixing:
        drift_scores(trajectory.of_mixing, time, halfway[TAU], point.values[TAU])
        copy_into(point.log_u, trajectory.of_mixing.scores.log_u)
    if trajectory.moves_weights:
        drift_weights(trajectory.of_weights, time, halfway[DF], point.values[DF])
    return True


@compiled
def _kick(trajectory: Trajectory, step: float, adapting: bool) -> None:
    """Take a step of the momenta, at a proposal that has been factorised."""
    target = trajectory.target
    gradient = trajectory.gradient
    point = target.proposal
    if target.is_far_from_surrogate[0]:
        write_normals(trajectory.perturbation, point, trajectory.normals)
        realise_from(target, point, trajectory.normals)
    differentiate(gradient, point)
    if adapting and trajectory.moves_mixing:
        observe(trajectory.leverage, gradient, point)
    if target.is_far_from_surrogate[0]:
        add_residual_derivatives(trajectory.perturbation, gradient, point, trajectory.of_perturbation.force)
        kick(trajectory.of_perturbation, step)
    if trajectory.moves_mixing:
        scores = trajectory.of_mixing.scores
        tau = point.values[TAU]
        kick_scores(trajectory.of_mixing, step, tau, gradient.by_log_u, adapting)
        by_log_tau = dot(gradient.by_log_u, scores.by_log_tau) + dot(gradient.by_mixing_mean, scores.mixing_means)
        gradient.by_value[TAU] = by_log_tau / tau
    if trajectory.moves_weights:
        kick_weights(trajectory.of_weights, gradient, step, adapting)
    _fill_force_on_theta(trajectory)
    force = trajectory.of_theta.force
    kick_theta(trajectory.of_theta, point.theta, step, adapting and dot(force, force) < _WILDEST_FORCE**2)


@compiled
def _fill_force_on_theta(trajectory: Trajectory) -> None:
    table = trajectory.target.table
    point = trajectory.target.proposal
    gradient = trajectory.gradient
    here = place(table, point.theta, point.values) + linearised(gradient, point, point.values)
    force = trajectory.of_theta.force
    for k in range(len(force)):
        at = trajectory.of_theta.coordinates[k]
        before = point.theta[at]
        point.theta[at] += _DIFFERENCE
        there = place(table, point.theta, trajectory.values) + linearised(gradient, point, trajectory.values)
        point.theta[at] = before
        force[k] = (there - here) / _DIFFERENCE
