"""A move of the LMA's λ and τ on a mesh, which holds the variances that the data notice.

The other moves of θ hold U's quantiles, and so change the spikes, which the data resist. Here a variance s²U_i above
its node's limit stays as it is. One below keeps its quantile among those below: there log U has a density near U^a, so
its distance from the limit shrinks as a grows. M then hardly changes, and many steps can be taken against the priors
alone before one factorisation tests them all. A node whose limit is beyond U's usual values keeps its plain quantile.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import Variable, compiled, copy_into
from lma_engine.compiled.elementary import exp, if_less, log, log_gamma
from lma_engine.compiled.randomness import fill_normal, fill_uniform, uniform
from lma_engine.model.hyperparameters import SCALE, TAU, place
from lma_engine.sampling.marginal import dot
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.theta import ThetaWork, stretch_walk
from lma_engine.sampling.target import acceptance, decide, propose_current

_STEPS = 10
_AIM = 0.65


class HeldVariances(Move):
    work: ThetaWork
    coordinates: Ints  # those of λ and τ in θ
    log_noticed: Floats  # for each node, the log of the variance that the data begin to notice
    log_margin: Floats  # the limits are those variances times a factor, which is tuned
    usual: Floats  # running means of log s² and log τ
    root: Matrix
    age: Floats
    direction: Floats
    theta: Floats  # where the steps have got to
    # The nodes that have a limit come first in `nodes`, and these arrays follow that order.
    nodes: Ints
    limited: Variable[int]
    weights: Floats
    top: Floats  # the log of the variance or of the limit, whichever is larger
    depth: Floats  # a times the log variance's distance below the limit
    log_u: Floats
    new_log_u: Floats

    saved = heritable = ("log_margin", "usual", "root", "age")

    def __init__(self, work: ThetaWork, log_noticed: Floats) -> None:
        coordinates = work.target.table.coordinate[[SCALE, TAU]]
        coordinates, count = coordinates[coordinates >= 0], len(log_noticed)
        super().__init__(
            work.target,
            _hold_variances,
            work=work,
            coordinates=coordinates,
            log_noticed=log_noticed,
            log_margin=np.zeros(1),
            usual=np.zeros(2),
            root=np.eye(len(coordinates)) / math.sqrt(count),
            age=np.zeros(1),
            direction=np.zeros(len(coordinates)),
            theta=np.zeros_like(work.target.current.theta),
            nodes=np.zeros(count),
            limited=0,
            **{name: np.zeros(count) for name in ("weights", "top", "depth", "log_u", "new_log_u")},
        )


@compiled
def _log_prior(move: HeldVariances) -> float:
    """Place the proposal, and return the log density of its θ and of what the limited nodes hold."""
    point = move.target.proposal
    total = place(move.target.table, point.theta, point.values)
    if not total > -math.inf:
        return -math.inf
    tau, log_scale = point.values[TAU], 2 * math.log(point.values[SCALE])
    for i in range(move.limited):
        shape, top = tau * move.weights[i], move.top[i] - log_scale
        log_u = top - move.depth[i] / shape
        # Γ(a) = Γ(a + 1)/a, and below the limit the Jacobian of the depth cancels that a.
        total += shape * top - exp(log_u) - log_gamma(shape + 1) + if_less(0.0, move.depth[i], 0.0, log(shape))
        move.new_log_u[i] = log_u
    return total


@compiled
def _sort_nodes(move: HeldVariances) -> None:
    point, weights = move.target.current, move.target.system.field.weights
    tau, log_scale, usual_tau = point.values[TAU], 2 * math.log(point.values[SCALE]), math.exp(move.usual[1])
    limited, free = 0, len(weights)
    for node in range(len(weights)):
        limit, log_variance = move.log_noticed[node] + move.log_margin[0], point.log_u[node] + log_scale
        if limit - move.usual[0] < math.log(0.5 + 0.5 * usual_tau * weights[node]):
            i, limited = limited, limited + 1
        else:
            i = free = free - 1
        move.nodes[i], move.weights[i], move.log_u[i] = node, weights[node], point.log_u[node]
        move.top[i], move.depth[i] = max(limit, log_variance), tau * weights[node] * max(limit - log_variance, 0.0)
    move.limited = limited


@compiled
def _hold_variances(move: HeldVariances) -> None:
    target, work, random = move.target, move.work, move.target.random
    current, proposal = target.current, target.proposal
    if target.learning:
        rate = max(1 / (1 + move.age[0] / _STEPS), 0.02)
        move.usual[0] += rate * (2 * math.log(current.values[SCALE]) - move.usual[0])
        move.usual[1] += rate * (math.log(current.values[TAU]) - move.usual[1])
    _sort_nodes(move)
    propose_current(target)
    copy_into(move.theta, current.theta)
    first = last = _log_prior(move)
    for _ in range(_STEPS):
        fill_normal(random, move.direction)
        for i in range(len(move.root)):
            proposal.theta[move.coordinates[i]] += dot(move.root[i], move.direction)
        tried = _log_prior(move)
        chance = acceptance(tried - last)
        if uniform(random) < chance:
            last = tried
            copy_into(move.theta, proposal.theta)
        copy_into(proposal.theta, move.theta)
        if target.learning:
            stretch_walk(move.root, move.direction, move.age, chance)
    if last == first:
        return
    # The steps have accounted for p(θ), which the test would count again.
    _log_prior(move)
    log_ratio = place(target.table, current.theta, current.values) - place(
        target.table, proposal.theta, proposal.values
    )
    free, uniforms = move.limited, target.system.noise_work[move.limited :]
    for i in range(free, len(move.nodes)):
        work.shapes[i], work.new_shapes[i] = (
            current.values[TAU] * move.weights[i],
            proposal.values[TAU] * move.weights[i],
        )
    fill_uniform(random, uniforms)
    log_ratio += work.transport(
        work.shapes[free:], work.new_shapes[free:], move.log_u[free:], uniforms, move.new_log_u[free:]
    )
    for i in range(len(move.nodes)):
        proposal.log_u[move.nodes[i]] = move.new_log_u[i]
    chance = decide(target, log_ratio)
    move.log_margin[0] = min(max(move.log_margin[0] + 3 * target.learning * (chance - _AIM), -12.0), 6.0)
