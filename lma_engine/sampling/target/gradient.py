"""The gradient of log M.

It is the posterior mean of the gradient of the log joint density (Fisher's identity). That is quadratic in x, so it
needs x's mean m, and its covariance Σ on the pattern of P.
"""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled, copy_into
from lma_engine.compiled.elementary import exp
from lma_engine.linalg.inverse import Inverse, invert
from lma_engine.linalg.solves import solve_upper
from lma_engine.model.fields.parameters import KAPPA, SCALE, SKEW, TAU
from lma_engine.model.model import SIGMA
from lma_engine.model.terms.precisions import evaluate_precisions
from lma_engine.sampling.target.marginal import Point, data_part, data_scale, dot, fill_operator, noise_scale
from lma_engine.sampling.target.system import System
from lma_engine.space.elliptic import log_determinant

_DIFFERENCE = 1e-5


class Gradient(Record):
    """Each `by_` array holds the derivatives of log M in something."""

    system: System
    inverse: Inverse
    mean: Floats
    k_derivatives: Floats  # the entries of dK/dκ
    by_variance: Floats  # V_i
    by_mean: Floats  # μ_i
    by_log_u: Floats
    by_mixing_mean: Floats  # a_i, with U held
    by_value: Floats  # κ, the field's scale, the skew and σ, with U and a held
    by_coefficient: Floats  # each term's c_j, with log|Q| held

    def __init__(self, system: System, value_count: int) -> None:
        noises = len(system.field.weights)
        super().__init__(
            system=system,
            inverse=Inverse(system.pattern),
            mean=np.zeros(system.pattern.size),
            k_derivatives=np.zeros(len(system.field.rows.columns)),
            **{name: np.zeros(noises) for name in ("by_variance", "by_mean", "by_log_u", "by_mixing_mean")},
            by_value=np.zeros(value_count),
            by_coefficient=np.zeros(len(system.terms.precisions.coefficients)),
        )


@compiled
def differentiate(gradient: Gradient, point: Point) -> None:
    """Fill in the gradient at a point that has been factorised."""
    copy_into(gradient.mean, point.whitened)
    solve_upper(gradient.system.pattern, point.factor, gradient.mean)
    invert(gradient.inverse, point.factor)
    differentiate_given_inverse(gradient, point)


@compiled
def differentiate_given_inverse(gradient: Gradient, point: Point) -> None:
    _differentiate_operator(gradient, point)
    differentiate_noise_law(gradient, point)
    _differentiate_terms(gradient)
    sigma = point.values[SIGMA]
    if gradient.system.data.conjugate or gradient.system.data.nugget:
        here = _expected_data_part(gradient, point)
        point.values[SIGMA] = sigma * (1 + _DIFFERENCE)
        gradient.by_value[SIGMA] = (_expected_data_part(gradient, point) - here) / (sigma * _DIFFERENCE)
        point.values[SIGMA] = sigma


@compiled
def linearised(gradient: Gradient, point: Point, values: Floats) -> float:
    """Return log M at values near the point's, to first order and less a constant."""
    precisions = gradient.system.terms.precisions
    total = 0.5 * evaluate_precisions(precisions, values) + dot(gradient.by_coefficient, precisions.coefficients)
    for j in range(len(values)):
        if gradient.by_value[j] != 0:  # a range that nothing depends on may be infinite
            total += gradient.by_value[j] * (values[j] - point.values[j])
    return total


@compiled
def _fill_k_derivatives(gradient: Gradient, point: Point) -> float:
    """Write dK/dκ, and return the derivative of log|K|."""
    field, derivatives = gradient.system.field, gradient.k_derivatives
    kappa, here = point.values[KAPPA], point.log_determinant_of_k
    step = kappa * _DIFFERENCE
    derivatives.fill(0.0)
    if kappa == 0:
        return 0.0
    if len(field.root_entry):
        # K holds a Cholesky root, which is no polynomial in κ.
        point.values[KAPPA] = kappa + step
        fill_operator(field, point)
        copy_into(derivatives, point.k_values)
        above = point.log_determinant_of_k
        point.values[KAPPA] = kappa
        fill_operator(field, point)
        for p in range(len(derivatives)):
            derivatives[p] = (derivatives[p] - point.k_values[p]) / step
        return (above - here) / step
    for degree in range(len(field.coefficients) - 1, 0, -1):
        coefficient = field.coefficients[degree]
        for p in range(len(derivatives)):
            derivatives[p] = kappa * derivatives[p] + degree * coefficient[p]
    return (log_determinant(field.elliptic, kappa + step) - here) / step


