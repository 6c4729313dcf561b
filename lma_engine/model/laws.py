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
    "beta": ("a", "b"),
    "uniform": ("low", "high"),
    "fixed": ("value",),
    "pc": ("value", "p"),
}
_SIGNED = {("normal", "mean"), ("lognormal", "mean"), ("fixed", "value"), ("uniform", "low"), ("uniform", "high")}
_LARGEST = 1e30


class Support(NamedTuple):
    low: float
    high: float


REAL = Support(-math.inf, math.inf)
POSITIVE = Support(0.0, math.inf)
SHARE = Support(0.0, 1.0)
CORRELATION = Support(-1.0, 1.0)
BOUNDED_LAWS = ("beta", "uniform")  # these are stretched over a share's or a correlation's support


class LogDensity(NamedTuple):
    """Every law's log density is, up to a constant, a sum of these functions of x."""

    log: float = 0.0
    log_squared: float = 0.0
    linear: float = 0.0
    square: float = 0.0
    inverse: float = 0.0
    log_above_low: float = 0.0
    log_below_high: float = 0.0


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
            case "beta", (a, b):
                return LogDensity(log_above_low=a - 1, log_below_high=b - 1)
            case "uniform", _:
                return LogDensity()
        raise ValueError(f"{self} has no density")

    def quantile(self, levels: ArrayLike, support: Support = POSITIVE) -> Floats:
        """Return quantiles. A normal law is truncated to the support."""
        p = np.asarray(levels, float)
        match self.name, self.arguments:
            case "normal", (mean, sd) if math.isfinite(support.high):
                low, high = special.ndtr((np.array(support) - mean) / sd)
                return np.clip(mean + sd * special.ndtri(low + p * (high - low)), *support)
            case "normal", (mean, sd):
                kept = special.log_ndtr(mean / sd) if support == POSITIVE else 0.0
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
            case "beta", (a, b):
                return support.low + (support.high - support.low) * special.betaincinv(a, b, p)
            case "uniform", (low, high):
                return low + (high - low) * p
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
    if name == "uniform" and not named["low"] < named["high"]:
        raise InputError(f"{where} needs its low end first, in {form}.")
    return Law(name, values)
