"""The law of the held-out rows' predictor given one draw, with as much integrated out as can be done exactly.

In a conjugate family that is all of x. Otherwise it is, for each row and each term, one coordinate that no training row
touches: given the rest, that has its Gaussian prior conditional.
"""

import dataclasses
import math
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import compiled
from lma_engine.compiled.lanes import LANES
from lma_engine.linalg.projection import Projection, project
from lma_engine.linalg.rows import SparseRows, add_transposed, multiply
from lma_engine.model.model import Model
from lma_engine.model.rows import Rows
from lma_engine.model.terms.precisions import evaluate_precisions
from lma_engine.sampling.target.coordinates import Coordinates
from lma_engine.sampling.target.density import Target, log_posterior
from lma_engine.sampling.target.marginal import Point
from lma_engine.sampling.target.system import System


class PredictiveDraws(NamedTuple):
    """What `HeldOutPredictive` returns, unpacked along its last axis."""

    values: dict[str, Floats]  # the parameters
    log_joint: Floats  # log p(all held-out responses | training rows, θ, U), for the Gaussian family
    drawn: Floats  # the predictor at the draw itself
    mean: Floats
    variance: Floats

    @classmethod
    def unpack(cls, model: Model, packed: Floats) -> "PredictiveDraws":
        values, log_joint, by_row = np.split(packed, [model.value_count, model.value_count + 1], axis=-1)
        return cls(model.named(values[..., None, :]), log_joint, *np.split(by_row, 3, axis=-1))


class Layout(NamedTuple):
    matrix: sp.csr_array  # B, in the target's coordinates
    base: Floats
    free: sp.csr_array  # B's entries on the coordinates that are integrated out
    structure: SparseRows
    projection: Projection


class HeldOutPredictive:
    def __init__(self, model: Model) -> None:
        assert model.held_out is not None
        self.held_out = model.held_out
        self._layout: Layout | None = None
        self.whole = None
        if model.family.conjugate and not model.family.has_row_weights:
            self.whole = Target(_with_rows(model, model.held_out), np.random.default_rng(0))

    def __call__(self, target: Target) -> Floats:
        if self._layout is None:
            self._layout = lay_out_rows(target, self.held_out)
            self._log_constants = _log_constant(self.whole) - _log_constant(target) if self.whole else math.nan
        matrix, base, free, structure, projection = self._layout
        system, point = target.system, target.current
        drawn = matrix @ point.x
        mean, variance = drawn.copy(), np.zeros(len(drawn))
        if system.data.conjugate:
            _integrate_all(projection, point, structure, matrix.data, np.arange(len(mean)), mean, variance)
        elif free.nnz:
            gradient, diagonal = np.zeros((2, system.pattern.size))
            _prior_conditionals(system, point, gradient, diagonal)
            variances = free.data / diagonal[free.indices]
            rows = np.repeat(np.arange(len(mean)), np.diff(free.indptr))
            mean -= np.bincount(rows, variances * gradient[free.indices], len(mean))
            variance += np.bincount(rows, variances * free.data, len(mean))
        return np.concatenate([point.values, [self._log_joint(target)], base + drawn, base + mean, variance])

    def _log_joint(self, target: Target) -> float:
        """Return log M on all rows, less log M on the training rows."""
        whole = self.whole
        if whole is None:
            return math.nan
        whole.current.theta[:] = target.current.theta
        whole.current.log_u[:] = target.current.log_u
        return log_posterior(whole, whole.current) - target.log_marginal + self._log_constants


class LaidOut(Protocol):
    model: Model
    system: System
    coordinates: Coordinates


def gaussian_predictive(layout: Layout, point: Point, x: Floats) -> Floats:
    """Return what `HeldOutPredictive` does, where x is Gaussian given the point, and so can be integrated out whole."""
    mean, variance = np.zeros((2, len(layout.base)))
    _integrate_all(layout.projection, point, layout.structure, layout.matrix.data, np.arange(len(mean)), mean, variance)
    return np.concatenate([point.values, [math.nan], layout.base + layout.matrix @ x, layout.base + mean, variance])


