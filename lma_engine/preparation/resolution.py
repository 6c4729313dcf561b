"""Whether a mesh can show the field that is asked of it, as far as can be told before a fit."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from lma_engine.arrays import Floats, Ints
from lma_engine.errors import counted, rounded
from lma_engine.model.model import Model
from lma_engine.preparation.geography import Geography
from lma_engine.space.clusters import find_clusters
from lma_engine.space.mesh import Mesh, diagonal_of, distinct_places
from lma_engine.space.mesher import LEAST_CUTOFF

EDGES_PER_RANGE = 3
_DOMAINS_PER_RANGE = 10  # a prior median beyond this is a mistake of units
# Sites are clustered when they are this much closer to each other than their nodes are, and crowd a few of those.
_SPACINGS_PER_EDGE = 8
_SITES_PER_NODE = 4
_MOST_CLUSTERS = 200
_EDGES_PER_CLUSTER = 10
_SITES_TO_RESOLVE = 1500
_NODES_PER_SQUARE_EDGE = 2.5  # in a generated mesh, with its margin
_MOST_ADVISED_NODES = 50_000
_A_NODE_AT_EACH_SITE = {"path": None, "cutoff": None, "min_angle": None}


class Advice(NamedTuple):
    text: str
    settings: dict[str, Any]  # the changes to [mesh] that follow it, if any can. None drops a key


class Crowding(NamedTuple):
    """Groups of sites that share their nearest node."""

    sites: int
    nodes: int
    width: float  # of a typical group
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
    advice = _advice_on_clusters(geography)
    warnings = [advice.text if advice else "", _range_prior_warning(geography, mesh, model)]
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
    return f"Set the longest edge (max_edge) to {rounded(_edge_for(reach))} or less."


def _edge_for(reach: float) -> float:
    return float(f"{reach / (EDGES_PER_RANGE + 1):.2g}")


def advice_on_mesh(geography: Geography, model: Model, reach: float) -> Advice | None:
    """Return what to do about a mesh that cannot show a field of this range, or None if it can."""
    mesh = geography.space
    assert isinstance(mesh, Mesh)
    # Where clusters share a node, the fitted range is that between clusters, however the field varies within them.
    if advice := _advice_on_clusters(geography):
        return advice
    if EDGES_PER_RANGE * mesh.typical_edge(model.rows.projection.indices) <= reach:
        return None
    fault = "The mesh is too coarse to show this field."
    edge = _edge_for(reach)
    region = geography.region or shapely.multipoints(_sites(geography, mesh)).convex_hull
    nodes = _NODES_PER_SQUARE_EDGE * region.area / edge**2
    if nodes > _MOST_ADVISED_NODES:
        return Advice(
            f"{fault} One that could would have about {rounded(nodes, 1)} nodes, so fit a smaller area at a time.", {}
        )
    settings: dict[str, Any] = {"path": None, "max_edge": edge, "outer_edge": None}
    if (geography.analysis.mesh.cutoff or 0) > edge / 2:
        settings |= _A_NODE_AT_EACH_SITE
    return Advice(f"{fault} {edge_advice(reach)}", settings)


def _advice_on_clusters(geography: Geography) -> Advice | None:
    """Return a warning if tight clusters of sites share nodes, where a shorter longest edge would not help."""
    crowding = _crowding(geography)
    if crowding is None:
        return None
    unit = geography.places.plane.unit_name
    fault = (
        f"The {crowding.sites:,} sites lie in tight clusters, about {rounded(crowding.width, 2)} {unit} across, and "
        f"share {counted(crowding.nodes, 'node')}. Whatever varies within a cluster will be taken for error."
    )
    least = LEAST_CUTOFF * crowding.diagonal
    if crowding.width < _EDGES_PER_CLUSTER * least:
        return Advice(
            f"{fault} The merging distance (cutoff) cannot go below {rounded(least, 2)}, so to map within a cluster, "
            "fit it alone.",
            {},
        )
    if (geography.analysis.alpha or 2) > 2:
        return Advice(f"{fault} To map it, set alpha to 2: a smoother field loses its precision on short edges.", {})
    remedy = "use the automatic mesh, with no path, merging distance (cutoff) or smallest angle (min_angle)"
    return Advice(f"{fault} To map it, {remedy}.", _A_NODE_AT_EACH_SITE)


def _sites(geography: Geography, mesh: Mesh) -> Floats:
    rows = np.flatnonzero(np.diff(geography.projection.indptr))
    return distinct_places(geography.projection[rows] @ mesh.vertices)[0]


def _crowding(geography: Geography) -> Crowding | None:
    mesh = geography.space
    if not isinstance(mesh, Mesh):
        return None
    sites = _sites(geography, mesh)
    nodes, node_of = np.unique(KDTree(mesh.vertices).query(sites)[1], return_inverse=True)
    if len(nodes) > _MOST_CLUSTERS or len(sites) < _SITES_PER_NODE * len(nodes):
        return None
    sample = sites[np.random.default_rng(0).permutation(len(sites))[:_SITES_TO_RESOLVE]]
    spacing = float(np.median(KDTree(sample).query(sample, 2)[0][:, 1]))
    if mesh.typical_edge(nodes) < _SPACINGS_PER_EDGE * spacing:
        return None
    widths = np.array([diagonal_of(sites[node_of == node]) for node in range(len(nodes))])
    return Crowding(len(sites), len(nodes), float(np.median(widths[node_of])), diagonal_of(sites))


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
