"""From a formula's calls to its terms, within the limits of size."""

from collections.abc import Sequence

import numpy as np

from lma_engine.errors import InputError, listing
from lma_engine.model.terms import TERMS
from lma_engine.model.terms.base import Setting, Term, TermCall, check_products

# Crossed terms fill in the factor of all but the largest of them.
MOST_CROSSED_ENTRIES = 10_000


def build_terms(calls: Sequence[TermCall], setting: Setting) -> tuple[Term, ...]:
    """Each term is checked as it is added, so that a formula far past a limit is refused soon."""
    terms: list[Term] = []
    sample = setting.rows.take(slice(None, None, len(setting.rows) // 1000 + 1))
    loadings_in_a_row = 0.0
    for call in calls:
        term = TERMS[call.function](call, setting)
        _check_names(term, terms)
        terms.append(term)
        _check_crossing(terms)
        loadings_in_a_row += np.diff(term.loadings(sample).indptr).mean()
        check_products(len(setting.rows), loadings_in_a_row)
    return tuple(terms)


def _check_names(term: Term, others: Sequence[Term]) -> None:
    for other in others:
        if repeated := [name for name in term.parameter_names if name in other.parameter_names]:
            remedy = "Keep one of them."
            if term.call.options != other.call.options:
                remedy = f"To keep both, write I({term.call.number}) in one of them."
            raise InputError(f"Two terms of the formula both have {listing(repeated)}. {remedy}")


def _check_crossing(terms: Sequence[Term]) -> None:
    sizes = sorted(term.size for term in terms if not term.needs_coefficient)
    if sum(sizes[:-1]) > MOST_CROSSED_ENTRIES:
        raise InputError(
            f"Beside the largest, the formula's terms have over {MOST_CROSSED_ENTRIES:,} levels and times, which is "
            "the limit. Drop a term, or merge levels."
        )
