"""The table within a grid of cells: below any title, above any totals, and apart from notes beside it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.formats.missing_lines import Declaration, blank_declared, declarations_in
from lma_engine.data.number_text import MISSING, STAND_IN, Numerals, is_number
from lma_engine.data.table import Table, distinct_names
from lma_engine.errors import InputError, counted, listing, rows_named

_TOP_ROWS = 120  # in which the header is looked for
_LONGEST_NOTE = 30  # in rows
_SUMMARY = re.compile(r"(?i)\W*((grand )?totals?|totale|totaal|sum|summe|suma|gesamt|mean|average|median)\W*")
_REMARK = re.compile(r"(?i)[#*`]|(sources?|notes?)\b")
_CODE_LABEL = re.compile(r"(?i).*(value|code|flag)s?\s*[:=]?|.*[:=]")
_LEGEND_CODE = re.compile(r"-\d+|-?99[\d.,]*")  # in a cell of its own, beside its meaning


@dataclass(frozen=True, eq=False)
class Grid:
    cells: pd.DataFrame  # "" where empty
    delimiter: str | None = None  # of a text file
    lengths: Ints | None = None  # of a text file: the cells in each line


def table_in(grid: Grid, name: str, notes: list[str], as_version_1: bool = False) -> Table:
    filled = np.column_stack([_filled(cells) for _, cells in grid.cells.items()])
    lines = np.flatnonzero(filled.any(axis=1))
    declared = {} if as_version_1 else _declarations(grid, lines)
    if set_aside := _outside_the_table(grid, filled, lines, declared):
        filled[set_aside] = False
        notes.append(f"Skipped {counted(len(set_aside), 'line')} of {name} on its codes for a missing value.")
    if not filled.any():
        raise InputError(f"{name} is empty.")
    columns = _without_side_notes(filled, name, notes)
    rows = np.flatnonzero(filled[:, columns].any(axis=1))
    top = grid.cells.iloc[rows[:_TOP_ROWS], columns].to_numpy(object)
    header, first, numeric = _header(top, filled[np.ix_(rows[:_TOP_ROWS], columns)], name)
    if header:
        notes.append(f"Skipped {counted(header, 'line')} above the header of {name}.")
    if first > header + 1:
        notes.append(f"Skipped {counted(first - header - 1, 'line')} of units or remarks below the header of {name}.")
    body = grid.cells.iloc[rows[first:], columns]
    body = body.iloc[: len(body) - _footer_lines(body, numeric, name, notes)]
    rows = rows[[header, *range(first, first + len(body))]]
    headings = [str(cell).strip() for cell in top[header]]
    if grid.lengths is not None and len(body):
        headings = _checked_headings(grid, rows, columns, filled, headings, name, notes)
    used = filled[np.ix_(rows[1:], columns)].any(axis=0) | (np.array(headings) != "")
    body = body.loc[:, used]
    frame = body.mask(body == "").infer_objects().reset_index(drop=True)
    frame.columns = pd.Index(distinct_names(np.array(headings)[used].tolist(), name, notes))
    table = Table(name, frame, notes=notes, delimiter=grid.delimiter)
    if outside := [each for line, found in declared.items() if line not in rows for each in found]:
        blank_declared(table, outside)
    return table


def _declarations(grid: Grid, lines: Ints) -> dict[int, list[Declaration]]:
    """Return the codes for a missing value that the first and the last lines would declare, if they are no data."""
    found = {}
    for line, cells in _outer_lines(grid, lines).items():
        if declarations := declarations_in(" ".join(cells)):
            found[line] = declarations
    return found


def _outer_lines(grid: Grid, lines: Ints) -> dict[int, list[str]]:
    """Return the cells that are filled, in each line that is near the top or the bottom."""
    outer = np.union1d(lines[:_TOP_ROWS], lines[-_LONGEST_NOTE:])
    rows = grid.cells.iloc[outer].to_numpy(object)
    return {
        int(line): [text for cell in row if (text := str(cell).strip())] for line, row in zip(outer, rows, strict=True)
    }


def _outside_the_table(grid: Grid, filled: Bools, lines: Ints, declared: Collection[int]) -> list[int]:
    """Return the declaring lines that lie above or below all data. They could pass for a header, or for a row."""
    if not declared:
        return []
    usual = np.median(filled[lines].sum(axis=1))
    remarks, data = [], []
    for line, cells in _outer_lines(grid, lines).items():
        if line in declared and _is_remark(cells, usual, grid.delimiter):
            remarks.append(line)
        elif len(cells) >= usual and any(map(is_number, cells)) and not _REMARK.match(cells[0]):
            data.append(line)
    return [line for line in remarks if not data or not data[0] < line < data[-1]]


def _is_remark(cells: list[str], usual_width: float, delimiter: str | None) -> bool:
    """Tell a declaration from a row of data such as "B7, -99, no data"."""
    if _REMARK.match(cells[0]) or len(cells) == 1 or declarations_in(cells[0]):
        return True
    if len(cells) == 2 and _CODE_LABEL.fullmatch(cells[0]):
        return True
    if delimiter == " ":
        return len(cells) != usual_width or any(cell == "=" or cell.endswith(":") for cell in cells)
    if len(cells) >= usual_width:
        return False
    return bool(_CODE_LABEL.fullmatch(cells[0]) or (len(cells) == 2 and _LEGEND_CODE.fullmatch(cells[0])))


def _filled(cells: pd.Series) -> Bools:
    return (cells.astype(str).str.strip() != "").to_numpy()


def _without_side_notes(filled: Bools, name: str, notes: list[str]) -> Ints:
    """Return the columns in use, less any short block that empty columns part from the table."""
    used = np.flatnonzero(filled.any(axis=0))
    blocks = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)
    rows = [np.flatnonzero(filled[:, block].any(axis=1)) for block in blocks]
    longest = max(map(len, rows))
    aside = [len(each) < longest / 2 and (np.ptp(each) < _LONGEST_NOTE or len(each) < 3) for each in rows]
    if count := sum(len(block) for block, is_aside in zip(blocks, aside, strict=True) if is_aside):
        notes.append(f"Left out {counted(count, 'column')} of notes beside the table of {name}.")
    return np.concatenate([block for block, is_aside in zip(blocks, aside, strict=True) if not is_aside])


def _header(top: Any, filled: Bools, name: str) -> tuple[int, int, Bools]:
    """Return the header's row, the first row of data, and which columns hold numbers."""
    numbers = np.vectorize(is_number, otypes=[bool])(top)
    said = filled & np.vectorize(lambda cell: str(cell).strip().lower() not in MISSING, otypes=[bool])(top)
    numeric = numbers.sum(axis=0) >= np.maximum((said.sum(axis=0) - 1) / 2, 1)
    widths = filled.sum(axis=1)
    usual = np.median(widths[len(widths) // 2 :])
    wide = widths > 0.6 * usual
    is_data = numbers[:, numeric].sum(axis=1) > said[:, numeric].sum(axis=1) / 2
    end = int(np.argmax(is_data & (widths >= usual)))
    candidates = [row for row in range(end) if wide[row] and not is_data[row]]
    if not candidates:
        header = int(np.argmax(wide))
        if (numbers[header] == said[header]).all() and len(top) > 1:
            raise InputError(f"{name} has no header: its first row holds only numbers. Add a row of column names.")
        return header, header + 1, numeric
    valued = numbers | np.vectorize(lambda cell: bool(STAND_IN.fullmatch(str(cell).strip())), otypes=[bool])(top)
    candidates = [row for row in candidates if not valued[row, numeric].any()] or candidates
    # Group names above the header, and units below it, have gaps and repeats that the header lacks.
    header = max(candidates, key=lambda row: len(set(top[row, said[row]])))
    first = header + 1
    while first < end and _is_units(top[first], said[first], numeric):
        first += 1
    return header, first, numeric


def _is_units(cells: Sequence[Any], said: Bools, numeric: Bools) -> bool:
    words = np.array([str(cell).strip() for cell in cells])
    under_numbers = words[said & numeric].tolist()
    if any(is_number(word) or (word != "-" and STAND_IN.fullmatch(word)) for word in under_numbers):
        return False
    # A row of data can have dashes for all its numbers, but it then has a name.
    named = any(word[0] not in "-([" for word in words[said & ~numeric])
    worded = sum(word != "-" for word in under_numbers)
    return worded >= 2 if named else bool(under_numbers)


def _footer_lines(body: pd.DataFrame, numeric: Bools, name: str, notes: list[str]) -> int:
    labels: list[str] = []
    while len(labels) < min(_LONGEST_NOTE, len(body) - 2):
        if (label := _footer_label(body.iloc[: len(body) - len(labels)], numeric)) is None:
            break
        labels.insert(0, repr(label[:30]))
    if labels:
        notes.append(f"Skipped {counted(len(labels), 'line')} of totals or remarks below {name}: {listing(labels)}.")
    return len(labels)


def _footer_label(body: pd.DataFrame, numeric: Bools) -> str | None:
    """Return the last row's first cell, if that row is a summary or a remark."""
    last = [str(cell).strip() for cell in body.iloc[-1]]
    columns = [column for column, cell in enumerate(last) if cell]
    if not columns:
        return None
    words = [column for column in columns if not is_number(last[column])]
    label = last[(words or columns)[0]]
    if not words:
        return label if _sums_the_rest(body, columns) else None
    if _SUMMARY.fullmatch(label) and len(words) == 1:
        return label if (body.iloc[:, words[0]] == body.iloc[-1, words[0]]).sum() == 1 else None
    alone = len(columns) == 1 and len(last) > 1
    return label if alone and (_REMARK.match(label) or (numeric[columns[0]] and len(label) > 12)) else None


def _sums_the_rest(body: pd.DataFrame, columns: list[int]) -> bool:
    def is_sum(column: int) -> bool:
        numerals = Numerals(body.iloc[:, column].astype(str).str.strip())
        values: Floats = np.nan_to_num(numerals.read(numerals.proven_mark or "."), posinf=0, neginf=0)
        return bool(np.count_nonzero(values) > 4 and np.isclose(values[:-1].sum(), values[-1], rtol=1e-4, atol=0))

    return len(columns) > 1 and all(map(is_sum, columns))


def _checked_headings(
    grid: Grid, rows: Ints, columns: Ints, filled: Bools, headings: list[str], name: str, notes: list[str]
) -> list[str]:
    """Compare each line's cells with the header's: a stray or a lost separator shifts the rest of its row."""
    assert grid.lengths is not None
    expected = grid.lengths[rows[0]]
    lengths = grid.lengths[rows[1:]]
    body = rows[1:]
    in_last = filled[body, columns[-1]]
    names_rows = (lengths == expected + 1).all() and columns[-1] == expected and in_last.mean() > 0.5
    if names_rows and grid.cells.iloc[body, 0].is_unique:
        notes.append(f"The header of {name} is one cell short, so its first column is taken as R's row names.")
        return ["", *headings[:-1]]
    named = max(position for position, heading in enumerate(headings) if heading)
    unnamed = filled[np.ix_(body, columns[named + 1 :])]
    if unnamed.any() and not (unnamed.all() and columns[-1] < expected):
        raise InputError(
            f"{name}, {rows_named(np.flatnonzero(unnamed.any(axis=1)))}: there are more cells than headings. "
            "Look for a stray separator, such as a decimal comma, or give the last column a heading."
        )
    if (short := np.flatnonzero(lengths <= columns[named])).size:
        if grid.delimiter == " ":
            raise InputError(
                f"{name}, {rows_named(short)}: there are fewer cells than headings, and spaces do not show which are "
                "missing. Write NA for a missing value, and put quotes around a heading of several words."
            )
        notes.append(
            f"{name} has fewer cells than headings in {counted(len(short), 'row')}, whose last cells are taken as "
            f"blank. Check that no separator was lost: {rows_named(short)}."
        )
    return headings
