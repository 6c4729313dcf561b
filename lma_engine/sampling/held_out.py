"""The law of the held-out rows' predictor given one draw, with as much integrated out as can be done exactly.

Under the identity link that is all of x. Otherwise it is, for each row, one coordinate of the field that no
training row touches: given the rest, that has its Gaussian prior conditional.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import compiled
from lma_engine.compiled.lanes import LANES
from lma_engine.linalg.projection import Projection, project
from lma_engine.linalg.rows import SparseRows, add_transposed, multiply
from lma_engine.model.hyperparameters import SHAPE, SIGMA
from lma_engine.model.model import HeldOut, Model
from lma_engine.sampling.target.density import Target, log_posterior
from lma_engine.sampling.target.marginal import Point
from lma_engine.sampling.target.system import System


class PredictiveDraws(NamedTuple):
    """What `Forecast` returns, unpacked along its last axis."""

    sigma: Floats
    shape: Floats
    log_joint: Floats  # log p(all held-out responses | training rows, θ, U), for the Gaussian family
    drawn: Floats  # the predictor at the draw itself
    mean: Floats
    variance: Floats

    @classmethod
    def unpack(cls, values: Floats) -> "PredictiveDraws":
        return cls(*np.split(values[..., :3], 3, axis=-1), *np.split(values[..., 3:], 3, axis=-1))


class _Rows(NamedTuple):
    matrix: sp.csr_array  # B, in the target's coordinates
    base: Floats
    free: Ints  # for each row, a coordinate that no training row touches
    loading: Floats  # the row's weight on it; zero where there is none
    structure: SparseRows
    projection: Projection


class HeldOutPredictive:
    def __init__(self, model: Model) -> None:
        assert model.held_out is not None
        self.held_out = model.held_out
        self._rows: _Rows | None = None
        self.whole = (
            Target(_with_rows(model, model.held_out), np.random.default_rng(0))
            if model.family.name == "gaussian"
            else None
        )

    def __call__(self, target: Target) -> Floats:
        if self._rows is None:
            self._rows = _lay_out(target, self.held_out)
            self._log_constants = _log_constant(self.whole) - _log_constant(target) if self.whole else math.nan
        (matrix, base, free, loading, structure, projection) = self._rows
        system = target.system
        point = target.current
        drawn = matrix @ point.x
        mean = drawn.copy()
        variance = np.zeros(len(drawn))
        if system.data.identity:
            _integrate_all(projection, point, structure, matrix.data, np.arange(len(mean)), mean, variance)
        else:
            _integrate_one(system, point, free, loading, mean, variance, *np.zeros((2, system.pattern.size)))
        scalars = [point.values[SIGMA], point.values[SHAPE], self._log_joint(target)]
        return np.concatenate([scalars, base + drawn, base + mean, variance])

    def _log_joint(self, target: Target) -> float:
        """Return log M on all rows, less log M on the training rows."""
        whole = self.whole
        if whole is None:
            return math.nan
        whole.current.theta[:] = target.current.theta
        whole.current.log_u[:] = target.current.log_u
        log_whole = log_posterior(whole, whole.current)
        return log_whole - target.log_marginal + self._log_constants


def _with_rows(model: Model, rows: HeldOut) -> Model:
    """Return the model with these rows added, and its priors as they are."""
    return dataclasses.replace(
        model,
        projection=sp.csr_array(sp.vstack([model.projection, rows.projection])),
        design=np.vstack([model.design, rows.design]),
        response=np.r_[model.response, rows.response],
        size=np.r_[model.size, rows.size],
        gross_outliers=np.r_[model.gross_outliers, np.zeros(len(rows.size), bool)],
    )


def _log_constant(target: Target) -> float:
    """Return the terms that log M leaves out and that depend on the rows, by way of β's standardisation."""
    data = target.system.data
    squares = data.prior_shift @ np.linalg.solve(data.prior_precision, data.prior_shift)
    return float(np.linalg.slogdet(data.prior_precision)[1] - squares - len(data.target) * math.log(2 * math.pi)) / 2


def _lay_out(target: Target, rows: HeldOut) -> _Rows:
    basis, origin, transform, _ = target.coordinates
    field = sp.csr_array(rows.projection @ basis)
    untouched = np.bincount(target.system.data.distinct_rows.columns, minlength=field.shape[1]) == 0
    candidates = sp.csr_array(sp.hstack([field.multiply(untouched[None, :]), sp.csr_array((field.shape[0], 1))]))
    free = abs(candidates).argmax(axis=1)
    # The coefficients' entries are stored even where they are zero, so that no row is empty.
    design = rows.design @ transform
    dense = sp.csr_array(
        (
            design.ravel(),
            np.tile(np.arange(design.shape[1]), len(design)),
            np.arange(0, design.size + 1, design.shape[1]),
        )
    )
    matrix = sp.csr_array(sp.hstack([field, dense])).sorted_indices()
    return _Rows(
        matrix,
        rows.design @ origin,
        free.astype(np.int64),
        candidates[np.arange(len(free)), free],
        SparseRows(matrix),
        Projection(target.system.pattern, LANES),
    )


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
def _integrate_one(
    system: System,
    point: Point,
    free: Ints,
    loading: Floats,
    mean: Floats,
    variance: Floats,
    slope: Floats,
    diagonal: Floats,
) -> None:
    """Under the prior, u_j given the rest has the precision Q_jj, and lies (K'V⁻¹(t − μ))_j / Q_jj above its mean."""
    rows = system.field.rows
    k_values = point.k_values
    precision = point.precision
    pull = system.noise_work
    starts, columns = rows.starts, rows.columns
    multiply(rows, k_values, point.x, pull)
    for i in range(len(pull)):
        pull[i] = (pull[i] - point.noise_mean[i]) * precision[i]
        for p in range(starts[i], starts[i + 1]):
            diagonal[columns[p]] += precision[i] * k_values[p] ** 2
    add_transposed(rows, k_values, pull, slope)
    for i in range(len(mean)):
        if loading[i] != 0:
            mean[i] -= loading[i] * slope[free[i]] / diagonal[free[i]]
            variance[i] = loading[i] ** 2 / diagonal[free[i]]
