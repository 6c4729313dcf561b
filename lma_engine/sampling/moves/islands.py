"""A move for areas with no neighbours.

An island's prior can be very wide, and a count of zero then bounds it on one side only. No Gaussian
surrogate fits that, but a draw from the prior does.
"""

import numpy as np

from lma_engine.arrays import Ints
from lma_engine.model.families.base import DiscreteFamily
from lma_engine.model.hyperparameters import SHAPE
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.system import System
from lma_engine.sampling.target import Target


def island_noises(system: System) -> Ints:
    """Return the rows of K that hold one coordinate, which no other row holds."""
    starts, columns = system.field.rows.starts.astype(np.int64), system.field.rows.columns
    single = np.flatnonzero(np.diff(starts) == 1)
    return single[np.bincount(columns)[columns[starts[single]]] == 1]


class Islands(Move):
    def __init__(self, target: Target, family: DiscreteFamily) -> None:
        super().__init__(target)
        self.family = family
        field, data = target.system.field.rows, target.system.data.rows
        self.noises = island_noises(target.system)
        self.entries = field.starts[self.noises]
        self.coordinates = field.columns[self.entries]
        island_of = np.full(target.system.pattern.size, -1)
        island_of[self.coordinates] = np.arange(len(self.noises))
        entry_rows = np.repeat(np.arange(len(target.response)), np.diff(data.starts).astype(np.int64))
        on_island = island_of[data.columns] >= 0
        self.rows, self.row_island = entry_rows[on_island], island_of[data.columns[on_island]]
        # At κ = 0 a pair of areas has one coordinate too, which enters their rows with opposite signs.
        self.signs = target.system.data.values[on_island]

    def run(self) -> None:
        target, point, rows, count = self.target, self.target.current, self.rows, len(self.noises)
        if not target.corrected:
            return
        t = point.noise_mean[self.noises] + target.rng.standard_normal(count) / np.sqrt(point.precision[self.noises])
        step = t / point.k_values[self.entries] - point.x[self.coordinates]
        by_row, gradient = np.zeros(len(rows)), np.zeros(len(rows))
        eta = point.eta[rows] + self.signs * step[self.row_island]
        self.family.log_likelihood(target.response[rows], target.size[rows], eta, point.values[SHAPE], by_row, gradient)
        gain = np.bincount(self.row_island, by_row - point.row_log_likelihood[rows], count)
        step = np.where(gain > -target.rng.standard_exponential(count), step, 0.0)
        if step.any():
            point.x[self.coordinates] += step
            point.eta[rows] += self.signs * step[self.row_island]
            target.adopt_latent()
