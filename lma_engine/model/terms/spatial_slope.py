"""spatial(x): a slope on x that varies over the mesh or graph as a GRF, about x's own coefficient."""

import math
from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled
from lma_engine.errors import InputError
from lma_engine.linalg.structure import entry_rows, with_values
from lma_engine.model.fields.parameters import graph_kappa_parameter, range_parameter
from lma_engine.model.latent_pairs import without_rounding
from lma_engine.model.parameters import Parameter, Scales, sd_parameter
from lma_engine.model.rows import Rows
from lma_engine.model.terms.base import Effect, Precision, Setting, Term, spread_of
from lma_engine.space.elliptic import Elliptic, log_determinant
from lma_engine.space.operator import elliptic_polynomial, product
from lma_engine.space.spectrum import Variance, variance_at

_FAR_FROM_ZERO = 2.0  # sds of the covariate


class SlopePrecision(Precision):
    elliptic: Elliptic
    variance: Variance
    range_factor: float


@compiled
def _powers_of_kappa(precision: SlopePrecision) -> None:
    """Q is a polynomial in κ², over ξ²."""
    sd, reach = precision.values[0], precision.values[1]
    kappa = precision.range_factor / reach if precision.range_factor else reach
    coefficient = variance_at(precision.variance, kappa**2) / sd**2
    nodes = len(precision.elliptic.mass)
    precision.log_determinant[0] = 2 * log_determinant(precision.elliptic, kappa) + nodes * math.log(coefficient)
    for j in range(len(precision.coefficients)):
        precision.coefficients[j] = coefficient
        coefficient *= kappa**2


class SpatialSlope(Term):
    function = "spatial"
    label = "Slope that varies in space"
    help = "The covariate's effect differs from place to place, as a Gaussian field about its overall slope."
    needs_coefficient = True
    kernel = staticmethod(_powers_of_kappa)

    def build(self, setting: Setting) -> None:
        self.name = f"spatial({self.call.number})"
        self._check_coefficient(setting)
        self.operator = operator = setting.operator()
        self.size = len(operator.mass)
        # Q = L (C⁻¹L)^(power − 1), whatever factor K the main field takes of it.
        elliptic = elliptic_polynomial(operator.mass, operator.stiffness)
        smoothing = product((sp.csr_array(sp.diags_array(1 / operator.mass)),), elliptic)
        polynomial = elliptic
        for _ in range(operator.power - 1):
            polynomial = product(polynomial, smoothing)
        self.matrices = polynomial[::2]
        x = self.covariate(setting.rows)[setting.fitted]
        self.mean, self.spread = float(x.mean()), spread_of(x)
        if abs(self.mean) > _FAR_FROM_ZERO * self.spread:
            setting.notes.append(
                f"{self.name} turns about {self.call.number} = 0, which is far from its values, so it competes with "
                f"the main field. To part the two, write center({self.call.number}) in its place."
            )

    def _check_coefficient(self, setting: Setting) -> None:
        covariate = self.call.number
        if any(column.startswith(f"{covariate}[") for column in setting.design_columns):
            raise InputError(
                f"{self.name} needs numbers, and {covariate} holds categories. Write spatial({covariate} + 0) to take "
                "yes and no as 1 and 0, and labels as their numbers."
            )
        if covariate not in setting.design_columns:
            setting.notes.append(f"{covariate} has no coefficient of its own, so {self.name} varies about 0.")

    def parameters(self, scales: Scales) -> list[Parameter]:
        slope = f"the slope on {self.call.number}"
        sd = sd_parameter(
            f"{self.name}.sd", f"Spatial sd of {slope}", f"the spatial sd of {slope}", scales, self.spread
        )
        if self.operator.continuous:
            return [sd, range_parameter(f"{self.name}.range", f"Range of {slope}", f"the range of {slope}", scales)]
        return [sd, graph_kappa_parameter(f"{self.name}.kappa", f"Decay (κ) of {slope}", f"the κ of {slope}")]

    def precision(self, scales: Scales, **shared: Floats) -> Record:
        return SlopePrecision(
            **shared,
            constants=np.zeros(0),
            elliptic=Elliptic(self.operator),
            variance=Variance(self.operator.spectrum),
            range_factor=self.operator.range_factor,
        )

    def loadings(self, rows: Rows) -> sp.csr_array:
        x = np.nan_to_num(self.covariate(rows), nan=self.mean)
        projection = without_rounding(rows.projection)
        return with_values(projection, projection.data * x[entry_rows(projection)])

    def predict(self, rows: Rows, u: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """A covariate that is held at its average still meets the slope of its own place."""
        mean = u @ self.loadings(rows).T
        return mean, np.zeros_like(mean)

    def effects(self) -> list[Effect]:
        covariate = str(self.call.number)
        identity = sp.csr_array(sp.eye_array(self.size))
        return [Effect(self.name, "nodes", covariate, np.arange(self.size), identity, coefficient=covariate)]
