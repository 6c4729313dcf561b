"""A formula's groups, smooths and other terms as the pickers see them. The engine's registry says which there are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from lma_engine.data.formula.expression_syntax import RefusedError
from lma_engine.data.formula.term_syntax import split_terms
from lma_engine.errors import InputError
from lma_engine.model.terms.groups import CorrelatedEffects, GroupEffect
from lma_explorer.state.formula_text import picks_of, quoted, split_at

_LARGEST_OPTION = 1e15


@dataclass(frozen=True)
class TermPick:
    """Its covariate and its group are written as in a formula, and are empty until they are chosen."""

    function: str  # a key of TERMS
    number: str = ""
    group: str = ""
    options: Mapping[str, float] = field(default_factory=dict)

    @property
    def takes_group(self) -> bool:
        """The formula has two notations: lme4's bar, and a call of one covariate for every other term."""
        return self.function in (GroupEffect.function, CorrelatedEffects.function)

    @property
    def needs_number(self) -> bool:
        return self.function != GroupEffect.function

    @property
    def complete(self) -> bool:
        return bool(self.number or not self.needs_number) and bool(self.group or not self.takes_group)

    def text(self) -> str:
        if self.function == CorrelatedEffects.function:
            return f"(1 + {self.number} | {self.group})"
        if self.takes_group:
            return f"(0 + {self.number} | {self.group})" if self.number else f"(1 | {self.group})"
        options = "".join(f", {name}={value:.15g}" for name, value in self.options.items())
        return f"{self.function}({self.number}{options})"

    def with_option(self, name: str, typed: str) -> "TermPick":
        """Return the term with an option set, or left to the engine if nothing is typed."""
        if not typed.strip():
            return replace(self, options={other: value for other, value in self.options.items() if other != name})
        try:
            value = float(typed)
        except ValueError:
            value = math.nan
        if not 0 < value < _LARGEST_OPTION:
            raise InputError(f"The {name} of {self.function}() must be a plain positive number, and not {typed!r}.")
        return replace(self, options={**self.options, name: value})


def terms_in(summand: str) -> list[TermPick]:
    """Return the terms that one of `Picks.terms` stands for: none for a covariate, and two for (1 | g/h)."""
    try:
        found = split_terms(split_at(summand, "-")[0])[1]
    except (InputError, RefusedError):
        return []  # the draft's own error says what is wrong
    return [
        TermPick(call.function, call.number or "", ":".join(map(quoted, group)), call.options)
        for call, _, group in found
    ]


def terms_of(formula: str) -> list[TermPick]:
    return [term for summand in picks_of(formula).terms for term in terms_in(summand)]


def with_term_added(formula: str, term: TermPick) -> str:
    _refuse_repeat(term, terms_of(formula))
    picks = picks_of(formula)
    return picks._replace(terms=(*picks.terms, term.text())).formula()


def with_term_replaced(formula: str, position: int, new: TermPick | None) -> str:
    """Return the formula with one of `terms_of` changed or removed. The other summands stay as they were typed."""
    if new:
        _refuse_repeat(new, [term for place, term in enumerate(terms_of(formula)) if place != position])
    picks = picks_of(formula)
    summands = []
    for summand in picks.terms:
        terms = terms_in(summand)
        if 0 <= position < len(terms):
            terms[position : position + 1] = [new] if new else []
            subtracted = [part.strip() for part in split_at(summand, "-")[1:]]
            added = " + ".join(term.text() for term in terms)
            if added or subtracted:
                summands.append(" - ".join([added or "1", *subtracted]))
        else:
            summands.append(summand)
        position -= len(terms_in(summand))
    return picks._replace(terms=tuple(summands)).formula()


def _refuse_repeat(term: TermPick, others: list[TermPick]) -> None:
    if term in others:
        raise InputError(f"The formula has {term.text()} already.")
