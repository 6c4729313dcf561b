"""Fill-reducing orders."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lma_engine.arrays import Ints
from lma_engine.linalg.structure import structure_of


def minimum_degree_order(symmetric: sp.sparray) -> Ints:
    """Return the original index of each position, by SuperLU's multiple minimum degree."""
    size = symmetric.shape[0]
    if size == 0:
        return np.zeros(0, np.int64)
    links = structure_of(symmetric)
    dominant = sp.csc_array(sp.diags_array(links.sum(axis=1) + 2.0) - links)
    factor = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.argsort(factor.perm_c).astype(np.int64)