@compiled
def _differentiate_operator(gradient: Gradient, point: Point) -> None:
    """Fill in the derivatives in κ, and in the mean and variance of each t_i."""
    field, mean = gradient.system.field, gradient.mean
    k_values, derivatives = point.k_values, gradient.k_derivatives
    covariance, starts = gradient.inverse.values, field.rows.starts
    by_kappa = _fill_k_derivatives(gradient, point)
    one, pair = np.uint64(1), np.uint64(0)
    for i in range(len(field.weights)):
        # The moments of t_i − μ_i, and its covariance with dt_i/dκ.
        t = -point.noise_mean[i]
        t_derivative = variance = cross = 0.0
        for p in range(starts[i], starts[i + 1]):
            with_k = with_derivatives = 0.0
            for q in range(starts[i], p):
                moment = covariance[field.pair_slots[pair]]
                with_k += moment * k_values[q]
                with_derivatives += moment * derivatives[q]
                pair += one
            own = covariance[field.pair_slots[pair]] * k_values[p]
            pair += one
            variance += k_values[p] * (2 * with_k + own)
            cross += derivatives[p] * (with_k + own) + k_values[p] * with_derivatives
            t += k_values[p] * mean[field.rows.columns[p]]
            t_derivative += derivatives[p] * mean[field.rows.columns[p]]
        precision = point.precision[i]
        gradient.by_variance[i] = 0.5 * precision * ((t * t + variance) * precision - 1)
        gradient.by_mean[i] = t * precision
        by_kappa -= (t * t_derivative + cross) * precision
    gradient.by_value[KAPPA] = by_kappa


@compiled
def differentiate_noise_law(gradient: Gradient, point: Point) -> None:
    """Go on by the chain rule, through V = s²(U + f·a) and μ = sγ(U − a)."""
    field, values = gradient.system.field, point.values
    scale = noise_scale(field, values)
    skew = values[SKEW]
    tau = values[TAU]
    by_log_scale = by_skew = 0.0
    for i in range(len(field.weights)):
        mixing_mean = tau * field.weights[i]
        u = exp(point.log_u[i]) if field.mixed else mixing_mean
        by_variance = gradient.by_variance[i] * scale * scale
        by_mean = gradient.by_mean[i] * scale
        gradient.by_log_u[i] = u * (by_variance + by_mean * skew)
        gradient.by_mixing_mean[i] = by_variance * field.floor - by_mean * skew
        by_log_scale += 2 * by_variance * (u + field.floor * mixing_mean) + by_mean * skew * (u - mixing_mean)
        by_skew += by_mean * (u - mixing_mean)
    gradient.by_value[SCALE] = (by_log_scale + field.excess_rows) / values[SCALE]
    gradient.by_value[SKEW] = by_skew


@compiled
def _differentiate_terms(gradient: Gradient) -> None:
    """The derivative in c_j is −½ tr(Q_j (Σ + mm'))."""
    terms, mean = gradient.system.terms, gradient.mean
    for j in range(len(gradient.by_coefficient)):
        total = 0.0
        for p in range(terms.starts[j], terms.starts[j + 1]):
            row, column = terms.rows[p], terms.columns[p]
            moment = gradient.inverse.values[terms.slots[p]] + mean[row] * mean[column]
            total += (0.5 if row == column else 1.0) * terms.entries[p] * moment
        gradient.by_coefficient[j] = -total


@compiled
def _expected_data_part(gradient: Gradient, point: Point) -> float:
    """Return the posterior mean of the data's log likelihood at the point's σ, with m and Σ as they are."""
    data, mean = gradient.system.data, gradient.mean
    total = data_part(gradient.system, point)
    quadratic = 0.0
    for p in range(len(point.gram)):
        row, column = data.gram_rows[p], data.gram_columns[p]
        moment = gradient.inverse.values[data.gram_slots[p]] + mean[row] * mean[column]
        quadratic += (0.5 if row == column else 1.0) * moment * point.gram[p]
    return total + data_scale(gradient.system, point) * (dot(mean, point.data_shift) - quadratic)
