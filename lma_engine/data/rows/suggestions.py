"""A first model for a table that comes with none: its likely response, and the family that suits it."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.data.fill_values import fill_values
from lma_engine.data.keys import bare_name, folded_name
from lma_engine.data.places.coordinate_columns import is_latitude, is_longitude, pairs_by_preference
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question

_ID_LIKE = re.compile(
    r"(?i)fips|holdout|^fold|^unnamed|^shape_?(area|leng)"
    r"|(code|^record|^row|^no|_no|^column_\d+|^area|^perimeter|_|_i|^station|^site|^village|^huc?_?\d*)$"
)
_ID_WORDS = {"id", "geoid", "key", "index", "zip", "postcode", "tract", "plot", "sample", "cartodb"}
_COORDINATE_WORDS = {"easting", "northing", "utm", "coord", "coords", "xcoord", "ycoord", "xutm", "yutm"}
_POPULATION_LIKE = re.compile(
    r"(tot(al)?)?pop(n|ulation|ulacao|olazione)?(tot(al)?)?|poblacion|inhabitants|residents|einwohner|habitants"
    r"|births|bir|atrisk|personyears|pyears|expected|exposure|denominator"
)
_TIMES = ("year", "month", "week", "day", "date")
_COUNT_LIKE = re.compile(
    r"count|cases|deaths|observed|abundance|catch|events|positive|infected|^(o|n_.*|num_.*|no_.*)$"
)
_EXPOSURES = ("expected", "e", "exposure", "effort", "personyears", "time", "nights", "population", "pop")
_TRIALS = ("trials", "tested", "examined", "noexam", "nexam", "ntested", "ntrials", "samplesize")
_SMALL_COUNT = 30
_MANY_ZEROS = 0.4
_VERY_SKEWED = 2.0  # that of an exponential law, or of a lognormal one whose log has an sd of 0.55
_FEWEST_FOR_A_SHAPE = 10


def likely_response(table: Table) -> str | None:
    """Return the first column of numbers that varies, and is not a coordinate, an id, a population or trials.

    A time, or whole numbers that only rise, are taken where there is nothing else.
    """
    coordinates = {name for pairs in pairs_by_preference(table) for pair in pairs for name in pair}
    fallback = None
    for name in table.columns:
        if name in coordinates or _is_named_as_no_response(name):
            continue
        try:
            values = _numbers(table, name)
        except Question:  # it holds numbers, however that is answered
            values = pd.Series([1.5, 0.5])
        if values is None:
            fallback = fallback or (name if _has_two_labels(table, name) else None)
        elif values.nunique() < 2 or _numbers_rows(values) or _is_a_numbered_id(name, values):
            continue
        elif bare_name(name) in _TIMES or _only_rises(values):
            fallback = fallback or name
        else:
            return name
    return fallback


def _is_named_as_no_response(name: str) -> bool:
    words = _words(name)
    is_coordinate = is_longitude(name) or is_latitude(name) or not _COORDINATE_WORDS.isdisjoint(words)
    is_id = _ID_LIKE.search(name) or (words and words[-1] in _ID_WORDS)
    is_size = bare_name(name) in (*_EXPOSURES, *_TRIALS) or _is_population(name)
    return bool(is_coordinate or is_id or is_size)


def _is_population(name: str) -> bool:
    """A rate that is given per head, as in cases_per_pop, is not one."""
    words = _words(name)
    return "per" not in words and any(map(_POPULATION_LIKE.fullmatch, [*words, bare_name(name)]))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def suggested_family(table: Table, response: str) -> dict[str, Any]:
    """Return the analysis's `family`, with its `exposure` or `trials` where a column is named as one.

    Where only the Gaussian family is on offer and suits badly, the family is left open, so that the notes warn of it.
    """
    values = None
    with contextlib.suppress(InputError):
        values = _numbers(table, table.require(response, "the response"))
    if values is None:
        return {"family": "binomial" if _has_two_labels(table, response) else "gaussian"}
    measured = {"family": None if gaussian_misfit(values.to_numpy(float)) else "gaussian"}
    if not _are_counts(values):
        return measured
    sizes = {bare_name(name): name for name in table.columns if name != table.find(response)}
    for key, family, names in (("trials", "binomial", _TRIALS), ("exposure", "poisson", _EXPOSURES)):
        if key == "exposure" and values.max() == 1 and not {"expected", "e"} & sizes.keys():
            break
        named = [sizes[name] for name in names if name in sizes]
        for column in named + (list(filter(_is_population, sizes.values())) if key == "exposure" else []):
            with contextlib.suppress(InputError):
                size = pd.Series(table.numbers(column, key))[values.index]
                suits = _are_counts(size.dropna()) and not (values > size).any()
                if suits if key == "trials" else not ((size < 0) | ((size == 0) & (values > 0))).any():
                    return {"family": family, key: column}
    if values.max() == 1:
        return {"family": "binomial"}
    # Measurements are often rounded to whole numbers too, but they are seldom small or zero.
    is_count = values.min() == 0 or values.max() <= _SMALL_COUNT or _COUNT_LIKE.search(folded_name(response))
    return {"family": "poisson"} if is_count else measured


def gaussian_misfit(response: Floats) -> str | None:
    """Return what about a response makes normal errors unlikely, if it is mostly zeros or positive and very skewed."""
    values = response[np.isfinite(response)]
    values = values[~np.isin(values, fill_values(values))]
    if len(values) < _FEWEST_FOR_A_SHAPE or values.min() < 0 or np.ptp(values) == 0:
        return None
    if (zeros := (values == 0).mean()) >= _MANY_ZEROS:
        return f"is zero in {zeros:.0%} of its rows"
    if (skewness := _skewness(values)) > _VERY_SKEWED:
        return f"is {'never negative' if zeros else 'positive'} and very skewed (skewness {skewness:.1f})"
    return None


def _skewness(values: Floats) -> float:
    deviations = values / values.max() - (values / values.max()).mean()
    return float((deviations**3).mean() / deviations.std() ** 3)


def _numbers(table: Table, column: str) -> pd.Series | None:
    """Return a column's numbers without the gaps, and without any words among them."""
    values = table.truth_values(column)
    if values is None:
        values = table.values(column, as_category=True)
    if not pd.api.types.is_numeric_dtype(values):
        numbers = pd.to_numeric(values.astype(object), errors="coerce")
        is_text = pd.api.types.is_string_dtype(table.frame[column]) or table.frame[column].dtype == object
        return numbers.dropna() if is_text and numbers.count() > values.count() / 2 else None
    return values.dropna()


def _has_two_labels(table: Table, name: str) -> bool:
    with contextlib.suppress(InputError):
        values = table.values(table.require(name, "the response"), as_category=True)
        return not pd.api.types.is_numeric_dtype(values) and values.nunique() == 2
    return False


def _are_counts(values: pd.Series) -> bool:
    return bool(len(values) and (values >= 0).all() and (values % 1 == 0).all())


def _numbers_rows(values: pd.Series) -> bool:
    """Tell whole numbers that are each used once, with no gap."""
    return bool((values % 1 == 0).all() and values.is_unique and np.ptp(values) == len(values) - 1 > 1)


def _is_a_numbered_id(name: str, values: pd.Series) -> bool:
    """A name such as POLYID is an id's, but acid and lipid are measured, and are not whole."""
    return bare_name(name).endswith("id") and bool((values % 1 == 0).all())


def _only_rises(values: pd.Series) -> bool:
    return bool((values % 1 == 0).all() and values.is_monotonic_increasing and values.nunique() > 2)
