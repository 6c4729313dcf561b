"""Sparse Gaussian draws and determinants for the conjugate updates."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.linalg.cholesky import factorise, solve_lower, solve_upper
from lma_engine.linalg.ordering import minimum_degree_order
from lma_engine.linalg.pattern import analyse, slots_of, values_on
from lma_engine.linalg.rows import entry_pairs
from lma_engine.linalg.structure import entry_rows, structure_of
from lma_engine.space.operator import Operator


class SparseGaussian:
    """Draws from N(P⁻¹b, P⁻¹), where P = M' diag(weights) M and M keeps one structure."""

    def __init__(self, structure: sp.csr_array) -> None:
        links = structure_of(structure).T @ structure_of(structure)
        self.order = minimum_degree_order(links)
        self.pattern = analyse(sp.csr_array(links)[self.order][:, self.order])
        self.first, self.second = entry_pairs(structure)
        self.row = entry_rows(structure)[self.first]
        position = np.argsort(self.order)[structure.indices]
        self.slots = slots_of(self.pattern, position[self.first], position[self.second])

    def draw(self, rng: np.random.Generator, values: Floats, weights: Floats, shift: Floats) -> Floats | None:
        """`values` are the entries of M, and `shift` is b. Return None if P will not factorise."""
        products = weights[self.row] * values[self.first] * values[self.second]
        factor = np.bincount(self.slots, products, len(self.pattern.rows)).astype(float, copy=False)
        if np.isnan(factorise(self.pattern, factor, np.empty(2 * len(shift)))):
            return None
        ordered, draw = shift[self.order], np.empty(len(shift))
        solve_lower(self.pattern, factor, ordered)
        ordered += rng.standard_normal(len(shift))
        solve_upper(self.pattern, factor, ordered)
        draw[self.order] = ordered
        return draw


class LogDeterminant:
    """log|K(κ)|, up to a constant, from the Cholesky factor of L."""

    def __init__(self, operator: Operator) -> None:
        order = minimum_degree_order(operator.stiffness)
        stiffness = operator.stiffness[order][:, order]
        self.pattern, self.power = analyse(stiffness), operator.power
        self.stiffness = values_on(self.pattern, stiffness)
        self.mass = values_on(self.pattern, sp.diags_array(operator.mass[order]))

    def __call__(self, kappa: float) -> float:
        elliptic = kappa**2 * self.mass + self.stiffness
        return 0.5 * self.power * factorise(self.pattern, elliptic, np.empty(2 * self.pattern.size))
