"""Sparse structure, apart from values."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints


def structure_of(matrix: sp.sparray) -> sp.csr_array:
    """Return ones where the matrix stores an entry. Sums and products of these never cancel."""
    stored = sp.csr_array(matrix).sorted_indices()
    return with_values(stored, np.ones(stored.nnz))


def with_values(structure: sp.csr_array, values: Floats) -> sp.csr_array:
    return sp.csr_array((values, structure.indices, structure.indptr), shape=structure.shape)


def entry_rows(matrix: sp.csr_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def positions_in(structure: sp.csr_array, rows: Ints, columns: Ints) -> Ints:
    """Return where these entries lie among those of a structure with sorted indices."""
    width = structure.shape[1]
    return np.searchsorted(entry_rows(structure) * width + structure.indices, rows * width + columns)


def values_at(structure: sp.csr_array, matrix: sp.csr_array) -> Floats:
    """Return a matrix's values on a structure that holds all of its entries."""
    values = np.zeros(structure.nnz)
    values[positions_in(structure, entry_rows(matrix), matrix.indices)] = matrix.data
    return values


def ranges(firsts: Ints, counts: Ints) -> Ints:
    """Return range(first, first + count) for each pair, end to end."""
    ends = np.cumsum(counts)
    return np.arange(counts.sum()) + np.repeat(firsts - (ends - counts), counts)
