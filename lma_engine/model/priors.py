"""Which prior goes where: explicit priors, and the defaults."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lma_engine.arrays import Floats
from lma_engine.errors import InputError, suggestion
from lma_engine.model.laws import Law, parse_law
from lma_engine.model.presets import PRESETS

DEFAULT = "default"
_NEARLY_CONSTANT = 0.03  # percentages that were rounded still sum to a constant


class _Key(NamedTuple):
    parameters: tuple[str, ...]  # the paper's parameters that it sets
    quantity: str
    power: float = 1.0


KEYS = {
    "beta": _Key(("beta",), "beta"),
    "kappa": _Key(("kappa",), "kappa"),
    "kappa2": _Key(("kappa",), "kappa", 2),
    "range": _Key(("kappa",), "range"),
    "xi": _Key(("xi",), "xi"),
    "xi2": _Key(("xi",), "xi", 2),
    "lambda": _Key(("lambda",), "lambda"),
    "lambda2": _Key(("lambda",), "lambda", 2),
    "sd": _Key(("xi", "lambda"), "sd"),
    "tau": _Key(("tau",), "tau"),
    "spikiness": _Key(("tau",), "spikiness"),
    "sigma": _Key(("sigma",), "sigma"),
    "sigma2": _Key(("sigma",), "sigma", 2),
    "skew": _Key(("skew",), "skew"),
    "df": _Key(("df",), "df"),
    "dispersion": _Key(("dispersion",), "dispersion"),
}


@dataclass(frozen=True)
class Prior:
    """`quantity` raised to `power` follows `law`. The quantity is the paper's parameter or its readable stand-in."""

    quantity: str
    law: Law
    power: float = 1.0
    text: str = ""

    @property
    def fixed(self) -> bool:
        return self.law.name == "fixed"

    @property
    def positive(self) -> bool:
        return self.quantity != "skew" or self.law.name not in ("normal", "fixed")

    def quantile(self, levels: ArrayLike) -> Floats:
        """Return quantiles of the quantity itself."""
        levels = np.asarray(levels, float)
        return self.law.quantile(levels if self.power > 0 else 1 - levels, self.positive) ** (1 / self.power)


@dataclass(frozen=True)
class CoefficientPrior:
    """The entries of transform · β are independent normals."""

    transform: Floats
    mean: Floats
    sd: Floats


def _prior(key: str, law: Law) -> Prior:
    _, quantity, power = KEYS[key]
    text = f"{key} ~ {law}"
    if law.name != "pc":
        return Prior(quantity, law, power, text)
    value, tail = law.arguments
    if key == "range":
        value, power = 1 / value, -1
    return Prior(quantity, Law("exponential", (-value / math.log(tail),)), power, text)


def spelled_out(written: Mapping[str, str]) -> dict[str, str]:
    """Return the priors with any preset replaced by its own. Those written beside it take precedence."""
    for key, text in written.items():
        if key not in (*KEYS, "preset"):
            raise InputError(f"[priors] has no key '{key}'. {suggestion(key, (*KEYS, 'preset'))}")
        if not isinstance(text, str):
            raise InputError(f'The prior {key} must be text, such as "halfnormal(1)" or "fixed(2)".')
    priors = dict(written)
    preset = priors.pop("preset", DEFAULT).strip().lower()
    if preset not in PRESETS:
        raise InputError(f"There is no preset '{preset}'. {suggestion(preset, PRESETS)}")
    return overridden(PRESETS[preset], priors)


def overridden(priors: Mapping[str, str], changes: Mapping[str, str]) -> dict[str, str]:
    """Return the priors with these changes, and without those whose place a change takes."""
    taken = {parameter for key in changes for parameter in KEYS[key].parameters}
    return {
        key: text for key, text in priors.items() if key == "preset" or taken.isdisjoint(KEYS[key].parameters)
    } | dict(changes)


def explicit_priors(written: Mapping[str, str]) -> dict[str, Prior]:
    """Check the priors as written, and return those that are not defaults, by the paper's parameter."""
    priors: dict[str, Prior] = {}
    keys: dict[str, str] = {}
    for key, text in spelled_out(written).items():
        if text.strip().lower() == DEFAULT:
            continue
        law = parse_law(text, key)
        _check_law_suits(key, law)
        for parameter in KEYS[key].parameters:
            if parameter in keys:
                raise InputError(f"The priors {keys[parameter]} and {key} both set {parameter}. Keep one of them.")
            priors[parameter], keys[parameter] = _prior(key, law), key
    return priors


