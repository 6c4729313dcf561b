"""The laws that a prior can follow, and their text form."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from lma_engine.arrays import Floats
from lma_engine.errors import InputError, suggestion

ARGUMENTS = {
    "normal": ("mean", "sd"),
    "halfnormal": ("sd",),
    "lognormal": ("mean", "sd"),
    "exponential": ("mean",),
    "gamma": ("shape", "rate"),
    "invgamma": ("shape", "scale"),
    "fixed": ("value",),
    "pc": ("value", "p"),
}
_SIGNED = {("normal", "mean"), ("lognormal", "mean"), ("fixed", "value")}
_LARGEST = 1e30


class LogDensity(NamedTuple):
    """Every law's log density is, up to a constant, a sum of these five functions of x."""

    log: float = 0.0
    log_squared: float = 0.0
    linear: float = 0.0
    square: float = 0.0
    inverse: float = 0.0


@dataclass(frozen=True)
class Law:
    name: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{value:.4g}' for value in self.arguments)})"

    def log_density(self) -> LogDensity:
        match self.name, self.arguments:
            case "normal", (mean, sd):
                return LogDensity(linear=mean / sd**2, square=-0.5 / sd**2)
            case "halfnormal", (sd,):
                return LogDensity(square=-0.5 / sd**2)
            case "lognormal", (mean, sd):
                return LogDensity(log=mean / sd**2 - 1, log_squared=-0.5 / sd**2)
            case "exponential", (mean,):
                return LogDensity(linear=-1 / mean)
            case "gamma", (shape, rate):
                return LogDensity(log=shape - 1, linear=-rate)
            case "invgamma", (shape, scale):
                return LogDensity(log=-shape - 1, inverse=-scale)
        raise ValueError(f"{self} has no density")

    def quantile(self, levels: ArrayLike, positive: bool = True) -> Floats:
        """Return quantiles. On a positive parameter, a normal law is truncated at zero."""
        p = np.asarray(levels, float)
        match self.name, self.arguments:
            case "normal", (mean, sd):
                kept = special.log_ndtr(mean / sd) if positive else 0.0
                return mean - sd * special.ndtri_exp(np.log1p(-p) + kept)
            case "halfnormal", (sd,):
                return sd * math.sqrt(2) * special.erfinv(p)
            case "lognormal", (mean, sd):
                return np.exp(np.clip(mean + sd * special.ndtri(p), -690, 690))
            case "exponential", (mean,):
                return -mean * np.log1p(-p)
            case "gamma", (shape, rate):
                return special.gammaincinv(shape, p) / rate
            case "invgamma", (shape, scale):
                return scale / np.maximum(special.gammainccinv(shape, p), 1e-250)
            case "fixed", (value,):
                return np.full(p.shape, value)
        raise ValueError(f"{self} has no quantiles")


def parse_law(text: str, key: str) -> Law:
    """Read text such as "gamma(2, 0.1)". `key` names the prior in messages."""
    where = f"The prior {key} = {text!r}"
    found = re.fullmatch(r"\s*([A-Za-z][\w-]*)\s*\(([^()]*)\)\s*", text)
    if not found:
        raise InputError(f'{where} is not a law. Write one such as "halfnormal(1)", or "default".')
    name = re.sub("[-_]", "", found[1].lower())
    if name not in ARGUMENTS:
        raise InputError(f"{where} has an unknown law. {suggestion(name, ARGUMENTS)}")
    form = f"{name}({', '.join(ARGUMENTS[name])})"
    try:
        values = tuple(float(word.replace("−", "-")) for word in found[2].split(","))
        named = dict(zip(ARGUMENTS[name], values, strict=True))
    except ValueError:
        raise InputError(f"{where} must be written {form}, with a number for each.") from None
    for argument, value in named.items():
        if (name, argument) not in _SIGNED and not value > 0:
            raise InputError(f"{where} needs a positive {argument}, in {form}.")
        if value != 0 and not 1 / _LARGEST <= abs(value) <= _LARGEST:
            raise InputError(f"{where} needs its {argument} to have a size between 1e-30 and 1e30.")
    if name == "pc" and not named["p"] < 1:
        raise InputError(f"{where} needs a probability p below 1, in {form}.")
    return Law(name, values)
