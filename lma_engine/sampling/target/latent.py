"""The latent vector, the coefficients and each row's nugget, as functions of standard normals e.

x = R⁻¹(R'⁻¹b + e). With a nugget, a row's value is Gaussian given x under the surrogate, and its own
normal follows e in the same vector.
"""

import math

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.linalg.rows import multiply
from lma_engine.linalg.solves import multiply_upper, solve_lower, solve_upper
from lma_engine.model.model import SIGMA
from lma_engine.sampling.target.marginal import Point, design_transposed
from lma_engine.sampling.target.system import System


@compiled
def predict(system: System, x: Floats, out: Floats) -> None:
    """Write Bx into `out`."""
    data = system.data
    by_distinct_row = system.distinct_row_work
    multiply(data.distinct_rows, data.values, x, by_distinct_row)
    for i in range(len(out)):
        out[i] = by_distinct_row[data.distinct_row_of[i]]
    for k in range(len(data.design)):
        column = data.design[k]
        coefficient = x[len(x) - len(data.design) + k]
        for i in range(len(out)):
            out[i] += coefficient * column[i]


@compiled
def set_latent(system: System, point: Point, normals: Floats) -> float:
    """Set the point's x and eta from the normals. Return minus the surrogate's log likelihood."""
    data = system.data
    x = point.x
    whitened = point.whitened
    for j in range(len(x)):
        x[j] = whitened[j] + normals[j]
    solve_upper(system.pattern, point.factor, x)
    if data.conjugate:
        return 0.0
    eta = point.eta
    shrink = point.shrink
    precision = point.row_precision
    target = data.target
    base = data.base
    row_normals = normals[len(x) :]
    sigma = point.values[SIGMA]
    total = 0.0
    predict(system, x, eta)
    for i in range(len(row_normals)):
        eta[i] += (1 - shrink[i]) * (target[i] - eta[i]) + sigma * math.sqrt(shrink[i]) * row_normals[i]
    for i in range(len(eta)):
        total += 0.5 * precision[i] * (eta[i] - target[i]) ** 2
        eta[i] += base[i]
    return total


@compiled
def recover_normals(system: System, point: Point, x: Floats, eta: Floats, normals: Floats) -> None:
    """The inverse of `set_latent`: write the normals that give this x and eta at the point."""
    data = system.data
    whitened = point.whitened
    shrink = point.shrink
    multiply_upper(system.pattern, point.factor, x, normals)
    for j in range(len(x)):
        normals[j] -= whitened[j]
    if data.nugget:
        row_normals = normals[len(x) :]
        target = data.target
        base = data.base
        sigma = point.values[SIGMA]
        predict(system, x, row_normals)
        for i in range(len(row_normals)):
            mean = base[i] + row_normals[i] + (1 - shrink[i]) * (target[i] - row_normals[i])
            row_normals[i] = (eta[i] - mean) / (sigma * math.sqrt(shrink[i]))


@compiled
def add_residual_gradient(system: System, point: Point, step: float, out: Floats) -> None:
    """Add `step` times the gradient in the normals of r, the log likelihood minus the surrogate's."""
    data = system.data
    size = system.pattern.size
    eta = point.eta
    shrink = point.shrink
    precision = point.row_precision
    gradient = point.gradient
    target = data.target
    base = data.base
    slope = system.row_work
    pulled = system.work
    for i in range(len(eta)):
        slope[i] = gradient[i] + precision[i] * (eta[i] - base[i] - target[i])
    row_out = out[size:]
    sigma = point.values[SIGMA]
    for i in range(len(row_out)):
        row_out[i] += step * sigma * math.sqrt(shrink[i]) * slope[i]
        slope[i] *= shrink[i]
    design_transposed(system, slope, pulled)
    solve_lower(system.pattern, point.factor, pulled)
    for j in range(size):
        out[j] += step * pulled[j]
