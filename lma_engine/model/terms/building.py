"""From a formula's calls to its terms, within the limits of size."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from lma_engine.errors import InputError, listing
from lma_engine.model.terms import TERMS
from lma_engine.model.terms.base import Setting, Term, TermCall

# Crossed terms fill in the factor of all but the largest of them.
MOST_CROSSED_ENTRIES = 10_000
MOST_PRODUCTS = 100_000_000  # of two loadings that share a row, summed over the rows


def build_terms(calls: Sequence[TermCall], setting: Setting) -> tuple[Term, ...]:
    terms = tuple(TERMS[call.function](call, setting) for call in calls)
    names = Counter(name for term in terms for name in term.parameter_names)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(f"Two terms of the formula both have {listing(repeated)}. Keep one of them.")
    sizes = sorted(term.size for term in terms if not term.needs_coefficient)
    if sum(sizes[:-1]) > MOST_CROSSED_ENTRIES:
        raise InputError(
            f"Beside the largest, the formula's terms have over {MOST_CROSSED_ENTRIES:,} levels and times, which is "
            "the limit. Drop a term, or merge levels."
        )
    sample = setting.rows.take(slice(None, None, len(setting.rows) // 1000 + 1))
    loadings_in_a_row = sum(np.diff(term.loadings(sample).indptr).mean() for term in terms)
    if len(setting.rows) * loadings_in_a_row**2 / 2 > MOST_PRODUCTS:
        raise InputError(
            f"The formula's terms make {loadings_in_a_row:.0f} entries in each of {len(setting.rows):,} rows, which is "
            "past the limit. Use a smaller k, fewer terms, or fewer rows."
        )
    return terms
