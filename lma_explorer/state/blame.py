"""Which arguments an error is about, so that it is shown under their controls and no others."""

import re

from lma_explorer.plain_words import KEY

_SUBJECTS = {
    "priors": r"\bpriors?\b",
    "keep": r"^keep\b|\bkeep = ",
    "exposure": r"for (the )?exposure",
    "trials": r"for (the )?trials",
    "formula": r"\b(response|formula|covariates?|terms?)\b",
    "mesh": r"\b(mesh|boundary|holes?)\b",
}


def blamed_for(error: str, changed: frozenset[str] = frozenset(), was_valid: bool = False) -> frozenset[str]:
    """A change of a valid draft has caused its error. A change of a failing one may only have uncovered the next."""
    named = frozenset("mesh" if key.startswith("mesh.") else key.partition(".")[2] for key in KEY.findall(error))
    if was_valid:
        return named & changed or changed
    subjects = frozenset(key for key, words in _SUBJECTS.items() if re.search(words, error))
    first = frozenset([key for key in _SUBJECTS if key in subjects][:1])
    return named & changed or subjects & changed or named or first
