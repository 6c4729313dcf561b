"""The likelihood M(θ, U) with the field and the coefficients integrated out.

    log M = log|K| + ½Σ log|Q_j| − ½Σ log V − ½ μ'V⁻¹μ + ½Σ log W − ½ z'Wz − ½ log|P| + ½ b'P⁻¹b + a constant

Under a surrogate, the part of ½Σ log W that would cancel against the residual r is left out of both.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, Variable, compiled, copy_into, inlined
from lma_engine.compiled.elementary import exp, log
from lma_engine.compiled.lanes import Lanes, aligned_zeros
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.rows import add_gram, add_transposed
from lma_engine.linalg.solves import solve_lower
from lma_engine.model.fields.parameters import KAPPA, SCALE, SKEW, TAU
from lma_engine.model.model import FAMILY, SIGMA
from lma_engine.model.terms.precisions import evaluate_precisions
from lma_engine.sampling.target.system import FieldBlock, System
from lma_engine.space.elliptic import factorise_elliptic, log_determinant


class Point(Record):
    """Values of θ and U, and all that follows from them."""

    theta: Floats
    log_u: Floats
    values: Floats  # the hyperparameters
    k_values: Floats
    precision: Floats  # 1/V
    noise_mean: Floats  # μ
    gram: Floats  # B'WB
    data_shift: Floats  # B'Wz
    row_precision: Floats  # the surrogate's, on each row's own value
    shrink: Floats  # 1/(1 + σ² row_precision), which folds the nugget into W
    factor: Floats  # R', where P = R'R
    whitened: Floats  # R'⁻¹b
    x: Floats
    eta: Floats  # each row's linear value, with its nugget
    row_log_likelihood: Floats
    gradient: Floats  # of the log likelihood, in eta
    # What K and the data's part were last computed for, and their scalar results.
    kappa_done: Variable[float]
    log_determinant_of_k: Variable[float]
    nugget_done: Variable[float]
    family_done: Floats
    squares: Variable[float]
    log_shrink: Variable[float]


def new_point(system: System, coordinates: int, value_count: int) -> Point:
    size = system.pattern.size
    noises = len(system.field.weights)
    rows = 0 if system.data.conjugate else len(system.data.target)
    return Point(
        theta=np.zeros(coordinates),
        log_u=np.zeros(noises),
        values=np.zeros(value_count),
        k_values=np.zeros(len(system.field.rows.columns)),
        precision=np.zeros(noises),
        noise_mean=np.zeros(noises),
        gram=np.zeros(len(system.data.gram_slots)),
        data_shift=np.zeros(size),
        row_precision=np.zeros(rows),
        shrink=np.zeros(rows),
        factor=aligned_zeros(system.pattern.length),
        whitened=np.zeros(size),
        x=np.zeros(size),
        eta=np.zeros(rows),
        row_log_likelihood=np.zeros(rows),
        gradient=np.zeros(rows),
        kappa_done=math.nan,
        log_determinant_of_k=math.nan,
        nugget_done=math.nan,
        family_done=np.zeros(system.data.family_parameters),
        squares=math.nan,
        log_shrink=math.nan,
    )


@inlined
def noise_scale(field: FieldBlock, values: Floats) -> float:
    """Return s, where V = s²U."""
    return values[SCALE] * math.sqrt(field.noise_factor)


@inlined
def noise_law(u: Lanes, mixing_mean: float, scale: float, skew: float, floor: float) -> tuple[Lanes, Lanes]:
    """Return the variance V and the mean μ of t given U."""
    return scale * scale * (u + floor * mixing_mean), scale * skew * (u - mixing_mean)


@inlined
def data_scale(system: System, point: Point) -> float:
    return 1 / point.values[SIGMA] ** 2 if system.data.conjugate else 1.0


@inlined
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def fill_operator(field: FieldBlock, point: Point) -> None:
    """Write K(κ) and log|K|, less its constant, unless the point has them already."""
    kappa = point.values[KAPPA]
    coefficients = field.coefficients
    rooted = len(field.root_entry) > 0
    if point.kappa_done == kappa:
        return
    point.kappa_done = kappa
    polynomial = field.polynomial if rooted else point.k_values
    copy_into(polynomial, coefficients[-1])
    for degree in range(len(coefficients) - 2, -1, -1):
        coefficient = coefficients[degree]
        for p in range(len(polynomial)):
            polynomial[p] = kappa * polynomial[p] + coefficient[p]
    if not rooted:
        point.log_determinant_of_k = log_determinant(field.elliptic, kappa)
        return
    point.log_determinant_of_k = factorise_elliptic(field.elliptic, kappa)
    root = field.elliptic.factor
    out = point.k_values
    out.fill(0.0)
    for p in range(len(field.root_entry)):
        out[field.product_entry[p]] += root[field.root_entry[p]] * polynomial[field.polynomial_entry[p]]


@compiled
def _sum_by_distinct_row(system: System, by_row: Floats) -> None:
    distinct_row_of = system.data.distinct_row_of
    sums = system.distinct_row_work
    sums.fill(0.0)
    for i in range(len(by_row)):
        sums[distinct_row_of[i]] += by_row[i]


@compiled
def design_transposed(system: System, vector: Floats, out: Floats) -> None:
    """Write B'v into `out`."""
    data = system.data
    _sum_by_distinct_row(system, vector)
    out.fill(0.0)
    add_transposed(data.distinct_rows, data.values, system.distinct_row_work, out)
    for k in range(len(data.design)):
        out[len(out) - len(data.design) + k] = dot(vector, data.design[k])


