"""A move for areas with no neighbours.

An island's prior can be very wide, and a count of zero then bounds it on one side only. No Gaussian
surrogate fits that, but a draw from the prior does.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import compiled
from lma_engine.compiled.randomness import normal, uniform
from lma_engine.model.model import FAMILY
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.target.density import Target, acceptance_probability, realise
from lma_engine.sampling.target.latent import recover_normals
from lma_engine.sampling.target.system import System


def island_noises(system: System) -> Ints:
    """Return the rows of K that hold one coordinate, which no other row holds."""
    starts = system.field.rows.starts.astype(np.int64)
    columns = system.field.rows.columns
    single = np.flatnonzero(np.diff(starts) == 1)
    return single[np.bincount(columns)[columns[starts[single]]] == 1]


class Islands(Move):
    """Independence Metropolis–Hastings (Tierney, 1994) from the prior, which accepts with the likelihood ratio.

    Only the main field has islands. No row is in two of them, so one's acceptance leaves the others' likelihoods as
    they are.
    """

    noises: Ints
    row_starts: Ints  # of each island, in `rows`
    rows: Ints
    signs: Floats  # at κ = 0 a pair of areas has one coordinate too, which enters their rows with opposite signs
    response: Floats  # these five are room for one island's rows
    size: Floats
    eta: Floats
    by_row: Floats
    gradient: Floats

    name = "islands"

    def __init__(self, target: Target) -> None:
        k_rows = target.system.field.rows
        noises = island_noises(target.system)
        loadings = (target.model.loadings(target.model.rows) @ target.coordinates.basis).tocsc()[
            :, k_rows.columns[k_rows.starts[noises]]
        ]
        super().__init__(
            target,
            _draw_from_prior,
            noises=noises,
            row_starts=loadings.indptr,
            rows=loadings.indices,
            signs=loadings.data,
            **{name: np.zeros(loadings.nnz) for name in ("response", "size", "eta", "by_row", "gradient")},
        )


@compiled
def _draw_from_prior(move: Islands) -> None:
    target = move.target
    point = move.target.current
    k_rows = move.target.system.field.rows
    moved = False
    for island in range(len(move.noises)):
        noise = move.noises[island]
        first = move.row_starts[island]
        end = move.row_starts[island + 1]
        coordinate = k_rows.columns[k_rows.starts[noise]]
        rows = move.rows[first:end]
        t = point.noise_mean[noise] + normal(target.random) / math.sqrt(point.precision[noise])
        step = t / point.k_values[k_rows.starts[noise]] - point.x[coordinate]
        eta = move.eta[: len(rows)]
        gain = 0.0
        for i in range(len(rows)):
            move.response[i] = target.response[rows[i]]
            move.size[i] = target.size[rows[i]]
            eta[i] = point.eta[rows[i]] + move.signs[first + i] * step
            gain -= point.row_log_likelihood[rows[i]]
        gain += target.log_likelihood(move.response, move.size, eta, point.values[FAMILY:], move.by_row, move.gradient)
        acceptance = acceptance_probability(gain)
        record_acceptance(move, acceptance)
        if uniform(target.random) < acceptance:
            point.x[coordinate] += step
            moved = True
            for i in range(len(rows)):
                point.eta[rows[i]] = eta[i]
    if moved:
        recover_normals(target.system, point, point.x, point.eta, target.normals)
        target.residual = realise(target, point)
