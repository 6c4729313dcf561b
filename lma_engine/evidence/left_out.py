"""Each row's predictive density given all the other rows, with x integrated out.

A row's cavity is its predictor's law without it. Under a heavy-tailed field that is not enough: the site of the noise
at the row's own node was learnt from the row, so a spike would seem to have been foreseen. That noise is therefore
integrated against its prior, with the row and without it.
"""

import numpy as np
import scipy.sparse as sp

from lma_engine.approximation.propagation import Propagation
from lma_engine.approximation.sites import Cavities, Sites
from lma_engine.approximation.tilted_noise import TiltedNoise, fill_moments
from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import compiled
from lma_engine.compiled.lanes import LANES
from lma_engine.linalg.projection import Projection, project
from lma_engine.linalg.rows import SparseRows
from lma_engine.sampling.target.marginal import Point

_LEAST_MATERIAL = 5.0  # in total log density
_LEAST_SHARE = 0.05  # of a node's rows, which one must be for its noise to depend on it


class LeftOut:
    def __init__(self, propagation: Propagation, most_pairs: int) -> None:
        """`most_pairs` is how many rows can have their noise integrated."""
        self._most_pairs = most_pairs
        self._propagation = propagation
        gaussian = propagation.gaussian
        model = propagation.model
        self._rows = self._noises = np.zeros(0, np.int64)
        self._pairs: Ints | None = None  # those of the rows whose noise is integrated, the same in every draw
        self.corrections = np.zeros(len(model.rows))  # what integrating its noise last added to each row's log density
        ends = model.operator.spike_nodes
        if model.field.mixing and np.array_equal(ends[:, 0], ends[:, 1]):
            noise_of_node = np.full(model.nodes, -1)
            noise_of_node[ends[:, 0]] = np.arange(len(ends))
            nodes = model.rows.projection.argmax(axis=1)
            self._rows = np.flatnonzero(1 / np.bincount(nodes)[nodes] >= _LEAST_SHARE)
            self._noises = noise_of_node[nodes[self._rows]]
        if not len(self._rows):
            return
        # K above B, so that a noise and a row can be projected together.
        data = gaussian.system.data
        k_rows = gaussian.system.field.rows
        size = gaussian.system.pattern.size
        k_structure = sp.csr_array((np.ones(len(k_rows.columns)), k_rows.columns, k_rows.starts), (len(ends), size))
        b_matrix = sp.hstack([gaussian.distinct_rows[data.distinct_row_of[self._rows]], data.design.T[self._rows]])
        stacked = sp.csr_array(sp.vstack([k_structure, sp.csr_array(b_matrix).sorted_indices()], format="csr"))
        self._structure = SparseRows(stacked)
        self._values = stacked.data
        self._projection = Projection(gaussian.system.pattern, LANES)
        self._noise = TiltedNoise(model)

    def log_densities(self, noise_sites: Sites | None, row_sites: Sites | None) -> Floats:
        """Return them for the Gaussian as it stands factorised, which is with these sites."""
        gaussian = self._propagation.gaussian
        rows = self._propagation.rows
        gaussian.invert()
        row_sites = row_sites or rows.first_sites(gaussian.values)
        mean, variance = gaussian.row_marginals()
        cavities = Cavities.of(mean, variance, row_sites)
        log_densities = rows.tilted(gaussian.values, *cavities).log_mass
        if noise_sites and len(self._rows):
            if self._pairs is None:
                # The rows that are least expected, or that most decide their own predictor, move their noises most.
                influence = ((cavities.mean - mean) ** 2 / variance + cavities.variance / variance)[self._rows]
                self._pairs = np.argsort(-influence)[: self._most_pairs]
            pairs = self._pairs
            chosen = self._rows[pairs]
            shift = (cavities.mean - mean)[chosen] / variance[chosen]
            inflation = (cavities.variance - variance)[chosen] / variance[chosen] ** 2
            self.corrections[chosen] = self._corrections(pairs, shift, inflation, noise_sites)
        return log_densities + self.corrections

    def rows_passed_over(self) -> Ints:
        """Return the rows that had no room to have their noise integrated, if the last that did suggest a need."""
        if self._pairs is None:
            return np.zeros(0, np.int64)
        others = np.delete(self._rows, self._pairs)
        least_influential = self._rows[self._pairs[-len(self._pairs) // 10 :]]
        is_material = abs(self.corrections[least_influential].mean()) * len(others) > _LEAST_MATERIAL
        return others if is_material else others[:0]

    def _corrections(self, pairs: Ints, shift: Floats, inflation: Floats, noise_sites: Sites) -> Floats:
        """Without its row, a noise's mean moves by covariance × shift, and its variance by covariance² × inflation."""
        gaussian = self._propagation.gaussian
        noises = self._noises[pairs]
        point = gaussian.point
        self._values[: len(point.k_values)] = point.k_values
        lines = np.column_stack([noises, len(point.precision) + pairs]).ravel()
        mean, variance, covariance = moments = np.empty((3, len(pairs)))
        _pair_moments(self._projection, point, self._structure, self._values, lines, moments)
        sites = Sites(noise_sites.precision[noises], noise_sites.shift[noises])
        with_row = Cavities.of(mean, variance, sites)
        without_row = Cavities.of(mean + covariance * shift, variance + covariance**2 * inflation, sites)
        return self._log_ratio(noises, with_row, sites) - self._log_ratio(noises, without_row, sites)

    def _log_ratio(self, noises: Ints, cavities: Cavities, sites: Sites) -> Floats:
        """Return the log of the cavity's mass under the noise's prior, over that under its site."""
        noise = self._noise
        noise.place(self._propagation.gaussian.values)
        count = len(noises)
        log_masses = np.empty(count)
        room = len(noise.mean)
        mixing_means = noise.mixing_means[noises]
        log_normalisers = noise.log_normalisers[noises]
        for start in range(0, count, room):
            part = slice(start, min(start + room, count))
            used = part.stop - start
            noise.mixing_means[:used] = mixing_means[part]
            noise.log_normalisers[:used] = log_normalisers[part]
            noise.cavity_mean[:used] = cavities.mean[part]
            noise.cavity_variance[:used] = cavities.variance[part]
            fill_moments(noise, used)
            log_masses[part] = noise.log_mass[:used]
        # A site's mass is taken about its own mean, since one that stands for a tiny U would otherwise cancel.
        total = cavities.variance + 1 / sites.precision
        of_site = -0.5 * (np.log(total) + (cavities.mean - sites.shift / sites.precision) ** 2 / total)
        return log_masses - 0.5 * np.log(cavities.variance) - of_site


@compiled
def _pair_moments(work: Projection, point: Point, matrix: SparseRows, values: Floats, lines: Ints, out: Matrix) -> None:
    """For each pair of lines, write the first's mean and variance, and their covariance."""
    for first in range(0, len(lines), LANES):
        chosen = lines[first : first + LANES]
        project(work, point.factor, point.whitened, matrix, values, chosen)
        for i in range(0, len(chosen), 2):
            pair = (first + i) // 2
            out[0, pair] = work.mean[i]
            out[1, pair] = work.covariance[i, i]
            out[2, pair] = work.covariance[i + 1, i]
