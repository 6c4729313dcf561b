"""The evidence of fitted models, and the Bayes factors between them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

from lma_engine.evidence.assessment import PRIOR_WIDTHS, Estimate
from lma_engine.model.fields import FIELDS
from lma_engine.model.fields.base import FieldKind
from lma_engine.results.posterior import Posterior

DECISIVE = math.log(3)
# Kass and Raftery's (1995) grades, by the least factor of each.
_GRADES = ((150, "very strong"), (20, "strong"), (3, "moderate"))


@dataclass(frozen=True)
class BayesFactor:
    """Of the second model over the first, as its logarithm. It is NaN where either model has no evidence."""

    first: str
    second: str
    estimate: Estimate
    under_other_priors: dict[float, Estimate]  # by how many times as wide the prior on the spikiness is
    is_approximate: bool
    cautions: tuple[str, ...]

    @property
    def key(self) -> str:
        return f"{self.second}_over_{self.first}"

    @property
    def better(self) -> str | None:
        return self.favoured(self.estimate)

    def favoured(self, estimate: Estimate) -> str | None:
        if not abs(estimate.value) > DECISIVE:
            return None
        return self.second if estimate.value > 0 else self.first

    @property
    def finding(self) -> str:
        """One sentence."""
        value = self.estimate.value
        first = name_of(FIELDS[self.first])
        second = name_of(FIELDS[self.second])
        if math.isnan(value):
            return f"The {second} and the {first} cannot be compared by their evidence."
        ahead, behind = (second, first) if value > 0 else (first, second)
        if self.better is None:
            figures = factor_in_words(self.estimate, self.is_approximate)
            return f"The data cannot tell the {second} from the {first}: {figures} barely favours the {ahead}."
        return evidence_in_words(f"the {ahead}", f"the {behind}", self.estimate, self.is_approximate)

    @property
    def sensitivity(self) -> str:
        """How the factor moves with the prior on the spikiness. It is empty where there is no such prior."""
        known = {width: each for width, each in self.under_other_priors.items() if math.isfinite(each.value)}
        if not known:
            return ""
        parts = [
            f"{each.value:z.1f} ± {each.error:.1f} if it is {'a third' if width < 1 else 'three times'} as wide"
            for width, each in known.items()
        ]
        stands = all(self.favoured(each) == self.better for each in known.values())
        return (
            f"The verdict {'does not turn' if stands else 'turns'} on the prior of the spikiness. The log factor for "
            f"the {name_of(FIELDS[self.second])} is {self.estimate.value:z.1f} as that prior stands, "
            f"{', and '.join(parts)}."
        )

    @property
    def verdict(self) -> str:
        return " ".join([self.finding, *self.cautions])


def name_of(field: FieldKind) -> str:
    return field.label if field.spatial else "model with no field"


def factor_in_words(log_factor: Estimate, is_approximate: bool) -> str:
    """Return the factor in favour of whichever model is ahead."""
    kind = "an approximate Bayes factor" if is_approximate else "a Bayes factor"
    size = abs(log_factor.value)
    return f"{kind} of {odds(size)} (its log is {size:.2f} ± {log_factor.error:.2f})"


def evidence_in_words(ahead: str, behind: str, log_factor: Estimate, is_approximate: bool) -> str:
    figures = factor_in_words(log_factor, is_approximate)
    return f"There is {grade(log_factor.value)} evidence for {ahead} over {behind}: {figures}."


def grade(log_factor: float) -> str:
    return next((word for least, word in _GRADES if abs(log_factor) > math.log(least)), "no clear")


def odds(log_factor: float) -> str:
    """Return a factor of 1 or more, to the two digits that it deserves."""
    if log_factor > math.log(1e6):
        return f"about 10^{log_factor / math.log(10):.0f}"
    factor = math.exp(log_factor)
    return f"{factor:.1f}" if factor < 9.95 else f"{float(f'{factor:.2g}'):,.0f}"


def log_evidence(posterior: Posterior) -> Estimate:
    """Return log p(y) of the response as it was measured, before any transform in the formula."""
    value, error = posterior.assessed().log_evidence
    return Estimate(value + float(posterior.problem.log_jacobians.sum()), error)


def bayes_factors(posteriors: Mapping[str, Posterior]) -> list[BayesFactor]:
    """Return one for each pair, with the simpler model first."""
    fields = sorted(posteriors, key=lambda name: (FIELDS[name].spatial, list(FIELDS).index(name)))
    return [_between(posteriors[first], posteriors[second]) for first, second in itertools.combinations(fields, 2)]


def _between(first: Posterior, second: Posterior) -> BayesFactor:
    old = first.assessed()
    new = second.assessed()

    def difference(of_first: Estimate, of_second: Estimate) -> Estimate:
        return Estimate(of_second.value - of_first.value, math.hypot(of_first.error, of_second.error))

    others = {}
    for k, width in enumerate(PRIOR_WIDTHS):
        if old.under_other_priors or new.under_other_priors:
            pair = [each.under_other_priors[k] if each.under_other_priors else each.log_evidence for each in (old, new)]
            others[width] = difference(*pair)
    estimate = difference(old.log_evidence, new.log_evidence)
    cautions = [each.remark for each in (old, new) if each.remark]
    for posterior in (first, second):
        name = name_of(posterior.model.field)
        if posterior.diagnostics.converged or math.isnan(estimate.value):
            continue
        if posterior.is_approximate:
            cautions.append(f"The {name}'s quick fit did not settle, so the log may be off by a few. Chains are exact.")
        else:
            cautions.append(f"The {name}'s chains have not converged, so do not rely on this: draw more.")
    if second.model.field.mixing and second.problem.analysis.mesh.add_nodes:
        cautions.append("Nodes were added to the mesh. If the response chose their places, that favours heavy tails.")
    if abs(abs(estimate.value) - DECISIVE) < 2 * estimate.error:
        cautions.append("Monte Carlo error could put the factor on either side of 3.")
    names = (first.model.field.name, second.model.field.name)
    return BayesFactor(
        *names, estimate, others, old.is_approximate or new.is_approximate, tuple(dict.fromkeys(cautions))
    )
