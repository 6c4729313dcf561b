"""A family and its link, from this project's names or from those of R, sdmTMB, brms and INLA."""

import re
from typing import Any, Self

from lma_engine.analysis.validation import choice
from lma_engine.errors import InputError, listing
from lma_engine.model.families import LINKS

_OTHER_NAMES = {
    "normal": "gaussian",
    "bernoulli": "binomial",
    **dict.fromkeys(("student", "studentt", "t", "scat"), "student_t"),
    **dict.fromkeys(("nbinom2", "nbinomial", "negbinomial", "negativebinomial", "negbin", "nb"), "negative_binomial"),
}
_FOR_AMOUNTS = "Model log(y) with the gaussian family"
_FOR_COUNTS = "For counts that vary more than Poisson ones, use negative_binomial, which is nbinom2"
_FOR_ZEROS = 'Fit two models: I(y > 0) with the binomial family, and log(y) with keep = "y > 0"'
# By the start of the name: the first that matches holds.
_NOT_YET = {
    ("tweedie", "tw", "delta", "hurdle", "zigamma"): _FOR_ZEROS,
    ("gamma", "gengamma", "lognormal", "inversegaussian", "weibull", "exponential"): _FOR_AMOUNTS,
    ("nbinom1", "quasipoisson", "compois", "genpois", "zeroinflated", "zip", "zinb"): _FOR_COUNTS,
    ("betabinomial", "quasibinomial"): "Use the binomial family with nugget = true",
    ("beta", "ordbeta"): "Model I(log(y / (1 - y))) with the gaussian family, or give the trials of a binomial one",
    ("truncated", "censored"): "The nearest are poisson and negative_binomial",
}
_CALL = re.compile(r"(?:\w+::)?(?P<name>[\w. -]+?)\s*(?:\((?P<options>.*)\))?", re.DOTALL)
_OPTION = re.compile(r"""\s*(?:(?P<key>\w+)\s*=\s*)?["']?(?P<value>[\w.]+)["']?\s*""")
_ALL_LINKS = list(dict.fromkeys(link for links in LINKS.values() for link in links))
_LINKS_NOT_YET = ("cloglog", "cauchit", "inverse", "sqrt")


class RespeltFamily(str):
    """A family's own name, which remembers the other spelling that it was given in, for the notes."""

    spelling: str

    @classmethod
    def of(cls, name: str, spelling: str) -> Self:
        family = cls(name)
        family.spelling = spelling
        return family


def family_and_link(family: Any, link: Any) -> tuple[str | None, str | None]:
    link = _link(link)
    if family is None or isinstance(family, RespeltFamily):
        return family, link
    typed = str(family).strip()
    call = _CALL.fullmatch(typed[:200])
    if call is None or typed.lower() in LINKS:
        return choice("model.family", family, LINKS), link
    name = _own_name(call["name"], typed)
    for option in filter(str.strip, (call["options"] or "").split(",")):
        given = _link(_link_in(option, typed))
        if link not in (None, given):
            raise InputError(f"model.family is {typed!r}, and model.link is {link!r}. Give the link once.")
        link = given
    return RespeltFamily.of(name, typed), link


def _own_name(written: str, typed: str) -> str:
    bare = re.sub(r"[\W_]", "", written).lower()
    if name := (_OTHER_NAMES | {own.replace("_", ""): own for own in LINKS}).get(bare):
        return name
    for starts, remedy in _NOT_YET.items():
        if bare.startswith(starts):
            raise InputError(
                f"model.family is {typed!r}, and that family does not exist here yet. {remedy}. "
                f"The families are {listing(LINKS)}."
            )
    return str(choice("model.family", written, LINKS))


def _link_in(option: str, typed: str) -> str:
    found = _OPTION.fullmatch(option)
    if found and found["key"] == "df":
        raise InputError(
            f'model.family is {typed!r}. Write "student_t", and to fix its df, df = "fixed({found["value"]})" under '
            "[priors]."
        )
    if not found or found["key"] not in (None, "link") or not found["value"].isalpha():
        raise InputError(f"model.family is {typed!r}, and a family takes no option here but its link. Remove the rest.")
    return found["value"]


def _link(link: Any) -> str | None:
    if str(link).strip().lower() in _LINKS_NOT_YET:
        raise InputError(f"model.link is {link!r}, which does not exist here yet. The links are {listing(_ALL_LINKS)}.")
    return choice("model.link", link, _ALL_LINKS)