@compiled
def _fill_data(system: System, point: Point, nugget_variance: float) -> None:
    data, gram = system.data, point.gram
    weights = system.row_work
    weighted = system.other_row_work
    copy_into(weights, data.weight)
    if data.family_parameters:
        data.information(data.means, point.values[FAMILY:], weighted)
        for i in range(len(weights)):
            weights[i] *= weighted[i]
    row_precision = point.row_precision
    shrink = point.shrink
    log_shrink = 0.0
    for i in range(len(shrink)):
        share = 1 / (1 + nugget_variance * weights[i])
        row_precision[i] = weights[i]
        shrink[i] = share
        weights[i] *= share
        log_shrink += log(share)

    gram.fill(0.0)
    _sum_by_distinct_row(system, weights)
    add_gram(data.distinct_rows, data.values, system.distinct_row_work, data.pair_entries, gram)
    dense = len(data.design)
    sparse = system.pattern.size - dense
    corner = len(gram) - dense * (dense + 1) // 2
    for j in range(dense):
        column = data.design[j]
        for i in range(len(weights)):
            weighted[i] = weights[i] * column[i]
        _sum_by_distinct_row(system, weighted)
        add_transposed(data.distinct_rows, data.values, system.distinct_row_work, gram[corner - (dense - j) * sparse :])
        for k in range(j + 1):
            gram[corner + j * (j + 1) // 2 + k] = dot(weighted, data.design[k])
    for i in range(len(weights)):
        weighted[i] = weights[i] * data.target[i]
    design_transposed(system, weighted, point.data_shift)
    point.squares = dot(weighted, data.target)
    point.log_shrink = log_shrink
    point.nugget_done = nugget_variance
    copy_into(point.family_done, point.values[FAMILY : FAMILY + data.family_parameters])


@compiled
def data_part(system: System, point: Point) -> float:
    """Bring the point's B'WB and B'Wz up to date, but for `data_scale`. Return the data's own part of log M."""
    data = system.data
    values = point.values
    scale = data_scale(system, point)
    nugget_variance = values[SIGMA] ** 2 if data.nugget else 0.0
    is_stale = point.nugget_done != nugget_variance
    for j in range(data.family_parameters):
        is_stale = is_stale or point.family_done[j] != values[FAMILY + j]
    if is_stale:
        _fill_data(system, point, nugget_variance)
    return 0.5 * (len(data.target) * math.log(scale) + point.log_shrink - scale * point.squares)


@compiled
def assemble_data(system: System, point: Point) -> float:
    """Start P and b from the data and the coefficients' prior. Return their part of log M."""
    data = system.data
    matrix = point.factor
    shift = point.whitened
    slots = system.data.gram_slots
    total = data_part(system, point)
    scale = data_scale(system, point)
    dense = len(data.design)
    matrix.fill(0.0)
    for p in range(len(slots)):
        matrix[slots[p]] = scale * point.gram[p]
    for j in range(len(shift)):
        shift[j] = scale * point.data_shift[j]
    corner = slots[len(slots) - dense * (dense + 1) // 2 :]
    first = dense - len(data.prior_shift)
    for j in range(first, dense):
        shift[len(shift) - dense + j] += data.prior_shift[j - first]
        for k in range(first, j + 1):
            matrix[corner[j * (j + 1) // 2 + k]] += data.prior_precision[j - first, k - first]
    return total


@compiled
def assemble_field(system: System, point: Point) -> float:
    """Add the field's prior to P and b. Return its part of log M."""
    field, values = system.field, point.values
    fill_operator(field, point)
    scale = noise_scale(field, values)
    tau = values[TAU]
    skew = values[SKEW]
    weights = field.weights
    log_u = point.log_u
    precision = point.precision
    means = point.noise_mean
    pull = system.noise_work
    total = 0.0
    for i in range(len(weights)):
        mixing_mean = tau * weights[i]
        variance, mean = noise_law(exp(log_u[i]) if field.mixed else mixing_mean, mixing_mean, scale, skew, field.floor)
        inverse = 1 / variance
        precision[i] = inverse
        means[i] = mean
        pull[i] = mean * inverse
        total -= 0.5 * (log(variance) + mean * mean * inverse)
    add_gram(field.rows, point.k_values, precision, field.pair_slots, point.factor)
    if skew != 0:
        add_transposed(field.rows, point.k_values, pull, point.whitened)
    return total + point.log_determinant_of_k + field.excess_rows * math.log(scale)


@compiled
def assemble_terms(system: System, point: Point) -> float:
    """Add each term's precision to P. Return their part of log M."""
    terms = system.terms
    log_determinant = evaluate_precisions(terms.precisions, point.values)
    for j in range(len(terms.starts) - 1):
        coefficient = terms.precisions.coefficients[j]
        for p in range(terms.starts[j], terms.starts[j + 1]):
            point.factor[terms.slots[p]] += coefficient * terms.entries[p]
    return 0.5 * log_determinant


@compiled
def log_marginal_likelihood(system: System, point: Point) -> float:
    """Factorise P at the point's hyperparameters and U, and turn b into R'⁻¹b. Return log M, or NaN."""
    system.factorisations += 1
    total = assemble_data(system, point) + assemble_field(system, point) + assemble_terms(system, point)
    total -= 0.5 * factorise(system.pattern, point.factor)
    solve_lower(system.pattern, point.factor, point.whitened)
    return total + 0.5 * dot(point.whitened, point.whitened)
