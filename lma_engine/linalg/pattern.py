"""The symbolic analysis: where a Cholesky factor has entries."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Indices, Ints, Offsets
from lma_engine.compiled import Record, compiled


class Pattern(Record):
    """The pattern of L in P = LL', by columns, each with its diagonal first.

    The lower triangle of P and its factor are both stored as one vector of values on this pattern.
    A *run* is a set of adjacent columns that all update column j and share their rows from j down.
    """

    size: int
    starts: Offsets
    rows: Indices
    parent: Ints  # in the elimination tree; -1 at a root
    run_starts: Offsets  # the runs of column j are run_starts[j] to run_starts[j + 1]
    run_column: Indices  # a run's first column
    run_width: Indices
    run_length: Indices  # its number of rows from j down


def analyse(symmetric: sp.sparray) -> Pattern:
    """Return the factor's pattern for a matrix that is already in its elimination order."""
    lower = sp.csr_array(sp.tril(symmetric, k=-1))
    size = lower.shape[0]
    parent, starts, rows = _fill_in(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))
    counts = np.diff(starts)
    columns = np.repeat(np.arange(size), counts)
    below = np.flatnonzero(rows != columns)
    by_row = below[np.argsort(rows[below], kind="stable")]
    row, column = rows[by_row], columns[by_row]
    length = starts[column + 1] - by_row
    continues = (np.diff(row) == 0) & (np.diff(column) == 1) & (np.diff(length) == 0)
    continues &= parent[column[:-1]] == column[1:]
    first = np.flatnonzero(np.r_[True, ~continues][: len(row)])
    return Pattern(
        size=size,
        starts=starts.astype(np.uint64),
        rows=rows.astype(np.uint32),
        parent=parent,
        run_starts=np.searchsorted(row[first], np.arange(size + 1)).astype(np.uint64),
        run_column=column[first],
        run_width=np.diff(np.r_[first, len(row)]).astype(np.uint32),
        run_length=length[first],
    )


def entry_columns(pattern: Pattern) -> Ints:
    return np.repeat(np.arange(pattern.size), np.diff(pattern.starts).astype(np.int64))


def slots_of(pattern: Pattern, first: Ints, second: Ints) -> Ints:
    """Return where the entries (first, second) of a symmetric matrix lie in a vector of values."""
    keys = entry_columns(pattern) * pattern.size + pattern.rows
    wanted = np.minimum(first, second).astype(np.int64) * pattern.size + np.maximum(first, second)
    slots = np.searchsorted(keys, wanted)
    if not np.array_equal(keys[slots], wanted):
        raise ValueError("an entry lies outside the analysed pattern")
    return slots


def values_on(pattern: Pattern, symmetric: sp.sparray) -> Floats:
    lower = sp.coo_array(sp.tril(symmetric))
    values = np.zeros(len(pattern.rows))
    np.add.at(values, slots_of(pattern, lower.row, lower.col), lower.data)
    return values


@compiled
def _fill_in(indptr: Ints, indices: Ints) -> tuple[Ints, Ints, Ints]:
    """Row i of L is the union of the tree paths from the entries of row i of P up to i.

    The first pass builds the tree and counts; the second writes the rows.
    """
    size = len(indptr) - 1
    parent = np.empty(size, np.int64)
    visited = np.empty(size, np.int64)
    cursor = np.empty(size, np.int64)
    starts = np.zeros(size + 1, np.int64)
    for i in range(size):
        parent[i], visited[i] = -1, i
        starts[i + 1] = 1
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            while visited[j] != i:
                visited[j] = i
                starts[j + 1] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
    for i in range(size):
        starts[i + 1] += starts[i]
    rows = np.empty(starts[size], np.int64)
    for i in range(size):
        visited[i] = i
        rows[starts[i]], cursor[i] = i, starts[i] + 1
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            while visited[j] != i:
                visited[j] = i
                rows[cursor[j]] = i
                cursor[j] += 1
                j = parent[j]
    return parent, starts, rows
