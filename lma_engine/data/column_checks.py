"""What is mended or pointed out in the columns that a model uses."""

import unicodedata

import numpy as np
import pandas as pd

from lma_engine.data.keys import folded_label
from lma_engine.errors import counted, listing, rows_named

_MISSING_CODES = (-99, -99.9, -999, -999.9, -9999, -9999.9, -99999, -999999, -32768, 999, 9999, 99999, 999999)
_LONGEST_CODE = 2


def note_missing_codes(name: str, values: pd.Series, notes: list[str]) -> None:
    # GIS rasters mark a gap with the most negative number of single precision.
    coded = values.isin(_MISSING_CODES) | (values < -1e38)
    rest = values[~coded].dropna()
    if not coded.any() or rest.empty:
        return
    far = coded & ((values.abs() > 3 * rest.abs().max()) | ((values < 0) & (rest.min() >= 0)))
    if far.any():
        notes.append(
            f"Column '{name}' holds {values[far].iloc[0]:g} in {rows_named(np.flatnonzero(far))}, far from its "
            "other values. It is used as a number: if it means missing, leave those cells blank."
        )


def with_labels_unified(name: str, labels: pd.Series, notes: list[str]) -> pd.Series:
    """Give the commonest spelling to labels that differ only in case, spacing or a final full stop."""
    spellings: dict[str, dict[str, list[str]]] = {}
    for label in sorted(counts := labels.value_counts().to_dict(), key=lambda each: (-counts[each], each)):
        composed = unicodedata.normalize("NFC", label)
        spellings.setdefault(folded_label(label), {}).setdefault(composed, []).append(label)
    unified, merged, kept = dict[str, str](), list[str](), list[str]()
    for folded, forms in spellings.items():
        # In a short code the case can be the meaning, as in the genotypes AA, Aa and aa.
        is_code = len(folded) <= _LONGEST_CODE
        unified |= {label: form if is_code else next(iter(forms)) for form, same in forms.items() for label in same}
        if len(forms) > 1:
            (kept if is_code else merged).append(" = ".join(map(repr, forms)))
    if merged:
        changed = labels.notna() & (labels.map(unified) != labels)
        notes.append(
            f"Took labels of '{name}' that differ only in spelling as one, which changed "
            f"{counted(changed.sum(), 'row')}: {listing(merged)}."
        )
    if kept:
        pairs = listing(each.replace(" = ", " / ") for each in kept)
        notes.append(f"Kept labels of '{name}' apart that differ only in case: {pairs}. Retype them if they are one.")
    return labels.map(unified).astype(object)
