"""Updates of one or two U_i at a time within a patch of nodes, with the field integrated out.

All that the data and the other nodes say about the patch's noise t is a Gaussian likelihood, its *cavity*, with a mean
z and a covariance S. So M is N(z; μ, V + S) times a constant. The patch holds G = (V + S)⁻¹ and g = G(z − μ). These
give M in closed form for any one or two U_i, and take each change as a rank-one update.

An update draws seven candidates, and picks among them and the current value by their importance weights. That is
iterated sampling importance resampling (Andrieu and others, 2010), which is reversible, and near to a draw from the
conditional. The eight are worked on as lanes.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import Record, Variable, compiled, inlined
from lma_engine.compiled.elementary import exp, if_less, log
from lma_engine.compiled.lanes import LANES, Lanes, aligned_zeros, entry, lane, load, store, total, with_first
from lma_engine.compiled.randomness import Randomness, fill_uniform
from lma_engine.linalg.projection import Projection, project
from lma_engine.model.fields.base import log_mixing_density
from lma_engine.model.fields.parameters import SKEW, TAU
from lma_engine.sampling.target.marginal import Point, noise_law, noise_scale
from lma_engine.sampling.target.system import System

# A change of variance that the data would not notice is refused, which spares its rank-one update, and so small a pair
# is not tried. Both are measured against the cavity, which the update leaves as it is, so the rules are symmetric.
_LEAST_CHANGE = 0.1
_LEAST_PAIR = 0.5
# The candidates' tails fall at these multiples of the prior's own rates.
_RATE_OF_NODES = 1.2
_RATE_OF_PAIRS = 0.8
_REACH_OF_RIGHT_TAIL = 0.7  # as a share of the way from the prior's mode to U = 1


class Patch(Record):
    system: System
    random: Randomness
    law: Floats
    projection: Projection
    curvature: Matrix  # G
    slope: Floats  # g
    size: Variable[int]
    scale: Variable[float]
    skew: Variable[float]
    gain: Variable[float]  # the change in log M since the patch was opened
    mixing_means: Floats
    log_u: Floats
    variance: Floats
    mean: Floats
    # Candidates for log U come from two exponential tails, back to back, of equal probability.
    centre: Floats
    left_rate: Floats
    right_rate: Floats
    column: Floats
    uniforms: Floats

    def __init__(self, system: System, random: Randomness, law: Floats, most: int) -> None:
        projection = Projection(system.pattern, most)
        by_node = ("mixing_means", "log_u", "variance", "mean", "centre", "left_rate", "right_rate", "column")
        super().__init__(
            system=system,
            random=random,
            law=law,
            projection=projection,
            curvature=projection.covariance,
            slope=projection.mean,
            size=0,
            scale=0.0,
            skew=0.0,
            gain=0.0,
            **{name: aligned_zeros(len(projection.mean)) for name in by_node},
            uniforms=np.zeros(LANES),
        )


@compiled
def open_patch(patch: Patch, point: Point, nodes: Ints) -> None:
    """From t's posterior mean m and covariance C, G = V⁻¹ − V⁻¹CV⁻¹ and g = V⁻¹(m − μ)."""
    field = patch.system.field
    law = patch.law
    precision = patch.column
    project(patch.projection, point.factor, point.whitened, field.rows, point.k_values, nodes)
    patch.size = len(nodes)
    patch.scale = noise_scale(field, point.values)
    patch.skew = point.values[SKEW]
    patch.gain = 0.0
    for i in range(len(nodes)):
        node = nodes[i]
        precision[i] = point.precision[node]
        patch.mean[i] = point.noise_mean[node]
        patch.log_u[i] = point.log_u[node]
        patch.variance[i] = 1 / precision[i]
        patch.mixing_means[i] = point.values[TAU] * field.weights[node]
    for i in range(len(nodes)):
        row = patch.curvature[i]
        for j in range(len(nodes)):
            row[j] *= -precision[i] * precision[j]
        row[i] += precision[i]
        patch.slope[i] = precision[i] * (patch.slope[i] - patch.mean[i])

        # The prior of log U has its mode where p − rU + c/U = 0. Its right tail is made to reach U = 1, as spikes do.
        p = law[0] + law[1] * patch.mixing_means[i]
        c = law[3] * patch.mixing_means[i] ** 2
        root = math.sqrt(p * p + 4 * law[2] * c)
        patch.centre[i] = math.log((root + p) / (2 * law[2]) if p > 0 else 2 * c / (root - p))
        patch.left_rate[i] = min(_RATE_OF_NODES * math.sqrt(root), p) if p > 0 else _RATE_OF_NODES * math.sqrt(root)
        patch.right_rate[i] = (
            _RATE_OF_NODES * math.sqrt(root)
            if patch.centre[i] > 0
            else _RATE_OF_NODES / (1 - _REACH_OF_RIGHT_TAIL * patch.centre[i])
        )


@inlined
def _candidates(patch: Patch, now: float, centre: float, left_rate: float, right_rate: float) -> tuple[Lanes, Lanes]:
    """Return the current value and seven draws, and the log density of each less a constant."""
    fill_uniform(patch.random, patch.uniforms)
    side = load(patch.uniforms, 0) * 2 - 1
    signed_rate = if_less(side, 0.0, left_rate, -right_rate)
    values = with_first(centre + log(if_less(side, 0.0, 0 - side, 1 - side)) / signed_rate, now)
    offsets = values - centre
    return values, if_less(offsets, 0.0, math.log(left_rate / right_rate) + left_rate * offsets, -right_rate * offsets)


