"""Solves and rank-one changes for a sparse vector k whose entries all lie on one path of the elimination tree.

That holds for any k whose outer product kk' is part of P's pattern. The path starts at k's first entry.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.linalg.pattern import Pattern

_ONE = np.uint64(1)


@compiled
def solve_path(
    pattern: Pattern, factor: Floats, first: int, vector: Floats, whitened: Floats, out: Floats
) -> tuple[float, float]:
    """Write p = L⁻¹k into `out`, along the path, and return p'p and p'y, where y is `whitened`.

    `vector` holds k and is left as zeros.
    """
    starts, rows, parent = pattern.starts, pattern.rows, pattern.parent
    square, product, j = 0.0, 0.0, first
    while j >= 0:
        value = vector[j] / factor[starts[j]]
        vector[j], out[j] = 0.0, value
        square += value * value
        product += value * whitened[j]
        for p in range(starts[j] + _ONE, starts[j + 1]):
            vector[rows[p]] -= factor[p] * value
        j = parent[j]
    return square, product


@compiled
def update_path(
    pattern: Pattern, factor: Floats, first: int, vector: Floats, whitened: Floats, change: float, shift: float
) -> bool:
    """Update L and y = L⁻¹b for P + change·kk' and b + shift·k. Return False if P is no longer definite.

    With p = L⁻¹k and β_j² = 1 + change·Σ_{i≤j} p_i², the new factor is LT, where T has the diagonal
    β_j/β_{j−1} and the entries p_i γ_j below it, γ_j = change·p_j/(β_j β_{j−1}). The new y is T⁻¹(y + shift·p).
    `vector` holds k and is left as zeros.
    """
    starts, rows, parent = pattern.starts, pattern.rows, pattern.parent
    beta, beta_squared, carried, definite, j = 1.0, 1.0, 0.0, True, first
    while j >= 0:
        value = vector[j] / factor[starts[j]]
        vector[j] = 0.0
        beta_squared += change * value * value
        definite = definite and beta_squared > 0.0
        if definite:
            previous, beta = beta, math.sqrt(beta_squared)
            stretch, gamma = beta / previous, change * value / (beta * previous)
            whitened[j] = (whitened[j] + (shift - carried) * value) / stretch
            carried += gamma * whitened[j]
            factor[starts[j]] *= stretch
            for p in range(starts[j] + _ONE, starts[j + 1]):
                remainder = vector[rows[p]] - factor[p] * value
                vector[rows[p]] = remainder
                factor[p] = stretch * factor[p] + gamma * remainder
        j = parent[j]
    return definite
