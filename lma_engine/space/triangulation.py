"""Constrained Delaunay triangulation."""

import math
from typing import NamedTuple

import numpy as np
import pythoncdt as cdt

from lma_engine.arrays import Floats, Ints
from lma_engine.space.mesh import Mesh, distinct_places


class Refinement(NamedTuple):
    min_angle: float  # in degrees
    budget: int  # of new nodes; without one, refinement can run for ever
    shortest: float  # edges below this are not split


def triangulate(vertices: Floats, outline: Ints, refinement: Refinement | None = None) -> Mesh:
    """Return the triangles within the outline's edges. Coordinates should be of about unit size."""
    vertices, index = distinct_places(vertices)
    edges = index[outline]
    work = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 1e-12)
    work.insert_vertices(np.ascontiguousarray(vertices))
    work.insert_edges(np.ascontiguousarray(edges[edges[:, 0] != edges[:, 1]], np.uint32))
    outside = work.collect_outer_triangles_and_holes()
    if refinement:
        angle, budget, shortest = refinement
        work.refine_triangles(budget, cdt.RefinementCriterion.SMALLEST_ANGLE, math.radians(angle), outside, shortest)
    work.finalize_triangulation(outside)
    corners = work.vertices_array()
    triangles = work.triangles_array()["vertices"].astype(np.int64)
    return Mesh(np.column_stack([corners["x"], corners["y"]]), triangles).without_unused_nodes()
