"""Moves of the hyperparameters against M, with the field integrated out."""

import math

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.randomness import fill_normal, fill_uniform, gamma, uniform
from lma_engine.model.fields.base import Transport
from lma_engine.model.hyperparameters import TAU, free_parameters, place, starting_region
from lma_engine.sampling.guide import DEGREES_OF_FREEDOM, Guide, keep, log_density, unwarp, warp
from lma_engine.sampling.marginal import Point, dot
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target import Target, decide, propose_current
from lma_engine.sampling.trend import Trend, follow

_LEAST_SHARE_OF_WALKS, _LEAST_SHARE_OF_STEPS = 0.2, 0.1
_AIM_OF_STEPS = 0.4


def collapsed_coordinates(target: Target) -> int:
    """Return how many coordinates, from the first, these moves change. M does not involve `df`, which is last."""
    return len([name for name in free_parameters(target.model) if name != "df"])


class ThetaWork(Record):
    """What the moves of θ share."""

    target: Target
    guide: Guide
    trend: Trend
    transport: Transport
    shapes: Floats
    new_shapes: Floats
    point: Floats
    direction: Floats
    success: Floats  # one number: the running mean, in warm-up, of the chance that an independent proposal is accepted

    def __init__(self, target: Target, guide: Guide, trend: Trend) -> None:
        mixing, noises, size = target.model.field.mixing, len(target.current.log_u), len(guide.origin)
        super().__init__(
            target=target,
            guide=guide,
            trend=trend,
            transport=mixing.transport if mixing else None,
            shapes=np.zeros(noises),
            new_shapes=np.zeros(noises),
            point=np.zeros(size),
            direction=np.zeros(size),
            success=np.zeros(1),
        )


@compiled
def keep_outcome(work: ThetaWork, start: Point, tried: Point, chance: float) -> None:
    """In warm-up, give the guide both points of a decision."""
    if work.target.learning and len(work.point):
        keep(work.guide, start.theta, 1 - chance, True)
        if chance > 0.01:
            keep(work.guide, tried.theta, chance, work.target.current.theta[0] == tried.theta[0])


@compiled
def _try_theta(work: ThetaWork, log_ratio: float) -> float:
    """Accept or reject the proposal's θ, with U carried along. Return the chance.

    On a mesh the quantiles of U are held while τ moves. On a graph U follows its trend.
    """
    target, field = work.target, work.target.system.field
    current, proposal, chance = target.current, target.proposal, 0.0
    if not field.mixed:
        chance = decide(target, log_ratio)
    elif log_ratio > -math.inf and place(target.table, proposal.theta, proposal.values) > -math.inf:
        tau, new_tau, uniforms = current.values[TAU], proposal.values[TAU], target.system.noise_work
        if not target.on_mesh:
            log_ratio += follow(work.trend, current, proposal)
        elif tau != new_tau:
            for i in range(len(field.weights)):
                work.shapes[i], work.new_shapes[i] = tau * field.weights[i], new_tau * field.weights[i]
            fill_uniform(target.random, uniforms)
            log_ratio += work.transport(work.shapes, work.new_shapes, current.log_u, uniforms, proposal.log_u)
        chance = decide(target, log_ratio)
    keep_outcome(work, current, proposal, chance)
    return chance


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
        target, size = work.target, len(work.point)
        spread = np.minimum(starting_region(target.model)[1][:size], 3 / math.sqrt(len(target.response)))
        super().__init__(target, _walk, work=work, root=np.diag(spread), age=np.zeros(1))

    def start_from(self, covariance: Floats) -> None:
        self.root[:], self.age[:] = 2 * np.linalg.cholesky(covariance / len(covariance)), 100


@compiled
def _walk(move: RandomWalk) -> None:
    target, root, direction = move.target, move.root, move.work.direction
    if uniform(target.random) > max(2.5 * (0.85 - move.work.success[0]), _LEAST_SHARE_OF_WALKS):
        return
    propose_current(target)
    fill_normal(target.random, direction)
    guide, point = move.work.guide, move.work.point
    log_ratio = warp(guide, target.current.theta, point)
    for i in range(len(root)):
        point[i] += dot(root[i], direction)
    chance = _try_theta(move.work, log_ratio - unwarp(guide, point, target.proposal.theta))
    if target.learning:
        stretch_walk(root, direction, move.age, chance)


@compiled
def stretch_walk(root: Matrix, direction: Floats, age: Floats, chance: float) -> None:
    """Scale a walk's steps along the direction of its last noise, by whether that step's chance met the aim."""
    age[0] += 1
    rate = min(1.0, 2 * len(root) * age[0] ** -0.65)
    stretch = (math.sqrt(1 + rate * (chance - 0.22 - 0.22 / len(root))) - 1) / dot(direction, direction)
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
        super().__init__(work.target, _draw_from_guide, work=work, success=work.success)


class GuidedStep(Move):
    """Step within one of the guide's components, which suits a θ that U holds to a part of its posterior.

    Given its component and a gamma scale, the guide is Gaussian. The step is then an autoregression, which is
    reversible for the guide, and whose share of fresh noise is tuned. That share is also the chance of an independent
    draw in its place. Where such draws do well, the step mostly sits an iteration out.
    """

    work: ThetaWork
    log_share: Floats

    saved = heritable = ("log_share",)

    def __init__(self, work: ThetaWork) -> None:
        super().__init__(work.target, _step_within_guide, work=work, log_share=np.zeros(1))


@compiled
def _pick(weights: Floats, chance: float) -> int:
    """Return an index with a probability in proportion to its weight, from a uniform draw."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    remaining = chance * total
    for i in range(len(weights) - 1, 0, -1):
        remaining -= weights[i]
        if remaining < 0:
            return i
    return 0


@compiled
def _follow_guide(work: ThetaWork, independent: bool, share: float) -> float:
    target, guide, point, direction = work.target, work.guide, work.point, work.direction
    random, size = target.random, len(point)
    propose_current(target)
    log_ratio = warp(guide, target.current.theta, point) + log_density(guide, point)
    k = _pick(guide.shares if independent else guide.densities, uniform(random))
    degrees = DEGREES_OF_FREEDOM + (0 if independent else size)
    squares = DEGREES_OF_FREEDOM + (0.0 if independent else guide.distances[k])
    memory, spread = math.sqrt(1 - share), math.sqrt(share * squares / (2 * gamma(random, degrees / 2)))
    fill_normal(random, direction)
    for i in range(size):
        centre = guide.centres[k, i]
        point[i] = centre + memory * (point[i] - centre) + spread * dot(guide.roots[k * size + i], direction)
    log_ratio -= unwarp(guide, point, target.proposal.theta) + log_density(guide, point)
    return _try_theta(work, log_ratio)


@compiled
def _draw_from_guide(move: Independence) -> None:
    if move.work.guide.shares[0]:
        chance = _follow_guide(move.work, True, 1.0)
        move.success[0] += 0.4 * move.target.learning * (chance - move.success[0])


@compiled
def _step_within_guide(move: GuidedStep) -> None:
    random, share = move.target.random, math.exp(move.log_share[0])
    if move.work.guide.shares[0] and uniform(random) < max(4 * (0.55 - move.work.success[0]), _LEAST_SHARE_OF_STEPS):
        independent = uniform(random) < share
        chance = _follow_guide(move.work, independent, 1.0 if independent else share)
        move.log_share[0] = min(move.log_share[0] + 3 * move.target.learning * (chance - _AIM_OF_STEPS), 0.0)
