"""L = κ² mass + stiffness: its Cholesky factor, and its determinant as a function of κ.

In u = log κ, log|L| = Σ log(e^2u + μ_i) + a constant, which is analytic within π/2 of the real line. On each unit
interval of u, a Chebyshev series of 18 terms therefore gives it to rounding error. An interval's series is made when
a chain first enters it, and from then on log|K| needs no factorisation.
"""

import math

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Indices, Matrix
from lma_engine.compiled import Record, compiled, copy_into
from lma_engine.compiled.lanes import aligned_zeros
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.ordering import fill_reducing_order
from lma_engine.linalg.pattern import Pattern, analyse, factor_slots, slots_of, values_on
from lma_engine.space.operator import Operator

_TERMS = 18
_LARGEST_LOG = 64


class Elliptic(Record):
    pattern: Pattern
    mass: Floats
    mass_slots: Indices
    stiffness: Floats
    factor: Floats
    power: int
    series: Matrix  # a row for each interval. It begins with infinity until it is made.
    root: sp.csr_array | None  # where K needs the root D of L: the slot of each of its entries, counted from 1

    def __init__(self, operator: Operator) -> None:
        stiffness = operator.stiffness
        size = len(operator.mass)
        order = operator.root_order
        pattern = (
            analyse(stiffness, fill_reducing_order(stiffness)) if order is None else analyse(stiffness, order, size)
        )
        super().__init__(
            pattern=pattern,
            mass=operator.mass[pattern.order],
            mass_slots=slots_of(pattern, np.arange(size), np.arange(size)),
            stiffness=values_on(pattern, stiffness),
            factor=aligned_zeros(pattern.length),
            power=operator.power,
            series=np.full((2 * _LARGEST_LOG, _TERMS), np.inf),
            root=None if order is None else factor_slots(pattern, stiffness),
        )


@compiled
def factorise_elliptic(elliptic: Elliptic, kappa: float) -> float:
    """Factorise L, and return log|K| less its constant."""
    copy_into(elliptic.factor, elliptic.stiffness)
    for i in range(len(elliptic.mass)):
        elliptic.factor[elliptic.mass_slots[i]] += kappa * kappa * elliptic.mass[i]
    return 0.5 * elliptic.power * factorise(elliptic.pattern, elliptic.factor)


@compiled
def log_determinant(elliptic: Elliptic, kappa: float) -> float:
    """Return log|K| less its constant."""
    u = math.log(kappa)
    if not abs(u) < _LARGEST_LOG:
        return factorise_elliptic(elliptic, kappa)
    low = math.floor(u)
    series = elliptic.series[low + _LARGEST_LOG]
    if series[0] == math.inf:
        series.fill(0.0)
        for node in range(_TERMS):
            angle = math.pi * (node + 0.5) / _TERMS
            value = factorise_elliptic(elliptic, math.exp(low + (1 + math.cos(angle)) / 2))
            for k in range(_TERMS):
                series[k] += 2 / _TERMS * value * math.cos(k * angle)
    if math.isnan(series[0]):  # L is singular in floating point in part of this interval
        return factorise_elliptic(elliptic, kappa)
    # Clenshaw's recurrence.
    x = 2 * (u - low) - 1
    last = 0.0
    before = 0.0
    for k in range(_TERMS - 1, 0, -1):
        last, before = series[k] + 2 * x * last - before, last
    return series[0] / 2 + x * last - before
