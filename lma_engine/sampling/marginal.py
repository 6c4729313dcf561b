"""The likelihood M(θ, U) with the field and the coefficients integrated out.

    log M = log|K| − ½Σ log V − ½ μ'V⁻¹μ + ½Σ log W − ½ z'Wz − ½ log|P| + ½ b'P⁻¹b + a constant

Under a surrogate, the part of ½Σ log W that would cancel against the residual r is left out of both.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled, copy_into
from lma_engine.linalg.cholesky import factorise, solve_lower
from lma_engine.linalg.rows import add_gram, add_transposed
from lma_engine.model.hyperparameters import KAPPA, SCALE, SHAPE, SIGMA, SKEW, TAU, VALUES
from lma_engine.sampling.system import DataPart, FieldPart, System

# `Point.memo` holds what K and the data's terms were last computed for, and their scalar results.
_KAPPA_DONE, _LOG_DET_K, _NUGGET_DONE, _SHAPE_DONE, _SQUARES, _LOG_SHRINK = range(6)


class Point(Record):
    """Values of θ and U, and all that follows from them."""

    theta: Floats
    log_u: Floats
    values: Floats  # the hyperparameters
    k_values: Floats
    precision: Floats  # 1/V
    noise_mean: Floats  # μ
    gram: Floats  # B'WB, on the factor's pattern
    data_shift: Floats  # B'Wz
    row_precision: Floats  # the surrogate's, on each row's own value
    shrink: Floats  # 1/(1 + σ² row_precision), which folds the nugget into W
    memo: Floats
    factor: Floats  # R', where P = R'R
    whitened: Floats  # R'⁻¹b
    x: Floats
    eta: Floats  # each row's linear value, with its nugget
    row_log_likelihood: Floats
    gradient: Floats  # of the log likelihood, in eta


def new_point(system: System, coordinates: int) -> Point:
    size, entries, noises = system.pattern.size, len(system.pattern.rows), len(system.field.weights)
    rows = 0 if system.data.identity else len(system.data.target)
    return Point(
        theta=np.zeros(coordinates),
        log_u=np.zeros(noises),
        values=np.zeros(VALUES),
        k_values=np.zeros(len(system.field.rows.columns)),
        precision=np.zeros(noises),
        noise_mean=np.zeros(noises),
        gram=np.zeros(entries),
        data_shift=np.zeros(size),
        row_precision=np.zeros(rows),
        shrink=np.zeros(rows),
        memo=np.full(6, np.nan),
        factor=np.zeros(entries),
        whitened=np.zeros(size),
        x=np.zeros(size),
        eta=np.zeros(rows),
        row_log_likelihood=np.zeros(rows),
        gradient=np.zeros(rows),
    )


def forget_data(point: Point) -> None:
    """Mark the data's terms as out of date, after their targets or weights have changed."""
    point.memo[_NUGGET_DONE] = np.nan


@compiled
def copy_position(source: Point, target: Point) -> None:
    """Copy θ and U, and with them K, which spares computing it again."""
    copy_into(target.theta, source.theta)
    copy_into(target.log_u, source.log_u)
    copy_into(target.k_values, source.k_values)
    target.memo[_KAPPA_DONE], target.memo[_LOG_DET_K] = source.memo[_KAPPA_DONE], source.memo[_LOG_DET_K]


@compiled
def noise_scale(field: FieldPart, values: Floats) -> float:
    """Return s, where V = s²U."""
    return values[SCALE] * math.sqrt(field.noise_factor)


@compiled
def noise_law(u: float, shape: float, scale: float, skew: float, floor: float) -> tuple[float, float]:
    """Return the variance V and the mean μ of t given U."""
    return scale * scale * (u + floor * shape), scale * skew * (u - shape)


@compiled
def _fill_operator(field: FieldPart, kappa: float, out: Floats, work: Floats) -> float:
    """Write K(κ) into `out` and return log|K|, less its constant."""
    elliptic, terms, polynomial = field.elliptic, field.terms, field.polynomial
    factor, mass, stiffness = elliptic.factor, elliptic.mass, elliptic.stiffness
    for p in range(len(factor)):
        factor[p] = kappa * kappa * mass[p] + stiffness[p]
    log_determinant = 0.5 * elliptic.power * factorise(elliptic.pattern, factor, work)
    copy_into(polynomial, terms[-1])
    for degree in range(len(terms) - 2, -1, -1):
        for p in range(len(polynomial)):
            polynomial[p] = kappa * polynomial[p] + terms[degree, p]
    root_entry, polynomial_entry, product_entry = field.root_entry, field.polynomial_entry, field.product_entry
    if len(root_entry) == 0:
        copy_into(out, polynomial)
    else:
        out.fill(0.0)
        for p in range(len(root_entry)):
            out[product_entry[p]] += factor[root_entry[p]] * polynomial[polynomial_entry[p]]
    return log_determinant


