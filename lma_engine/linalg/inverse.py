"""The entries of Σ = P⁻¹ that lie on the factor's pattern, at about twice the cost of a factorisation.

ΣL = L'⁻¹ is upper triangular. So each column of Σ, from its diagonal down, follows from the later ones (Takahashi's
recurrence), and only the rows of its own panel take part. Those are gathered into a dense symmetric *front*.
"""

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import Record, compiled, inlined
from lma_engine.compiled.lanes import LANES, aligned_zeros, entry, load, store
from lma_engine.linalg.pattern import Pattern
from lma_engine.linalg.solves import panel_shape
from lma_engine.linalg.tiles import tile


class Inverse(Record):
    pattern: Pattern
    values: Floats  # laid out as a factor is
    front: Floats
    places: Ints  # of a panel's rows, among those of a later panel
    sums: Floats

    def __init__(self, pattern: Pattern) -> None:
        tallest = len(pattern.work)
        super().__init__(
            pattern=pattern,
            values=aligned_zeros(pattern.length),
            front=aligned_zeros(tallest * tallest),
            places=np.zeros(tallest),
            sums=aligned_zeros(4 * LANES),
        )


@compiled
def invert(inverse: Inverse, factor: Floats) -> None:
    pattern = inverse.pattern
    for panel in range(len(pattern.parents) - 1, -1, -1):
        _, width, _, _, base, stride = panel_shape(pattern, panel)
        _gather_front(inverse, panel)
        for j in range((width - 1) & -4, -1, -4):
            _extend_front(inverse, factor, panel, j)
        for at in range(0, width * stride, LANES):
            store(inverse.values, base + at, load(inverse.front, at))


@inlined
def _gather_front(inverse: Inverse, panel: int) -> None:
    """This retraces the panel's updates, and reads where they wrote."""
    pattern, front, places = inverse.pattern, inverse.front, inverse.places
    _, _, height, listed, _, stride = panel_shape(pattern, panel)
    for turn in range(entry(pattern.source_starts, panel), entry(pattern.source_starts, panel + 1)):
        update = entry(pattern.updates_by_source, turn)
        top = row = np.int64(entry(pattern.update_top, update))
        for strip in range(entry(pattern.strip_starts, update), entry(pattern.strip_starts, update + 1)):
            place = entry(pattern.strip_place, strip)
            for bit in range(LANES):
                places[np.uint64(row)] = (place >> LANES) * LANES + bit
                row += place >> bit & 1
        target = entry(pattern.panel_of, entry(pattern.rows, listed + top))
        for j in range(top, top + entry(pattern.update_width, update)):
            column = entry(pattern.offsets, target) + entry(places, j) * entry(pattern.strides, target)
            for i in range(j, height):
                value = entry(inverse.values, column + entry(places, i))
                front[np.uint64(j * stride + i)] = front[np.uint64(i * stride + j)] = value


@inlined
def _extend_front(inverse: Inverse, factor: Floats, panel: int, j: int) -> None:
    """Add up to four columns, from column j of the panel, and the same rows."""
    first, width, height, _, base, stride = panel_shape(inverse.pattern, panel)
    front, end, own = inverse.front, min(j + 4, width), base + j * stride + j
    count, below, reciprocals = end - j, own + end - j, inverse.pattern.reciprocals + first + j
    for row in range(end & -LANES, stride, LANES):
        sums = tile(front, end * stride + row, stride, factor, below, 1, height - end, stride)
        for c in range(3, -1, -1):
            if c < count:
                column = sums[c]
                for k in range(c + 1, count):
                    column += load(front, (j + k) * stride + row) * entry(factor, own + c * stride + k)
                store(front, (j + c) * stride + row, column * -entry(factor, reciprocals + c))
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
