"""Draws from a model's prior."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.ordering import fill_reducing_order
from lma_engine.linalg.pattern import analyse, values_on
from lma_engine.linalg.solves import solve_upper
from lma_engine.model.fields.parameters import KAPPA, SCALE, SKEW, TAU
from lma_engine.model.hyperparameters import Hyperparameters, free_parameters, place
from lma_engine.model.model import Model
from lma_engine.model.terms.precisions import Precisions, evaluate_precisions

INTRINSIC_ITERATIONS = 200


def draw_hyperparameters(model: Model, rng: np.random.Generator) -> Floats:
    """Return values as `hyperparameters.place` writes them."""
    table = Hyperparameters(model)
    values = np.zeros(model.value_count)
    priors = [model.priors[name] for name in free_parameters(model)]
    for _ in range(1000):  # σ's prior is truncated
        theta = [prior.unconstrained(prior.quantile(rng.random())) for prior in priors]
        if place(table, np.array(theta, float), values) > -math.inf:
            return values
    raise InputError("These priors give values too extreme to simulate from. Narrow them, or fix the parameters.")


def draw_coefficients(model: Model, rng: np.random.Generator) -> Floats:
    prior = model.coefficient_prior
    return np.linalg.solve(prior.transform, rng.normal(prior.mean, prior.sd))


def draw_field(model: Model, values: Floats, rng: np.random.Generator) -> Floats:
    """Return w at the nodes, from t = s (γ(U − a) + √U Z)."""
    operator = model.operator
    mixing = model.field.mixing
    noises, unknowns = operator.shape
    if unknowns == 0:
        return np.zeros(operator.basis.shape[0])
    matrix = operator.at(values[KAPPA])
    mixing_means = values[TAU] * operator.weights
    # Z comes first, so that a GRF and an LMA from one seed share it.
    normal = rng.standard_normal(noises)
    u = np.exp(mixing.draw_log(rng, mixing_means)) if mixing else mixing_means
    if noises == unknowns:
        noise = values[SKEW] * (u - mixing_means) + np.sqrt(u + model.variance_floor * mixing_means) * normal
        field = spsolve(sp.csc_array(matrix), noise)
    else:
        field = _given_variances(matrix, u, normal)
        # An intrinsic LMA's differences are not independent. Gibbs iterations bring the field to its law.
        for _ in range(INTRINSIC_ITERATIONS if mixing else 0):
            u = 1 / rng.wald(math.sqrt(2) / np.maximum(np.abs(matrix @ field), 1e-12), 2.0)
            field = _given_variances(matrix, u, rng.standard_normal(noises))
    return values[SCALE] * math.sqrt(model.noise_factor) * (operator.basis @ field)


def draw_terms(model: Model, values: Floats, rng: np.random.Generator) -> list[Floats]:
    """Return each term's u."""
    precisions = Precisions(model.terms, model.scales)
    evaluate_precisions(precisions, values)
    coefficients = iter(precisions.coefficients)
    draws = []
    for term in model.terms:
        precision = sp.csr_array(sum(next(coefficients) * sp.csr_array(matrix) for matrix in term.matrices))
        pattern = analyse(precision, fill_reducing_order(precision))
        factor = values_on(pattern, precision)
        if math.isnan(factorise(pattern, factor)):
            raise InputError(f"The parameters of {term.name} are too extreme to simulate from. Fix them at others.")
        ordered = rng.standard_normal(term.size)
        solve_upper(pattern, factor, ordered)
        draws.append(ordered[np.argsort(pattern.order)])
    return draws


def _given_variances(matrix: sp.csr_array, variances: Floats, normal: Floats) -> Floats:
    """Return a draw of N(0, (K'V⁻¹K)⁻¹) for a tall K: the weighted least squares fit to its noise."""
    weighted = sp.diags_array(variances**-0.5) @ matrix
    return spsolve(sp.csc_array(weighted.T @ weighted), weighted.T @ normal)
