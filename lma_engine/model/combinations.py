"""Which options go together, and why the others do not."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from lma_engine.arrays import Floats
from lma_engine.errors import InputError, listing
from lma_engine.model.families.base import Family
from lma_engine.model.fields import FIELDS
from lma_engine.model.priors import explicit_priors

if TYPE_CHECKING:
    from lma_engine.analysis.description import Analysis

_PAPER_FAMILIES = (("gaussian", "identity"), ("poisson", "log"), ("binomial", "probit"))


def is_intrinsic(priors: Mapping[str, str]) -> bool:
    kappa = explicit_priors(priors).get("kappa")
    return kappa is not None and kappa.fixed and kappa.law.arguments[0] == 0


def unused_priors(priors: Mapping[str, str], parameters: Collection[str]) -> list[str]:
    """Return the explicit priors that set nothing. One file serves several fields, so scales are let pass."""
    return [
        name for name in explicit_priors(priors) if name not in (*parameters, "beta", "xi", "lambda", "tau", "kappa")
    ]


def check_combination(analysis: "Analysis", family: Family, size: Floats, has_terms: bool) -> None:
    """Refuse a model that is not defined. The analysis has `alpha` on a mesh, and `order` on a graph."""
    mixed = listing(FIELDS[name].label for name in analysis.fields if FIELDS[name].mixing)
    if analysis.nugget and not family.takes_nugget:
        own = "sigma" if family.conjugate else listing(parameter.name for parameter in family.parameters)
        raise InputError(f"The {family.name} family's own {own} does a nugget's work. Remove nugget = true.")
    if analysis.skew and not mixed:
        raise InputError('Only the LMA and the NIG field can be skewed. Add "lma" or "nig" to fields, or remove skew.')
    if analysis.alpha is None:
        _check_graph(analysis)
    elif mixed and analysis.alpha % 2:
        raise InputError(
            f"alpha = {analysis.alpha} is odd, and an odd alpha has no sparse operator for the noise of the {mixed} "
            "to drive. Use alpha = 2 or 4, or fit the GRF alone."
        )
    elif is_intrinsic(analysis.priors):
        raise InputError("kappa can be fixed at 0 for areas only: on a mesh, the range would be infinite.")
    if analysis.method == "gibbs":
        _check_gibbs(analysis, family, size, has_terms)


def _check_graph(analysis: "Analysis") -> None:
    priors = explicit_priors(analysis.priors)
    if "kappa" in priors and priors["kappa"].quantity == "range":
        raise InputError("Areas have neighbours and no distances, so they have no range. Put the prior on kappa.")
    if "tau" in priors:
        raise InputError(
            f"On areas the noise has a fixed shape, so there is no {priors['tau'].quantity}. Remove that prior"
            + (", or choose a preset for areas." if "preset" in analysis.priors else ".")
        )
    if is_intrinsic(analysis.priors) and (analysis.skew or "nig" in analysis.fields):
        raise InputError(
            "With kappa fixed at 0 the differences are not independent, and neither skew nor the NIG field has a "
            "known normalising constant. Let kappa vary, or use the GRF and the symmetric LMA."
        )


def _check_gibbs(analysis: "Analysis", family: Family, size: Floats, has_terms: bool) -> None:
    beyond = [f"the {FIELDS[name].label} model" for name in analysis.fields if name not in ("grf", "lma")]
    if analysis.skew:
        beyond.append("skew")
    if has_terms:
        beyond.append("groups, smooths or other such terms")
    if (family.name, family.link) not in _PAPER_FAMILIES:
        beyond.append(f"the {family.name} family with the {family.link} link")
    elif family.name == "binomial" and size.max() > 1:
        beyond.append("more than one trial in a row")
    if beyond:
        raise InputError(f'The paper\'s sampler does not cover {listing(beyond)}. Use method = "collapsed".')
