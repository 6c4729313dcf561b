"""Which prior goes where: explicit priors, and the defaults."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from lma_engine.errors import InputError, suggestion
from lma_engine.model.families import FAMILY_PARAMETERS
from lma_engine.model.fields.parameters import STAND_INS
from lma_engine.model.laws import BOUNDED_LAWS, POSITIVE, REAL, Support, parse_law
from lma_engine.model.parameters import Parameter, Prior, stated_prior
from lma_engine.model.presets import PRESETS

DEFAULT = "default"


class Key(NamedTuple):
    parameters: tuple[str, ...]  # the paper's parameters that it sets
    quantity: str
    power: float = 1.0


KEYS = {
    "beta": Key(("beta",), "beta"),
    "kappa": Key(("kappa",), "kappa"),
    "kappa2": Key(("kappa",), "kappa", 2),
    "range": Key(("kappa",), "range"),
    "xi": Key(("xi",), "xi"),
    "xi2": Key(("xi",), "xi", 2),
    "lambda": Key(("lambda",), "lambda"),
    "lambda2": Key(("lambda",), "lambda", 2),
    "sd": Key(("xi", "lambda"), "sd"),
    "tau": Key(("tau",), "tau"),
    "spikiness": Key(("tau",), "spikiness"),
    "sigma": Key(("sigma",), "sigma"),
    "sigma2": Key(("sigma",), "sigma", 2),
    "skew": Key(("skew",), "skew"),
    **{name: Key((name,), name) for name in FAMILY_PARAMETERS},
}


def is_term_key(key: str) -> bool:
    """A term's parameter is named after the term, as in lake.sd. Only the formula can tell whether it exists."""
    return "." in key


def key_of(key: str) -> Key:
    return KEYS.get(key) or Key((key,), key)


def spelled_out(written: Mapping[str, str]) -> dict[str, str]:
    """Return the priors with any preset replaced by its own. Those written beside it take precedence."""
    for key, text in written.items():
        if key not in (*KEYS, "preset") and not is_term_key(key):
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
    taken = {parameter for key in changes for parameter in key_of(key).parameters}
    return {
        key: text for key, text in priors.items() if key == "preset" or taken.isdisjoint(key_of(key).parameters)
    } | dict(changes)


def explicit_priors(written: Mapping[str, str]) -> dict[str, Prior]:
    """Check the priors as written, and return those that are not defaults, by the paper's parameter."""
    priors: dict[str, Prior] = {}
    keys: dict[str, str] = {}
    for key, text in spelled_out(written).items():
        if text.strip().lower() == DEFAULT:
            continue
        law = parse_law(text, key)
        prior = stated_prior(key, law, POSITIVE, *key_of(key)[1:])
        if key == "beta" and law.name != "normal":
            raise InputError(
                "The prior beta must be normal(mean, sd): the coefficients are integrated out with the field."
            )
        if key in KEYS and key != "beta":
            support = (
                REAL if key == "skew" else FAMILY_PARAMETERS[key].support if key in FAMILY_PARAMETERS else POSITIVE
            )
            prior = suited_to(Parameter(key, key, key, support=support), prior)
        for parameter in key_of(key).parameters:
            if parameter in keys:
                raise InputError(f"The priors {keys[parameter]} and {key} both set {parameter}. Keep one of them.")
            priors[parameter], keys[parameter] = prior, key
    return priors


def suited_to(parameter: Parameter, prior: Prior) -> Prior:
    """Return an explicit prior on the parameter's support, or refuse its law."""
    law, support = prior.law, parameter.support
    if math.isfinite(support.high):
        _check_bounded_law(prior, support)
        return prior if law.name == "uniform" else replace(prior, support=support)
    if law.name in BOUNDED_LAWS:
        raise InputError(f"The prior {prior.text} is for a correlation or a share. Use one such as pc(1, 0.05).")
    if support == REAL and law.name in ("normal", "fixed"):
        return replace(prior, support=REAL)
    is_intrinsic = prior.quantity == "kappa" and law.arguments[0] == 0
    if prior.fixed and law.arguments[0] <= 0 and not is_intrinsic:
        remedy = " A spikiness of zero is the GRF: fit that field." if prior.quantity == "spikiness" else ""
        raise InputError(f"The prior {prior.text.replace('~', '=')} must be fixed at a positive value.{remedy}")
    return prior


def _check_bounded_law(prior: Prior, support: Support) -> None:
    law, bounds = prior.law, f"between {support.low:g} and {support.high:g}"
    if law.name not in (*BOUNDED_LAWS, "normal", "fixed"):
        raise InputError(f"{prior.quantity} lies {bounds}, so its prior must be beta, uniform, normal or fixed.")
    within = {
        "uniform": support.low <= law.arguments[0] and law.arguments[-1] <= support.high,
        "fixed": support.low < law.arguments[0] < support.high,
        "normal": support.low <= law.arguments[0] <= support.high,
    }
    if not within.get(law.name, True):
        raise InputError(f"The prior {prior.text} must lie {bounds}.")


def with_term_keys_matched(written: Mapping[str, str], names: Collection[str]) -> dict[str, str]:
    """Return the priors with each term's key spelled as the model spells it. Case and spaces do not matter."""
    of_terms = [name for name in names if is_term_key(name)]
    matched: dict[str, str] = {}
    for key, text in written.items():
        name = name_meant(key, of_terms) if is_term_key(key) else key
        if name is None and text.strip().lower() == DEFAULT:
            continue  # left by a term that the formula once had
        if name is None:
            choices = suggestion(key, of_terms) if of_terms else "The formula has no such term."
            raise InputError(f"[priors] has no key '{key}'. {choices}")
        if name in matched:
            raise InputError(f"The prior {name} is given twice. Keep one.")
        matched[name] = text
    return matched


def name_meant(key: str, names: Collection[str]) -> str | None:
    """Return the one of these parameters that a term's key stands for."""
    if key in names:
        return key
    alike = [name for name in names if _folded(name) == _folded(key)]
    if len(alike) > 1:
        raise InputError(f"The prior {key} could be that of {' or '.join(alike)}. Spell it as one of them.")
    return alike[0] if alike else None


def _folded(key: str) -> str:
    """lme4 writes the inner group of g/h as h:g, so the order of a group's columns does not matter either."""
    group, dot, rest = re.sub(r"[\s`]", "", key).casefold().partition(".")
    return ":".join(sorted(group.split(":"))) + dot + rest


def with_defaults_written(written: Mapping[str, str], parameters: Mapping[str, Parameter]) -> dict[str, str]:
    """Return the priors with "default" against each of these parameters, and β, that has no explicit one."""
    explicit = explicit_priors(written)
    priors = {key: text for key, text in spelled_out(written).items() if text.strip().lower() != DEFAULT}
    for name in ("beta", *parameters):
        if name in explicit or name in STAND_INS.values():
            continue
        key = STAND_INS[name] if name in STAND_INS and parameters[name].default is None else name
        is_shared = any(other in explicit for other in key_of(key).parameters)
        priors[name if is_shared else key] = DEFAULT
    return priors
