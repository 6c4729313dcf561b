"""Lines above or below a table that declare its codes for a missing value, such as "-99 = no data"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from lma_engine.data.formats.missing_codes import Blanker, Codes
from lma_engine.data.keys import folded_name
from lma_engine.data.number_text import MISSING, Numerals
from lma_engine.data.table import Table

_LONGEST_LINE = 1000  # characters that are looked at
_MOSTLY = 0.9  # of a column's other cells must be numbers, for a word to be taken as a code in it

_NUMBER = r"[-+−]?\d+(?:[.,]\d+|\.(?!\S))?(?:e[-+]?\d+)?"
_WORD = r"(?-i:[A-Z]{1,4})|n\.[ad]\.|[-*?]{1,4}"
_CODE = rf"""(?<![\w.+-])["']?(?:{_NUMBER}|{_WORD})["']?(?![\w%/-]|[.,]\d)"""
_AND = r"(?:\s*[,;&]\s*|\s+(?:and|or)\s+|\s+)"
_ABSENT = (
    r"(?:missing|no[ _-]?data|not[ _](?:available|measured|recorded|sampled)|no[ _](?:value|measurement|observation)"
    r"|fill(?=[ _]?value)|n/?a(?=[ _.]?(?:value|code|string|flag))|null(?=[ _]?value)|fehlwerte?)"
)
_NOUN = r"(?:[ _.-]?(?:data|values?|observations?|measurements?|entries|cells|codes?|flags?|indicators?|strings?))"
_MARKED = r"(?:coded|encoded|marked|flagged|denoted|indicated|represented|recorded|shown|given|written|entered|set)"
_MEANS = r"(?:[=:]|\b(?:means?|indicates?|denotes?|marks?|represents?|signif(?:y|ies)|stands? for|is|are|for)\b)"
_SPEAKS_OF_ABSENCE = re.compile(rf"{_ABSENT}|=\s?n/?a", re.IGNORECASE)
_CODE_FIRST = re.compile(
    rf"(?P<codes>{_CODE}(?:(?:\s*,\s*|\s+(?:and|or)\s+){_CODE})*)\s*(?P<link>{_MEANS}|[-–]\s)?\s*"
    rf"(?:(?:used )?(?:for|as) )?(?:an? |the )?(?:{_ABSENT}|(?:(?<==)|(?<==\s))n/?a){_NOUN}*\b",
    re.IGNORECASE,
)
_PHRASE_FIRST = re.compile(
    rf"(?<![^\W_])(?P<phrase>{_ABSENT}{_NOUN}*)(?:\s+(?:for|in|of)(?:\s+[^\W\d][^\s:=]*){{1,3}}?)?"
    rf"(?P<verb>(?:\s+(?:is|are|was|were))?\s+{_MARKED}(?:\s+(?:as|by|with|to))?)?(?:\s+(?:is|are))?"
    rf"\s*[=:(]?\s*(?P<codes>{_CODE}(?!\s*=)(?:{_AND}{_CODE}(?!\s*=))*)",
    re.IGNORECASE,
)
# "Missing values: 12" counts them. These phrases cannot be read so.
_NAMES_A_CODE = re.compile(r"(?i)code|flag|indicator|string|value$|nodata|fehlwert$")
_COUNTS = re.compile(r"(?i)\b(number|count|total|share|percent(age)?|n|no\.)( of)?( \w+ with)?\W*$")
_LIKE_A_CODE = re.compile(r"(?i)[-−].*|.*(99|888|777).*|.*e\+?\d\d|32767|65535|\D+")


class Declaration(NamedTuple):
    codes: Codes
    line: str


def declarations_in(line: str) -> list[Declaration]:
    """Return what each clause of a line declares."""
    clauses = re.split(r";\s+(?=[^\W\d])|\n", line[:_LONGEST_LINE])
    return [Declaration(codes, clause) for clause in clauses if (codes := _codes_in(clause))]


def _codes_in(clause: str) -> Codes:
    if not _SPEAKS_OF_ABSENCE.search(clause):
        return Codes()
    words: list[str] = []
    for found in _CODE_FIRST.finditer(clause):
        codes = _listed(found["codes"])
        if found["link"] == "=" or (found["link"] and found["link"] not in ("is", "are", ":")):
            words += codes
        else:  # "12 missing" and "12 are missing" are counts
            words += [code for code in codes if _LIKE_A_CODE.fullmatch(code) and re.search(r"\d", code)]
    for found in _PHRASE_FIRST.finditer(clause):
        if _COUNTS.search(clause[: found.start()]):
            continue
        is_certain = found["verb"] or _NAMES_A_CODE.search(found["phrase"])
        words += [code for code in _listed(found["codes"]) if is_certain or _LIKE_A_CODE.fullmatch(code)]
    if not words:
        return Codes()
    numerals = Numerals(pd.Series([word.removesuffix(".") for word in words]))
    numbers = pd.Series(numerals.read(".")).fillna(pd.Series(numerals.read(","))).dropna()
    return Codes(tuple(numbers), tuple(words))


def _listed(codes: str) -> list[str]:
    return [code.strip("\"'") for code in re.findall(_CODE, codes, re.IGNORECASE)]


def blank_declared(table: Table, declarations: Sequence[Declaration]) -> None:
    """Blank the codes in each column that a declaration names, or else in every column."""
    by_column = dict.fromkeys(table.columns, Codes())
    for codes, line in declarations:
        for column in _columns_named(line, table.columns) or table.columns:
            by_column[column] |= codes
    blanker = Blanker()
    decimal = "," if table.delimiter == ";" else "."
    for column, codes in by_column.items():
        if codes and _holds_words(table.frame[column], codes):
            codes = Codes(codes.numbers)  # M can mean missing among numbers, and male among words
        table.frame[column] = blanker.blanked(table.frame[column], codes, column, decimal)
    table.notes += blanker.notes(table.name)


def _columns_named(line: str, columns: list[str]) -> list[str]:
    """Return the columns that a line is about, as in "depth: -99 = no data" or "0 means missing in depth and pH"."""
    name = r"""["'`]?[\w.]+["'`]?"""
    names = rf"{name}(?:(?:\s*,\s*|\s+and\s+){name})*"
    scopes = re.findall(rf"(?i)\b(?:for|in|columns?)\s+(?:the\s+)?(?:columns?\s+)?({names})", line)
    scopes += re.findall(rf"(?i)^\W*({names})\s*(?:\([^)]*\)\s*)?(?::|\s(?={_ABSENT}))", line)
    named = {folded_name(word.rstrip(".")) for scope in scopes for word in re.findall(r"[\w.]+", scope)}
    return [column for column in columns if folded_name(column) in named]


def _holds_words(cells: pd.Series, codes: Codes) -> bool:
    words = cells.dropna().astype(str).str.strip()
    words = words[~words.isin(codes.words) & ~words.str.lower().isin(MISSING)]
    fits = Numerals(words).fits
    return words.empty or bool((fits["."] | fits[","]).mean() < _MOSTLY)
