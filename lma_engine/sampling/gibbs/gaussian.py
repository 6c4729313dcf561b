"""Sparse Gaussian draws for the conjugate updates."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.ordering import fill_reducing_order
from lma_engine.linalg.pattern import analyse, slots_of
from lma_engine.linalg.rows import entry_pairs
from lma_engine.linalg.solves import solve_lower, solve_upper
from lma_engine.linalg.structure import entry_rows, structure_of


class SparseGaussian:
    """Draws from N(P⁻¹b, P⁻¹), where P = M' diag(weights) M and M keeps one structure."""

    def __init__(self, structure: sp.csr_array) -> None:
        links = structure_of(structure).T @ structure_of(structure)
        self.pattern = analyse(links, fill_reducing_order(links))
        self.order = self.pattern.order
        self.first, self.second = entry_pairs(structure)
        self.row = entry_rows(structure)[self.first]
        position = np.argsort(self.order)[structure.indices]
        self.slots = slots_of(self.pattern, position[self.first], position[self.second])

    def draw(self, rng: np.random.Generator, values: Floats, weights: Floats, shift: Floats) -> Floats | None:
        """`values` are the entries of M, and `shift` is b. Return None if P will not factorise."""
        products = weights[self.row] * values[self.first] * values[self.second]
        factor = np.bincount(self.slots, products, self.pattern.length).astype(float, copy=False)
        if np.isnan(factorise(self.pattern, factor)):
            return None
        ordered = shift[self.order]
        draw = np.empty(len(shift))
        solve_lower(self.pattern, factor, ordered)
        ordered += rng.standard_normal(len(shift))
        solve_upper(self.pattern, factor, ordered)
        draw[self.order] = ordered
        return draw
