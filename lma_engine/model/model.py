"""One fully specified model, as a sampler needs it."""

from dataclasses import dataclass

import scipy.sparse as sp

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.model.families.base import Family
from lma_engine.model.fields.base import FieldKind
from lma_engine.model.priors import CoefficientPrior, Prior
from lma_engine.space.operator import Operator


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Rows that are scored against a model's draws. No sampler reads their responses."""

    projection: sp.csr_array
    design: Floats
    response: Floats
    size: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """g(E y) = Xβ + Aw + ε, on the rows that have a response."""

    field: FieldKind
    family: Family
    operator: Operator
    projection: sp.csr_array  # A, from nodes to rows
    design: Floats  # X
    response: Floats
    size: Floats
    coefficient_prior: CoefficientPrior
    priors: dict[str, Prior]  # by the paper's parameter, for exactly those that the model has
    guesses: dict[str, float]  # a plausible value of each readable quantity, from which chains start
    least_sigma: float  # σ's prior is truncated here
    watched_rows: Ints  # their predictor is kept draw by draw, and must converge too
    gross_outliers: Bools  # under Student t errors, the rows that start with next to no weight
    node_pairs: sp.csr_array  # the lower triangle of the pairs of nodes whose covariances a chain sums
    held_out: HeldOut | None = None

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


def parameters_of(field: FieldKind, family: Family, on_mesh: bool, nugget: bool, skew: bool) -> list[str]:
    """Return the names of a model's hyperparameters, as the paper has them."""
    names = ["kappa", field.scale] if field.spatial else []
    names += ["tau"] if field.mixing and on_mesh else []
    names += ["sigma"] if nugget or family.link == "identity" else []
    names += ["skew"] if field.mixing and skew else []
    return names + ([family.shape] if family.shape else [])
