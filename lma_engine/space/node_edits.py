"""Nodes added to a finished mesh, or taken out of it, with its outline kept."""

import numpy as np
from scipy.spatial import KDTree

from lma_engine.arrays import Floats
from lma_engine.errors import counted
from lma_engine.space.mesh import Mesh
from lma_engine.space.triangulation import triangulate

# As a share of the mesh's diagonal: places this near are one place.
SAME_PLACE = 5e-5


def with_nodes_edited(mesh: Mesh, added: Floats, removed: Floats, notes: list[str]) -> Mesh:
    """Triangulate again with no refinement, so that the nodes are exactly those asked for."""
    origin, diagonal = mesh.vertices.min(axis=0), mesh.diagonal
    on_outline = np.isin(np.arange(len(mesh.vertices)), mesh.outline_edges)
    keep = np.ones(len(mesh.vertices), bool)
    if len(removed):
        distance, node = KDTree(mesh.vertices).query(np.nan_to_num(removed))
        found = (distance <= SAME_PLACE * diagonal) & ~on_outline[node]
        keep[node[found]] = False
        if missed := int((~found).sum()):
            notes.append(f"The mesh has no inner node to remove at {counted(missed, 'place')}.")
    new = _new_places(mesh, mesh.vertices[keep], added)
    if len(new) < len(added):
        notes.append(f"Added no node at {counted(len(added) - len(new), 'place')} outside the mesh, or at a node.")
    if keep.all() and not len(new):
        return mesh
    vertices = np.vstack([mesh.vertices[keep], new])
    edited = triangulate((vertices - origin) / diagonal, (np.cumsum(keep) - 1)[mesh.outline_edges])
    return Mesh(edited.vertices * diagonal + origin, edited.triangles)


def _new_places(mesh: Mesh, nodes: Floats, places: Floats) -> Floats:
    places = places[mesh.locate(places)[1]]
    reach = SAME_PLACE * mesh.diagonal
    places = places[KDTree(nodes).query(places)[0] > reach]
    return np.delete(places, KDTree(places).query_pairs(reach, output_type="ndarray")[:, 1], axis=0)


def nodes_to_resolve(mesh: Mesh, places: Floats) -> Floats:
    """Return nodes that let the field bend at these places: one at each, or halfway to its furthest neighbours."""
    distances, nearest = KDTree(mesh.vertices).query(places)
    inner = mesh.edges[~np.isin(mesh.edges, mesh.outline_edges).all(axis=1)]
    nodes = [np.zeros((0, 2))]
    for place, distance, node in zip(places, distances, nearest, strict=True):
        if distance > 4 * SAME_PLACE * mesh.diagonal:
            nodes.append(place[None])
        else:
            ends = mesh.vertices[inner[(inner == node).any(axis=1)]]
            nodes.append(ends[np.argsort(-np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))[:3]].mean(axis=1))
    return _new_places(mesh, mesh.vertices, np.vstack(nodes))
