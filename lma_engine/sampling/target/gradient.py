"""The gradient of log M on a mesh.

It is the posterior mean of the gradient of the log joint density (Fisher's identity). That is quadratic in x, so it
needs x's mean m, and its covariance Σ on the pattern of P.
"""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled, copy_into
from lma_engine.linalg.inverse import Inverse, invert
from lma_engine.linalg.solves import solve_upper
from lma_engine.model.hyperparameters import KAPPA, SIGMA, VALUES
from lma_engine.sampling.target.elliptic import log_determinant
from lma_engine.sampling.target.marginal import Point, data_scale, data_terms, dot
from lma_engine.sampling.target.system import System

_DIFFERENCE = 1e-5


class Gradient(Record):
    system: System
    inverse: Inverse
    mean: Floats
    k_derivatives: Floats  # the entries of dK/dκ
    by_variance: Floats  # the derivatives in each V_i
    by_mean: Floats  # in each μ_i
    by_value: Floats  # and in κ and σ, with those held

    def __init__(self, system: System) -> None:
        super().__init__(
            system=system,
            inverse=Inverse(system.pattern),
            mean=np.zeros(system.pattern.size),
            k_derivatives=np.zeros(len(system.field.rows.columns)),
            by_variance=np.zeros(len(system.field.weights)),
            by_mean=np.zeros(len(system.field.weights)),
            by_value=np.zeros(VALUES),
        )


@compiled
def _expected_data_terms(gradient: Gradient, point: Point) -> float:
    """Return the posterior mean of the data's log likelihood at the point's σ, with m and Σ as they are."""
    data = gradient.system.data
    mean = gradient.mean
    quadratic = 0.0
    total = data_terms(gradient.system, point)
    for p in range(len(point.gram)):
        row = data.gram_rows[p]
        column = data.gram_columns[p]
        moment = gradient.inverse.values[data.gram_slots[p]] + mean[row] * mean[column]
        quadratic += (0.5 if row == column else 1.0) * moment * point.gram[p]
    return total + data_scale(gradient.system, point) * (dot(mean, point.data_shift) - quadratic)


@compiled
def differentiate(gradient: Gradient, point: Point) -> None:
    """Fill in the gradient at a point that has been factorised."""
    system = gradient.system
    field = gradient.system.field
    mean = gradient.mean
    slopes = gradient.k_derivatives
    kappa = point.values[KAPPA]
    sigma = point.values[SIGMA]
    k_values = point.k_values
    covariance = gradient.inverse.values
    copy_into(mean, point.whitened)
    solve_upper(system.pattern, point.factor, mean)
    invert(gradient.inverse, point.factor)
    slopes.fill(0.0)
    for degree in range(len(field.coefficients) - 1, 0, -1):
        term = field.coefficients[degree]
        for p in range(len(slopes)):
            slopes[p] = kappa * slopes[p] + degree * term[p]

    above = log_determinant(field.elliptic, kappa * (1 + _DIFFERENCE))
    by_kappa = (above - point.log_determinant_of_k) / (kappa * _DIFFERENCE)
    starts = field.rows.starts
    one = np.uint64(1)
    pair = np.uint64(0)
    for i in range(len(field.weights)):
        # The moments of t_i − μ_i, and its covariance with dt_i/dκ.
        t = -point.noise_mean[i]
        t_slope = 0.0
        variance = 0.0
        cross = 0.0
        for p in range(starts[i], starts[i + 1]):
            with_k, with_slopes = 0.0, 0.0
            for q in range(starts[i], p):
                moment = covariance[field.pair_slots[pair]]
                with_k += moment * k_values[q]
                with_slopes += moment * slopes[q]
                pair += one
            own = covariance[field.pair_slots[pair]] * k_values[p]
            pair += one
            variance += k_values[p] * (2 * with_k + own)
            cross += slopes[p] * (with_k + own) + k_values[p] * with_slopes
            t += k_values[p] * mean[field.rows.columns[p]]
            t_slope += slopes[p] * mean[field.rows.columns[p]]
        precision = point.precision[i]
        gradient.by_variance[i] = 0.5 * precision * ((t * t + variance) * precision - 1)
        gradient.by_mean[i] = t * precision
        by_kappa -= (t * t_slope + cross) * precision
    gradient.by_value[KAPPA] = by_kappa
    if sigma > 0:
        here = _expected_data_terms(gradient, point)
        point.values[SIGMA] = sigma * (1 + _DIFFERENCE)
        gradient.by_value[SIGMA] = (_expected_data_terms(gradient, point) - here) / (sigma * _DIFFERENCE)
        point.values[SIGMA] = sigma
