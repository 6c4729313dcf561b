"""A table as a spreadsheet takes it: pasted, or as a workbook."""

import datetime
import io
import math
import re
from typing import Any

import pandas as pd

from lma_engine.runs.storage.writing import as_csv

_ROWS_IN_A_SHEET = 1_048_575  # Excel's limit, less the headings
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def as_pasted(table: pd.DataFrame) -> str:
    """Return tab-separated text. As in a CSV file, text that would be run as a formula gets an apostrophe."""
    cells = pd.read_csv(io.BytesIO(as_csv(table)), header=None, dtype=str, na_filter=False, skip_blank_lines=False)
    return cells.to_csv(sep="\t", header=False, index=False, lineterminator="\n")


def as_workbook(table: pd.DataFrame) -> bytes:
    """Return an Excel file, in which numbers are numbers, and text is never a formula."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if isinstance(value, bool | int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        if isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None:
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("", str(value)))
        text.data_type = "s"
        return text

    book = openpyxl.Workbook(write_only=True)
    for start in range(0, max(len(table), 1), _ROWS_IN_A_SHEET):
        sheet = book.create_sheet()
        sheet.freeze_panes = "A2"
        sheet.append([cell(str(name)) for name in table.columns])
        for line in table.iloc[start : start + _ROWS_IN_A_SHEET].astype(object).itertuples(index=False):
            sheet.append([cell(value) for value in line])
    book.save(content := io.BytesIO())
    return content.getvalue()
