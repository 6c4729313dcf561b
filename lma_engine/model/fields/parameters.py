"""The main field's parameters: the paper's, and the readable ones that can stand in for them."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled
from lma_engine.model.fields.base import FieldKind
from lma_engine.model.laws import REAL, Law
from lma_engine.model.parameters import Parameter, Prior, Scales, sd_parameter, stated_prior
from lma_engine.space.operator import Operator
from lma_engine.space.spectrum import Variance, variance_at

# Where the field's values lie. They begin every vector of values.
KAPPA, SCALE, TAU, SKEW, RANGE, SD, SPIKINESS = range(7)
FIELD_VALUES = 7
POSITIONS = {
    "kappa": KAPPA,
    "xi": SCALE,
    "lambda": SCALE,
    "tau": TAU,
    "skew": SKEW,
    "range": RANGE,
    "sd": SD,
    "spikiness": SPIKINESS,
}
ABSENT = {KAPPA: 0.0, SCALE: 1.0, TAU: 1.0, SKEW: 0.0}  # the values in a field that lacks them
STAND_INS = {"kappa": "range", "xi": "sd", "lambda": "sd", "tau": "spikiness"}

_RANGES_IN_DIAGONAL = 4  # a first guess
_KAPPA_ON_A_GRAPH = 0.7


def range_parameter(name: str, label: str, phrase: str, scales: Scales) -> Parameter:
    default = stated_prior(name, Law("pc", (scales.diagonal / 20, 0.05)))
    return Parameter(name, label, phrase, default, scales.diagonal / _RANGES_IN_DIAGONAL, is_length=True)


def graph_kappa_parameter(name: str, label: str, phrase: str) -> Parameter:
    return Parameter(name, label, phrase, stated_prior(name, Law("lognormal", (-0.7, 1.0))), _KAPPA_ON_A_GRAPH)


def field_parameters(kind: FieldKind, on_mesh: bool, skew: bool, scales: Scales) -> list[Parameter]:
    """Return the readable parameters, and then the paper's."""
    if not kind.spatial:
        return []
    has_tau = kind.mixing is not None and on_mesh
    kappa = Parameter("kappa", "Decay of correlation (κ)", "κ", readable=False)
    parameters = []
    if on_mesh:
        parameters.append(range_parameter("range", "Range of correlation", "the range", scales))
    else:
        kappa = replace(graph_kappa_parameter(kappa.name, kappa.label, kappa.phrase), readable=False)
    parameters.append(replace(sd_parameter("sd", "Field sd", "the field's sd", scales), may_vanish=False))
    if has_tau:
        default = stated_prior("spikiness", Law("pc", (10.0, 0.05)))
        parameters.append(Parameter("spikiness", "Spikiness", "the spikiness", default))
    parameters.append(kappa)
    if kind.mixing is None:
        parameters.append(Parameter("xi", "Gaussian noise scale (ξ)", "ξ", readable=False))
    else:
        parameters.append(Parameter("lambda", "Heavy-tailed noise scale (λ)", "λ", readable=False))
    if has_tau:
        parameters.append(Parameter("tau", "Noise shape (τ)", "τ", readable=False))
    if kind.mixing is not None and skew:
        default = stated_prior("skew", Law("normal", (0.0, 1.0)), REAL)
        parameters.append(Parameter("skew", "Skew (γ)", "the skew", default, 0.0, REAL))
    return parameters


def field_guesses(
    operator: Operator, priors: Mapping[str, Prior], variance_factor: float, scales: Scales
) -> dict[str, float]:
    """Return one plausible field that lies within its priors, under both sets of names."""

    def within_prior(parameter: str, guess: float, readable_times_paper: float) -> float:
        prior = priors[parameter]
        bounds = prior.quantile([0.01, 0.99]).clip(0, 1e20)
        low, high = bounds if prior.quantity == parameter else readable_times_paper / bounds[::-1].clip(1e-20)
        return float(np.clip(guess, low, high))

    usual_kappa = _RANGES_IN_DIAGONAL * operator.range_factor / scales.diagonal or _KAPPA_ON_A_GRAPH
    kappa = within_prior("kappa", usual_kappa, operator.range_factor)
    tau = within_prior("tau", kappa**2, kappa**2) if "tau" in priors else 1.0
    scale = scales.typical_sd / math.sqrt(operator.spectrum.variance(kappa) * variance_factor * tau)
    return {
        "kappa": kappa,
        "range": operator.range_factor / kappa if kappa else math.inf,
        "tau": tau,
        "spikiness": kappa**2 / tau,
        "xi": scale,
        "lambda": scale,
    }


class FieldConversion(Record):
    """What it takes to go between the two sets of parameters, and which of each pair has the prior."""

    variance: Variance
    variance_factor: float
    range_factor: float
    range_is_given: bool
    sd_is_given: bool
    spikiness_is_given: bool

    def __init__(self, operator: Operator, variance_factor: float, priors: Mapping[str, Prior]) -> None:
        given = {prior.quantity for prior in priors.values()}
        super().__init__(
            variance=Variance(operator.spectrum),
            variance_factor=variance_factor,
            range_factor=operator.range_factor,
            range_is_given="range" in given,
            sd_is_given="sd" in given,
            spikiness_is_given="spikiness" in given,
        )


@compiled
def complete_field(conversion: FieldConversion, values: Floats) -> None:
    """From whichever of each pair has been written, write the other."""
    if conversion.range_is_given:
        values[KAPPA] = conversion.range_factor / values[RANGE]
    kappa_squared = values[KAPPA] ** 2
    if conversion.spikiness_is_given:
        values[TAU] = kappa_squared / values[SPIKINESS]
    variance = variance_at(conversion.variance, kappa_squared)
    sd_per_scale = math.sqrt(variance * conversion.variance_factor * values[TAU] * (1 + values[SKEW] ** 2))
    if conversion.sd_is_given:
        values[SCALE] = values[SD] / sd_per_scale
    values[RANGE] = conversion.range_factor / values[KAPPA]
    values[SD] = values[SCALE] * sd_per_scale
    values[SPIKINESS] = kappa_squared / values[TAU]
