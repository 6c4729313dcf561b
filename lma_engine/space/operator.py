"""What a space tells a model: the operator K(κ) that turns a field into independent noise."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.pattern import Pattern, analyse, factor_slots, values_on
from lma_engine.linalg.structure import structure_of, values_at, with_values


@dataclass(frozen=True)
class Spectrum:
    """The field's variance per unit ξ², as Σ weights · (κ² + eigenvalues)^−power."""

    eigenvalues: Floats
    weights: Floats
    power: int

    def variance(self, kappa: float) -> float:
        return float(self.weights @ (kappa**2 + self.eigenvalues) ** -float(self.power))


@dataclass(frozen=True, eq=False)
class Operator:
    """The noise t = K(κ)u drives the field w = basis · u. Under a GRF, t_i has variance ξ² weights_i.

    K = Σ κ^j polynomial[j]. Where `root_order` is given, that sum is multiplied on the left by D, the Cholesky
    root of L = κ² diag(mass) + stiffness in that order. With m rows and n columns in K,

        log p(u | V) = (power/2) log|L| − ½ Σ log V_i − ½ Σ t_i²/V_i + (m − n) log(scale) + a constant.
    """

    polynomial: tuple[sp.csr_array, ...]
    weights: Floats
    mass: Floats
    stiffness: sp.csr_array
    power: int
    basis: sp.csr_array
    spectrum: Spectrum
    # Row i of K sits midway between two nodes: the same one twice, or the ends of an edge.
    # Empty where the rows are only a device for writing the precision, and have no spikes.
    spike_nodes: Ints
    root_order: Ints | None = None
    # range = range_factor/κ. Zero on a graph, which has no range, and whose noise has no shape τ.
    range_factor: float = 0.0
    # Where the rows of K are tied, an LMA has this share of the variance that independent noise would give it.
    laplace_variance_ratio: float = 1.0

    @property
    def continuous(self) -> bool:
        return self.range_factor > 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.polynomial[0].shape

    @cached_property
    def polynomial_structure(self) -> sp.csr_array:
        return structure_of(sum(map(structure_of, self.polynomial[1:]), structure_of(self.polynomial[0])))

    @cached_property
    def structure(self) -> sp.csr_array:
        """The entries that K stores, whatever κ is."""
        if self.root_order is None:
            return self.polynomial_structure
        return structure_of(structure_of(self._root(1.0)) @ self.polynomial_structure)

    def at(self, kappa: float) -> sp.csr_array:
        """Return K(κ), on `structure`. The collapsed sampler has a compiled form of this."""
        total = with_values(self.polynomial_structure, kappa ** np.arange(len(self.polynomial)) @ self._coefficients)
        if self.root_order is None:
            return total
        return with_values(self.structure, values_at(self.structure, self._root(kappa) @ total))

    @cached_property
    def _coefficients(self) -> Floats:
        return np.array([values_at(self.polynomial_structure, term) for term in self.polynomial])

    def _root(self, kappa: float) -> sp.csr_array:
        """Return D, with its rows and columns in the nodes' own order."""
        pattern, mass, stiffness, slots = _root_layout(self)
        factor = kappa**2 * mass + stiffness
        factorise(pattern, factor)
        return with_values(slots, factor[slots.data - 1])


@lru_cache(maxsize=2)  # and not kept on the operator, which must stay fit to send to a worker
def _root_layout(operator: Operator) -> tuple[Pattern, Floats, Floats, sp.csr_array]:
    stiffness = operator.stiffness
    pattern = analyse(stiffness, np.asarray(operator.root_order), pinned=len(operator.mass))
    mass = values_on(pattern, sp.diags_array(operator.mass))
    return pattern, mass, values_on(pattern, stiffness), factor_slots(pattern, stiffness)


type Polynomial = tuple[sp.csr_array, ...]


def product(left: Polynomial, right: Polynomial) -> Polynomial:
    """Multiply two polynomials in κ whose coefficients are matrices."""
    polynomial = [sp.csr_array((left[0].shape[0], right[0].shape[1])) for _ in range(len(left) + len(right) - 1)]
    for i, first in enumerate(left):
        for j, second in enumerate(right):
            polynomial[i + j] = sp.csr_array(polynomial[i + j] + first @ second)
    return tuple(polynomial)


def elliptic_polynomial(mass: Floats, stiffness: sp.csr_array) -> Polynomial:
    """Return L = stiffness + κ² diag(mass)."""
    return stiffness, sp.csr_array(stiffness.shape), sp.csr_array(sp.diags_array(mass))


def at_each_node(nodes: int) -> Ints:
    return np.repeat(np.arange(nodes), 2).reshape(nodes, 2)


def no_field(nodes: int) -> Operator:
    """Return the operator of a field that is zero at every node."""
    empty, nothing = sp.csr_array((0, 0)), np.zeros(0)
    return Operator(
        polynomial=(empty,),
        weights=nothing,
        mass=nothing,
        stiffness=empty,
        power=0,
        basis=sp.csr_array((nodes, 0)),
        spectrum=Spectrum(nothing, nothing, 0),
        spike_nodes=at_each_node(0),
    )
