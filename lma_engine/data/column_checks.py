"""Labels that were typed in several ways, in the columns that a model uses."""

import unicodedata

import pandas as pd

from lma_engine.data.keys import folded_label, is_short_code
from lma_engine.errors import counted, listing


def with_labels_unified(name: str, labels: pd.Series, notes: list[str]) -> pd.Series:
    """Give the commonest spelling to labels that differ only in case, spacing or a final full stop."""
    spellings: dict[str, dict[str, list[str]]] = {}
    for label in sorted(counts := labels.value_counts().to_dict(), key=lambda each: (-counts[each], each)):
        composed = unicodedata.normalize("NFC", label)
        spellings.setdefault(folded_label(label), {}).setdefault(composed, []).append(label)
    unified = dict[str, str]()
    merged = list[str]()
    kept = list[str]()
    for folded, forms in spellings.items():
        is_code = is_short_code(folded)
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
