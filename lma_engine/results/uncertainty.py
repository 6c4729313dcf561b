"""The field's sd at any place, for a map.

Nodes at sites have a low sd and their neighbours a high one, so straight lines between them draw the mesh. And where
edges are long beside the range, a node's own variance is the mesh's doing: it falls as 1/area. So the map takes its
shape from the continuous Matérn field that the mesh stands for, by kriging from the nodes that have data. It is then
scaled to the fit's own variance at those nodes, and at any other whose triangles are small beside the range. On a
fine mesh it is the fit's own sd everywhere, with whatever a barrier or a spike does to that.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy import special
from scipy.spatial import KDTree

from lma_engine.arrays import Floats, Ints
from lma_engine.results.posterior import Posterior
from lma_engine.space.mesh import Mesh, distinct_places

_NEIGHBOURS = 8  # that a place is kriged from
_CELL = 1 / 6  # in ranges. Each cell gives one source at most, so that a cluster does not supply them all
_FINE_EDGE = 1 / 2  # in ranges: a node with edges this long gives half of its own sd
_DISTANCES = np.linspace(0, 4, 2049)  # in ranges, at which the correlation is tabulated
_LEAST_SHARE = 1e-6  # of the prior's variance
_LEAST_ERROR = 1e-3  # well above the error of the table
_PLACES_AT_ONCE = 20_000


def has_continuous_sd(posterior: Posterior) -> bool:
    """At α = 1 the continuous field has no finite variance."""
    on_mesh = isinstance(posterior.problem.geography.space, Mesh)
    return on_mesh and posterior.model.field.spatial and posterior.model.operator.power > 1


class ContinuousSd:
    def __init__(self, posterior: Posterior) -> None:
        medians = posterior.medians()
        operator = posterior.model.operator
        self._prior_sd = medians["sd"]
        self._nodes = posterior.problem.geography.positions / medians["range"]
        self._correlations = _matern(operator.range_factor * _DISTANCES, operator.power - 1)
        shares = np.maximum((posterior.field[1] / self._prior_sd) ** 2, _LEAST_SHARE)

        has_data = posterior.model.rows.projection.max(axis=0).toarray() > 0.3
        best_first = np.flatnonzero(has_data)[np.argsort(shares[has_data], kind="stable")]
        cells = distinct_places(np.floor((self._nodes[best_first] - self._nodes.min(axis=0)) / _CELL))[1]
        sources = best_first[np.unique(cells, return_index=True)[1]]
        self._sources = KDTree(self._nodes[sources])
        # One measurement with an error variance of v/(1 − v) leaves the share v of the prior's variance.
        self._errors = _LEAST_ERROR + shares[sources] / np.maximum(1 - shares[sources], _LEAST_SHARE)

        edges = np.sqrt(operator.mass) / medians["range"]
        trust = np.where(has_data, 1.0, _nearness(edges))
        kriged = self._kriged_share(self._nodes)
        self._log_ratios = trust * np.log(shares / kriged)
        self.at_nodes = self._prior_sd * np.sqrt(kriged * np.exp(self._log_ratios))

    def at(self, projection: sp.csr_array) -> Floats:
        """Return the sd at the places to which this projects from the nodes."""
        places = projection @ self._nodes
        entries = sp.coo_array(projection)
        place, node = entries.coords
        weights = entries.data * _nearness(np.linalg.norm(places[place] - self._nodes[node], axis=1))
        log_ratios = np.bincount(place, weights * self._log_ratios[node], len(places))
        return self._prior_sd * np.sqrt(self._kriged_share(places) * np.exp(log_ratios))

    def _kriged_share(self, places: Floats) -> Floats:
        """Return 1 − r'(R + D)⁻¹r, where r is a place's correlation with its nearest sources."""
        shares = np.ones(len(places))
        ranks = np.arange(min(_NEIGHBOURS, self._sources.n)) + 1
        for start in range(0, len(places), _PLACES_AT_ONCE):
            batch = slice(start, start + _PLACES_AT_ONCE)
            distances, nearest = self._sources.query(places[batch], ranks)
            with_place = self._correlation(distances)
            weights = np.linalg.solve(self._covariances(nearest), with_place[..., None])[..., 0]
            shares[batch] -= (weights * with_place).sum(axis=1)
        return np.maximum(shares, _LEAST_SHARE)

    def _covariances(self, sources: Ints) -> Floats:
        places = (self._sources.data @ [1, 1j])[sources]
        covariances = self._correlation(np.abs(places[:, :, None] - places[:, None]))
        diagonal = np.arange(sources.shape[1])
        covariances[:, diagonal, diagonal] += self._errors[sources]
        return covariances

    def _correlation(self, distances: Floats) -> Floats:
        # The table is even, so this is several times as fast as np.interp.
        steps = np.minimum(distances / _DISTANCES[1], len(_DISTANCES) - 2)
        below = steps.astype(np.int64)
        return self._correlations[below] + (steps - below) * np.diff(self._correlations)[below]


def _nearness(lengths: Floats) -> Floats:
    """Return 1 for a length that is short beside the range, and 0 for one that is long."""
    return 1 / (1 + (lengths / _FINE_EDGE) ** 4)


def _matern(scaled: Floats, smoothness: int) -> Floats:
    """Return the correlation at distances that have been multiplied by κ."""
    scaled = np.maximum(scaled, 1e-9)
    return scaled**smoothness * special.kv(smoothness, scaled) / (2 ** (smoothness - 1) * math.gamma(smoothness))
