"""Grouping columns into supernodes, each of which is stored and factorised as one dense block."""

import numpy as np

from lma_engine.arrays import Ints
from lma_engine.linalg.elimination import Elimination


def _cycles(width: int, below: int) -> float:
    """Estimate what a supernode costs: its update of later ones, its own factorisation, and a few solves."""
    tiles = (below + 8) * (below + 8) / 50
    return 300 + tiles * (4 * width + 25) + (width + 2) * (width / 2 + below + 4) * (width / 16 + 1.5)


def merge_columns(tree: Elimination) -> Ints:
    """Return the last column of each column's supernode. A child joins its parent where the zeros cost less."""
    size = len(tree.parent)
    parent = tree.parent.tolist()
    below = (tree.counts - 1).tolist()
    width = [1] * size
    last = list(range(size))
    # A parent meets its children once they are complete, and the one that is most like it first.
    for child in np.lexsort((-tree.counts, tree.parent)).tolist():
        if (j := parent[child]) >= 0:
            apart = _cycles(width[child], below[child]) + _cycles(width[j], below[j])
            if below[child] == below[j] + width[j] or _cycles(width[child] + width[j], below[j]) < apart:
                width[j], last[child] = width[j] + width[child], j
    for j in reversed(range(size)):
        last[j] = last[last[j]]
    return np.array(last, np.int64)


def first_positions(tree: Elimination, last: Ints) -> Ints:
    """Return where each column's supernode begins, in an order that keeps every subtree together."""
    size = len(last)
    widths = np.bincount(last, minlength=size).tolist()
    tops = np.unique(last).tolist()
    above = np.where(tree.parent < 0, size, last[tree.parent]).tolist()
    spans = [*widths, 0]
    for top in tops:
        spans[above[top]] += spans[top]
    first = [0] * size
    free_end = [0] * size + [size]
    for top in reversed(tops):
        end = free_end[above[top]]
        free_end[above[top]] -= spans[top]
        first[top] = free_end[top] = end - widths[top]
    return np.array(first, np.int64)[last]
