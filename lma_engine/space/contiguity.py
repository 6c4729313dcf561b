"""Which polygons are neighbours, with a tolerance for the slivers that digitising leaves between them."""

import numpy as np
import scipy.sparse as sp
import shapely
from numpy.typing import NDArray

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.errors import InputError, counted
from lma_engine.space.graph import Graph
from lma_engine.space.mesh import distinct_places

# A sliver is a gap this narrow, as a share of the smaller area's width, that runs for many times as far.
SLIVER_WIDTH = 0.005
_SLIVER_LENGTH = 20
_ROUNDING = 1e-6
_MOST_CANDIDATES = 10_000_000
_SHAPES_AT_ONCE = 64

type _Shapes = NDArray[np.object_]


def contiguity(shapes: _Shapes, rule: str, notes: list[str] | None = None) -> Graph:
    """Link polygons that share a point ("queen") or a stretch of border ("rook")."""
    widths = np.sqrt(shapely.area(shapes))
    pairs = _candidates(shapes, SLIVER_WIDTH * widths)
    # The smaller of each pair comes first, and sets the tolerance.
    pairs = np.where((widths[pairs[:, 0]] <= widths[pairs[:, 1]])[:, None], pairs, pairs[:, ::-1])
    reach = SLIVER_WIDTH * widths[pairs[:, 0]]
    share_corner = _share_a_corner(shapes, pairs)
    near, gaps = share_corner.copy(), np.zeros(len(pairs))
    near[~near] = shapely.dwithin(*shapes[pairs[~near].T], reach[~near])
    gaps[near & ~share_corner] = shapely.distance(*shapes[pairs[near & ~share_corner].T])
    linked = near & (gaps == 0)
    if rule == "rook":
        linked[linked] = shapely.length(shapely.intersection(*shapes[pairs[linked].T])) > 0
    slivers = near & ~linked
    slivers[slivers] = _run_side_by_side(shapes, pairs[slivers], reach[slivers])
    linked |= slivers
    if rule == "queen":
        # Where borders have gaps, corners that should meet are about as far apart.
        widest = np.zeros(len(shapes))
        np.maximum.at(widest, pairs[slivers].ravel(), np.repeat(gaps[slivers], 2))
        linked |= near & (gaps <= np.maximum(2 * widest[pairs].min(axis=1), _ROUNDING * widths[pairs[:, 0]]))
    if notes is not None:
        bridged = linked & (slivers | (gaps > 0))
        if count := int(bridged.sum()):
            notes.append(
                f"Linked {counted(count, 'pair')} of areas across a sliver: a gap of under {SLIVER_WIDTH:.1%} of the "
                "smaller one's width."
            )
        if count := int((linked & ~bridged & ~share_corner).sum()):
            notes.append(f"Linked {counted(count, 'pair')} of areas that touch or overlap, but share no vertex.")
    return Graph.from_links(len(shapes), pairs[linked])


def _candidates(shapes: _Shapes, reach: Floats) -> Ints:
    """Return the pairs whose boxes are within reach of each other."""
    boxes = shapely.box(*(shapely.bounds(shapes) + reach[:, None] * [-1, -1, 1, 1]).T)
    tree = shapely.STRtree(boxes)
    found = []
    count = 0
    for start in range(0, len(shapes), _SHAPES_AT_ONCE):
        pairs = tree.query(boxes[start : start + _SHAPES_AT_ONCE]).T + np.array([start, 0])
        found.append(pairs[pairs[:, 0] < pairs[:, 1]])
        if (count := count + len(pairs)) > _MOST_CANDIDATES:
            raise InputError(
                "Too many of the polygons lie on top of one another for their borders to be compared. If rows repeat "
                'an area, choose the area id (data.id). Or use the nearest neighbours (neighbours = "nearest(4)").'
            )
    return np.vstack(found)


def _share_a_corner(shapes: _Shapes, pairs: Ints) -> Bools:
    """Most neighbours do, and finding those needs no geometry."""
    corners, owners = shapely.get_coordinates(shapes, return_index=True)
    places = distinct_places(corners)[1]
    has_corner = sp.csr_array((np.ones(len(owners), bool), (owners, places)), (len(shapes), len(owners)))
    return (has_corner @ has_corner.T)[pairs[:, 0], pairs[:, 1]] if len(pairs) else np.zeros(0, bool)


def _run_side_by_side(shapes: _Shapes, pairs: Ints, reach: Floats) -> Bools:
    smaller, first, place = np.unique(pairs[:, 0], return_index=True, return_inverse=True)
    grown = shapely.buffer(shapes[smaller], reach[first], quad_segs=2)[place]
    return shapely.length(shapely.intersection(shapely.boundary(shapes[pairs[:, 1]]), grown)) > _SLIVER_LENGTH * reach
