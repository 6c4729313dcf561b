"""TOML that a person can read."""

import re
from typing import Any

import tomli_w

# A list with no list inside it, which tomli-w writes an item to a line. A string is always on one line.
_INNERMOST_LIST = re.compile(r"(?m)\[\n((?: +[^ \[\]\n].*,\n){1,4}) *\]")


def toml_text(document: dict[str, Any]) -> str:
    """Return the document with each short list, such as a place or the fields, on one line."""

    def joined(found: re.Match[str]) -> str:
        return f"[{', '.join(line.strip(' ')[:-1] for line in found[1].split('\n')[:-1])}]"

    return _INNERMOST_LIST.sub(joined, tomli_w.dumps(document))
