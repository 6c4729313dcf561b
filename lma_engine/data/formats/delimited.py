"""Delimited text, in whatever dialect it was saved, to a grid of text cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.data.formats.grid import Grid
from lma_engine.data.limits import MOST_TABLE_COLUMNS, MOST_UNPACKED_BYTES, check_shape
from lma_engine.errors import InputError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 1_000_000
_CELLS_AT_ONCE = 200_000
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_QUOTED_WITH_ESCAPES = re.compile(r'(?<![^\s,;|])"(?:\\"|[^"\n])*+"(?![^\s,;|])')

# A cell can hold a whole polygon as text, which is longer than the module allows by default.
csv.field_size_limit(MOST_UNPACKED_BYTES)


def delimiter_of(text: str) -> str:
    if (declared := _DECLARED.match(text)) and declared[1] in _DELIMITERS:
        return declared[1]
    return max(_DELIMITERS, key=lambda candidate: _regularity(text[:_SAMPLE_CHARACTERS], candidate))


def with_quotes_doubled(text: str) -> str:
    """Respell the quotes within cells as CSV has them, if each has a backslash before it, as from R's write.table."""
    if '\\"' not in text or '"' in _QUOTED_WITH_ESCAPES.sub("", text):
        return text
    return text.replace('\\"', '""')


def rows_of(text: str, delimiter: str, name: str) -> Iterator[list[str]]:
    """Yield the cells of each line that is not blank."""
    reader = _reader(text, delimiter, name)
    last_line = 0
    width = 0
    for row in reader:
        # A cell may hold a line break. One that holds whole rows began with a quote that was never closed.
        if reader.line_num > last_line + 1 and _holds_rows(row, delimiter, width or len(row)):
            raise InputError(f"{name}, line {last_line + 1}: a quote is opened and not closed. Close it, or remove it.")
        last_line = reader.line_num
        if len(row) > 1 or (row and row[0].strip()):
            width = max(width, len(row))
            yield row


def read_grid(text: str, name: str) -> Grid:
    """Return every cell as text, title and header lines included."""
    delimiter = delimiter_of(text)
    rows = rows_of(text, delimiter, name)
    parts = []
    lengths = list[int]()
    width = 1
    while batch := _batch(rows):
        lengths += map(len, batch)
        width = max(width, *map(len, batch))
        check_shape(name, len(lengths) - 1, width)
        parts.append(pd.DataFrame(dict(enumerate(itertools.zip_longest(*batch, fillvalue=""))), dtype=str))
    if not parts:
        raise InputError(f"{name} is empty.")
    return Grid(pd.concat(parts, ignore_index=True).fillna(""), delimiter, np.array(lengths))


def _batch(rows: Iterator[list[str]]) -> list[list[str]]:
    batch, width = [], 1
    for row in rows:
        batch.append(row)
        width = max(width, len(row))
        if len(batch) * width >= _CELLS_AT_ONCE and len(batch) >= 500:
            break
    return batch


def _reader(text: str, delimiter: str, name: str) -> Any:
    return csv.reader(_lines(text, delimiter, name), delimiter=delimiter, skipinitialspace=True)


def _lines(text: str, delimiter: str, name: str) -> Iterator[str]:
    declared = _DECLARED.match(text)
    for found in re.compile(r"[^\n]*\n|[^\n]+").finditer(text, declared.end() - 1 if declared else 0):
        line = found[0]
        if name and len(line) > _SAMPLE_CHARACTERS and line.count(delimiter) > 100 * MOST_TABLE_COLUMNS:
            check_shape(name, 1, line.count(delimiter))
        yield line.replace("\t", " ").strip() + "\n" if delimiter == " " else line


def _holds_rows(row: list[str], delimiter: str, width: int) -> bool:
    if delimiter == " " and len(row) == width:
        return False
    lines = (line for cell in row for line in cell.split("\n", 3)[1:3])
    number_cell = re.compile(
        rf"{re.escape(delimiter)} ?-?[.\d]+({re.escape(delimiter)}|$)|^-?[.\d]+{re.escape(delimiter)}"
    )
    return any(line.count(delimiter) >= max(width - 1, 1) and number_cell.search(line) for line in lines)


def _regularity(text: str, delimiter: str) -> float:
    """Return the share of lines that this delimiter cuts into the usual number of cells, if that is over one."""
    rows = list(itertools.islice((row for row in _reader(text, delimiter, "") if "".join(row).strip()), _SAMPLE_LINES))
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.0
    width, count = widths.most_common(1)[0]
    # Decimal commas cut every line but the header into as many pieces.
    first = next(row for row in rows if len(row) >= max(width - 1, 2))
    headed = sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in first) > sum(map(bool, first)) / 2
    ragged = sum(widths.values()) / len(rows)
    return (0.8 * count / len(rows) + 0.2 * ragged) * (0.6 if delimiter == " " else 1.0) * (1.0 if headed else 0.5)
