"""Running sums over a chain's draws, so that memory does not grow with draws × nodes."""

from dataclasses import dataclass

import numpy as np

from lma_engine.arrays import Floats, Indices, Matrix
from lma_engine.compiled import Record, compiled
from lma_engine.linalg.rows import SparseRows, multiply
from lma_engine.model.model import Model
from lma_engine.sampling.target.coordinates import Coordinates

SPIKE_THRESHOLD = 3.0


@dataclass(frozen=True)
class Moments:
    """Sums over draws. w is the whole latent vector.

    β is summed about an origin near its mean, which keeps its variance from cancelling.
    """

    count: Floats
    origin: Floats
    w: Floats
    w_w: Floats  # on the model's `latent_pairs`
    w_beta: Floats
    beta: Floats
    beta_beta: Floats
    level: Floats  # the sums of c and c², where c is the mean of Aw over the rows
    w_level: Floats
    spike: Floats
    spike_beyond: Floats  # how often |z| passed the threshold


class Tally(Record):
    """Turns a sampler's draw into w, β and a line of the trace, and adds it to the sums."""

    basis: SparseRows
    basis_values: Floats
    transform: Matrix
    pairs: SparseRows
    level_weights: Floats
    reported: Indices
    watched: SparseRows
    watched_values: Floats
    watched_design: Matrix  # as (column, row)
    beta_now: Floats
    count: Floats
    origin: Floats
    w: Floats
    w_w: Floats
    w_beta: Matrix
    beta: Floats
    beta_beta: Matrix
    level: Floats
    w_level: Floats
    spike: Floats
    spike_beyond: Floats


def new_tally(model: Model, coordinates: Coordinates) -> Tally:
    size = model.latent_size
    coefficients = model.rows.design.shape[1]
    spikes = len(model.operator.spike_nodes)
    pairs = model.latent_pairs
    watched = model.loadings(model.rows.take(model.watched_rows))
    return Tally(
        basis=SparseRows(coordinates.basis),
        basis_values=coordinates.basis.data,
        transform=coordinates.transform,
        pairs=SparseRows(pairs),
        level_weights=np.r_[model.rows.projection.mean(axis=0), np.zeros(size - model.nodes)],
        reported=np.array([model.positions[name] for name in model.parameters], np.uint32),
        watched=SparseRows(watched),
        watched_values=watched.data,
        watched_design=model.rows.design[model.watched_rows].T,
        beta_now=np.zeros(coefficients),
        count=np.zeros(1),
        origin=coordinates.origin,
        w=np.zeros(size),
        w_w=np.zeros(pairs.nnz),
        w_beta=np.zeros((size, coefficients)),
        beta=np.zeros(coefficients),
        beta_beta=np.zeros((coefficients, coefficients)),
        level=np.zeros(2),
        w_level=np.zeros(size),
        spike=np.zeros(spikes),
        spike_beyond=np.zeros(spikes),
    )


def trace_width(model: Model) -> int:
    """A line of the trace holds the reported hyperparameters, β, and the predictor at the watched rows."""
    return len(model.parameters) + model.rows.design.shape[1] + len(model.watched_rows)


@compiled
def record(tally: Tally, values: Floats, x: Floats, spikes: Floats, line: Floats, w: Floats) -> None:
    beta = tally.beta_now
    transform = tally.transform
    reported = tally.reported
    coefficients, scalars = len(beta), len(reported)
    predictor = line[scalars + coefficients :]
    multiply(tally.basis, tally.basis_values, x, w)
    multiply(tally.watched, tally.watched_values, w, predictor)
    for k in range(scalars):
        line[k] = values[reported[k]]
    for j in range(coefficients):
        beta[j] = 0.0
        for k in range(coefficients):
            beta[j] += transform[j, k] * x[len(x) - coefficients + k]
        line[scalars + j] = coefficient = tally.origin[j] + beta[j]
        column = tally.watched_design[j]
        for i in range(len(column)):
            predictor[i] += column[i] * coefficient

    level, level_weights = 0.0, tally.level_weights
    for i in range(len(w)):
        level += level_weights[i] * w[i]
    tally.count[0] += 1
    tally.level[0] += level
    tally.level[1] += level * level
    starts = tally.pairs.starts
    columns = tally.pairs.columns
    w_sum = tally.w
    w_w = tally.w_w
    w_beta = tally.w_beta
    w_level = tally.w_level
    beta_beta = tally.beta_beta
    for i in range(len(w)):
        w_sum[i] += w[i]
        w_level[i] += w[i] * level
        for p in range(starts[i], starts[i + 1]):
            w_w[p] += w[i] * w[columns[p]]
        for j in range(coefficients):
            w_beta[i, j] += w[i] * beta[j]
    for j in range(coefficients):
        tally.beta[j] += beta[j]
        for k in range(coefficients):
            beta_beta[j, k] += beta[j] * beta[k]
    spike = tally.spike
    beyond = tally.spike_beyond
    for i in range(len(spikes)):
        spike[i] += spikes[i]
        beyond[i] += abs(spikes[i]) > SPIKE_THRESHOLD