def _with_rows(model: Model, rows: Rows) -> Model:
    """Return the model with these rows added, and its priors as they are."""
    gross_outliers = np.r_[model.gross_outliers, np.zeros(len(rows), bool)]
    return dataclasses.replace(model, rows=model.rows.followed_by(rows), gross_outliers=gross_outliers)


def _log_constant(target: Target) -> float:
    """Return what log M leaves out and depends on the rows, by way of β's standardisation."""
    data = target.system.data
    squares = data.prior_shift @ np.linalg.solve(data.prior_precision, data.prior_shift)
    return float(np.linalg.slogdet(data.prior_precision)[1] - squares - len(data.target) * math.log(2 * math.pi)) / 2


def lay_out_rows(target: LaidOut, rows: Rows) -> Layout:
    basis, origin, transform, _ = target.coordinates
    latent = sp.csr_array(target.model.loadings(rows) @ basis)
    # The coefficients' entries are stored even where they are zero, so that no row is empty.
    design = rows.design @ transform
    columns = np.tile(np.arange(design.shape[1]), len(design))
    dense = sp.csr_array((design.ravel(), columns, np.arange(0, design.size + 1, design.shape[1])))
    matrix = sp.csr_array(sp.hstack([latent, dense])).sorted_indices()
    projection = Projection(target.system.pattern, LANES)
    return Layout(matrix, rows.design @ origin, _free_entries(target, latent), SparseRows(matrix), projection)


def _free_entries(target: LaidOut, latent: sp.csr_array) -> sp.csr_array:
    """Return each row's largest loading in the field, and in each term, on a coordinate that no training row touches.

    The field and the terms are independent under the prior, so the conditionals of those coordinates are too.
    """
    model, data = target.model, target.system.data
    is_touched = np.arange(latent.shape[1]) >= target.system.pattern.size - len(data.design)
    is_touched[data.distinct_rows.columns] = True
    ends = np.cumsum([model.operator.shape[1], *(term.size for term in model.terms)])
    owner = np.searchsorted(ends, target.coordinates.order, side="right")
    entries = sp.coo_array(latent)
    candidates = np.flatnonzero(~is_touched[entries.col] & (entries.data != 0))
    candidates = candidates[np.argsort(-np.abs(entries.data[candidates]), kind="stable")]
    keys = entries.row[candidates].astype(np.int64) * len(ends) + owner[entries.col[candidates]]
    chosen = candidates[np.unique(keys, return_index=True)[1]]
    return sp.csr_array((entries.data[chosen], (entries.row[chosen], entries.col[chosen])), latent.shape)


@compiled
def _integrate_all(
    work: Projection, point: Point, rows: SparseRows, values: Floats, numbers: Ints, mean: Floats, variance: Floats
) -> None:
    for first in range(0, len(numbers), LANES):
        chosen = numbers[first : first + LANES]
        project(work, point.factor, point.whitened, rows, values, chosen)
        for i in range(len(chosen)):
            mean[first + i] = work.mean[i]
            variance[first + i] = work.covariance[i, i]


@compiled
def _prior_conditionals(system: System, point: Point, gradient: Floats, diagonal: Floats) -> None:
    """Add up the gradient and the curvature of −log p(x). Given the rest, x_j lies their ratio above its mean."""
    rows, k_values = system.field.rows, point.k_values
    pull = system.noise_work
    multiply(rows, k_values, point.x, pull)
    for i in range(len(pull)):
        pull[i] = (pull[i] - point.noise_mean[i]) * point.precision[i]
        for p in range(rows.starts[i], rows.starts[i + 1]):
            diagonal[rows.columns[p]] += point.precision[i] * k_values[p] ** 2
    add_transposed(rows, k_values, pull, gradient)

    terms = system.terms
    evaluate_precisions(terms.precisions, point.values)
    for j in range(len(terms.starts) - 1):
        for p in range(terms.starts[j], terms.starts[j + 1]):
            row, column = terms.rows[p], terms.columns[p]
            entry = terms.precisions.coefficients[j] * terms.entries[p]
            gradient[row] += entry * point.x[column]
            if row == column:
                diagonal[row] += entry
            else:
                gradient[column] += entry * point.x[row]