def _check_law_suits(key: str, law: Law) -> None:
    if key == "beta" and law.name != "normal":
        raise InputError("The prior beta must be normal(mean, sd): the coefficients are integrated out with the field.")
    if law.name != "fixed" or key == "skew" or law.arguments[0] > 0:
        return
    if law.arguments[0] == 0 and key in ("kappa", "kappa2"):
        return
    remedy = " A spikiness of zero is the GRF: fit that field." if key == "spikiness" else ""
    raise InputError(f"The prior {key} = {law} must be fixed at a positive value.{remedy}")


def default_key(parameter: str, on_mesh: bool) -> str:
    """Return the key on which a parameter's default prior is stated."""
    stand_ins = {"xi": "sd", "lambda": "sd", "tau": "spikiness", "kappa": "range" if on_mesh else "kappa"}
    return stand_ins.get(parameter, parameter)


def default_prior(key: str, residual_sd: float, diagonal: float) -> Prior:
    """Return a default. `diagonal` is that of the data's bounding box."""
    if key == "dispersion":
        return Prior("dispersion", Law("exponential", (1.0,)), -0.5, "1/√dispersion ~ exponential(1)")
    laws = {
        "range": Law("pc", (diagonal / 20, 0.05)),
        "kappa": Law("lognormal", (-0.7, 1.0)),
        "sd": Law("pc", (2.5 * residual_sd, 0.05)),
        "sigma": Law("pc", (2.5 * residual_sd, 0.05)),
        "spikiness": Law("pc", (10.0, 0.05)),
        "skew": Law("normal", (0.0, 1.0)),
        "df": Law("gamma", (2.0, 0.1)),
    }
    return _prior(key, laws[key])


def coefficient_prior(
    explicit: Prior | None, design: Floats, constant: Floats | None, response_sd: float, pooled: float
) -> CoefficientPrior:
    """Return the explicit prior, or the default: weak slopes, and the intercept at the covariates' means.

    design · `constant` is 1. The prior is that of the same model written with an intercept in the place of the first
    column that `constant` uses, so `0 + C(year)` is fitted as `C(year)` is.
    """
    terms = design.shape[1]
    transform = np.eye(terms)
    mean = np.zeros(terms)
    if explicit is not None:
        return CoefficientPrior(transform, mean + explicit.law.arguments[0], np.full(terms, explicit.law.arguments[1]))
    spread = design.std(axis=0, ddof=1)
    sd = 2.5 * response_sd / np.where(spread > 0, spread, 1.0)
    if constant is not None:
        first = np.flatnonzero(constant)[0]
        transform[:, first] -= constant / constant[first]
        transform[first] = design.mean(axis=0)
        mean[first] = pooled
        sd[first] = 2.5 * response_sd
    return CoefficientPrior(transform, mean, sd)


def column_of_ones(design: Floats) -> Floats | None:
    """Return the coefficients that pick the design's intercept, if it has one."""
    ones = np.flatnonzero((design == 1).all(axis=0))
    return np.eye(design.shape[1])[ones[0]] if len(ones) else None


def spanned_constant(design: Floats) -> Floats | None:
    """Return coefficients that make the predictor 1 in every row, as a full set of dummies or of shares does."""
    if (intercept := column_of_ones(design)) is not None:
        return intercept
    sizes = np.maximum(np.abs(design).max(axis=0), 1e-300)
    scaled = design / sizes
    weights = np.linalg.lstsq(scaled, np.ones(len(design)))[0]
    if np.abs(scaled @ weights - 1).max() > _NEARLY_CONSTANT:
        return None
    return np.where(np.abs(weights) > _NEARLY_CONSTANT * np.abs(weights).max(), weights / sizes, 0.0)


def with_defaults_written(written: Mapping[str, str], parameters: list[str], on_mesh: bool) -> dict[str, str]:
    """Return the priors with "default" against each of these parameters that has no explicit one."""
    explicit = explicit_priors(written)
    priors = {key: text for key, text in spelled_out(written).items() if text.strip().lower() != DEFAULT}
    for parameter in parameters:
        if parameter not in explicit:
            key = default_key(parameter, on_mesh)
            shared = any(other in explicit for other in KEYS[key].parameters)
            priors[parameter if shared else key] = DEFAULT
    return priors
