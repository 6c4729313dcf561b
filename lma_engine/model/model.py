"""One fully specified model, as a sampler needs it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.model.coefficients import CoefficientPrior
from lma_engine.model.families.base import Family
from lma_engine.model.fields.base import FieldKind
from lma_engine.model.fields.parameters import FIELD_VALUES, POSITIONS
from lma_engine.model.parameters import Parameter, Prior, Scales
from lma_engine.model.rows import Rows
from lma_engine.model.terms.base import Term
from lma_engine.space.operator import Operator

# A vector of values holds the main field's, then σ, which may be zero, then the family's own, and then each term's.
SIGMA = FIELD_VALUES
FAMILY = SIGMA + 1


@dataclass(frozen=True, eq=False)
class Model:
    """g(E y) = Xβ + Aw + Σ A_j u_j + ε. The *latent vector* is the main field w, and then each term's u_j."""

    field: FieldKind
    family: Family
    operator: Operator
    terms: tuple[Term, ...]
    rows: Rows  # those that are fitted
    scales: Scales
    coefficient_prior: CoefficientPrior
    parameters: dict[str, Parameter]  # in the order in which they are reported
    priors: dict[str, Prior]  # in the order of θ. A readable stand-in's is under the name of the paper's parameter.
    least_sigma: float  # σ's prior is truncated here
    watched_rows: Ints  # their predictor is kept draw by draw, and must converge too
    gross_outliers: Bools  # under Student t errors, the rows that start with next to no weight
    latent_pairs: sp.csr_array  # the lower triangle of the pairs in the latent vector whose covariances a chain sums
    held_out: Rows | None = None  # rows that are scored against the draws. No sampler reads their responses.

    @property
    def nodes(self) -> int:
        return self.rows.projection.shape[1]

    @property
    def latent_size(self) -> int:
        return self.nodes + sum(term.size for term in self.terms)

    @cached_property
    def latent_slices(self) -> list[slice]:
        """Where each term lies in the latent vector."""
        ends = self.nodes + np.cumsum([term.size for term in self.terms], dtype=int)
        return [slice(int(end) - term.size, int(end)) for term, end in zip(self.terms, ends, strict=True)]

    def loadings(self, rows: Rows) -> sp.csr_array:
        """Return [A A_1 A_2 …], from the latent vector to rows whose levels and times the terms have."""
        return latent_loadings(self.terms, rows)

    @cached_property
    def positions(self) -> dict[str, int]:
        """Where each parameter lies in a vector of values."""
        others = [parameter.name for parameter in self.family.parameters]
        others += [name for term in self.terms for name in term.parameter_names]
        return POSITIONS | {"sigma": SIGMA} | {name: FAMILY + i for i, name in enumerate(others)}

    @property
    def value_count(self) -> int:
        return max(self.positions.values()) + 1

    def named(self, values: Floats) -> dict[str, Floats]:
        """Return each parameter from vectors of values, which run along the last axis. σ is always among them."""
        return {name: values[..., self.positions[name]] for name in ("sigma", *self.parameters)}

    @property
    def noise_factor(self) -> float:
        """Return s²/λ², where V = s²U. On a graph λ is the Laplace scale, which makes it 2."""
        return 2.0 if self.field.mixing and not self.operator.continuous else 1.0

    @property
    def variance_factor(self) -> float:
        """Return ξ²/(τλ²), for the ξ of the GRF that has the same sd as this field has with no skew."""
        return self.noise_factor * self.operator.laplace_variance_ratio if self.field.mixing else 1.0

    @property
    def variance_floor(self) -> float:
        """Return the f in V = s²(U + f·a). On a mesh U can underflow, and P would not factorise without it."""
        return 1e-6 if self.field.mixing and self.operator.continuous else 0.0


def latent_loadings(terms: tuple[Term, ...], rows: Rows) -> sp.csr_array:
    if not terms:
        return rows.projection
    return sp.csr_array(sp.hstack([rows.projection, *(term.loadings(rows) for term in terms)], format="csr"))
