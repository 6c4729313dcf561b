"""Whether a mesh can show the field that is asked of it, as far as can be told before a fit."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from lma_engine.arrays import Floats, Ints
from lma_engine.errors import counted, rounded
from lma_engine.model.model import Model
from lma_engine.preparation.geography import Geography
from lma_engine.space.clusters import find_clusters
from lma_engine.space.mesh import Mesh, diagonal_of, distinct_places

EDGES_PER_RANGE = 3
_DOMAINS_PER_RANGE = 10  # a prior median beyond this is a mistake of units
# Sites are clustered when they are this much closer to each other than their nodes are, and crowd a few of those.
_SPACINGS_PER_EDGE = 8
_SITES_PER_NODE = 4
_MOST_CLUSTERS = 200
_EDGES_PER_CLUSTER = 10
_SITES_TO_RESOLVE = 1500
_LEAST_CUTOFF = 1e-4  # of the sites' diagonal: the mesher's floor


class Clusters(NamedTuple):
    """Groups of sites that share their nearest node."""

    sites: int
    nodes: int
    width: float  # of a typical cluster
    cutoff: float  # that would give most sites a node of their own
    diagonal: float  # of all the sites


def cluster_scale(points: Floats, mesh: Mesh, nodes: Ints) -> float:
    """Return the size of one cluster of these points, which lie at these nodes, or 0 if they are not clustered.

    The range's default prior begins at a twentieth of it, so it is kept to what the mesh can show.
    """
    clusters = find_clusters(points)
    if clusters is None:
        return 0.0
    scale = max(clusters.width, _EDGES_PER_CLUSTER * mesh.typical_edge(nodes))
    return scale if scale < diagonal_of(points) / 2 else 0.0


def resolution_warnings(geography: Geography, model: Model) -> list[str]:
    mesh = geography.space
    if not isinstance(mesh, Mesh):
        return []
    warnings = [cluster_advice(geography), _range_prior_warning(geography, mesh, model)]
    return [warning for warning in warnings if warning]


def range_warning(geography: Geography, model: Model, reach: float) -> str:
    """Return what is wrong with simulating a field of this range on the mesh, if anything is."""
    mesh, unit = geography.space, geography.places.plane.unit_name
    if not isinstance(mesh, Mesh):
        return ""
    edge = mesh.typical_edge(model.rows.projection.indices)
    if reach < EDGES_PER_RANGE * edge:
        return (
            f"The mesh is too coarse for a range of {rounded(reach)} {unit}: its edges at the data are about "
            f"{rounded(edge)} long, so the field lacks the stated sd and range. {edge_advice(reach)}"
        )
    if reach > mesh.diagonal:
        return (
            f"A range of {rounded(reach)} {unit} is longer than the mesh, so the field's sd is well above the stated "
            "one. Widen the margin (extension)."
        )
    return ""


def edge_advice(reach: float) -> str:
    return f"Set the longest edge (max_edge) to {rounded(reach / (EDGES_PER_RANGE + 1), 2)} or less."


def cluster_advice(geography: Geography) -> str:
    """Return a warning if tight clusters of sites share nodes, where a shorter longest edge would not help."""
    clusters = _clusters(geography)
    if clusters is None:
        return ""
    unit = geography.places.plane.unit_name
    fault = (
        f"The {clusters.sites:,} sites lie in tight clusters, about {rounded(clusters.width, 2)} {unit} across, and "
        f"share {counted(clusters.nodes, 'node')}. Whatever varies within a cluster will be taken for error."
    )
    if clusters.width < EDGES_PER_RANGE * clusters.cutoff:
        return (
            f"{fault} The merging distance (cutoff) cannot go below {rounded(_LEAST_CUTOFF * clusters.diagonal, 2)}, "
            "so to map within a cluster, fit it alone."
        )
    # The default prior is pc(d/20, 0.05) for a diagonal d. This is the same for one cluster.
    cutoff, least_range = (float(f"{length:.2g}") for length in (clusters.cutoff, clusters.width / 20))
    remedy = f"set the merging distance (cutoff) to {cutoff:.12g}"
    if geography.analysis.mesh.path is not None:
        remedy = f"generate a mesh with a merging distance (cutoff) of {cutoff:.12g}"
    return f'{fault} To map it, {remedy}, and the range\'s prior to "pc({least_range:.12g}, 0.05)".'


def _clusters(geography: Geography) -> Clusters | None:
    mesh = geography.space
    if not isinstance(mesh, Mesh):
        return None
    rows = np.flatnonzero(np.diff(geography.projection.indptr))
    sites = distinct_places(geography.projection[rows] @ mesh.vertices)[0]
    nodes, node_of = np.unique(KDTree(mesh.vertices).query(sites)[1], return_inverse=True)
    if len(nodes) > _MOST_CLUSTERS or len(sites) < _SITES_PER_NODE * len(nodes):
        return None
    # The spacing is that of as many sites as a mesh could give nodes to.
    sample = sites[np.random.default_rng(0).permutation(len(sites))[:_SITES_TO_RESOLVE]]
    spacing = float(np.median(KDTree(sample).query(sample, 2)[0][:, 1]))
    if mesh.typical_edge(nodes) < _SPACINGS_PER_EDGE * spacing:
        return None
    widths = np.array([_diagonal(sites[node_of == node]) for node in range(len(nodes))])
    diagonal = _diagonal(sites)
    cutoff = max(spacing / 2, _LEAST_CUTOFF * diagonal)
    return Clusters(len(sites), len(nodes), float(np.median(widths[node_of])), cutoff, diagonal)


def _diagonal(points: Floats) -> float:
    return float(np.hypot(*np.ptp(points, axis=0)))


def _range_prior_warning(geography: Geography, mesh: Mesh, model: Model) -> str:
    prior, unit = model.priors["kappa"], geography.places.plane.unit_name
    if prior.quantity == "range":
        median, upper = prior.quantile([0.5, 0.9])
    else:
        median, upper = model.operator.range_factor / np.maximum(prior.quantile([0.5, 0.1]), 1e-300)
    edge = mesh.typical_edge(model.rows.projection.indices)
    belief = f"The prior {prior.text} puts the range near {rounded(median, 2)} {unit}"
    if median < edge or upper < EDGES_PER_RANGE * edge:
        return (
            f"{belief}, but the mesh's edges at the data are about {rounded(edge, 2)} long, too coarse to show that. "
            "Check the prior's unit, or shorten the longest edge (max_edge)."
        )
    if median > _DOMAINS_PER_RANGE * mesh.diagonal:
        return f"{belief}, but the whole mesh is only {rounded(mesh.diagonal, 2)} across. Check the prior's unit."
    return ""
