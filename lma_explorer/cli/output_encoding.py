"""Printing to a stream that is not Unicode, as a file or a pipe is on Windows."""

import codecs
import io
import re
import sys
import unicodedata

_HANDLER = "lma-explorer-spell-out"
_PLAIN_SIGNS = {
    "−": "-",
    "–": "-",
    "—": "-",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
    "±": "+/-",
    "×": "x",
    "÷": "/",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "→": "->",
    "√": "sqrt",
    "∞": "inf",
    "²": "^2",
    "³": "^3",
    "½": "1/2",
    "°": " deg",
    "…": "...",
    "\N{NO-BREAK SPACE}": " ",
    "λ": "lambda",  # Unicode's name for it is "lamda"
}


def spell_out_what_cannot_be_encoded() -> None:
    """Keep each standard stream's encoding, which its reader expects, and let no character end the command."""
    codecs.register_error(_HANDLER, _replacement)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _replacement(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled_out, error.object[error.start : error.end])), error.end


def _spelled_out(character: str) -> str:
    """Return a sign or a Greek letter as it is typed. Anything else is escaped, so that two names never merge."""
    if character in _PLAIN_SIGNS:
        return _PLAIN_SIGNS[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return character.encode("ascii", "backslashreplace").decode()
