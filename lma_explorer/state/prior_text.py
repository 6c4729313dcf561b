"""The laws that suit a parameter, and the text of a prior that a person has picked by its law alone."""

import math

from lma_engine.model.laws import REAL, Support
from lma_engine.model.parameters import Prior
from lma_engine.model.priors import DEFAULT, key_of
from lma_engine.preparation.problem import Problem

LAW_LABELS = {
    DEFAULT: "Default",
    "pc": "A bound (PC)",
    "halfnormal": "Half-normal",
    "lognormal": "Log-normal",
    "normal": "Normal",
    "exponential": "Exponential",
    "gamma": "Gamma",
    "invgamma": "Inverse gamma",
    "fixed": "Fixed",
}
_REAL_LABELS = {law: LAW_LABELS[law] for law in (DEFAULT, "normal", "fixed")}
_BOUNDED_LABELS = {DEFAULT: "Default", "beta": "Beta", "uniform": "Uniform"} | _REAL_LABELS


def laws_for(support: Support) -> dict[str, str]:
    """Return the laws to offer, with their labels."""
    if math.isfinite(support.high):
        return _BOUNDED_LABELS
    return _REAL_LABELS if support == REAL else LAW_LABELS


def law_near(law: str, key: str, present: Prior | None, problem: Problem | None) -> str:
    """Return the law with numbers on the scale of the present prior, so that a start in any law is sensible."""
    if law == DEFAULT:
        return DEFAULT
    if key == "beta":
        return "normal(0, 1000)"
    _, quantity, power = key_of(key)
    parameter = problem.parameters.get(quantity) if problem else None
    guess = parameter.guess if parameter else 1.0
    median = float(present.quantile(0.5)) if present and present.quantity == quantity else guess
    if parameter and math.isfinite(parameter.support.high):
        return _bounded_law(law, median, parameter.support)
    if parameter and parameter.support == REAL:
        return f"normal({_rounded(median)}, 1)" if law == "normal" else f"fixed({_rounded(median)})"
    median = median**power if median > 0 else 1.0
    # An exponential's 95% point is log(20)/log(2) times its median.
    tail = math.log2(20)
    numbers = {
        "pc": (median / tail if key.rpartition(".")[2] == "range" else median * tail, 0.05),
        "halfnormal": (median / 0.6745,),
        "lognormal": (math.log(median), 1),
        "normal": (median, median / 2),
        "exponential": (median / math.log(2),),
        "gamma": (2, 1.678 / median),
        "invgamma": (2, 1.678 * median),
        "fixed": (median,),
    }[law]
    return f"{law}({', '.join(map(_rounded, numbers))})"


def _bounded_law(law: str, median: float, support: Support) -> str:
    below = median - support.low
    above = support.high - median
    room = min(below, above)
    # A correlation over one day can be 0.999, which two digits would put on the bound.
    centre = f"{round(median, 1 - math.floor(math.log10(room))) + 0.0:.15g}"
    return {
        "beta": f"beta({_rounded(2 * below / room)}, {_rounded(2 * above / room)})",
        "uniform": f"uniform({support.low:g}, {support.high:g})",
        "normal": f"normal({centre}, {_rounded(room / 2)})",
        "fixed": f"fixed({centre})",
    }[law]


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}') + 0.0:g}"
