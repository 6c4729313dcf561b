"""The text of a prior that a person has picked by its law alone."""

import math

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


def law_near(law: str, key: str, present: Prior | None, problem: Problem | None) -> str:
    """Return the law with numbers on the scale of the present prior, so that a start in any law is sensible."""
    if law == DEFAULT:
        return DEFAULT
    if key in ("beta", "skew") and law == "normal":
        return "normal(0, 1000)" if key == "beta" else "normal(0, 1)"
    _, quantity, power = key_of(key)
    guess = problem.parameters[quantity].guess if problem and quantity in problem.parameters else 1.0
    median = float(present.quantile(0.5)) if present and present.quantity == quantity else guess
    median = median**power if median > 0 else 1.0
    # An exponential's 95% point is log(20)/log(2) times its median.
    tail = math.log2(20)
    numbers = {
        "pc": (median / tail if key == "range" else median * tail, 0.05),
        "halfnormal": (median / 0.6745,),
        "lognormal": (math.log(median), 1),
        "normal": (median, median / 2),
        "exponential": (median / math.log(2),),
        "gamma": (2, 1.678 / median),
        "invgamma": (2, 1.678 * median),
        "fixed": (median,),
    }[law]
    return f"{law}({', '.join(f'{float(f"{value:.2g}"):g}' for value in numbers)})"
