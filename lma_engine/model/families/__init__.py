"""The families of responses, a file each."""

from lma_engine.model.families.base import Family
from lma_engine.model.families.binomial import Logit, Probit
from lma_engine.model.families.gaussian import Gaussian
from lma_engine.model.families.negative_binomial import NegativeBinomial
from lma_engine.model.families.poisson import Poisson
from lma_engine.model.families.student_t import StudentT

# A family's default link comes first.
_ALL: tuple[Family, ...] = (Gaussian(), StudentT(), Poisson(), NegativeBinomial(), Logit(), Probit())

LINKS = {family.name: [other.link for other in _ALL if other.name == family.name] for family in _ALL}
FAMILY_LABELS = {family.name: family.label for family in _ALL}
FAMILY_PARAMETERS = {parameter.name: parameter for family in _ALL for parameter in family.parameters}


def family_named(name: str, link: str | None = None) -> Family:
    return next(family for family in _ALL if family.name == name and link in (None, family.link))
