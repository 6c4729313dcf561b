"""A detailed boundary, simplified to suit a mesh.

This is Douglas and Peucker's method, on all rings at once. A side that stands for a stretch of the boundary is split
at the stretch's furthest corner while that is too far from it, and also while the side cuts off a site or crosses
another. No corner is moved or added.
"""

import re
from typing import Any

import numpy as np
import shapely

from lma_engine.arrays import Bools, Floats, Ints

TOLERANCE = 0.1  # of the mesh's longest edge
_MOST_PLAIN_CORNERS = 100  # a boundary with no more is never changed
_SHORT_SIDE = 0.25  # of the longest edge: a boundary is detailed if most of its sides are shorter
_MOST_PLAIN_RING_CORNERS = 8  # nor is a ring with no more
_RING_TOLERANCE = 0.15  # of the root of a ring's area, so that a small hole or island keeps its form
_MOST_ROUNDS = 200
_NO_SIDES = np.empty(0, np.int64)


def corners_in(region: shapely.Geometry) -> int:
    rings = shapely.get_rings(shapely.get_parts(region))
    return int((shapely.get_num_coordinates(rings) - 1).sum())


def is_detailed(region: shapely.Geometry, max_edge: float) -> bool:
    """Tell a surveyed border or coast from a boundary that was drawn for the mesh."""
    if corners_in(region) <= _MOST_PLAIN_CORNERS or not region.is_valid:
        return False
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(region)), return_index=True)
    lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)[np.diff(ring) == 0]
    return bool(np.median(lengths) < _SHORT_SIDE * max_edge)


def simplified(region: shapely.Geometry, sites: Floats, max_edge: float) -> shapely.Geometry:
    """Return a valid region with the same parts and holes, which covers every site that this one does."""
    outline = _Outline(region, TOLERANCE * max_edge)
    shapely.prepare(region)
    covered = sites[shapely.intersects_xy(region, *sites.T)]
    at_fault = _NO_SIDES
    for _ in range(_MOST_ROUNDS):
        if outline.split(at_fault):
            at_fault = _NO_SIDES
            continue
        result = outline.region()
        if len(at_fault := outline.crossing_sides()):
            continue
        if not len(places := _fault_of(result)):
            shapely.prepare(result)
            places = covered[~shapely.intersects_xy(result, *covered.T)]
        if not len(places):
            return result
        at_fault = outline.sides_that_cut_off(places)
    return region


def _fault_of(region: shapely.Geometry) -> Floats:
    """Return a place at which the region is not valid, such as a hole that has come to lie outside it."""
    place = re.findall(r"\[(\S+) ([^\s\]]+)", shapely.is_valid_reason(region))
    return np.array(place, float).reshape(-1, 2)


class _Outline:
    """The corners of all rings in one array, each ring ending as it begins, and which of them are kept."""

    def __init__(self, region: shapely.Geometry, tolerance: float) -> None:
        rings, self._part_of_ring = shapely.get_rings(shapely.get_parts(region), return_index=True)
        self._corners, self._ring = shapely.get_coordinates(rings, return_index=True)
        widths = np.sqrt(shapely.area(shapely.polygons(rings)))
        self._tolerances = np.minimum(tolerance, _RING_TOLERANCE * widths)[self._ring]
        sizes = shapely.get_num_coordinates(rings)
        self._kept: Bools = (sizes - 1 <= _MOST_PLAIN_RING_CORNERS)[self._ring]
        self._kept[np.cumsum(sizes) - sizes] = True
        self._kept[np.cumsum(sizes) - 1] = True

    def region(self) -> shapely.Geometry:
        rings = shapely.linearrings(self._corners[self._kept], indices=self._ring[self._kept])
        polygons = shapely.polygons(rings, indices=self._part_of_ring)
        return polygons[0] if len(polygons) == 1 else shapely.multipolygons(polygons)

    def crossing_sides(self) -> Ints:
        starts, _, lines = self._sides()
        return starts[np.unique(shapely.STRtree(lines).query(lines, "crosses")[0])]

    def sides_that_cut_off(self, places: Floats) -> Ints:
        """Return the sides that have one of the places between them and their stretch, or else the nearest ones."""
        starts, stops, lines = self._sides()
        is_shortcut = stops > starts + 1
        starts = starts[is_shortcut]
        stops = stops[is_shortcut]
        tree = shapely.STRtree(lines[is_shortcut])
        points = shapely.points(places)
        place, side = tree.query(points, "dwithin", self._tolerances.max())
        found = []
        for near in np.unique(side):
            pocket = shapely.Polygon(self._corners[starts[near] : stops[near] + 1])
            shapely.prepare(pocket)
            if shapely.intersects_xy(pocket, *places[place[side == near]].T).any():
                found.append(near)
        return starts[found or tree.query_nearest(points)[1]]

    def _sides(self) -> tuple[Ints, Ints, Any]:
        """Return each side's first corner, by which it is known, its last corner, and its line."""
        kept = np.flatnonzero(self._kept)
        in_one_ring = np.diff(self._ring[kept]) == 0
        starts, stops = kept[:-1][in_one_ring], kept[1:][in_one_ring]
        return starts, stops, shapely.linestrings(self._ends(starts, stops))

    def split(self, at_fault: Ints) -> bool:
        """Split these sides, and those that stray too far. Tell whether any was."""
        kept, dropped = np.flatnonzero(self._kept), np.flatnonzero(~self._kept)
        if not len(dropped):
            return False
        side = np.searchsorted(kept, dropped) - 1
        distances = _distances(self._corners[dropped], self._ends(kept[side], kept[side + 1]))
        order = np.lexsort((-distances, side))
        furthest = order[np.unique(side[order], return_index=True)[1]]
        corners, sides = dropped[furthest], side[furthest]
        is_split = distances[furthest] > self._tolerances[corners]
        # A ring needs three corners, and its first again.
        is_split |= np.bincount(self._ring[kept])[self._ring[corners]] < 4
        is_split |= np.isin(kept[sides], at_fault)
        self._kept[corners[is_split]] = True
        return bool(is_split.any())

    def _ends(self, starts: Ints, stops: Ints) -> Floats:
        return np.stack([self._corners[starts], self._corners[stops]], axis=1)


def _distances(points: Floats, sides: Floats) -> Floats:
    """Return the distance from each point to its own side."""
    along, offsets = sides[:, 1] - sides[:, 0], points - sides[:, 0]
    squares = (along**2).sum(axis=1)
    shares = np.divide((offsets * along).sum(axis=1), squares, out=np.zeros(len(points)), where=squares > 0)
    return np.linalg.norm(offsets - shares.clip(0, 1)[:, None] * along, axis=1)
