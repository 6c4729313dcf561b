"""A hyperparameter: its name, its support, its prior, and the words for it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.model.laws import POSITIVE, Law, Support

_SDS_IN_PRIOR = 2.5  # a default prior's upper bound, in the scales below


@dataclass(frozen=True)
class Prior:
    """`quantity` raised to `power` follows `law`, cut off at `support`.

    The quantity is the parameter itself, or a readable one that stands in for it.
    """

    quantity: str
    law: Law
    power: float = 1.0
    text: str = ""
    support: Support = POSITIVE

    @property
    def fixed(self) -> bool:
        return self.law.name == "fixed"

    @property
    def positive(self) -> bool:
        return self.support == POSITIVE

    def quantile(self, levels: ArrayLike) -> Floats:
        """Return quantiles of the quantity itself."""
        levels = np.asarray(levels, float)
        return self.law.quantile(levels if self.power > 0 else 1 - levels, self.support) ** (1 / self.power)

    def unconstrained(self, values: ArrayLike) -> Floats:
        """Return values of the quantity as a coordinate of θ: their logarithms, their logits, or themselves."""
        values = np.asarray(values, float)
        low, high = self.support
        if self.positive:
            return np.log(np.maximum(values, 1e-300))
        if math.isinf(high):
            return values
        return special.logit(np.clip((values**self.power - low) / (high - low), 1e-8, 1 - 1e-8))


def stated_prior(key: str, law: Law, support: Support = POSITIVE, quantity: str = "", power: float = 1.0) -> Prior:
    """Return the prior `key = law`. A key such as sigma2 stands for a power of another quantity."""
    quantity = quantity or key
    text = f"{key} ~ {law}"
    if law.name == "uniform":
        support = Support(*law.arguments)
    if law.name != "pc":
        return Prior(quantity, law, power, text, support)
    value, tail = law.arguments
    if quantity.rpartition(".")[2] == "range":
        value, power = 1 / value, -1
    return Prior(quantity, Law("exponential", (-value / math.log(tail),)), power, text, support)


@dataclass(frozen=True)
class Parameter:
    name: str  # its key under [priors], and its name in the results
    label: str  # as it heads a line of a table
    phrase: str  # as it stands in a sentence
    default: Prior | None = None  # None where a parameter's default is on the one that stands in for it
    guess: float = math.nan  # a plausible value, from which chains start
    support: Support = POSITIVE
    is_length: bool = False  # in the analysis's unit
    readable: bool = True  # false for the paper's κ, ξ, λ and τ, whose sizes depend on the unit of length
    may_vanish: bool = False  # its posterior often has a long tail to zero, which a warm-up must allow for


class Scales(NamedTuple):
    """The sizes, taken from the fitted rows, in which default priors are stated. See docs/model.md."""

    residual_sd: float = 1.0
    response_sd: float = 1.0
    diagonal: float = 1.0  # of the sites' bounding box
    typical_sd: float = 0.5  # a guess at any one source of variation

    @property
    def coefficient_sd(self) -> float:
        """The prior sd of a slope on a covariate whose own sd is 1."""
        return _SDS_IN_PRIOR * self.response_sd


def sd_parameter(name: str, label: str, phrase: str, scales: Scales, per: float = 1.0) -> Parameter:
    """Return an sd with the usual default. That of a slope is `per` the sd of its covariate."""
    default = stated_prior(name, Law("pc", (_SDS_IN_PRIOR * scales.residual_sd / per, 0.05)))
    return Parameter(name, label, phrase, default, scales.typical_sd / per, may_vanish=True)


def sigma_parameter(scales: Scales) -> Parameter:
    return sd_parameter("sigma", "Error or nugget sd (σ)", "the error's or nugget's sd", scales)
