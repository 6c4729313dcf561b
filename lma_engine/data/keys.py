"""Ids, in the form by which they are matched."""

import re

# Given as an id, this numbers the rows from 1, unless a column has the name.
ROW_NUMBER = "row_number"
_WHOLE = re.compile(r"0*(\d+?)(?:[.,]0*)?")


def canonical_key(key: object) -> str:
    """Return an id in the form by which it is matched: 01001, 1001 and 1001.0 are one."""
    text = str(key).strip()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text
