"""TOML as editors save it, with messages for what word processors and Windows paths do to it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lma_engine.errors import InputError

_MOST_BYTES = 10**7
_HINTS = {
    "[“”‘’„]": 'Use straight quotes, ", and not curly ones.',
    "[\u00a0\u202f]": "It has a no-break space, as text copied from a page does. Type a plain space.",
    r"\\": "Write / in paths, and not a backslash.",
    "^```": "Remove the lines of backticks around the text.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point, and no thousands separator.",
    r"=\s*[^\W\d]": "Put text between quotes.",
}


# TOML allows no bracket, colon, space or accent in a key without quotes, and would take sd.sd for a part of sd.
_BARE_TERM_KEY = re.compile(r"""(?m)^([ \t]*)([\w.`][^"'\\=#\n]*\.\w+)([ \t]*=[ \t]*["'])""")
_PRIORS = re.compile(r"(?mi)^[ \t]*\[[ \t]*priors[ \t]*\].*(?:\n(?![ \t]*\[).*)*")


def _with_term_keys_quoted(text: str) -> str:
    """Quote each key under [priors] that is a term's, such as s(depth).sd or lake:year.sd."""
    return _PRIORS.sub(lambda section: _BARE_TERM_KEY.sub(r'\1"\2"\3', section[0]), text)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the analysis file {path}: {error.strerror}.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path.name} is over 10 MB, so it is no analysis file. Give the .toml file that names it.")
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path.name} is not UTF-8 text, in line {line}. Save the analysis file as UTF-8.") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(_with_term_keys_quoted(text))
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        faulty = text.split("\n")[int(number[1]) - 1] if number else ""
        hint = next((f" {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, faulty)), "")
        raise InputError(f"{path.name} is not a valid analysis (TOML) file: {error}.{hint}") from None