@inlined
def _choose(patch: Patch, log_weights: Lanes) -> int:
    """The first uniform made no candidate, and makes the choice. A weight that is NaN counts as zero."""
    relative = log_weights - lane(log_weights, 0)
    weights = exp(if_less(relative, 700.0, relative, if_less(0.0, relative, 700.0, -math.inf)))
    remaining = patch.uniforms[0] * total(weights)
    chosen = 0
    for i in range(LANES - 1):
        remaining -= lane(weights, i)
        chosen += remaining > 0
    return chosen


@inlined
def _change(patch: Patch, i: int, u: Lanes, curvature: Lanes, slope: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For a new U_i, log M gains `gain` − ½ log `widening`, G loses `bend` G_i G_i', and g loses `shift` G_i."""
    variance, mean = noise_law(u, patch.mixing_means[i], patch.scale, patch.skew, patch.system.field.floor)
    wider = variance - patch.variance[i]
    moved = mean - patch.mean[i]
    widening = 1 + wider * curvature
    new_slope = slope - moved * curvature
    bend = wider / widening
    return 0.5 * (moved * (slope + new_slope) + bend * new_slope * new_slope), widening, bend, moved + bend * new_slope


@compiled
def _set(patch: Patch, i: int, log_u: float) -> None:
    curvature = patch.curvature
    slope = patch.slope
    column = patch.column
    side = len(patch.slope)
    u = math.exp(log_u)
    gain, widening, bend, shift = _change(patch, i, u, curvature[i, i], slope[i])
    patch.gain += gain - 0.5 * math.log(widening)
    patch.log_u[i] = log_u
    patch.variance[i], patch.mean[i] = noise_law(
        u, patch.mixing_means[i], patch.scale, patch.skew, patch.system.field.floor
    )
    # Only the lower triangle of G is kept up.
    size = patch.size
    for j in range(0, i, LANES):
        store(column, j, load(curvature, i * side + j))
    for j in range(i, size):
        column[np.uint64(j)] = entry(curvature, j * side + i)
    for j in range(0, size, LANES):
        part = load(column, j)
        store(slope, j, load(slope, j) - shift * part)
        part = part * bend
        for k in range(j, size):
            store(curvature, k * side + j, load(curvature, k * side + j) - part * entry(column, k))


@inlined
def sensitivity(patch: Patch, i: int) -> float:
    """Return q + h², where the node's own cavity is exp(ht − qt²/2). The data notice a V_i beyond its reciprocal."""
    widening = 1 / (1 - patch.variance[i] * patch.curvature[i, i])
    precision = patch.curvature[i, i] * widening
    return abs(precision) + (patch.slope[i] * widening + precision * patch.mean[i]) ** 2


@compiled
def update_node(patch: Patch, i: int) -> None:
    log_u, log_proposal = _candidates(patch, patch.log_u[i], patch.centre[i], patch.left_rate[i], patch.right_rate[i])
    u = exp(log_u)
    gain, widening, _, _ = _change(patch, i, u, patch.curvature[i, i], patch.slope[i])
    log_prior = log_mixing_density(patch.law, patch.mixing_means[i], log_u, u)
    chosen = _choose(patch, log_prior + gain - 0.5 * log(widening) - log_proposal)
    if abs(lane(u, chosen) - lane(u, 0)) * patch.scale**2 * sensitivity(patch, i) > _LEAST_CHANGE:
        _set(patch, i, lane(log_u, chosen))


@compiled
def update_pair(patch: Patch, i: int, j: int) -> None:
    """Share out U_i + U_j anew, so that a spike can move, split or merge. The Jacobian of log(U_i/U_j) is constant."""
    first = patch.curvature[i, i]
    second = patch.curvature[j, j]
    cross = patch.curvature[max(i, j), min(i, j)]
    # This compares V_i + V_j with the trace of the pair's own cavity precision. The move changes neither.
    v_i = patch.variance[i]
    v_j = patch.variance[j]
    free_i = 1 - first * v_i
    free_j = 1 - second * v_j
    trace = first * free_j + second * free_i + cross * cross * (v_i + v_j)
    determinant = free_i * free_j - cross * cross * v_i * v_j
    if not (v_i + v_j) * trace > _LEAST_PAIR * determinant:
        return
    now = patch.log_u[i] - patch.log_u[j]
    centre = math.log((patch.mixing_means[i] + 1) / (patch.mixing_means[j] + 1))
    ratio, log_proposal = _candidates(
        patch, now, centre, _RATE_OF_PAIRS * patch.left_rate[i], _RATE_OF_PAIRS * patch.left_rate[j]
    )
    below = log(1 + exp(if_less(ratio, 0.0, ratio, 0 - ratio)))
    log_larger = max(patch.log_u[i], patch.log_u[j]) + lane(below, 0) - below
    log_i = log_larger + if_less(ratio, 0.0, ratio, 0.0)
    log_j = log_larger - if_less(ratio, 0.0, 0.0, ratio)
    u_i, u_j = exp(log_i), exp(log_j)
    gain, widening, bend, shift = _change(patch, i, u_i, first, patch.slope[i])
    more, further, _, _ = _change(patch, j, u_j, second - bend * (cross * cross), patch.slope[j] - shift * cross)
    log_prior = log_mixing_density(patch.law, patch.mixing_means[i], log_i, u_i)
    log_prior += log_mixing_density(patch.law, patch.mixing_means[j], log_j, u_j)
    chosen = _choose(patch, log_prior + gain + more - 0.5 * log(widening * further) - log_proposal)
    if abs(lane(u_i, chosen) - lane(u_i, 0)) * patch.scale**2 * trace > _LEAST_CHANGE * determinant:
        # The one that grows goes first, so that the field is never held tight at both nodes.
        if lane(log_j, chosen) > patch.log_u[j]:
            i, j, log_i, log_j = j, i, log_j, log_i
        _set(patch, i, lane(log_i, chosen))
        _set(patch, j, lane(log_j, chosen))
