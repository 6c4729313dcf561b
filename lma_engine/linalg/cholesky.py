"""Numeric factorisation and triangular solves on an analysed pattern."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.linalg.pattern import Pattern

_ONE, _TWO, _THREE, _FOUR = (np.uint64(k) for k in (1, 2, 3, 4))


@compiled
def factorise(pattern: Pattern, values: Floats, work: Floats) -> float:
    """Overwrite the lower triangle of P with L, where P = LL', and return log|P|.

    Return NaN if P is not positive definite in floating point. `work` has room for twice P's size.
    The method is left-looking: column j gathers the updates of the earlier columns, a run at a time.
    """
    starts, rows, run_starts = pattern.starts, pattern.rows, pattern.run_starts
    run_column, run_width, run_length = pattern.run_column, pattern.run_width, pattern.run_length
    column, update = work[: pattern.size], work[pattern.size :]
    log_determinant = 0.0
    for j in range(pattern.size):
        top, bottom = starts[j], starts[j + 1]
        for p in range(top, bottom):
            column[rows[p]] = values[p]
        for run in range(run_starts[j], run_starts[j + 1]):
            k, length = np.uint64(run_column[run]), np.uint64(run_length[run])
            end = k + np.uint64(run_width[run])
            if k + _FOUR <= end:
                # A wide run is summed in a dense vector, four columns at a time, and scattered once.
                first = starts[k + _ONE] - length
                for t in range(length):
                    update[t] = 0.0
                while k + _FOUR <= end:
                    p0, p1 = starts[k + _ONE] - length, starts[k + _TWO] - length
                    p2, p3 = starts[k + _THREE] - length, starts[k + _FOUR] - length
                    c0, c1, c2, c3 = values[p0], values[p1], values[p2], values[p3]
                    for t in range(length):
                        update[t] += (
                            c0 * values[p0 + t] + c1 * values[p1 + t] + c2 * values[p2 + t] + c3 * values[p3 + t]
                        )
                    k += _FOUR
                for t in range(length):
                    column[rows[first + t]] -= update[t]
            while k + _TWO <= end:
                p0, p1 = starts[k + _ONE] - length, starts[k + _TWO] - length
                c0, c1 = values[p0], values[p1]
                for t in range(length):
                    column[rows[p0 + t]] -= c0 * values[p0 + t] + c1 * values[p1 + t]
                k += _TWO
            if k < end:
                p0 = starts[k + _ONE] - length
                c0 = values[p0]
                for t in range(length):
                    column[rows[p0 + t]] -= c0 * values[p0 + t]
        pivot = column[j]
        if not 0.0 < pivot < math.inf:
            return math.nan
        log_determinant += math.log(pivot)
        scale = 1.0 / math.sqrt(pivot)
        for p in range(top, bottom):
            values[p] = column[rows[p]] * scale
    return log_determinant


@compiled
def solve_lower(pattern: Pattern, factor: Floats, vector: Floats) -> None:
    """Overwrite v with L⁻¹v."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(pattern.size):
        value = vector[j] / factor[starts[j]]
        vector[j] = value
        for p in range(starts[j] + _ONE, starts[j + 1]):
            vector[rows[p]] -= factor[p] * value


@compiled
def solve_upper(pattern: Pattern, factor: Floats, vector: Floats) -> None:
    """Overwrite v with L'⁻¹v."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(pattern.size - 1, -1, -1):
        value = vector[j]
        for p in range(starts[j] + _ONE, starts[j + 1]):
            value -= factor[p] * vector[rows[p]]
        vector[j] = value / factor[starts[j]]


@compiled
def multiply_upper(pattern: Pattern, factor: Floats, vector: Floats, out: Floats) -> None:
    """Write L'v into `out`."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(pattern.size):
        value = 0.0
        for p in range(starts[j], starts[j + 1]):
            value += factor[p] * vector[rows[p]]
        out[j] = value
