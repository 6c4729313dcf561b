"""The joint law of a few linear functions Mx of a Gaussian x, whose precision P = LL' has been factorised.

With Z = L⁻¹M', their covariance is Z'Z. A row of M whose outer product lies in P's pattern makes a column of Z that is
zero off one path of the elimination tree. Eight columns are solved for at once, along the union of their paths.
"""

import numpy as np

from lma_engine.arrays import Floats, Indices, Ints, Matrix
from lma_engine.compiled import Record, compiled, inlined
from lma_engine.compiled.lanes import LANES, aligned_zeros, entry, load, repeated, store
from lma_engine.linalg.pattern import Pattern
from lma_engine.linalg.rows import SparseRows
from lma_engine.linalg.solves import panel_shape
from lma_engine.linalg.tiles import tile


class Projection(Record):
    pattern: Pattern
    solved: Floats  # Z, as (group, position, lane). It is zero between calls.
    span: int  # of one group in it
    reached: Indices  # as (group, panel): whether the group's paths pass through the panel
    covariance: Matrix
    mean: Floats

    def __init__(self, pattern: Pattern, most: int) -> None:
        groups = -(-most // LANES)
        span = (pattern.size + 4) * LANES
        super().__init__(
            pattern=pattern,
            solved=aligned_zeros(groups * span),
            span=span,
            reached=np.zeros(groups * len(pattern.parents)),
            covariance=aligned_zeros((groups * LANES) ** 2).reshape(groups * LANES, -1),
            mean=aligned_zeros(groups * LANES),
        )


@compiled
def project(work: Projection, factor: Floats, whitened: Floats, rows: SparseRows, values: Floats, chosen: Ints) -> None:
    """Write the covariance and the mean of the chosen rows of Mx, where `whitened` is L' times the mean of x."""
    pattern = work.pattern
    solved = work.solved
    reached = work.reached
    covariance = work.covariance
    panels = len(pattern.parents)
    groups = (len(chosen) + LANES - 1) // LANES
    side = len(work.mean)
    for i in range(len(chosen)):
        group, row = i // LANES, chosen[i]
        for p in range(rows.starts[row], rows.starts[row + 1]):
            solved[group * work.span + rows.columns[p] * LANES + i % LANES] = values[p]
        above = np.int64(pattern.panel_of[rows.columns[rows.starts[row]]])
        while above >= 0 and not reached[group * panels + above]:
            reached[group * panels + above] = 1
            above = pattern.parents[above]
    for at in range(0, groups * LANES * side, LANES):
        store(covariance, at, repeated(0.0))
    work.mean.fill(0.0)

    for panel in range(panels):
        first = pattern.firsts[panel]
        end = pattern.firsts[panel + 1]
        for group in range(groups):
            if reached[group * panels + panel]:
                _solve_panel(pattern, factor, panel, solved, group * work.span)
                mean = load(work.mean, group * LANES)
                at = group * work.span + first * LANES
                for k in range(end - first):
                    mean += load(solved, at + k * LANES) * entry(whitened, first + k)
                store(work.mean, group * LANES, mean)
                for other in range(group + 1):
                    if reached[other * panels + panel]:
                        other_at = other * work.span + first * LANES
                        _add_products(solved, other_at, at, end - first, covariance, (group * side + other) * LANES)
        for group in range(groups):
            if reached[group * panels + panel]:
                reached[group * panels + panel] = 0
                for k in range(first, end):
                    store(solved, group * work.span + k * LANES, repeated(0.0))
    for i in range(groups * LANES):
        for j in range(i):
            covariance[j, i] = covariance[i, j]


@inlined
def _solve_panel(pattern: Pattern, factor: Floats, panel: int, solved: Floats, origin: int) -> None:
    """Solve for the panel's own rows and pass the result on to those below, four rows at a time."""
    first, width, height, listed, base, stride = panel_shape(pattern, panel)
    own = origin + first * LANES
    for top in range(0, height, 4):
        done = min(top, width)
        sums = tile(solved, own, LANES, factor, base + top, stride, done)
        for i in range(top, min(top + 4, height)):
            at = origin + entry(pattern.rows, listed + i) * LANES
            value = load(solved, at) - sums[0]
            sums = (sums[1], sums[2], sums[3], sums[3])
            for k in range(done, min(i, width)):
                value -= load(solved, own + k * LANES) * entry(factor, base + k * stride + i)
            store(solved, at, value * entry(factor, pattern.reciprocals + first + i) if i < width else value)


@inlined
def _add_products(solved: Floats, left: int, right: int, depth: int, out: Matrix, at: int) -> None:
    side = out.shape[1]
    for half in range(0, LANES, 4):
        sums = tile(solved, left, LANES, solved, right + half, LANES, depth)
        row = at + half * side
        store(out, row, load(out, row) + sums[0])
        store(out, row + side, load(out, row + side) + sums[1])
        store(out, row + 2 * side, load(out, row + 2 * side) + sums[2])
        store(out, row + 3 * side, load(out, row + 3 * side) + sums[3])
