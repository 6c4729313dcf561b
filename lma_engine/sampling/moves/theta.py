"""Moves of the hyperparameters against M, with the field integrated out."""

import math

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.randomness import fill_normal, fill_uniform, gamma, uniform
from lma_engine.model.fields.base import Transport
from lma_engine.model.hyperparameters import TAU, free_parameters, place, starting_region
from lma_engine.sampling.adaptation.mixing_regression import MixingRegression, shift_mixing
from lma_engine.sampling.adaptation.student_mixture import (
    DEGREES_OF_FREEDOM,
    StudentMixture,
    box_cox,
    inverse_box_cox,
    keep,
    log_density,
)
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target.density import Target, decide, propose_current
from lma_engine.sampling.target.marginal import Point, dot

_LEAST_SHARE_OF_WALKS, _LEAST_SHARE_OF_STEPS = 0.2, 0.1
_TARGET_ACCEPTANCE_OF_STEPS = 0.4


def collapsed_coordinates(target: Target) -> int:
    """Return how many coordinates, from the first, these moves change. M does not involve `df`, which is last."""
    return len([name for name in free_parameters(target.model) if name != "df"])


class ThetaWork(Record):
    """What the moves of θ share."""

    target: Target
    mixture: StudentMixture
    regression: MixingRegression
    transport: Transport
    mixing_means: Floats
    new_mixing_means: Floats
    point: Floats
    direction: Floats
    success: Floats  # one number: the running mean, in warm-up, of the chance that an independent proposal is accepted

    def __init__(self, target: Target, mixture: StudentMixture, regression: MixingRegression) -> None:
        mixing = target.model.field.mixing
        noises = len(target.current.log_u)
        size = len(mixture.origin)
        super().__init__(
            target=target,
            mixture=mixture,
            regression=regression,
            transport=mixing.transport if mixing else None,
            mixing_means=np.zeros(noises),
            new_mixing_means=np.zeros(noises),
            point=np.zeros(size),
            direction=np.zeros(size),
            success=np.zeros(1),
        )


@compiled
def keep_outcome(work: ThetaWork, start: Point, tried: Point, acceptance: float) -> None:
    """In warm-up, give the guide both points of a decision."""
    if work.target.adaptation_rate and len(work.point):
        keep(work.mixture, start.theta, 1 - acceptance, True)
        if acceptance > 0.01:
            keep(work.mixture, tried.theta, acceptance, work.target.current.theta[0] == tried.theta[0])


@compiled
def _try_theta(work: ThetaWork, log_ratio: float) -> float:
    """Accept or reject the proposal's θ, with U carried along. Return the chance.

    On a mesh the quantiles of U are held while τ moves. On a graph U follows its trend.
    """
    target = work.target
    field = work.target.system.field
    current = target.current
    proposal = target.proposal
    acceptance = 0.0
    if not field.mixed:
        acceptance = decide(target, log_ratio)
    elif log_ratio > -math.inf and place(target.table, proposal.theta, proposal.values) > -math.inf:
        tau = current.values[TAU]
        new_tau = proposal.values[TAU]
        uniforms = target.system.noise_work
        if not target.on_mesh:
            log_ratio += shift_mixing(work.regression, current, proposal)
        elif tau != new_tau:
            for i in range(len(field.weights)):
                work.mixing_means[i] = tau * field.weights[i]
                work.new_mixing_means[i] = new_tau * field.weights[i]
            fill_uniform(target.random, uniforms)
            log_ratio += work.transport(
                work.mixing_means, work.new_mixing_means, current.log_u, uniforms, proposal.log_u
            )
        acceptance = decide(target, log_ratio)
    keep_outcome(work, current, proposal, acceptance)
    return acceptance


class RandomWalk(Move):
    """A Gaussian walk in the guide's coordinates, shaped by robust adaptive Metropolis (Vihola, 2012).

    That rule learns from acceptances alone, so it fits θ's law given U and not its wider marginal.
    The better the independent proposals do, the more often the walk sits an iteration out.
    """

    work: ThetaWork
    root: Matrix
    age: Floats

    saved = heritable = ("root", "age")

    def __init__(self, work: ThetaWork) -> None:
        target = work.target
        size = len(work.point)
        spread = np.minimum(starting_region(target.model)[1][:size], 3 / math.sqrt(len(target.response)))
        super().__init__(target, _random_walk_step, work=work, root=np.diag(spread), age=np.zeros(1))

    def start_from(self, covariance: Floats) -> None:
        self.root[:] = 2 * np.linalg.cholesky(covariance / len(covariance))
        self.age[:] = 100


