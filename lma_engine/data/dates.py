"""Dates, as days since 1970-01-01, which is how R counts them."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from lma_engine.arrays import Bools, Floats
from lma_engine.data.keys import as_in_formula
from lma_engine.data.table import Table
from lma_engine.errors import InputError, rows_named

DAY_FIRST = "day/month/year"
MONTH_FIRST = "month/day/year"
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, None)}
_MONTH = f"(?P<month>{'|'.join(_MONTHS)})"
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:\.[0-9]+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|(?P<zone>[+-][0-9]{2}):?(?P<zone_minutes>[0-9]{2})?)?)?"
)
_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})"
_SPELLINGS = [
    re.compile(date + _TIME)
    for date in (
        r"(?P<year>[12][0-9]{3})[-/.](?P<month>[0-9]{1,2})[-/.](?P<day>[0-9]{1,2})",
        r"(?P<one>[0-9]{1,2})(?:[-/]|\. ?)(?P<other>[0-9]{1,2})(?:[-/]|\. ?)(?P<year>[12][0-9]{3})",
        # With a short year, only these are told from codes such as 1.2.10.
        r"(?P<one>[0-9]{1,2})/(?P<other>[0-9]{1,2})/(?P<year>[0-9]{2})",
        r"(?P<one>[0-9]{2})\.(?P<other>[0-9]{2})\.(?P<year>[0-9]{2})",
        rf"(?P<day>[0-9]{{1,2}})(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[.,]?[- /]?{_YEAR}",
        rf"{_MONTH}\.?[- ](?P<day>[0-9]{{1,2}})(?:st|nd|rd|th)?,?[- ]{_YEAR}",
        rf"(?P<year>[12][0-9]{{3}})[- /]{_MONTH}[- /](?P<day>[0-9]{{1,2}})",
    )
]
_LAST_SHORT_YEAR = 68  # as in R and POSIX, 68 is 2068 and 69 is 1969
_EPOCH = pd.Timestamp("1970-01-01")
_EVIDENCE_CELLS = 50


class Dates(NamedTuple):
    days: Floats  # NaN where a cell is missing, or is no date
    unread: Bools  # the cells that are no dates
    order: str | None = None  # of day and month, where both are numbers before the year


def holds_dates(table: Table, column: str) -> bool:
    """Tell whether most of a column's cells are written as dates, or it is stored as dates."""
    cells = table.cells(column)
    if pd.api.types.is_numeric_dtype(cells):
        return False
    if cells.dtype.kind in "Mm" or isinstance(cells.dtype, pd.PeriodDtype):
        return True
    # Trimming every cell of a long column takes a while, and is needed only if most are blank.
    words = table.text(column, slice(None, None, len(cells) // _EVIDENCE_CELLS + 1)).dropna()
    if 2 * len(words) < _EVIDENCE_CELLS:
        words = table.text(column).dropna()
    tried = words.iloc[:: len(words) // _EVIDENCE_CELLS + 1]
    return 2 * sum(_match(word) is not None for word in tried) > len(tried)


def read_dates(table: Table, column: str, pattern: str | None = None, usual_order: str | None = None) -> Dates:
    """Read a column by a strptime pattern, or else by its look. `usual_order` holds where the cells leave it open."""
    cells = table.cells(column)
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    if cells.dtype.kind in "Mm":
        return Dates(_days_of_times(cells), np.zeros(len(cells), bool))
    codes, words = pd.factorize(table.text(column))
    matches = [] if pattern else [_match(word) for word in words]
    order, days = (None, _days_by_pattern(words, pattern)) if pattern else _in_best_order(matches, usual_order)
    if days is None and table.left_out is not None:
        # Rows that are left out can still show how the column is written.
        order, days = _in_best_order(matches, read_dates(table.whole, column).order)
    if days is None:
        raise _ambiguous(table, column, matches)
    by_row = np.append(days, np.nan)[codes]  # a missing cell has the code -1
    return Dates(by_row, (codes >= 0) & np.isnan(by_row), order)


def _ambiguous(table: Table, column: str, matches: list[re.Match[str] | None]) -> InputError:
    both_ways = (match for match in matches if match and abs(_days(match, DAY_FIRST) - _days(match, MONTH_FIRST)) > 0)
    example, name = next(both_ways), as_in_formula(column)
    sign, year = example[0][example.end("one")], "%Y" if len(example["year"]) == 4 else "%y"
    return InputError(
        f"{table.name}: in column '{column}', {example[0]} could have the day or the month first. Write the dates as "
        f"2020-06-19, or say which: as.Date({name}, '%d{sign}%m{sign}{year}') or "
        f"as.Date({name}, '%m{sign}%d{sign}{year}'). For categories, write C({name})."
    )


def not_a_date(table: Table, column: str, rows: Bools) -> InputError:
    return InputError(
        f"{table.name}: column '{column}' must hold dates, but has {table.text(column)[rows].iloc[0][:60]!r}, in "
        f"{rows_named(np.flatnonzero(rows))}. Write a date such as 2020-06-19 there, or leave the cell blank."
    )


def day_of(text: str) -> float | None:
    """Return the day that a text spells, if it can be only one."""
    days = _in_best_order([_match(text.strip())], None)[1]
    return None if days is None or np.isnan(days[0]) else float(days[0])


def date_text(day: float) -> str:
    moment = np.datetime64(round(day * 86_400), "s")
    return str(moment).replace("T", " ").removesuffix(" 00:00:00")


def _match(word: str) -> re.Match[str] | None:
    folded = word.lower()
    return next((match for spelling in _SPELLINGS if (match := spelling.fullmatch(folded))), None)


def _in_best_order(matches: list[re.Match[str] | None], usual: str | None) -> tuple[str | None, Floats | None]:
    """Return the order under which more cells are dates, and their days: None, if the cells do not settle it."""
    day_first = np.array([_days(match, DAY_FIRST) for match in matches], float)
    if not any(match and "one" in match.re.groupindex for match in matches):
        return None, day_first
    month_first = np.array([_days(match, MONTH_FIRST) for match in matches], float)
    lead = np.isfinite(day_first).sum() - np.isfinite(month_first).sum()
    if lead == 0 and usual is None:
        only_one_way = np.isnan(day_first) | np.isnan(month_first)
        # Cells of both orders are mixed, or no cell's day differs from its month. Either way there is no choice.
        settled = (np.isnan(day_first) != np.isnan(month_first)).any() or (day_first == month_first)[
            ~only_one_way
        ].all()
        return None, day_first if settled else None
    order = usual if lead == 0 else DAY_FIRST if lead > 0 else MONTH_FIRST
    return order, day_first if order == DAY_FIRST else month_first


def _days(match: re.Match[str] | None, order: str) -> float:
    if match is None:
        return np.nan
    parts = match.groupdict()
    if "one" in parts:
        day, month = (parts["one"], parts["other"]) if order == DAY_FIRST else (parts["other"], parts["one"])
    else:
        day, month = parts["day"], parts["month"]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    try:
        date = datetime.date(year, _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return np.nan
    return date.toordinal() - _EPOCH.toordinal() + _share_of_day(parts)


def _share_of_day(parts: dict[str, str]) -> float:
    """Return the time of day, in UTC where a zone is given."""
    if parts["hour"] is None:
        return 0.0
    hour = int(parts["hour"])
    minute = int(parts["minute"])
    second = float(parts["second"] or 0)
    if hour > 24 or minute > 59 or second >= 61:
        return np.nan
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    if zone := parts["zone"]:
        hour -= int(zone)
        minute -= int(zone[0] + (parts["zone_minutes"] or "0"))
    return (3600 * hour + 60 * minute + second) / 86_400


def _days_of_times(cells: pd.Series) -> Floats:
    if cells.dtype.kind == "M":
        cells = pd.to_datetime(cells.astype(object) if isinstance(cells.dtype, pd.ArrowDtype) else cells, utc=True)
        cells = cells.dt.tz_localize(None) - _EPOCH.as_unit("s")
    return (cells.dt.total_seconds() / 86_400).to_numpy(float, na_value=np.nan)


def _days_by_pattern(words: pd.Index, pattern: str) -> Floats:
    # A column of numbers such as 20200619 has floats where it has gaps.
    plain = pd.Series(words, dtype=str).str.replace(r"^([0-9]+)\.0$", r"\1", regex=True)
    if "%H" not in pattern and "%I" not in pattern:
        plain = plain.str.replace(r"[ T][0-9]{1,2}:[0-9]{2}.*", "", regex=True)  # R passes over a time that follows
    try:
        return _days_of_times(pd.to_datetime(plain, format=pattern, errors="coerce", utc=True))
    except (ValueError, re.error):
        raise InputError(f"'{pattern[:40]}' is not a format of dates. Write one such as '%d/%m/%Y'.") from None
