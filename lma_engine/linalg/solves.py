"""Triangular solves and products with a factor, a panel at a time."""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.lanes import LANES, entry, load, repeated, store, total
from lma_engine.linalg.pattern import Pattern


@inlined
def panel_shape(pattern: Pattern, panel: int) -> tuple[int, int, int, int, int, int]:
    """Return its first column, width and height, and where its rows and values begin, and its stride."""
    first = entry(pattern.firsts, panel)
    listed = entry(pattern.row_starts, panel)
    width = entry(pattern.firsts, panel + 1) - first
    height = entry(pattern.row_starts, panel + 1) - listed
    return first, width, height, listed, entry(pattern.offsets, panel), entry(pattern.strides, panel)


@compiled
def solve_lower(pattern: Pattern, factor: Floats, vector: Floats) -> None:
    """Overwrite v with L⁻¹v."""
    work = pattern.work
    for panel in range(len(pattern.parents)):
        first, width, height, listed, base, stride = panel_shape(pattern, panel)
        for top in range(0, stride, LANES):
            even = repeated(0.0)
            odd = repeated(0.0)
            at = base + top
            done = min(top, width)
            for k in range(0, done - 1, 2):
                even += load(factor, at + k * stride) * entry(vector, first + k)
                odd += load(factor, at + (k + 1) * stride) * entry(vector, first + k + 1)
            if done & 1:
                even += load(factor, at + (done - 1) * stride) * entry(vector, first + done - 1)
            sums = even + odd
            store(work, top, sums)
            for k in range(top, min(top + LANES, width)):
                value = (entry(vector, first + k) - entry(work, k)) * entry(factor, pattern.reciprocals + first + k)
                vector[np.uint64(first + k)] = value
                sums += load(factor, at + k * stride) * value
                store(work, top, sums)
        for i in range(width, height):
            vector[entry(pattern.rows, listed + i)] -= entry(work, i)


@inlined
def _gather(pattern: Pattern, vector: Floats, panel: int) -> None:
    """Put the vector's entries in the rows below a panel into the work column, with zeros around them."""
    _, width, height, listed, _, stride = panel_shape(pattern, panel)
    for top in range(0, stride, LANES):
        store(pattern.work, top, repeated(0.0))
    for i in range(width, height):
        pattern.work[np.uint64(i)] = vector[entry(pattern.rows, listed + i)]


@inlined
def _dot(factor: Floats, column: int, work: Floats, top: int, stride: int) -> float:
    sums = repeated(0.0)
    for row in range(top, stride, LANES):
        sums += load(factor, column + row) * load(work, row)
    return total(sums)


@compiled
def solve_upper(pattern: Pattern, factor: Floats, vector: Floats) -> None:
    """Overwrite v with L'⁻¹v."""
    work = pattern.work
    for panel in range(len(pattern.parents) - 1, -1, -1):
        first, width, _, _, base, stride = panel_shape(pattern, panel)
        _gather(pattern, vector, panel)
        for top in range((width - 1) & -LANES, -1, -LANES):
            end = min(top + LANES, width)
            for k in range(top, end):
                vector[np.uint64(first + k)] -= _dot(factor, base + k * stride, work, top, stride)
            for k in range(end - 1, top - 1, -1):
                value = entry(vector, first + k) * entry(factor, pattern.reciprocals + first + k)
                vector[np.uint64(first + k)] = work[np.uint64(k)] = value
                for j in range(top, k):
                    vector[np.uint64(first + j)] -= entry(factor, base + j * stride + k) * value


@compiled
def multiply_upper(pattern: Pattern, factor: Floats, vector: Floats, out: Floats) -> None:
    """Write L'v into `out`."""
    for panel in range(len(pattern.parents)):
        first, width, _, _, base, stride = panel_shape(pattern, panel)
        _gather(pattern, vector, panel)
        for top in range((width - 1) & -LANES, -1, -LANES):
            end = min(top + LANES, width)
            for k in range(top, end):
                value = _dot(factor, base + k * stride, pattern.work, top, stride)
                for i in range(k, end):
                    value += entry(factor, base + k * stride + i) * entry(vector, first + i)
                out[np.uint64(first + k)] = value
            for k in range(top, end):
                pattern.work[np.uint64(k)] = entry(vector, first + k)
