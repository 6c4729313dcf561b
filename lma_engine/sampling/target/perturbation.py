"""Standard normals for x that keep their meaning while U moves.

The target's own normals e go through P's Cholesky factor. That factor changes wholly with any U_i, even one too small
for the data to notice, so with e held, x and r change too. But P = SS', with S = [K'V^−½, B'W^½, Q^½], and so

    x = P⁻¹(b + Sf)

has the same law, for standard normals f (Papandreou and Yuille, 2010). There is one of those for each noise, each row
and each other unknown, and with f held, x feels a U_i only as far as the data do. The two are tied by e = R'⁻¹Sf.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled, copy_into
from lma_engine.compiled.elementary import sqrt
from lma_engine.compiled.randomness import fill_normal
from lma_engine.linalg.rows import add_transposed, multiply
from lma_engine.linalg.solves import multiply_upper, solve_lower, solve_upper
from lma_engine.model.fields.parameters import KAPPA
from lma_engine.model.model import SIGMA
from lma_engine.sampling.target.density import Target, decide, decide_factorised, log_posterior
from lma_engine.sampling.target.gaussian_priors import GaussianPriors, add_product, factorise_priors
from lma_engine.sampling.target.gradient import Gradient, differentiate_noise_law
from lma_engine.sampling.target.latent import add_residual_gradient, predict
from lma_engine.sampling.target.marginal import Point, design_transposed
from lma_engine.sampling.target.system import System


class Perturbation(Record):
    system: System
    priors: GaussianPriors
    values: Floats  # f, and then the nugget's normals, which are the target's own
    noises: int
    rows: int
    length: int  # of f
    prior_draw: Floats  # Q⁻¹Q^½f, as long as x
    # A vector v like the target's normals, whose first part is like x; and Kv and Bv.
    vector: Floats
    at_noises: Floats
    at_rows: Floats
    of_priors: Floats
    other_of_priors: Floats
    other_at_noises: Floats

    def __init__(self, system: System) -> None:
        priors = GaussianPriors(system)
        noises = len(system.field.weights)
        rows = len(system.data.target)
        length = noises + rows + priors.pattern.size
        nugget = rows if system.data.nugget else 0
        super().__init__(
            system=system,
            priors=priors,
            values=np.zeros(length + nugget),
            noises=noises,
            rows=rows,
            length=length,
            prior_draw=np.zeros(system.pattern.size),
            vector=np.zeros(system.pattern.size + nugget),
            **{name: np.zeros(noises) for name in ("at_noises", "other_at_noises")},
            at_rows=np.zeros(rows),
            **{name: np.zeros(priors.pattern.size) for name in ("of_priors", "other_of_priors")},
        )


@compiled
def write_normals(perturbation: Perturbation, point: Point, normals: Floats) -> None:
    """Write the e that gives the same x as f does, at a point that has been factorised."""
    system = perturbation.system
    priors = perturbation.priors
    values = perturbation.values
    shift = normals[: system.pattern.size]
    of_rows = values[perturbation.noises :]
    for i in range(perturbation.rows):
        perturbation.at_rows[i] = sqrt(point.row_precision[i] * point.shrink[i]) * of_rows[i]
    design_transposed(system, perturbation.at_rows, shift)
    for i in range(perturbation.noises):
        perturbation.at_noises[i] = sqrt(point.precision[i]) * values[i]
    add_transposed(system.field.rows, point.k_values, perturbation.at_noises, shift)
    factorise_priors(priors, point.values)
    copy_into(perturbation.of_priors, of_rows[perturbation.rows : perturbation.rows + priors.pattern.size])
    solve_upper(priors.pattern, priors.factor, perturbation.of_priors)
    for j in range(priors.pattern.size):
        perturbation.prior_draw[priors.places[j]] = perturbation.of_priors[j]
    add_product(priors, perturbation.prior_draw, shift)
    solve_lower(system.pattern, point.factor, shift)
    copy_into(normals[len(shift) :], values[perturbation.length :])


@compiled
def _pull_back(perturbation: Perturbation, point: Point, out: Floats) -> None:
    """Apply the transpose of `write_normals` to `vector`, and add that to `out`. Its first part becomes R⁻¹ of it."""
    system = perturbation.system
    priors = perturbation.priors
    vector = perturbation.vector[: system.pattern.size]
    solve_upper(system.pattern, point.factor, vector)
    multiply(system.field.rows, point.k_values, vector, perturbation.at_noises)
    for i in range(perturbation.noises):
        out[i] += sqrt(point.precision[i]) * perturbation.at_noises[i]
    predict(system, vector, perturbation.at_rows)
    of_rows = out[perturbation.noises :]
    for i in range(perturbation.rows):
        of_rows[i] += sqrt(point.row_precision[i] * point.shrink[i]) * perturbation.at_rows[i]
    for j in range(priors.pattern.size):
        perturbation.of_priors[j] = vector[priors.places[j]]
    multiply_upper(priors.pattern, priors.factor, perturbation.of_priors, perturbation.other_of_priors)
    for j in range(priors.pattern.size):
        of_rows[perturbation.rows + j] += perturbation.other_of_priors[j]
    copy_into(out[perturbation.length :], perturbation.vector[len(vector) :])


@compiled
def draw_perturbation(target: Target, perturbation: Perturbation) -> None:
    """Draw f given e, at the current point: draw it freely, and correct it by what it lacks of e."""
    if not target.is_far_from_surrogate[0]:
        return
    point = target.current
    vector = perturbation.vector
    perturbation.values.fill(0.0)
    fill_normal(target.random, perturbation.values[: perturbation.length])
    write_normals(perturbation, point, vector)
    for j in range(len(vector)):
        vector[j] = target.normals[j] - vector[j]
    _pull_back(perturbation, point, perturbation.values)


@compiled
def add_residual_derivatives(perturbation: Perturbation, gradient: Gradient, point: Point, by_values: Floats) -> None:
    """Add r's derivatives with f held to those of log M, and write its gradient in f. The point has its x.

    With λ = P⁻¹ times r's gradient in x, a change in P, b or S changes r by λ'(db + dS f − dP x).
    """
    system = perturbation.system
    perturbation.vector.fill(0.0)
    add_residual_gradient(system, point, 1.0, perturbation.vector)
    by_values.fill(0.0)
    _pull_back(perturbation, point, by_values)
    _add_through_noises(perturbation, gradient, point)
    differentiate_noise_law(gradient, point)
    if system.data.nugget:
        gradient.by_value[SIGMA] += _through_nugget(perturbation, point)
    # This takes d(Q^½) for ½ dQ Q^−½', which is exact for an sd. For a correlation or a range it is only near.
    terms = system.terms
    adjoint = perturbation.vector
    for j in range(len(gradient.by_coefficient)):
        for p in range(terms.starts[j], terms.starts[j + 1]):
            row = terms.rows[p]
            column = terms.columns[p]
            total = adjoint[row] * (perturbation.prior_draw[column] / 2 - point.x[column])
            total += adjoint[column] * (perturbation.prior_draw[row] / 2 - point.x[row])
            gradient.by_coefficient[j] += (0.5 if row == column else 1.0) * terms.entries[p] * total


@compiled
def _add_through_noises(perturbation: Perturbation, gradient: Gradient, point: Point) -> None:
    rows = perturbation.system.field.rows
    of_adjoint = perturbation.at_noises
    t = perturbation.other_at_noises
    changes = perturbation.system.noise_work
    multiply(rows, point.k_values, point.x, t)
    multiply(rows, gradient.k_derivatives, perturbation.vector, changes)
    by_kappa = 0.0
    for i in range(len(t)):
        precision = point.precision[i]
        pull = precision * (t[i] - point.noise_mean[i])
        push = sqrt(precision) * perturbation.values[i]
        gradient.by_mean[i] += precision * of_adjoint[i]
        gradient.by_variance[i] += precision * of_adjoint[i] * (pull - push / 2)
        by_kappa += changes[i] * (push - pull)
    multiply(rows, gradient.k_derivatives, point.x, changes)
    for i in range(len(t)):
        by_kappa -= point.precision[i] * of_adjoint[i] * changes[i]
    gradient.by_value[KAPPA] += by_kappa


@compiled
def _through_nugget(perturbation: Perturbation, point: Point) -> float:
    """σ changes each row's W, and its value given x."""
    data = perturbation.system.data
    of_rows = perturbation.values[perturbation.noises :]
    row_normals = perturbation.values[perturbation.length :]
    sigma = point.values[SIGMA]
    total = 0.0
    for i in range(len(row_normals)):
        precision = point.row_precision[i]
        shrink = point.shrink[i]
        weight = precision * shrink
        gap = point.eta[i] - data.base[i] - data.target[i]
        own = math.sqrt(shrink) * row_normals[i]
        pull = precision * (gap - sigma * own)  # W(Bx − z)
        total += (point.gradient[i] + precision * gap) * shrink * (own - 2 * sigma * pull)
        total += perturbation.at_rows[i] * sigma * weight * (2 * pull - math.sqrt(weight) * of_rows[i])
    return total


@compiled
def decide_perturbed(target: Target, perturbation: Perturbation, log_ratio: float) -> float:
    """Do as `decide` does, with f held in the place of e. f must have been drawn at the current point."""
    if not (target.is_far_from_surrogate[0] and log_ratio > -math.inf):
        return decide(target, log_ratio)
    log_marginal = log_posterior(target, target.proposal)
    copy_into(perturbation.vector, target.normals)
    write_normals(perturbation, target.proposal, target.normals)
    acceptance = decide_factorised(target, log_ratio, log_marginal)
    if not target.has_moved:
        copy_into(target.normals, perturbation.vector)
    return acceptance
