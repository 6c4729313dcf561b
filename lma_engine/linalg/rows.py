"""Sparse matrices M whose weighted Gram matrix M'WM is added to a factor's pattern again and again."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Indices, Ints, Offsets
from lma_engine.compiled import Record, compiled
from lma_engine.linalg.pattern import Pattern, slots_of


class SparseRows(Record):
    """The structure of M, by rows with sorted columns. Its values are kept apart, since they change."""

    starts: Offsets
    columns: Indices
    pair_slots: Indices  # for each row and each pair p ≥ q of its entries, the slot of their product


def ranges(firsts: Ints, counts: Ints) -> Ints:
    """Return range(first, first + count) for each pair, end to end."""
    ends = np.cumsum(counts)
    return np.arange(counts.sum()) + np.repeat(firsts - (ends - counts), counts)


def entry_pairs(matrix: sp.csr_array) -> tuple[Ints, Ints]:
    """Return the positions (p, q), with q ≤ p, of every pair of entries that share a row."""
    row_first = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr)).astype(np.int64)
    partners = np.arange(matrix.nnz) - row_first + 1
    return np.repeat(np.arange(matrix.nnz), partners), ranges(row_first, partners)


def sparse_rows(matrix: sp.csr_array, pattern: Pattern) -> SparseRows:
    first, second = entry_pairs(matrix)
    slots = slots_of(pattern, matrix.indices[first], matrix.indices[second])
    return SparseRows(starts=matrix.indptr, columns=matrix.indices, pair_slots=slots.astype(np.uint32))


@compiled
def add_gram(matrix: SparseRows, values: Floats, weights: Floats, out: Floats) -> None:
    """Add the lower triangle of M' diag(weights) M to `out`."""
    starts, pair_slots = matrix.starts, matrix.pair_slots
    one, pair = np.uint64(1), np.uint64(0)
    for i in range(len(starts) - 1):
        for p in range(starts[i], starts[i + 1]):
            weighted = weights[i] * values[p]
            for q in range(starts[i], p + one):
                out[pair_slots[pair]] += weighted * values[q]
                pair += one


@compiled
def multiply(matrix: SparseRows, values: Floats, vector: Floats, out: Floats) -> None:
    """Write Mv into `out`."""
    starts, columns = matrix.starts, matrix.columns
    for i in range(len(starts) - 1):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            total += values[p] * vector[columns[p]]
        out[i] = total


@compiled
def add_transposed(matrix: SparseRows, values: Floats, vector: Floats, out: Floats) -> None:
    """Add M'v to `out`."""
    starts, columns = matrix.starts, matrix.columns
    for i in range(len(starts) - 1):
        for p in range(starts[i], starts[i + 1]):
            out[columns[p]] += values[p] * vector[i]
