"""Hamiltonian moves of θ and the LMA's U together, on a mesh, with the field integrated out.

Given U, θ has only a small part of its posterior, so moves that take them in turn make a slow random walk. A path that
carries both crosses the posterior in one go. U is written in scores whose law hardly depends on τ:

    U = G·B^(1/a),    B = 1/(1 + exp(−y)) is uniform,    G = b·exp(v/√b) is Gamma(b), with b = a + 1.

The path follows the surrogate's M, and the test at its end adds r. Its gradient need not be exact for that test to be.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import compiled
from lma_engine.compiled.elementary import exp, if_less, log, log1p, sqrt, stirling_error
from lma_engine.compiled.randomness import exponential, fill_normal, uniform
from lma_engine.model.fields.laplace import gamma_log_kernel
from lma_engine.model.hyperparameters import KAPPA, SCALE, SIGMA, SKEW, TAU, VALUES, place
from lma_engine.sampling.gradient import Gradient, differentiate
from lma_engine.sampling.marginal import dot, noise_scale
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.theta import ThetaWork, keep_outcome
from lma_engine.sampling.target import decide, log_posterior, propose_current

_DIFFERENCE = 1e-6
_MOST_STEPS = 8
_AIM, _AIM_OF_RESIDUAL = 0.75, 0.5
# θ's speed in each direction is near its posterior sd, and at most this many of its sds given the scores.
_SPEED, _FASTEST = 1.5, 6.0


class JointPath(Move):
    work: ThetaWork
    gradient: Gradient
    coordinates: Ints
    root: Matrix  # of the inverse of θ's mass
    information: Matrix  # the sum of the outer products of θ's gradient, whose mean is its precision given the scores
    count: Floats
    log_step: Floats
    log_length: Floats  # the number of steps, which is cut where a long path changes r too much
    y: Floats
    v: Floats
    y_momentum: Floats
    v_momentum: Floats
    momentum: Floats
    force: Floats
    values: Floats

    saved = heritable = ("root", "information", "count", "log_step", "log_length")

    def __init__(self, work: ThetaWork) -> None:
        target = work.target
        coordinates = target.table.coordinate[[KAPPA, SCALE, TAU, SIGMA, SKEW]]
        size, nodes = int((coordinates >= 0).sum()), len(target.current.log_u)
        super().__init__(
            target,
            _follow_joint_path,
            work=work,
            gradient=Gradient(target.system),
            coordinates=coordinates[coordinates >= 0],
            root=np.eye(size) / math.sqrt(len(target.response)),
            information=np.zeros((size, size)),
            count=np.zeros(1),
            log_step=np.log([0.2]),
            log_length=np.log([float(_MOST_STEPS)]),
            **{name: np.zeros(nodes) for name in ("y", "v", "y_momentum", "v_momentum")},
            momentum=np.zeros(size),
            force=np.zeros(size),
            values=np.zeros(VALUES),
        )

    def start_from(self, covariance: Floats) -> None:
        self._set_root(np.linalg.cholesky(covariance[np.ix_(self.coordinates, self.coordinates)]))

    def end_window(self, last: bool) -> None:
        guide = self.work.guide
        if last or self.count < 10 * len(self.root):
            return
        precisions, axes = np.linalg.eigh(self.information / self.count)
        whitening = (axes * np.sqrt(np.maximum(precisions, 1.0))).T
        overall = np.cov(whitening @ guide.kept[:, self.coordinates].T, aweights=guide.kept_weights, ddof=0)
        ratios, turn = np.linalg.eigh(np.atleast_2d(overall))
        self._set_root(np.linalg.solve(whitening, turn) * np.clip(_SPEED * np.sqrt(np.abs(ratios)), 1.0, _FASTEST))
        self.information[:] = self.count[:] = 0

    def _set_root(self, root: Floats) -> None:
        """Keep the symmetric root, which serves for both the kick and the drift."""
        axes, lengths, _ = np.linalg.svd(root)
        self.root[:] = axes * lengths @ axes.T


@compiled
def _take_scores(move: JointPath) -> None:
    """Given U, G is U plus a unit exponential."""
    point, weights = move.target.current, move.target.system.field.weights
    for i in range(len(weights)):
        move.v[i] = exponential(move.target.random)
    for i in range(len(weights)):
        shape, u = point.values[TAU] * weights[i], exp(point.log_u[i])
        log_g = log(u + move.v[i])
        depth = shape * if_less(move.v[i], u, log1p(move.v[i] / u), log_g - point.log_u[i])  # −log B
        move.y[i] = -depth - log(if_less(depth, 1e-5, depth * (1 - depth / 2), 1 - exp(-depth)))
        move.v[i] = (log_g - log(shape + 1)) * sqrt(shape + 1)


@compiled
def _set_mixing(move: JointPath) -> float:
    """Place the proposal, and write its U from the scores. Return their log prior density."""
    point, weights, total = move.target.proposal, move.target.system.field.weights, 0.0
    if not place(move.target.table, point.theta, point.values) > -math.inf:
        return -math.inf
    tau = point.values[TAU]
    for i in range(len(weights)):
        shape, y = tau * weights[i], move.y[i]
        depth, relative = log1p(exp(-abs(y))) - if_less(y, 0.0, y, 0.0), move.v[i] / sqrt(shape + 1)
        total += gamma_log_kernel(shape + 1, relative) - y - 2 * depth
        point.log_u[i] = log(shape + 1) + relative - depth / shape
    for i in range(len(weights)):
        total -= stirling_error(tau * weights[i] + 1)
    return total


@compiled
def _kick(move: JointPath, step: float) -> None:
    target, gradient, field = move.target, move.gradient, move.target.system.field
    point, by_value = target.proposal, gradient.by_value
    differentiate(gradient, point)
    scale, tau, skew = noise_scale(field, point.values), point.values[TAU], point.values[SKEW]
    by_scale = by_tau = by_skew = 0.0
    for i in range(len(field.weights)):
        shape, u, y = tau * field.weights[i], exp(point.log_u[i]), move.y[i]
        by_variance, by_mean = gradient.by_variance[i] * scale * scale, gradient.by_mean[i] * scale
        by_log_u, b = u * (by_variance + by_mean * skew), shape + 1
        odds, per_root = exp(-abs(y)), 1 / sqrt(b)
        rest, relative = if_less(y, 0.0, 1.0, odds) / (1 + odds), move.v[i] * per_root  # 1 − B, and log(G/b)
        excess, depth = exp(relative) - 1, log1p(odds) - if_less(y, 0.0, y, 0.0)
        move.y_momentum[i] += step * (by_log_u * rest / shape + 2 * rest - 1)
        move.v_momentum[i] += step * per_root * (by_log_u - b * excess)
        # The scores' own prior changes little with a. Stirling's series gives the last term.
        by_shape = (
            by_log_u * ((1 - relative / 2) / b + depth / (shape * shape)) + by_variance * field.floor - by_mean * skew
        )
        by_tau += field.weights[i] * (by_shape + relative - excess + relative * excess / 2 + 1 / (12 * b * b))
        by_scale += (2 * by_variance * (u + field.floor * shape) + by_mean * skew * (u - shape)) / point.values[SCALE]
        by_skew += by_mean * (u - shape)
    by_value[SCALE], by_value[TAU], by_value[SKEW] = by_scale, by_tau, by_skew

    log_prior = place(target.table, point.theta, point.values)
    for k in range(len(move.force)):
        before = point.theta[move.coordinates[k]]
        point.theta[move.coordinates[k]] += _DIFFERENCE
        change = place(target.table, point.theta, move.values) - log_prior
        point.theta[move.coordinates[k]] = before
        for j in range(SKEW + 1):
            change += by_value[j] * (move.values[j] - point.values[j])
        move.force[k] = change / _DIFFERENCE
    for k in range(len(move.force)):
        move.momentum[k] += step * dot(move.root[k], move.force)


@compiled
def _drift(move: JointPath, step: float) -> None:
    for i in range(len(move.y)):
        move.y[i] += step * move.y_momentum[i]
        move.v[i] += step * move.v_momentum[i]
    for k in range(len(move.force)):
        move.target.proposal.theta[move.coordinates[k]] += step * dot(move.root[k], move.momentum)


@compiled
def _kinetic_energy(move: JointPath) -> float:
    return (
        dot(move.y_momentum, move.y_momentum)
        + dot(move.v_momentum, move.v_momentum)
        + dot(move.momentum, move.momentum)
    ) / 2


@compiled
def _follow_joint_path(move: JointPath) -> None:
    target, random, current = move.target, move.target.random, move.target.current
    _take_scores(move)
    fill_normal(random, move.y_momentum)
    fill_normal(random, move.v_momentum)
    fill_normal(random, move.momentum)
    propose_current(target)
    energy, step = _kinetic_energy(move) - _set_mixing(move), math.exp(move.log_step[0]) * (0.7 + 0.6 * uniform(random))
    proposal, log_ratio = target.proposal, -math.inf
    for done in range(min(round(math.exp(move.log_length[0])), _MOST_STEPS)):
        _drift(move, step if done else step / 2)
        if not _set_mixing(move) + log_posterior(target, proposal) > -math.inf:
            break
        _kick(move, step)
        if target.learning and done == 0 and dot(move.force, move.force) < 1e30:
            move.count[0] += 1
            for i in range(len(move.force)):
                for j in range(len(move.force)):
                    move.information[i, j] += move.force[i] * move.force[j]
    else:
        _drift(move, step / 2)
        log_ratio = energy - _kinetic_energy(move) + _set_mixing(move)
    chance = decide(target, log_ratio)
    keep_outcome(move.work, current, proposal, chance)
    move.log_step[0] = min(max(move.log_step[0] + 2 * target.learning * (target.surrogate_chance - _AIM), -12.0), 0.0)
    log_length = move.log_length[0] + target.learning * (chance - _AIM_OF_RESIDUAL * target.surrogate_chance)
    move.log_length[0] = min(max(log_length, 0.0), math.log(_MOST_STEPS))
