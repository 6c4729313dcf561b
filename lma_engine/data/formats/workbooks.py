"""Excel workbooks."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.data.formats.archives import opened_zip
from lma_engine.data.formats.grid import Grid, table_in
from lma_engine.data.formats.sheets import chosen_sheet
from lma_engine.data.limits import CHUNK_BYTES, check_shape, check_unpacked
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, listing

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_UNCOMPUTED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_COMPUTED = re.compile(rb"</f><v>[^<]")


def read_workbook(path: Path, name: str, sheet: str | None, as_version_1: bool = False) -> Table:
    """Read the sheet that is wanted, or else the largest that holds a table."""
    notes: list[str] = []
    grids, names = read_sheets(path, name, sheet, notes)
    tables, faults = {}, []
    for title, grid in grids.items():
        try:
            tables[title] = table_in(grid, name, list(notes), as_version_1)
        except InputError as fault:
            faults.append(fault)
    if not tables:
        raise faults[0] if faults else InputError(f"{name} is empty{f' in sheet {sheet!r}' if sheet else ''}.")
    # A remark far from the corner makes a sheet wide, but gives it no table to speak of.
    title = max(tables, key=lambda each: (len(tables[each]) > 2, grids[each].cells.size))
    table = tables[title]
    if len(names) > 1:
        table.sheet = title
        table.sheets = {each: tables[each].columns if each in tables else [] for each in names}
    if others := [repr(each) for each in grids if each != title]:
        table.notes.append(
            f"Read sheet '{title}', the largest of {len(grids)} in {name}. "
            f"To read {listing(others)} instead, choose the sheet (data.sheet)."
        )
    return table


def read_sheets(path: Path, name: str, sheet: str | None, notes: list[str]) -> tuple[dict[str, Grid], list[str]]:
    """Return the cells of the wanted sheet, or of each that has any, and the names of all sheets."""
    import openpyxl

    _scan(path, name, notes)
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with contextlib.closing(book):
            names = [each.title for each in book.worksheets]
            wanted = names if sheet is None else [chosen_sheet(names, sheet, name, "sheet")]
            grids = {title: _cells(book[title], name) for title in wanted}
    return {title: grid for title, grid in grids.items() if grid is not None}, names


def _scan(path: Path, name: str, notes: list[str]) -> None:
    """Count rows, and formulas with no saved value, in the raw XML. That is a hundred times faster than parsing it."""
    uncomputed = computed = 0
    with opened_zip(path, name) as archive:
        for entry in (entry for entry in archive.namelist() if "worksheets/" in entry):
            rows = 0
            with archive.open(entry) as xml:
                while chunk := xml.read(CHUNK_BYTES):
                    rows += chunk.count(b"</row>")
                    check_shape(name, rows - 1)
                    uncomputed += len(_UNCOMPUTED.findall(chunk))
                    computed += bool(_COMPUTED.search(chunk))
    if uncomputed and not computed:
        notes.append(
            f"{name} has {counted(uncomputed, 'formula')} with no saved value, read as blank. "
            "Open it in a spreadsheet and save it again."
        )


def _cells(sheet: Any, name: str) -> Grid | None:
    """Keep only the rows and columns in use: one stray cell can make a sheet span billions."""
    sheet.reset_dimensions()
    lines = []
    visited = 0
    characters = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        visited += len(row)
        check_shape(name, number, visited // (number + 1))
        if row.count(None) < len(row):
            lines.append({column: cell for column, cell in enumerate(row) if cell is not None})
            # A workbook stores a repeated text once.
            characters += sum(len(cell) for cell in lines[-1].values() if isinstance(cell, str))
            check_unpacked(name, characters)
    if not lines:
        return None
    used = set[int]().union(*lines)
    # One empty column is kept of each gap, since a gap parts a table from the notes beside it.
    place = {column: position for position, column in enumerate(sorted(used | {max(c - 1, 0) for c in used}))}
    check_shape(name, len(lines) - 1, len(place))
    cells = np.full((len(lines), len(place)), "", object)
    for position, line in enumerate(lines):
        cells[position, [place[column] for column in line]] = list(line.values())
    return Grid(pd.DataFrame(cells, dtype=object))
