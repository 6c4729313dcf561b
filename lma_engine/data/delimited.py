"""Delimited text, in whatever encoding and dialect it was saved, to a grid of text cells."""

import codecs
import csv
import io
import itertools
from collections import Counter

import charset_normalizer
import pandas as pd

from lma_engine.errors import InputError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES = 200
_WINDOWS_CODE_PAGES = ["cp1252", "cp1250", "cp1251"]


def decode(content: bytes, name: str, notes: list[str]) -> str:
    """Return a file's text, with Unix line ends."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content[:200].count(0) > len(content[:200]) / 4:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        guess = charset_normalizer.from_bytes(content, cp_isolation=_WINDOWS_CODE_PAGES).best()
        encoding = guess.encoding if guess else "cp1252"
        text = content.decode(encoding, errors="replace")
        notes.append(f"{name} is not UTF-8, and was read as {encoding}. If accents look wrong, save it as UTF-8.")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save the table as CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_grid(text: str, name: str) -> pd.DataFrame:
    """Return every cell as text, title and header lines included."""
    if text[:4].lower() == "sep=":
        text = text.partition("\n")[2]
    if not text.strip():
        raise InputError(f"{name} is empty.")
    delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(text, candidate))
    rows = _sample(text, delimiter)
    width = max(map(len, rows))
    if len(rows) > 1 and len(rows[0]) == width - 1 and {len(row) for row in rows[1:]} == {width} and rows[1][-1]:
        text = f'""{delimiter}{text.lstrip()}'  # R's write.table leaves its row names without a heading
    try:
        return pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(width),
            index_col=False,
            dtype=str,
            keep_default_na=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise InputError(f"{name} is not a regular table: {cause}. Check its quotes and separators there.") from None


def _sample(text: str, delimiter: str) -> list[list[str]]:
    lines = (line.strip(" \n") for line in io.StringIO(text[:1_000_000]) if line.strip())
    try:
        return list(itertools.islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), _SAMPLE_LINES))
    except csv.Error:
        return [[""]]


def _regularity(text: str, delimiter: str) -> float:
    """Return the share of lines that this delimiter cuts into the usual number of cells, if that is over one."""
    rows = _sample(text, delimiter)
    width, count = Counter(map(len, rows)).most_common(1)[0]
    return count / len(rows) * (0.6 if delimiter == " " else 1.0) if width > 1 else 0.0
