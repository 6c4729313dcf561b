"""Rows that share a place: copies of each other, or visits at several times."""

import contextlib
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats, Ints
from lma_engine.data.dates import date_text, holds_dates, read_dates
from lma_engine.data.keys import as_in_formula, folded_name
from lma_engine.data.number_text import is_number
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, rows_named

_TIME_NAME = re.compile(
    r"(.*[\W_])?(year|yr|date|datetime|time|timestamp|month|week|day|doy|quarter|season|period|visit|wave|"
    r"ano|anno|annee|jahr|fecha|datum)([\W_](id|no|num|number|index|of.*))?|t"
)
_YEARS = (1800, 2100)
_MOST_COLUMNS = 500  # that are examined
_LEAST_SHARE = 0.05  # of the rows: fewer repeats leave the fit much as it would be without them
_MOST_PERIODS = 30  # that are worth a level each
_BEYOND_CHANCE = 10  # replicates are more alike than any two rows, so they tie more often
_FEWEST_COPIES = 3  # of counts, which can agree by chance


def notes_on_copies(
    table: Table, rows: Ints, place: Ints, model: Floats, response_columns: Collection[str], is_continuous: bool
) -> list[str]:
    """Return a note on fitted `rows` that repeat others. `model` has their design, size and response."""
    shared = np.flatnonzero(np.bincount(place)[place] > 1)
    if not shared.size:
        return []
    all_responses = model[:, -1]
    rows, place = rows[shared], place[shared]
    modelled = _groups(pd.DataFrame(model[shared]).assign(place=place))
    if len(np.unique(modelled)) == len(rows):
        return []
    others = [name for name in table.columns[:_MOST_COLUMNS] if name not in response_columns]
    setting = _groups(table.frame[others].iloc[rows].astype(str).assign(**{" place": place}))
    is_copy = pd.DataFrame({"setting": setting, "modelled": modelled}).duplicated().to_numpy()
    replicates_differ = len(np.unique(setting)) < (~is_copy).sum()
    if is_continuous:
        # A join may have added columns that differ. Rounded measurements agree too, but seldom most of them.
        agrees = pd.Series(modelled).duplicated().to_numpy()
        most_replicates = 2 * agrees.sum() > len(place) - len(np.unique(place))
        if most_replicates and agrees.sum() >= max(_FEWEST_COPIES, _LEAST_SHARE * len(all_responses)):
            is_copy = agrees
        elif replicates_differ and is_copy.sum() <= _BEYOND_CHANCE * _chance_ties(all_responses, setting):
            return []
        effect = "That drives sigma towards zero, and makes every interval too narrow"
    else:
        # Equal counts are common among true replicates, but then some replicates differ.
        if replicates_differ or is_copy.sum() < max(_FEWEST_COPIES, _LEAST_SHARE * len(rows)):
            return []
        effect = "Each counts as new evidence, which makes every interval too narrow"
    if not is_copy.any():
        return []
    verb = "repeats another" if is_copy.sum() == 1 else "repeat others"
    return [
        f"{counted(is_copy.sum(), 'row')} {verb} exactly, in place, covariates and response: "
        f"{rows_named(rows[is_copy])}. {effect}. If they are copies, as a bad join leaves, remove them."
    ]


def notes_on_time(
    table: Table, rows: Ints, place: Ints, covariates: Collection[str], passed_over: Collection[str]
) -> list[str]:
    """Return a note if fitted `rows` return to their places at other times."""
    places = len(pd.unique(place))
    enough = max(_LEAST_SHARE * len(rows), 2)
    if len(rows) - places < enough:
        return []
    revisits, times = {}, {}
    for column in table.columns[:_MOST_COLUMNS]:
        if column not in passed_over and _is_time(table, column, rows):
            visits = pd.DataFrame({"place": place, "time": table.text(column).iloc[rows]}).dropna()
            revisits[column] = len(visits.drop_duplicates()) - visits["place"].nunique()
            times[column] = visits["time"]
    found = [column for column, count in revisits.items() if count >= enough]
    if not found:
        return []
    used = [column for column in found if column in covariates]
    column = max(used or found, key=lambda each: revisits[each])
    periods = times[column].nunique()
    finding = f"The {len(rows):,} fitted rows repeat {counted(places, 'place')} over {periods:,} values of '{column}'"
    name = as_in_formula(column)
    example = f"{name} == {_as_in_condition(table, column, times[column].index[-1])}"
    if used:
        return [
            f"{finding}. The formula's terms in '{column}' move all places alike, but time is ignored by the field, "
            "which is the same at every visit. If the pattern changes, intervals are too narrow: fit each time apart "
            f'(keep = "{example}").'
        ]
    term = f"C({name})" if periods <= _MOST_PERIODS else f"s({name})"
    return [
        f"{finding}, and time is ignored: the formula does not use it, and the field is the same at every visit. A "
        f"change over time can then distort the other effects. Add {term} to the formula, or fit one time "
        f'(keep = "{example}").'
    ]


def _as_in_condition(table: Table, column: str, row: int) -> str:
    cell = table.text(column)[row]
    if is_number(cell):
        return str(cell.removesuffix(".0"))
    with contextlib.suppress(InputError):
        if np.isfinite(day := read_dates(table, column).days[row]):
            return repr(date_text(day))
    return repr(cell)


def _chance_ties(responses: Floats, setting: Ints) -> float:
    """Return how many pairs of replicates would agree, if they agreed as often as any two rows do."""

    def pairs(counts: Ints) -> float:
        return float(counts @ (counts - 1) / 2)

    ties = pairs(np.unique(responses, return_counts=True)[1])
    return pairs(np.bincount(setting)) * ties / pairs(np.array([len(responses)]))


def _groups(frame: pd.DataFrame) -> Ints:
    """Return a number for each row, the same for equal rows."""
    return pd.factorize(pd.util.hash_pandas_object(frame, index=False))[0]


def _is_time(table: Table, column: str, rows: Ints) -> bool:
    if _TIME_NAME.fullmatch(folded_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column))) or holds_dates(table, column):
        return True
    cells = table.frame[column].iloc[rows[:: len(rows) // 1000 + 1]]
    numbers = pd.to_numeric(cells.astype(str), errors="coerce").dropna()
    return bool(2 * len(numbers) > len(cells) and numbers.between(*_YEARS).all() and (numbers % 1 == 0).all())
