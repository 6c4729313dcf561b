"""The field, the coefficients and each row's nugget, as functions of standard normal noise.

x = R⁻¹(R'⁻¹b + e). With a nugget, a row's value is Gaussian given x under the surrogate, and its own
noise follows e in the same vector.
"""

import math

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.linalg.rows import multiply
from lma_engine.linalg.solves import multiply_upper, solve_lower, solve_upper
from lma_engine.model.hyperparameters import SIGMA
from lma_engine.sampling.marginal import Point, design_transposed
from lma_engine.sampling.system import System


@compiled
def predict(system: System, x: Floats, out: Floats) -> None:
    """Write Bx into `out`."""
    data, by_site = system.data, system.site_work
    multiply(data.sites, data.values, x, by_site)
    for i in range(len(out)):
        out[i] = by_site[data.site_of[i]]
    for k in range(len(data.design)):
        column, coefficient = data.design[k], x[len(x) - len(data.design) + k]
        for i in range(len(out)):
            out[i] += coefficient * column[i]


@compiled
def set_latent(system: System, point: Point, noise: Floats) -> float:
    """Set the point's x and eta from the noise. Return minus the surrogate's log likelihood."""
    data, x, whitened = system.data, point.x, point.whitened
    for j in range(len(x)):
        x[j] = whitened[j] + noise[j]
    solve_upper(system.pattern, point.factor, x)
    if data.identity:
        return 0.0
    eta, shrink, precision, target, base = point.eta, point.shrink, point.row_precision, data.target, data.base
    row_noise, sigma, total = noise[len(x) :], point.values[SIGMA], 0.0
    predict(system, x, eta)
    for i in range(len(row_noise)):
        eta[i] += (1 - shrink[i]) * (target[i] - eta[i]) + sigma * math.sqrt(shrink[i]) * row_noise[i]
    for i in range(len(eta)):
        total += 0.5 * precision[i] * (eta[i] - target[i]) ** 2
        eta[i] += base[i]
    return total


@compiled
def recover_noise(system: System, point: Point, x: Floats, eta: Floats, noise: Floats) -> None:
    """The inverse of `set_latent`: write the noise that gives this x and eta at the point."""
    data, whitened, shrink = system.data, point.whitened, point.shrink
    multiply_upper(system.pattern, point.factor, x, noise)
    for j in range(len(x)):
        noise[j] -= whitened[j]
    if data.nugget:
        row_noise, target, base, sigma = noise[len(x) :], data.target, data.base, point.values[SIGMA]
        predict(system, x, row_noise)
        for i in range(len(row_noise)):
            mean = base[i] + row_noise[i] + (1 - shrink[i]) * (target[i] - row_noise[i])
            row_noise[i] = (eta[i] - mean) / (sigma * math.sqrt(shrink[i]))


@compiled
def add_residual_gradient(system: System, point: Point, step: float, out: Floats) -> None:
    """Add `step` times the gradient in the noise of r, the log likelihood minus the surrogate's."""
    data, size = system.data, system.pattern.size
    eta, shrink, precision, gradient = point.eta, point.shrink, point.row_precision, point.gradient
    target, base, slope, pulled = data.target, data.base, system.row_work, system.work
    for i in range(len(eta)):
        slope[i] = gradient[i] + precision[i] * (eta[i] - base[i] - target[i])
    row_out, sigma = out[size:], point.values[SIGMA]
    for i in range(len(row_out)):
        row_out[i] += step * sigma * math.sqrt(shrink[i]) * slope[i]
        slope[i] *= shrink[i]
    design_transposed(system, slope, pulled)
    solve_lower(system.pattern, point.factor, pulled)
    for j in range(size):
        out[j] += step * pulled[j]
