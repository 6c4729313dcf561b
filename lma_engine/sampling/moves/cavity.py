"""Updates of one or two U_i at a time, with the field integrated out.

A solve along one path of the elimination tree gives the posterior of t_i. Dividing out its prior leaves
the *cavity* exp(h t − q t²/2), which is all that the data and the other nodes say about t_i. M is then
known in closed form for any U_i, and the chosen value enters the factor as a rank-one change.

Both updates work on a scratch point's U, factor and whitened shift. They return the change in log M, or
NaN if the factor was lost.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled
from lma_engine.linalg.rank_one import solve_path, update_path
from lma_engine.model.fields.base import Randomness, log_mixing_density
from lma_engine.model.hyperparameters import SKEW, TAU
from lma_engine.sampling.marginal import Point, noise_law, noise_scale
from lma_engine.sampling.system import System

type Normal = tuple[float, float]  # variance and mean

_SHARE_FROM_PRIOR = 2 / 3


class CavityWork(Record):
    system: System
    random: Randomness
    law: Floats
    vector: Floats
    path: Floats
    other_path: Floats
    visits: Floats
    activity: Floats  # the sum over visits of qV/(1 + qV): how far the data, and not the prior, decide t_i


@compiled
def update_node(work: CavityWork, point: Point, node: int, prior_draws: Floats) -> float:
    """Take a Metropolis step for each prior draw: to that draw, or else by a random walk."""
    field, rng, law, values = work.system.field, work.random.rng, work.law, point.values
    shape, scale, skew, floor = values[TAU] * field.weights[node], noise_scale(field, values), values[SKEW], field.floor
    log_u = point.log_u[node]
    u = math.exp(log_u)
    old = new = noise_law(u, shape, scale, skew, floor)
    variance, mean = _posterior_of_noise(work, point, node, work.path)
    precision, shift = max(1 / variance - 1 / old[0], 0.0), mean / variance - old[1] / old[0]
    start = evidence = _log_evidence(precision, shift, old)
    for prior_draw in prior_draws:
        from_prior = rng.random() < _SHARE_FROM_PRIOR
        tried = prior_draw if from_prior else log_u + rng.standard_normal() * 2 / math.sqrt(max(shape, 1.0))
        tried_u = math.exp(tried)
        tried_law = noise_law(tried_u, shape, scale, skew, floor)
        tried_evidence = _log_evidence(precision, shift, tried_law)
        log_ratio = tried_evidence - evidence
        if not from_prior:
            log_ratio += log_mixing_density(law, shape, tried, tried_u) - log_mixing_density(law, shape, log_u, u)
        if log_ratio > -rng.standard_exponential():
            new, log_u, u, evidence = tried_law, tried, tried_u, tried_evidence
    point.log_u[node] = log_u
    work.visits[node] += 1
    work.activity[node] += precision * new[0] / (1 + precision * new[0])
    return evidence - start if _change_noise_law(work, point, node, old, new) else math.nan


@compiled
def swap_nodes(work: CavityWork, point: Point, first: int, second: int) -> float:
    """Propose that the larger of two neighbours' U moves across, which lets a spike change its node.

    A small U has a density near U^a in log U, so the smaller one has its logarithm scaled by the ratio of
    the shapes. It then keeps its quantile at its new node.
    """
    field, law, values, log_u = work.system.field, work.law, point.values, point.log_u
    giver, taker = (first, second) if log_u[first] > log_u[second] else (second, first)
    giver_shape, taker_shape = values[TAU] * field.weights[giver], values[TAU] * field.weights[taker]
    large, small = log_u[giver], log_u[taker]
    stretch = taker_shape / giver_shape if small < 0 else 1.0
    moved = small * stretch
    if not moved < large:
        return 0.0
    large_u, small_u, moved_u = math.exp(large), math.exp(small), math.exp(moved)
    log_ratio = math.log(stretch)
    log_ratio += log_mixing_density(law, giver_shape, moved, moved_u) - log_mixing_density(
        law, giver_shape, large, large_u
    )
    log_ratio += log_mixing_density(law, taker_shape, large, large_u) - log_mixing_density(
        law, taker_shape, small, small_u
    )

    scale, skew, floor = noise_scale(field, values), values[SKEW], field.floor
    giver_old = noise_law(large_u, giver_shape, scale, skew, floor)
    taker_old = noise_law(small_u, taker_shape, scale, skew, floor)
    giver_new = noise_law(moved_u, giver_shape, scale, skew, floor)
    taker_new = noise_law(large_u, taker_shape, scale, skew, floor)
    cavity = _pair_cavity(work, point, giver, taker, giver_old, taker_old)
    gain = _log_pair_evidence(cavity, giver_new, taker_new) - _log_pair_evidence(cavity, giver_old, taker_old)
    if not gain + log_ratio > -work.random.rng.standard_exponential():
        return 0.0
    log_u[giver], log_u[taker] = moved, large
    # The taker is loosened first, so that the field is never held tight at both nodes.
    intact = _change_noise_law(work, point, taker, taker_old, taker_new)
    return gain if intact and _change_noise_law(work, point, giver, giver_old, giver_new) else math.nan


@compiled
def _log_evidence(precision: float, shift: float, prior: Normal) -> float:
    """Return log ∫ N(t; prior) exp(shift·t − precision·t²/2) dt."""
    variance, mean = prior
    widening = 1 + precision * variance
    return 0.5 * ((shift * (shift * variance + 2 * mean) - precision * mean * mean) / widening - math.log(widening))


@compiled
def _log_pair_evidence(cavity: tuple[float, float, float, float, float], first: Normal, second: Normal) -> float:
    """The same for two nodes, by integrating over the first and then the second."""
    q_first, q_second, q_cross, h_first, h_second = cavity
    variance, mean = first
    widening = 1 + q_first * variance
    precision = max(q_second - q_cross * q_cross * variance / widening, 0.0)
    shift = h_second - q_cross * (mean + variance * h_first) / widening
    return _log_evidence(q_first, h_first, first) + _log_evidence(precision, shift, second)


@compiled
def _pair_cavity(
    work: CavityWork, point: Point, first: int, second: int, first_prior: Normal, second_prior: Normal
) -> tuple[float, float, float, float, float]:
    """Return the cavity of two nodes: its precision's diagonal, its off-diagonal, and its shift."""
    path, other_path, parent, rows = work.path, work.other_path, work.system.pattern.parent, work.system.field.rows
    first_variance, first_mean = _posterior_of_noise(work, point, first, path)
    second_variance, second_mean = _posterior_of_noise(work, point, second, other_path)
    a, b = np.int64(rows.columns[rows.starts[first]]), np.int64(rows.columns[rows.starts[second]])
    covariance = 0.0
    while a >= 0 and b >= 0:
        if a == b:
            covariance += path[a] * other_path[a]
        a, b = parent[a] if a <= b else a, parent[b] if b <= a else b
    determinant = first_variance * second_variance - covariance * covariance
    return (
        max(second_variance / determinant - 1 / first_prior[0], 0.0),
        first_variance / determinant - 1 / second_prior[0],
        -covariance / determinant,
        (second_variance * first_mean - covariance * second_mean) / determinant - first_prior[1] / first_prior[0],
        (first_variance * second_mean - covariance * first_mean) / determinant - second_prior[1] / second_prior[0],
    )


@compiled
def _scatter_row(work: CavityWork, point: Point, node: int) -> int:
    """Write row `node` of K into the work vector, and return its first column."""
    rows, vector, k_values = work.system.field.rows, work.vector, point.k_values
    starts, columns = rows.starts, rows.columns
    for p in range(starts[node], starts[node + 1]):
        vector[columns[p]] = k_values[p]
    return int(np.int64(columns[starts[node]]))


@compiled
def _posterior_of_noise(work: CavityWork, point: Point, node: int, path: Floats) -> Normal:
    first = _scatter_row(work, point, node)
    return solve_path(work.system.pattern, point.factor, first, work.vector, point.whitened, path)


@compiled
def _change_noise_law(work: CavityWork, point: Point, node: int, old: Normal, new: Normal) -> bool:
    change, shift = 1 / new[0] - 1 / old[0], new[1] / new[0] - old[1] / old[0]
    if change == 0 and shift == 0:
        return True
    first = _scatter_row(work, point, node)
    return update_path(work.system.pattern, point.factor, first, work.vector, point.whitened, change, shift)
