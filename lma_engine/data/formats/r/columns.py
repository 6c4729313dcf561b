"""R's vectors to the columns of a frame."""

import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.data.formats.missing_codes import Blanker, Codes, codes_of, holds_codes
from lma_engine.data.formats.r.objects import (
    ATOMIC,
    NULL,
    Kind,
    RObject,
    classes,
    dimensions,
    members,
    named_parts,
    numbers,
    parts,
    side_names,
    strings,
)

_SECONDS_IN = {"hour": 3600, "min": 60, "sec": 1}
_FIRST_YEAR = 1900  # from which a POSIXlt counts


def rows_in(item: RObject) -> int | None:
    """Return the length of a vector, or the rows of a matrix or a data frame. Anything else is no column."""
    kinds = classes(item)
    if "data.frame" in kinds:
        row_names = item.attribute("row.names")
        is_compact = row_names.kind is Kind.INTEGER and len(row_names.value) == 2 and np.isnan(numbers(row_names)[0])
        if is_compact:  # c(NA, -n) stands for 1:n
            return abs(int(row_names.value[1]))
        return len(row_names.value) or next((len(part.value) for part in parts(item) if part.kind in ATOMIC), 0)
    if "POSIXlt" in kinds:
        return max((len(part.value) for part in parts(item)), default=0)
    if item.kind in ATOMIC and len(sides := dimensions(item)) in (1, 2):
        return sides[0]
    return None


def width_of(item: RObject) -> int:
    """Return the number of columns that a vector, a matrix or a data frame makes."""
    if "data.frame" in classes(item):
        return sum(width_of(part) for part in parts(item))
    sides = dimensions(item)
    return sides[1] if len(sides) == 2 else 1


class Columns:
    """Gathers the columns of one table, with the codes that they declare missing blanked."""

    def __init__(self, as_version_1: bool) -> None:
        self.names: list[str] = []
        self.cells: list[pd.Series] = []
        self.left_out: list[str] = []
        self.blanker = Blanker()
        self._as_version_1 = as_version_1

    def append(self, name: str, values: Any) -> None:
        self.names.append(name)
        self.cells.append(pd.Series(values))

    def add(self, name: str, item: RObject, owner: RObject = NULL, by_column_names: bool = False) -> None:
        """Add a vector, or each column of a matrix or of a data frame. `owner` is the list that holds it."""
        if rows_in(item) is None:
            self.left_out.append(name)
        elif "data.frame" in classes(item):
            for inner, part in named_parts(item):
                self.add(f"{name}.{inner}", part, item)
        elif "POSIXlt" in classes(item):
            self.append(name, _clock_times(item))
        else:
            codes = Codes() if self._as_version_1 else _declared_codes(item, owner, name)
            names = _column_names(name, item, by_column_names)
            values = _values(item)
            rows = dimensions(item)[0]
            for position, label in enumerate(names):
                cells = pd.Series(values[position * rows : (position + 1) * rows])
                self.append(label, self._as_times(self.blanker.blanked(cells, codes, label), item))
            if tags := _tags_of_missing(item):
                self.blanker.record(name, len(tags), (f"NA({tag})" for tag in tags))

    def _as_times(self, cells: pd.Series, item: RObject) -> Any:
        kinds = classes(item)
        if item.kind is Kind.CHARACTER or not ("Date" in kinds or "POSIXct" in kinds):
            return cells
        values = cells.to_numpy(float, na_value=np.nan)
        values = np.where(np.isfinite(values), values, np.nan)
        times = pd.to_datetime(values, unit="D" if "Date" in kinds else "s", errors="coerce")
        zone = _time_zone(item)
        if zone is None or "Date" in kinds or self._as_version_1:
            return times
        # Midnight in Berlin falls on the day before in UTC, so times are kept as R prints them.
        return times.tz_localize("UTC").tz_convert(zone).tz_localize(None)


