"""A mixing law's quantiles, as a smooth table: log U at every mixing mean a and every normal score.

The table holds ψ = asinh(√b log(U/b)), with b = a + 1. That tends to asinh of the score as a grows, and stays small
where U is all but zero. It is a cubic B-spline in log a and in ζ = asinh(score/c), which takes the score out to
where the largest spikes lie. Beyond its edges it is constant in a, and straight in ζ.

The table need not be exact. A sampler takes it as a change of coordinates, and pays its true Jacobian.
"""

import functools
import math

import numpy as np
from scipy import special

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.lanes import entry
from lma_engine.model.fields.base import MixingLaw

SCORE_SCALE = 5.0  # c
_FIRST_LOG_MEAN = -36.0
_LOG_MEAN_STEP = 0.25
_ROWS = 219
_FIRST_ZETA = -1.4
_ZETA_STEP = 0.02
_COLUMNS = 300
_PSI_GRID = np.r_[np.arange(-44.0, -6.01, 0.025), np.arange(-6.0, 7.5, 0.01)]
_LEAST_LOG_DENSITY = -1e6
_MOST_NEWTON_STEPS = 12

type Weights = tuple[float, float, float, float]


@functools.cache
def quantile_table(law: MixingLaw) -> Floats:
    """Return the spline's coefficients, row after row. The first knot of each axis has the second coefficient."""
    means = np.exp(_FIRST_LOG_MEAN + _LOG_MEAN_STEP * np.arange(-2, _ROWS))
    scores = SCORE_SCALE * np.sinh(_FIRST_ZETA + _ZETA_STEP * np.arange(-2, _COLUMNS))
    table = np.array([_quantiles(law, mean, scores) for mean in means])
    for _ in range(2):
        # These coefficients give a spline that is exact for cubics.
        table = ((8 * table[1:-1] - table[:-2] - table[2:]) / 6).T
    return np.ascontiguousarray(table).ravel()


def _quantiles(law: MixingLaw, mean: float, scores: Floats) -> Floats:
    """Return ψ at these scores. Each tail is summed from its own end, with the log density straight between points."""
    root = math.sqrt(mean + 1)
    heights = np.empty(len(_PSI_GRID))
    law.fill_log_density(np.full(len(heights), mean), np.sinh(_PSI_GRID) / root + math.log1p(1 / mean), heights)
    reached = heights > _LEAST_LOG_DENSITY
    psi = _PSI_GRID[reached]
    heights = heights[reached] + np.log(np.cosh(psi) / root)
    falls = np.abs(np.diff(heights)) + 1e-12
    masses = np.maximum(heights[:-1], heights[1:]) + np.log(-np.expm1(-falls) / falls * np.diff(psi))
    below = np.logaddexp.accumulate(masses)
    above = np.logaddexp.accumulate(masses[::-1])[::-1]
    log_tails = np.minimum(below[:-1], above[1:]) - below[-1]
    found = np.where(below[:-1] < above[1:], 1, -1) * special.ndtri_exp(log_tails)
    return _through_four_points(found, psi[1:-1], scores)


def _through_four_points(x: Floats, y: Floats, new_x: Floats) -> Floats:
    """Interpolate by Lagrange's cubic."""
    nearest = np.clip(np.searchsorted(x, new_x), 2, len(x) - 2) + np.arange(-2, 2)[:, None]
    total = np.zeros(len(new_x))
    for k, own in enumerate(nearest):
        others = x[np.delete(nearest, k, axis=0)]
        total += y[own] * np.prod((new_x - others) / (x[own] - others), axis=0)
    return total


@inlined
def _basis(place: float, count: int) -> tuple[int, Weights, Weights]:
    """Return the first of four coefficients, their weights, and the weights' derivatives. `place` is in steps."""
    inside = min(place, count - 3.000001) if place > 0 else 0.0
    first = int(inside)
    t = inside - first
    s = 1 - t
    beyond = place - inside
    slopes = (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)
    weights = (
        s * s * s / 6 + beyond * slopes[0],
        2 / 3 + t * t * (t / 2 - 1) + beyond * slopes[1],
        2 / 3 + s * s * (s / 2 - 1) + beyond * slopes[2],
        t * t * t / 6 + beyond * slopes[3],
    )
    return first, weights, slopes


@inlined
def _basis_of_rows(log_mean: float) -> tuple[int, Weights, Weights]:
    return _basis(min(max((log_mean - _FIRST_LOG_MEAN) / _LOG_MEAN_STEP, 0.0), _ROWS - 3.0), _ROWS)


@inlined
def _down(table: Floats, at: int, weights: Weights) -> float:
    upper = weights[0] * entry(table, at) + weights[1] * entry(table, at + _COLUMNS)
    return upper + weights[2] * entry(table, at + 2 * _COLUMNS) + weights[3] * entry(table, at + 3 * _COLUMNS)


@inlined
def _four_down(table: Floats, at: int, weights: Weights) -> Weights:
    return (
        _down(table, at, weights),
        _down(table, at + 1, weights),
        _down(table, at + 2, weights),
        _down(table, at + 3, weights),
    )


@inlined
def _across(values: Weights, weights: Weights) -> float:
    return values[0] * weights[0] + values[1] * weights[1] + values[2] * weights[2] + values[3] * weights[3]


@compiled
def look_up(table: Floats, log_means: Floats, zetas: Floats, out: Matrix) -> None:
    """Write three lines: ψ, and its derivatives in ζ and in log a."""
    for i in range(len(zetas)):
        row, of_rows, by_row = _basis_of_rows(log_means[i])
        column, of_columns, by_column = _basis((zetas[i] - _FIRST_ZETA) / _ZETA_STEP, _COLUMNS)
        values = _four_down(table, row * _COLUMNS + column, of_rows)
        out[0, i] = _across(values, of_columns)
        out[1, i] = _across(values, by_column) / _ZETA_STEP
        out[2, i] = _across(_four_down(table, row * _COLUMNS + column, by_row), of_columns) / _LOG_MEAN_STEP


@compiled
def look_back(table: Floats, log_means: Floats, psis: Floats, zetas: Floats) -> None:
    """Write the ζ that gives each ψ: by bisection among the coefficients, and then by Newton's method."""
    for i in range(len(zetas)):
        row, of_rows, _ = _basis_of_rows(log_means[i])
        start = row * _COLUMNS
        low = 0
        length = _COLUMNS - 1
        while length > 1:
            half = length // 2
            low += half if _down(table, start + low + half, of_rows) < psis[i] else 0
            length -= half
        below = _down(table, start + low, of_rows)
        place = low - 1 + (psis[i] - below) / (_down(table, start + low + 1, of_rows) - below)
        for _ in range(_MOST_NEWTON_STEPS):
            column, of_columns, by_column = _basis(place, _COLUMNS)
            values = _four_down(table, start + column, of_rows)
            step = (psis[i] - _across(values, of_columns)) / _across(values, by_column)
            place += step
            if abs(step) < 1e-6:  # the next would be its square
                break
        zetas[i] = _FIRST_ZETA + _ZETA_STEP * place