@compiled
def add_design_transposed(data: DataPart, vector: Floats, out: Floats) -> None:
    """Add B'v to `out`."""
    add_transposed(data.rows, data.values, vector, out)
    design = data.design
    coefficients = out[len(out) - design.shape[1] :]
    for i in range(len(vector)):
        for k in range(len(coefficients)):
            coefficients[k] += design[i, k] * vector[i]


@compiled
def _fill_data(system: System, point: Point, nugget_variance: float, dispersion: float) -> None:
    data, starts, gram, weights = system.data, system.pattern.starts, point.gram, system.row_work
    design, target, values = data.design, data.target, data.values
    row_starts, columns = data.rows.starts, data.rows.columns
    copy_into(weights, data.weight)
    row_precision, shrink, damping, log_shrink = point.row_precision, point.shrink, data.damping, 0.0
    for i in range(len(shrink)):
        row_precision[i] = weights[i] / (1 + damping[i] / dispersion) if dispersion > 0 else weights[i]
        shrink[i] = 1 / (1 + nugget_variance * row_precision[i])
        weights[i] = row_precision[i] * shrink[i]
        log_shrink += math.log(shrink[i])

    gram.fill(0.0)
    add_gram(data.rows, values, weights, gram)
    # The coefficients come last, so they are the last entries of every column.
    terms, squares = np.uint64(design.shape[1]), 0.0
    for i in range(len(weights)):
        for p in range(row_starts[i], row_starts[i + 1]):
            first, weighted = starts[columns[p] + 1] - terms, weights[i] * values[p]
            for k in range(terms):
                gram[first + k] += weighted * design[i, k]
        for j in range(terms):
            first, weighted = starts[np.uint64(len(starts)) - terms + j] - terms, weights[i] * design[i, j]
            for k in range(j, terms):
                gram[first + k] += weighted * design[i, k]
        weights[i] *= target[i]
        squares += weights[i] * target[i]
    point.data_shift.fill(0.0)
    add_design_transposed(data, weights, point.data_shift)
    point.memo[_SQUARES], point.memo[_LOG_SHRINK] = squares, log_shrink


@compiled
def assemble(system: System, point: Point) -> float:
    """Write P and b for the point's hyperparameters and U. Return the terms of log M that need no factor."""
    field, data, values, memo = system.field, system.data, point.values, point.memo
    if memo[_KAPPA_DONE] != values[KAPPA]:
        memo[_LOG_DET_K] = _fill_operator(field, values[KAPPA], point.k_values, system.work)
        memo[_KAPPA_DONE] = values[KAPPA]
    nugget_variance = values[SIGMA] ** 2 if data.nugget else 0.0
    dispersion = 0.0 if data.identity else values[SHAPE]
    if memo[_NUGGET_DONE] != nugget_variance or memo[_SHAPE_DONE] != dispersion:
        _fill_data(system, point, nugget_variance, dispersion)
        memo[_NUGGET_DONE], memo[_SHAPE_DONE] = nugget_variance, dispersion

    matrix, shift, gram, data_shift = point.factor, point.whitened, point.gram, point.data_shift
    data_scale = values[SIGMA] ** -2.0 if data.identity else 1.0
    total = 0.5 * (len(data.target) * math.log(data_scale) + memo[_LOG_SHRINK] - data_scale * memo[_SQUARES])
    for p in range(len(matrix)):
        matrix[p] = data_scale * gram[p]
    for j in range(len(shift)):
        shift[j] = data_scale * data_shift[j]
    starts, prior_precision = system.pattern.starts, data.prior_precision
    terms = len(prior_precision)
    nodes = len(shift) - terms
    for j in range(terms):
        shift[nodes + j] += data.prior_shift[j]
        for k in range(j, terms):
            matrix[np.int64(starts[nodes + j]) + k - j] += prior_precision[j, k]

    scale, weights, log_u = noise_scale(field, values), field.weights, point.log_u
    precision, mean, pull = point.precision, point.noise_mean, system.noise_work
    for i in range(len(weights)):
        shape = values[TAU] * weights[i]
        u = math.exp(log_u[i]) if field.mixed else shape
        variance, mean[i] = noise_law(u, shape, scale, values[SKEW], field.floor)
        precision[i], pull[i] = 1 / variance, mean[i] / variance
        total -= 0.5 * (math.log(variance) + mean[i] * pull[i])
    add_gram(field.rows, point.k_values, precision, matrix)
    if values[SKEW] != 0:
        add_transposed(field.rows, point.k_values, pull, shift)
    return total + memo[_LOG_DET_K] + (len(weights) - nodes) * math.log(scale)


@compiled
def whiten_shift(system: System, point: Point) -> float:
    """Once P is factorised, turn b into R'⁻¹b and return b'P⁻¹b."""
    solve_lower(system.pattern, point.factor, point.whitened)
    total = 0.0
    for value in point.whitened:
        total += value * value
    return total
