"""Fill-reducing orders."""

import importlib.util

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lma_engine.arrays import Ints
from lma_engine.linalg.elimination import eliminate
from lma_engine.linalg.structure import structure_of

_SMALLEST_TO_DISSECT = 1000


def fill_reducing_order(symmetric: sp.sparray) -> Ints:
    """Return the order that needs the fewest operations. pymetis has no wheel for some platforms."""
    order = minimum_degree_order(symmetric)
    if len(order) < _SMALLEST_TO_DISSECT or not importlib.util.find_spec("pymetis"):
        return order
    return min(order, nested_dissection_order(symmetric), key=lambda each: eliminate(symmetric, each).operations)


def minimum_degree_order(symmetric: sp.sparray) -> Ints:
    """Return the original index of each position, by SuperLU's multiple minimum degree."""
    size = symmetric.shape[0]
    if size == 0:
        return np.zeros(0, np.int64)
    links = structure_of(symmetric)
    dominant = sp.csc_array(sp.diags_array(links.sum(axis=1) + 2.0) - links)
    factor = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.argsort(factor.perm_c).astype(np.int64)


def nested_dissection_order(symmetric: sp.sparray) -> Ints:
    """The same by METIS's nested dissection, whose fill grows more slowly with the size of a mesh."""
    import pymetis

    links = sp.csr_array(structure_of(sp.tril(symmetric, k=-1) + sp.tril(symmetric, k=-1).T))
    return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(links.indptr, links.indices))[0], np.int64)