def _column_names(name: str, item: RObject, by_column_names: bool) -> list[str]:
    width = width_of(item)
    if width == 1 and name:  # a vector, or a matrix as scale() leaves one
        return [name]
    given = (side_names(item, 1) if by_column_names else []) or [None] * width
    if not name:
        return [own or f"V{position + 1}" for position, own in enumerate(given)]
    return [f"{name}.{own or position + 1}" for position, own in enumerate(given)]


def _values(item: RObject) -> Any:
    """Return a vector's values, or those of a matrix column after column."""
    kinds = classes(item)
    if item.kind is Kind.CHARACTER:
        return strings(item)
    if "integer64" in kinds and item.kind is Kind.DOUBLE:  # bit64 keeps a whole number's bits in a double
        whole = item.value.view(item.value.dtype.str.replace("f", "i")).astype(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    values = numbers(item).ravel(order="F")
    if "factor" in kinds:
        levels = strings(item.attribute("levels"))
        labels = np.array([None, *levels], object)[np.nan_to_num(values).astype(int)]
        return pd.Categorical(labels, [level for level in dict.fromkeys(levels) if level is not None])
    if item.kind is Kind.DOUBLE or len(dimensions(item)) > 1:
        return values
    if item.kind is Kind.LOGICAL:
        return pd.arrays.BooleanArray(np.nan_to_num(values) != 0, np.isnan(values))
    return pd.array(values, "Int64")


def _time_zone(item: RObject) -> zoneinfo.ZoneInfo | None:
    name = next(iter(strings(item.attribute("tzone"))), None)
    return zoneinfo.ZoneInfo(name) if name and name != "UTC" and name in zoneinfo.available_timezones() else None


def _clock_times(item: RObject) -> pd.Series:
    """Return a POSIXlt, which keeps each field of the calendar and the clock in a vector of its own."""
    rows = rows_in(item) or 0
    fields = {key: np.resize(numbers(part), rows) for key, part in members(item).items()}
    months = pd.DataFrame({"year": fields["year"] + _FIRST_YEAR, "month": fields["mon"] + 1, "day": 1})
    seconds = sum(fields[key] * size for key, size in _SECONDS_IN.items())
    within = pd.to_timedelta(fields["mday"] - 1, unit="D") + pd.to_timedelta(seconds, unit="s")
    return pd.to_datetime(months, errors="coerce") + within


def _declared_codes(item: RObject, owner: RObject, name: str) -> Codes:
    codes = _spss_codes(members(owner.attribute("missings")).get(name, NULL))
    for key, given in (*item.attributes.items(), *owner.attributes.items()):
        if holds_codes(key):
            codes |= _codes_in(members(given).get(name, given))
    if len(ends := numbers(item.attribute("na_range"))) == 2:
        codes |= Codes(ranges=((ends[0], ends[1]),))
    return codes


def _codes_in(given: RObject) -> Codes:
    if given.kind is Kind.LOGICAL:
        return Codes()
    return codes_of(strings(given) or numbers(given))


def _spss_codes(entry: RObject) -> Codes:
    """Read one variable's entry in the `missings` of foreign's read.spss: up to three codes, or a range and one."""
    fields = members(entry)
    form = next(iter(strings(fields.get("type", NULL))), None) or "none"
    given = fields.get("value", NULL)
    values = numbers(given).tolist()
    if form.startswith("range"):
        return Codes(tuple(values[2:]), ranges=((values[0], values[1]),))
    if form.startswith("low"):
        return Codes(tuple(values[1:]), ranges=((-np.inf, values[0]),))
    if form.startswith("high"):
        return Codes(tuple(values[1:]), ranges=((values[0], np.inf),))
    return _codes_in(given)


def _tags_of_missing(item: RObject) -> list[str]:
    """Return the letter of each of haven's tagged NAs, which lies in the fourth byte of the NaN."""
    if item.kind is not Kind.DOUBLE or isinstance(item.value, range) or "integer64" in classes(item):
        return []
    bits = item.value.view(item.value.dtype.str.replace("f", "u"))[np.isnan(item.value)]
    letters = (bits >> 32) & 0xFF
    return [chr(letter) for letter in letters[letters > 0].tolist() if chr(letter).isalpha()]
