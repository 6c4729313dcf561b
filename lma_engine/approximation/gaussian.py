"""The Gaussian law of x that a set of sites gives, on the sampler's own system."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lma_engine.approximation.sites import Sites
from lma_engine.arrays import Floats, Indices
from lma_engine.compiled import compiled
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.inverse import invert
from lma_engine.linalg.rows import SparseRows, add_gram, add_transposed, multiply
from lma_engine.linalg.solves import solve_lower, solve_upper
from lma_engine.model.fields.parameters import KAPPA, SCALE, SKEW, TAU
from lma_engine.model.hyperparameters import Hyperparameters, free_parameters, place, starting_region
from lma_engine.model.model import Model
from lma_engine.sampling.target.gradient import Gradient
from lma_engine.sampling.target.latent import predict
from lma_engine.sampling.target.layout import lay_out
from lma_engine.sampling.target.marginal import (
    Point,
    assemble_data,
    assemble_terms,
    dot,
    fill_operator,
    new_point,
    noise_scale,
)
from lma_engine.sampling.target.row_variances import fill_row_variances
from lma_engine.sampling.target.system import System


class SiteGaussian:
    """P = blockdiag(K'ΠK, Q_1, …, Q_b) + B'ΩB, where Π and Ω are the precisions of the noises' and the rows' sites.

    Rows of the Gaussian family need no sites, and keep the sums that the system has made of them.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.has_row_sites = not model.family.conjugate or model.family.has_row_weights
        self.system, self.coordinates = lay_out(model, self.has_row_sites)
        self.table = Hyperparameters(model)
        self.point = new_point(self.system, len(free_parameters(model)), model.value_count)
        self.gradient = Gradient(self.system, model.value_count)
        self.values = self.point.values
        self.mean = self.gradient.mean
        data = self.system.data
        shape = (len(data.distinct_rows.starts) - 1, self.system.pattern.size - len(data.design))
        self.distinct_rows = sp.csr_array((data.values, data.distinct_rows.columns, data.distinct_rows.starts), shape)
        self._log_constant = -self._log_mass_of_prior()

    @cached_property
    def update_seconds(self) -> float:
        """Return roughly what an update of the sites takes. Budgets rest on this, so that no clock changes a result."""
        pattern = self.system.pattern
        operations = float(np.sum(np.diff(pattern.firsts) * np.diff(pattern.row_starts).astype(float) ** 2))
        seconds = 1e-4 + 1.5e-10 * operations + 5e-7 * pattern.size
        if self.model.field.mixing:
            seconds += 1e-4 + 3e-7 * len(self.point.precision)
        if self.has_row_sites:
            dense = len(self.system.data.design)
            seconds += 2e-4 + len(self.model.rows) * (3e-7 + 1e-8 * dense + 5e-10 * dense**2)
        return seconds

    def place(self, theta: Floats) -> float:
        """Set the hyperparameters, and return θ's log prior density, up to a constant."""
        self.point.theta[:] = theta
        return place(self.table, self.point.theta, self.values)

    def set_row_sites(self, sites: Sites) -> None:
        if self.has_row_sites:
            self.system.data.weight[:] = sites.precision
            self.system.data.target[:] = sites.shift / sites.precision
            self.point.nugget_done = math.nan

    def factorise(self, noise_sites: Sites) -> float:
        """Return log ∫ |K| Π sites · p(terms, β) dx, with a Gaussian family's likelihood for its rows' sites.

        Each noise's site counts as a density that lacks its (2π)^−½. It is NaN where P will not factorise.
        """
        self.point.precision[:] = noise_sites.precision
        self.point.noise_mean[:] = noise_sites.shift / noise_sites.precision
        total = _factorise(self.system, self.point)
        if not self.has_row_sites:
            total -= 0.5 * len(self.model.rows) * math.log(2 * math.pi)
        return total + self._log_constant

    def normal_noise(self, mean: Floats | float, variance: Floats) -> tuple[Sites, float]:
        """Return the sites of noises that are normal, and the log of the constants that make those densities."""
        return Sites(1 / variance, mean / variance), -0.5 * float(np.sum(np.log(variance) + mean**2 / variance))

    def prior_variances(self) -> Floats:
        """Return each noise's."""
        field = self.system.field
        return noise_scale(field, self.values) ** 2 * self.values[TAU] * (1 + self.values[SKEW] ** 2) * field.weights

    def invert(self) -> None:
        """Find x's mean, and its covariance on P's pattern."""
        self.mean[:] = self.point.whitened
        solve_upper(self.system.pattern, self.point.factor, self.mean)
        invert(self.gradient.inverse, self.point.factor)

    def noises(self, x: Floats) -> Floats:
        out = np.empty(len(self.point.precision))
        multiply(self.system.field.rows, self.point.k_values, x, out)
        return out

    def noises_at(self, x: Floats) -> Floats:
        """Return Kx at the hyperparameters that have been placed, with no factorisation."""
        fill_operator(self.system.field, self.point)
        return self.noises(x)

    def spikes(self, noises: Floats) -> Floats:
        """Return each z, for lines of noises. A K whose rows have no places has none."""
        variances = self.prior_variances() * self.model.variance_factor / self.model.noise_factor
        return (noises / np.sqrt(variances))[..., : len(self.model.operator.spike_nodes)]

    def predictor(self, x: Floats) -> Floats:
        """Return Bx, which is counted from the system's base."""
        out = np.empty(len(self.model.rows))
        predict(self.system, x, out)
        return out

    def draw(self, normals: Floats) -> Floats:
        x = self.point.whitened + normals
        solve_upper(self.system.pattern, self.point.factor, x)
        return x

    def noise_marginals(self) -> tuple[Floats, Floats]:
        field = self.system.field
        variance = np.empty(len(field.weights))
        _variances(field.rows, self.point.k_values, field.pair_slots, self.gradient.inverse.values, variance)
        return self.noises(self.mean), variance

    def row_marginals(self) -> tuple[Floats, Floats]:
        variance = np.empty(len(self.model.rows))
        fill_row_variances(self.system, self.gradient.inverse.values, variance)
        return self.predictor(self.mean), variance

    def _log_mass_of_prior(self) -> float:
        """Return what `factorise` gives with no data, which should be zero. The kernels drop constants of K and Q."""
        data = self.system.data
        operator = self.model.operator
        self.place(starting_region(self.model)[0])
        if len(operator.mass):
            # The constant is the same at every κ, and K is best conditioned at a short range.
            self.values[KAPPA] = math.sqrt(np.median(operator.stiffness.diagonal() / operator.mass) + 1e-3)
        weights = data.weight.copy()
        data.weight[:] = 0
        sites, log_constant = self.normal_noise(0.0, self.prior_variances())
        self.point.precision[:] = sites.precision
        total = _factorise(self.system, self.point) + log_constant
        if data.conjugate:
            total -= assemble_data(self.system, self.point)
        data.weight[:] = weights
        self.point.nugget_done = math.nan
        return total


@compiled
def _factorise(system: System, point: Point) -> float:
    field = system.field
    of_rows = assemble_data(system, point)
    total = assemble_terms(system, point) + (of_rows if system.data.conjugate else 0.0)
    fill_operator(field, point)
    shifts = system.noise_work
    for i in range(len(shifts)):
        shifts[i] = point.precision[i] * point.noise_mean[i]
    add_gram(field.rows, point.k_values, point.precision, field.pair_slots, point.factor)
    add_transposed(field.rows, point.k_values, shifts, point.whitened)
    total += point.log_determinant_of_k + field.excess_rows * math.log(point.values[SCALE])
    total -= 0.5 * factorise(system.pattern, point.factor)
    solve_lower(system.pattern, point.factor, point.whitened)
    return total + 0.5 * dot(point.whitened, point.whitened)


@compiled
def _variances(matrix: SparseRows, values: Floats, pair_slots: Indices, covariance: Floats, out: Floats) -> None:
    """Write the diagonal of MΣM'."""
    starts = matrix.starts
    one = np.uint64(1)
    pair = np.uint64(0)
    for i in range(len(out)):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            across = 0.0
            for q in range(starts[i], p):
                across += covariance[pair_slots[pair]] * values[q]
                pair += one
            total += values[p] * (2 * across + covariance[pair_slots[pair]] * values[p])
            pair += one
        out[i] = total
