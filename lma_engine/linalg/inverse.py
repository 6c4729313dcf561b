"""The entries of Σ = P⁻¹ that lie on the factor's pattern, at less than twice the cost of a factorisation.

ΣL = L'⁻¹ is upper triangular. So each column of Σ, from its diagonal down, follows from the later ones (Takahashi's
recurrence), and only the rows of its own panel take part. Σ on those rows is the panel's *front*, a dense symmetric
matrix. It begins as a part of the parent's front.
"""

import heapq

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import Record, compiled, inlined
from lma_engine.compiled.lanes import LANES, aligned_zeros, entry, load, packed, store
from lma_engine.linalg.pattern import Pattern
from lma_engine.linalg.solves import panel_shape
from lma_engine.linalg.tiles import Tile, tile, two_tiles


class Inverse(Record):
    pattern: Pattern
    values: Floats  # laid out as a factor is
    fronts: Floats
    front_starts: Ints
    parent_updates: Ints  # each panel's update of its parent, whose strips hold all its rows below
    places: Ints  # room for a panel's rows, as counted in its parent
    sums: Floats

    def __init__(self, pattern: Pattern) -> None:
        front_starts, length = _share_room(pattern)
        parent_updates = np.zeros(len(pattern.parents))
        sources, firsts = np.unique(pattern.update_source, return_index=True)
        parent_updates[sources] = firsts
        super().__init__(
            pattern=pattern,
            values=aligned_zeros(pattern.length),
            fronts=aligned_zeros(length),
            front_starts=front_starts,
            parent_updates=parent_updates,
            places=np.zeros(len(pattern.work)),
            sums=aligned_zeros(4 * LANES),
        )


def _share_room(pattern: Pattern) -> tuple[Ints, int]:
    """Return where each front begins, and the length of all. A front gives up its room once its children are made."""
    parents = pattern.parents.tolist()
    waiting = np.bincount(pattern.parents + 1, minlength=len(parents) + 1)[1:].tolist()
    rooms = np.zeros(len(parents), int)
    free = list(range(len(parents)))
    for panel, parent in reversed(list(enumerate(parents))):
        rooms[panel] = heapq.heappop(free)
        if parent >= 0:
            waiting[parent] -= 1
        for done in {panel, parent} - {-1}:
            if not waiting[done]:
                heapq.heappush(free, rooms[done])
    lengths = np.zeros(len(parents), int)
    np.maximum.at(lengths, rooms, pattern.strides**2 + LANES)
    return (np.cumsum(lengths) - lengths)[rooms], int(lengths.sum())


@compiled
def invert(inverse: Inverse, factor: Floats) -> None:
    pattern = inverse.pattern
    for panel in range(len(pattern.parents) - 1, -1, -1):
        _, width, _, _, base, stride = panel_shape(pattern, panel)
        front = inverse.fronts[entry(inverse.front_starts, panel) :]
        if entry(pattern.parents, panel) >= 0:
            _inherit_front(inverse, front, panel)
        for j in range((width - 1) & -4, -1, -4):
            _extend_front(inverse, front, factor, panel, j)
        for at in range(0, width * stride, LANES):
            store(inverse.values, base + at, load(front, at))


@inlined
def _inherit_front(inverse: Inverse, front: Floats, panel: int) -> None:
    """This retraces the panel's update of its parent, and reads where that wrote."""
    pattern = inverse.pattern
    places = inverse.places
    _, width, height, _, _, stride = panel_shape(pattern, panel)
    parent = entry(pattern.parents, panel)
    update = entry(inverse.parent_updates, panel)
    row = width
    origin = entry(inverse.front_starts, parent)
    step = entry(pattern.strides, parent)
    first = entry(pattern.strip_starts, update)
    end = entry(pattern.strip_starts, update + 1)
    for strip in range(first, end):
        place = entry(pattern.strip_place, strip)
        for bit in range(LANES):
            places[np.uint64(row)] = (place >> LANES) * LANES + bit
            row += place >> bit & 1
    for j in range(width, height):
        column = origin + entry(places, j) * step
        for strip in range(first, end):
            place = entry(pattern.strip_place, strip)
            lanes = packed(load(inverse.fronts, column + (place >> LANES) * LANES), place & 255)
            store(front, j * stride + entry(pattern.strip_top, strip), lanes)


@inlined
def _finish_rows(
    front: Floats, at: int, stride: int, factor: Floats, own: int, reciprocals: int, count: int, sums: Tile
) -> None:
    """Solve for eight rows of the new columns, last column first."""
    s0, s1, s2, s3 = sums
    if count > 3:
        s3 = s3 * -entry(factor, reciprocals + 3)
        store(front, at + 3 * stride, s3)
        s0 += s3 * entry(factor, own + 3)
        s1 += s3 * entry(factor, own + stride + 3)
        s2 += s3 * entry(factor, own + 2 * stride + 3)
    if count > 2:
        s2 = s2 * -entry(factor, reciprocals + 2)
        store(front, at + 2 * stride, s2)
        s0 += s2 * entry(factor, own + 2)
        s1 += s2 * entry(factor, own + stride + 2)
    if count > 1:
        s1 = s1 * -entry(factor, reciprocals + 1)
        store(front, at + stride, s1)
        s0 += s1 * entry(factor, own + 1)
    store(front, at, s0 * -entry(factor, reciprocals))


@inlined
def _extend_front(inverse: Inverse, front: Floats, factor: Floats, panel: int, j: int) -> None:
    """Add up to four columns, from column j of the panel, and the same rows."""
    first, width, height, _, base, stride = panel_shape(inverse.pattern, panel)
    end = min(j + 4, width)
    own = base + j * stride + j
    count = end - j
    below = own + end - j
    reciprocals = inverse.pattern.reciprocals + first + j
    row = end & -LANES
    if (stride - row) & LANES:
        sums = tile(front, end * stride + row, stride, factor, below, 1, height - end, stride)
        _finish_rows(front, j * stride + row, stride, factor, own, reciprocals, count, sums)
        row += LANES
    for top in range(row, stride, 2 * LANES):
        upper, lower = two_tiles(front, end * stride + top, stride, factor, below, height - end, stride)
        _finish_rows(front, j * stride + top, stride, factor, own, reciprocals, count, upper)
        _finish_rows(front, j * stride + top + LANES, stride, factor, own, reciprocals, count, lower)
    for i in range(end, height):
        for c in range(j, end):
            front[np.uint64(i * stride + c)] = entry(front, c * stride + i)
    # The block on the diagonal.
    sums = tile(front, end * stride + j, stride, factor, below, 1, height - end, stride)
    for c in range(4):
        store(inverse.sums, c * LANES, sums[c])
    for c in range(count - 1, -1, -1):
        reciprocal = entry(factor, reciprocals + c)
        for i in range(count - 1, c - 1, -1):
            value = (reciprocal if i == c else 0.0) - entry(inverse.sums, c * LANES + i)
            for k in range(c + 1, count):
                value -= entry(front, (j + k) * stride + j + i) * entry(factor, own + c * stride + k)
            value *= reciprocal
            front[np.uint64((j + c) * stride + j + i)] = front[np.uint64((j + i) * stride + j + c)] = value
