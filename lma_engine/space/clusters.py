"""Whether sites lie in clusters that are small beside the whole survey."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from lma_engine.arrays import Floats
from lma_engine.space.mesh import diagonal_of, distinct_places

_FEWEST_SITES = 5  # in a cluster
_GAP = 4  # between clusters, in the sites' usual spacings
_WIDEST = 0.1  # a cluster's diagonal, as a share of all the sites'
_CELLS_IN_GAP = 4
_MOST_SITES = 20_000
_DIGITS = 9


class Clusters(NamedTuple):
    number: int
    width: float  # the diagonal of the cluster that a typical clustered site lies in


def find_clusters(points: Floats) -> Clusters | None:
    """Return the clusters, if they hold over half of the sites. A track or a coast is one long group, and so none."""
    diagonal = diagonal_of(points)
    if diagonal == 0:
        return None
    sites = distinct_places(np.round((points - points.min(axis=0)) / diagonal, _DIGITS))[0]
    sites = sites[:: len(sites) // _MOST_SITES + 1]
    if len(sites) <= _FEWEST_SITES:
        return None
    spacing = np.median(KDTree(sites).query(sites, [_FEWEST_SITES])[0])
    # Sites are linked by way of small cells, so that a dense cluster has few pairs.
    cells, cell_of = distinct_places(np.floor(sites * _CELLS_IN_GAP / (_GAP * spacing)))
    pairs = KDTree(cells).query_pairs(_CELLS_IN_GAP, output_type="ndarray")
    links = sp.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (len(cells), len(cells)))
    group_of = connected_components(links, directed=False)[1][cell_of]
    sizes = np.bincount(group_of)
    grouped = sites[np.argsort(group_of)]
    starts = np.cumsum(sizes) - sizes
    widths = np.hypot(*(np.maximum.reduceat(grouped, starts) - np.minimum.reduceat(grouped, starts)).T)
    is_cluster = (sizes >= _FEWEST_SITES) & (widths < _WIDEST)
    clustered = is_cluster[group_of]
    if clustered.mean() <= 0.5:
        return None
    return Clusters(int(is_cluster.sum()), diagonal * float(np.median(widths[group_of[clustered]])))
