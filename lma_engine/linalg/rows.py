"""Sparse matrices M that kernels multiply by, and whose weighted Gram matrix M'WM they add up again and again."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Indices, Ints, Offsets
from lma_engine.compiled import Record, compiled
from lma_engine.linalg.structure import ranges


class SparseRows(Record):
    """The structure of M, by rows with sorted columns. Its values are kept apart, since they change."""

    starts: Offsets
    columns: Indices

    def __init__(self, matrix: sp.csr_array) -> None:
        super().__init__(starts=matrix.indptr, columns=matrix.indices)


def entry_pairs(matrix: sp.csr_array) -> tuple[Ints, Ints]:
    """Return the positions (p, q), with q ≤ p, of every pair of entries that share a row."""
    row_first = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr)).astype(np.int64)
    partners = np.arange(matrix.nnz) - row_first + 1
    return np.repeat(np.arange(matrix.nnz), partners), ranges(row_first, partners)


def column_pairs(matrix: sp.csr_array) -> tuple[Ints, Ints]:
    """Return the entry of M'M to which each of `entry_pairs` adds."""
    first, second = entry_pairs(matrix)
    return matrix.indices[first], matrix.indices[second]


@compiled
def add_gram(matrix: SparseRows, values: Floats, weights: Floats, pair_slots: Indices, out: Floats) -> None:
    """Add the lower triangle of M' diag(weights) M to `out`, at a slot for each of `column_pairs`."""
    starts = matrix.starts
    one = np.uint64(1)
    pair = np.uint64(0)
    for i in range(len(starts) - 1):
        for p in range(starts[i], starts[i + 1]):
            weighted = weights[i] * values[p]
            for q in range(starts[i], p + one):
                out[pair_slots[pair]] += weighted * values[q]
                pair += one


@compiled
def multiply(matrix: SparseRows, values: Floats, vector: Floats, out: Floats) -> None:
    """Write Mv into `out`."""
    starts = matrix.starts
    columns = matrix.columns
    for i in range(len(starts) - 1):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            total += values[p] * vector[columns[p]]
        out[i] = total


@compiled
def add_transposed(matrix: SparseRows, values: Floats, vector: Floats, out: Floats) -> None:
    """Add M'v to `out`."""
    starts = matrix.starts
    columns = matrix.columns
    for i in range(len(starts) - 1):
        for p in range(starts[i], starts[i + 1]):
            out[columns[p]] += values[p] * vector[i]