@compiled
def _random_walk_step(move: RandomWalk) -> None:
    target = move.target
    root = move.root
    direction = move.work.direction
    if uniform(target.random) > max(2.5 * (0.85 - move.work.success[0]), _LEAST_SHARE_OF_WALKS):
        return
    propose_current(target)
    fill_normal(target.random, direction)
    mixture = move.work.mixture
    point = move.work.point
    log_ratio = box_cox(mixture, target.current.theta, point)
    for i in range(len(root)):
        point[i] += dot(root[i], direction)
    acceptance = _try_theta(move.work, log_ratio - inverse_box_cox(mixture, point, target.proposal.theta))
    if target.adaptation_rate:
        stretch_walk(root, direction, move.age, acceptance)


@compiled
def stretch_walk(root: Matrix, direction: Floats, age: Floats, acceptance: float) -> None:
    """Scale a walk's steps along the direction of its last noise, by whether that step's chance met the aim."""
    age[0] += 1
    rate = min(1.0, 2 * len(root) * age[0] ** -0.65)
    stretch = (math.sqrt(1 + rate * (acceptance - 0.22 - 0.22 / len(root))) - 1) / dot(direction, direction)
    for i in range(len(root)):
        along = stretch * dot(root[i], direction)
        for j in range(len(root)):
            root[i, j] += along * direction[j]


class Independence(Move):
    """Propose a draw from the guide."""

    work: ThetaWork
    success: Floats

    saved = heritable = ("success",)

    def __init__(self, work: ThetaWork) -> None:
        super().__init__(work.target, _independence_step, work=work, success=work.success)


class CrankNicolson(Move):
    """Step within one of the guide's components, which suits a θ that U holds to a part of its posterior.

    Given its component and a gamma scale, the guide is Gaussian. The step is then an autoregression, which is
    reversible for the guide, and whose share of fresh noise is tuned. That share is also the chance of an independent
    draw in its place. Where such draws do well, the step mostly sits an iteration out.
    """

    work: ThetaWork
    log_share: Floats

    saved = heritable = ("log_share",)

    def __init__(self, work: ThetaWork) -> None:
        super().__init__(work.target, _crank_nicolson_step, work=work, log_share=np.zeros(1))


@compiled
def _pick(weights: Floats, draw: float) -> int:
    """Return an index with a probability in proportion to its weight, from a uniform draw."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    remaining = draw * total
    for i in range(len(weights) - 1, 0, -1):
        remaining -= weights[i]
        if remaining < 0:
            return i
    return 0


@compiled
def _propose_from_mixture(work: ThetaWork, independent: bool, share: float) -> float:
    target = work.target
    mixture = work.mixture
    point = work.point
    direction = work.direction
    random, size = target.random, len(point)
    propose_current(target)
    log_ratio = box_cox(mixture, target.current.theta, point) + log_density(mixture, point)
    k = _pick(mixture.shares if independent else mixture.densities, uniform(random))
    degrees = DEGREES_OF_FREEDOM + (0 if independent else size)
    squares = DEGREES_OF_FREEDOM + (0.0 if independent else mixture.distances[k])
    memory = math.sqrt(1 - share)
    spread = math.sqrt(share * squares / (2 * gamma(random, degrees / 2)))
    fill_normal(random, direction)
    for i in range(size):
        centre = mixture.centres[k, i]
        point[i] = centre + memory * (point[i] - centre) + spread * dot(mixture.roots[k * size + i], direction)
    log_ratio -= inverse_box_cox(mixture, point, target.proposal.theta) + log_density(mixture, point)
    return _try_theta(work, log_ratio)


@compiled
def _independence_step(move: Independence) -> None:
    if move.work.mixture.shares[0]:
        acceptance = _propose_from_mixture(move.work, True, 1.0)
        move.success[0] += 0.4 * move.target.adaptation_rate * (acceptance - move.success[0])


@compiled
def _crank_nicolson_step(move: CrankNicolson) -> None:
    random = move.target.random
    share = math.exp(move.log_share[0])
    if move.work.mixture.shares[0] and uniform(random) < max(4 * (0.55 - move.work.success[0]), _LEAST_SHARE_OF_STEPS):
        independent = uniform(random) < share
        acceptance = _propose_from_mixture(move.work, independent, 1.0 if independent else share)
        move.log_share[0] = min(
            move.log_share[0] + 3 * move.target.adaptation_rate * (acceptance - _TARGET_ACCEPTANCE_OF_STEPS), 0.0
        )
