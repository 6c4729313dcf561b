"""The elimination tree, and where a Cholesky factor has entries."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Ints
from lma_engine.compiled import compiled


class Elimination(NamedTuple):
    """The structure of L in P = LL', by columns, each with its diagonal first."""

    parent: Ints  # -1 at a root
    starts: Ints
    rows: Ints

    @property
    def counts(self) -> Ints:
        return np.diff(self.starts)

    @property
    def columns(self) -> Ints:
        return np.repeat(np.arange(len(self.parent)), self.counts)

    @property
    def operations(self) -> float:
        """About twice the multiplications of a factorisation."""
        return float(np.square(self.counts, dtype=float).sum())


def eliminate(symmetric: sp.sparray, order: Ints) -> Elimination:
    """`order` gives the original index of each position. The result is in positions."""
    lower = sp.csr_array(sp.tril(sp.csr_array(symmetric)[order][:, order], k=-1))
    matrix = (lower.indptr.astype(np.int64), lower.indices.astype(np.int64))
    size = len(order)
    parent = np.full(size, -1)
    counts = np.ones(size, np.int64)
    visited = np.arange(size)
    _follow_paths(*matrix, parent, visited, counts, np.zeros(0, np.int64))
    starts = np.r_[0, np.cumsum(counts)]
    rows = np.repeat(np.arange(size), counts)
    _follow_paths(*matrix, parent, visited, starts[:-1] + 1, rows)
    return Elimination(parent, starts, rows)


@compiled
def _follow_paths(indptr: Ints, indices: Ints, parent: Ints, visited: Ints, cursor: Ints, rows: Ints) -> None:
    """Row i of L is the union of the tree paths from the entries of row i of P up to i.

    With no room for rows, this builds the tree and counts each column's. Otherwise it writes them.
    """
    for i in range(len(parent)):
        visited[i] = i
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            while visited[j] != i:
                visited[j] = i
                if len(rows):
                    rows[cursor[j]] = i
                cursor[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
