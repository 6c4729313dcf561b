"""Effects for the levels of a grouping factor: (1 | g), (0 + x | g) and (1 + x | g)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.errors import InputError
from lma_engine.model.laws import CORRELATION, Law
from lma_engine.model.parameters import Parameter, Scales, sd_parameter, stated_prior
from lma_engine.model.rows import Rows
from lma_engine.model.terms.base import (
    Effect,
    Precision,
    ScaledTerm,
    Setting,
    Term,
    TermCall,
    indicators,
    spread_of,
)

_FAR_FROM_ZERO = 5.0  # sds of a covariate


class GroupEffect(ScaledTerm):
    """An independent normal intercept, or slope, for each level."""

    function = "|"
    label = "Group effect"
    help = "Each level, such as a lake or an observer, gets an intercept of its own, shrunk towards the others."

    def build(self, setting: Setting) -> None:
        call = self.call
        self.name = f"{call.group}.{call.number}" if call.number else str(call.group)
        self.levels = _levels(call, setting)
        self.spread = _covariate_spread(call, setting) if call.number else 1.0
        self.set_structure(sp.eye_array(len(self.levels)))

    def parameters(self, scales: Scales) -> list[Parameter]:
        return [_slope_sd(self.call, scales, self.spread) if self.call.number else _intercept_sd(self.call, scales)]

    def loadings(self, rows: Rows) -> sp.csr_array:
        return indicators(rows.variables[self.call.group_key], self.size, self._multipliers(rows))

    def effects(self) -> list[Effect]:
        return [Effect(self.name, "levels", str(self.call.group), self.levels, sp.csr_array(sp.eye_array(self.size)))]

    def extrapolate(self, rows: Rows, u: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        unseen = rows.variables[self.call.group_key] < 0
        variance = (values[f"{self.name}.sd"] * self._multipliers(rows)) ** 2
        return u @ self.loadings(rows).T, np.where(unseen, variance, 0.0)

    def _multipliers(self, rows: Rows) -> Floats:
        return self.covariate(rows) if self.call.number else np.ones(len(rows))


@compiled
def _invert_covariance(precision: Precision) -> None:
    intercept_sd = precision.values[0]
    slope_sd = precision.values[1]
    rho = precision.values[2]
    unexplained = (1 - rho) * (1 + rho)
    precision.coefficients[0] = 1 / (intercept_sd**2 * unexplained)
    precision.coefficients[1] = 1 / (slope_sd**2 * unexplained)
    precision.coefficients[2] = -rho / (intercept_sd * slope_sd * unexplained)
    levels = precision.constants[0]
    precision.log_determinant[0] = -levels * math.log((intercept_sd * slope_sd) ** 2 * unexplained)


class CorrelatedEffects(Term):
    """An intercept and a slope for each level, from a bivariate normal. u holds all intercepts, and then all slopes."""

    function = "correlated |"
    label = "Group intercept and slope"
    help = "Each level gets an intercept and a slope of its own, which may be correlated."
    kernel = staticmethod(_invert_covariance)

    def build(self, setting: Setting) -> None:
        self.name = str(self.call.group)
        self.levels = _levels(self.call, setting)
        self.spread = _covariate_spread(self.call, setting)
        self.size = 2 * len(self.levels)
        patterns = ([[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]])
        self.matrices = [sp.kron(pattern, sp.eye_array(len(self.levels)), format="coo") for pattern in patterns]

    def parameters(self, scales: Scales) -> list[Parameter]:
        name = f"{self.name}.rho"
        # This is the LKJ law with η = 2, which keeps a few levels from putting ρ at ±1.
        default = stated_prior(name, Law("beta", (2.0, 2.0)), CORRELATION)
        label = f"Correlation of {self.name}'s intercepts and slopes"
        phrase = f"the correlation of {self.name}'s intercepts and slopes"
        rho = Parameter(name, label, phrase, default, 0.0, CORRELATION)
        return [_intercept_sd(self.call, scales), _slope_sd(self.call, scales, self.spread), rho]

    def constants(self, scales: Scales) -> Sequence[float]:
        return (len(self.levels),)

    def loadings(self, rows: Rows) -> sp.csr_array:
        level = rows.variables[self.call.group_key]
        count = len(self.levels)
        return sp.csr_array(sp.hstack([indicators(level, count), indicators(level, count, self.covariate(rows))]))

    def effects(self) -> list[Effect]:
        identity = sp.csr_array(sp.eye_array(self.size))
        count = len(self.levels)
        return [
            Effect(self.name, "levels", self.name, self.levels, identity[:count]),
            Effect(f"{self.name}.{self.call.number}", "levels", self.name, self.levels, identity[count:]),
        ]

    def extrapolate(self, rows: Rows, u: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        intercept_sd, slope_sd, rho = (values[name] for name in self.parameter_names)
        from_slope = slope_sd * self.covariate(rows)
        variance = intercept_sd**2 + from_slope**2 + 2 * rho * intercept_sd * from_slope
        return u @ self.loadings(rows).T, np.where(rows.variables[self.call.group_key] < 0, variance, 0.0)


def _intercept_sd(call: TermCall, scales: Scales) -> Parameter:
    between = f"between levels of {call.group}"
    return sd_parameter(f"{call.group}.sd", f"Sd {between}", f"the sd {between}", scales)


def _slope_sd(call: TermCall, scales: Scales, spread: float) -> Parameter:
    of_slopes = f"of {call.group}'s slopes on {call.number}"
    return sd_parameter(f"{call.group}.{call.number}.sd", f"Sd {of_slopes}", f"the sd {of_slopes}", scales, spread)


def _levels(call: TermCall, setting: Setting) -> list[str]:
    levels = list(setting.levels[call.group_key])
    if len(levels) < 2:
        raise InputError(f"The group {call.group} has one level, so its sd cannot be estimated. Drop the term.")
    return levels


def _covariate_spread(call: TermCall, setting: Setting) -> float:
    values = setting.rows.variables[str(call.number)][setting.fitted]
    spread = spread_of(values)
    if abs(values.mean()) > _FAR_FROM_ZERO * spread:
        setting.notes.append(
            f"The slopes of {call.group} turn about {call.number} = 0, which is far from its values, so they act as "
            f"intercepts too. To part the two, write center({call.number}) in its place."
        )
    return spread
