"""Nodes that grade a mesh from the sites' own spacing out to its longest edge.

Refinement to a smallest angle surrounds every close pair of sites with rings of nodes, and doubles a mesh. Linear
elements do not need that: their error grows with a triangle's circumradius, however sharp its corners are. So a
triangle is split only if its circumradius is large beside the spacing of the sites at one of its corners.
"""

import numpy as np
import shapely
from scipy.spatial import KDTree

from lma_engine.arrays import Floats
from lma_engine.space.mesh import Mesh

_WIDEST_CIRCLE = 1.5  # the greatest circumradius, in spacings
_NEAR_THE_RIM = 0.25  # in spacings, or in the rim's sides if those are shorter


class Spacing:
    """The distance from a place to its seventh nearest site, or less beside a lone one.

    A pair or a triple of close sites leaves it as it is. Away from a cluster it grows as the distance does.
    """

    def __init__(self, sites: Floats, max_edge: float) -> None:
        self._tree = KDTree(sites)
        self._at_a_lone_site = max_edge / _WIDEST_CIRCLE

    def at(self, places: Floats) -> Floats:
        nearest, seventh = self._tree.query(places, [1, 7])[0].T
        return np.minimum(seventh, nearest + self._at_a_lone_site)


def grading_nodes(mesh: Mesh, spacing: Spacing, domain: shapely.Geometry) -> Floats:
    """Return the next layer of nodes: one within the circumcircle of each triangle that is too large."""
    spacings = spacing.at(mesh.vertices)[mesh.triangles]
    finest_first = np.take_along_axis(mesh.triangles, np.argsort(spacings, axis=1, kind="stable"), axis=1)
    corner, second, third = (mesh.vertices[finest_first] @ [1, 1j]).T
    b = second - corner
    c = third - corner
    to_centre = (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * (b.conj() * c).imag)
    reach = _WIDEST_CIRCLE * spacings.min(axis=1)
    large = abs(to_centre) > reach
    reach = reach[large]
    # No node is within `reach` of this place, since a circle of that radius about it lies in the empty circumcircle.
    new = corner[large] + reach * to_centre[large] / abs(to_centre[large])
    places = np.column_stack([new.real, new.imag])
    inside = shapely.contains_xy(domain, *places.T)
    inside &= ~shapely.dwithin(domain.boundary, shapely.points(places), reach / 2)
    return _spread_out(places[inside], reach[inside])


def with_feet(ring: Floats, nodes: Floats, spacing: Spacing, side: float, cutoff: float) -> Floats:
    """Return the ring with a corner beside each node that is near it.

    Such a node would otherwise top a flat triangle, which ties its value to those at the ends of the side.
    """
    line = shapely.LinearRing(ring)
    shapely.prepare(line)
    near = shapely.dwithin(line, shapely.points(nodes), _NEAR_THE_RIM * np.minimum(spacing.at(nodes), side))
    points = shapely.points(nodes[near])
    along = shapely.line_locate_point(line, points)
    feet = shapely.get_coordinates(shapely.line_interpolate_point(line, along))
    gaps = np.maximum(shapely.distance(line, points), cutoff)
    wanted = KDTree(ring).query(feet)[0] > gaps
    feet = _spread_out(feet[wanted], gaps[wanted])
    sides = np.linalg.norm(np.diff(ring, axis=0), axis=1)
    positions = np.concatenate([[0], np.cumsum(sides), shapely.line_locate_point(line, shapely.points(feet))])
    return np.vstack([ring, feet])[np.argsort(positions, kind="stable")]


def _spread_out(places: Floats, radii: Floats) -> Floats:
    """Keep places, from the least radius up, that have no kept one within their radius."""
    kept = np.zeros(len(places), bool)
    neighbours = KDTree(places).query_ball_point(places, radii)
    for i in np.argsort(radii, kind="stable").tolist():
        kept[i] = not kept[neighbours[i]].any()
    return places[kept]
