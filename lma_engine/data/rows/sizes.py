"""Each row's size: its exposure or its trials, from a column of the analysis or from the formula."""

import ast
import re

import numpy as np
import pandas as pd

from lma_engine.analysis.description import Analysis
from lma_engine.arrays import Floats
from lma_engine.data.fill_values import note_fill_values
from lma_engine.data.formula.evaluation import ModelFormula
from lma_engine.data.formula.expressions import Expression
from lma_engine.data.formula.r_spellings import arguments_of
from lma_engine.data.keys import folded_name
from lma_engine.data.table import Table
from lma_engine.errors import InputError, listing, rows_named
from lma_engine.model.families.base import Family

_LOG_CALL = re.compile(r"(?i)\s*(?:offset\s*\(\s*)?(?:np\.)?(?:log(?:2|10|1p)?|ln)\s*\(\s*`?(.+?)`?\s*\)\s*\)?\s*")
_LOGGED_NAME = re.compile(r"(?i:log(?:10|2)?|ln)(?:[\W_]+|(?=[A-Z]))(?P<after>.+?)\)?|(?P<before>.+)[\W_](?i:log|ln)")
_LARGEST_OFFSET = 25  # e^25 is ten times the world's population
_MOST_COMPARED = 200  # columns, in the search for one whose logarithm another holds
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 6  # of a rounded proportion


def size_name(analysis: Analysis, formula: ModelFormula) -> str | None:
    names = [analysis.exposure or analysis.trials, *(expression.text for expression in formula.sizes)]
    return " * ".join(dict.fromkeys(filter(None, names))) or None


def check_sizes_suit(analysis: Analysis, formula: ModelFormula, family: Family, table: Table) -> None:
    """Refuse an exposure, an offset or trials that the family does not have, or that are given twice."""
    for key, suits in (("exposure", "poisson or negative_binomial"), ("trials", "binomial")):
        if getattr(analysis, key) and key != family.size_key:
            raise InputError(
                f"model.{key} needs the family {suits}, and this one is {family.name}. Change one of them."
            )
    if analysis.strata and not analysis.exposure:
        raise InputError("The strata (model.strata) need each row's population. Name its column as the exposure.")
    if analysis.strata and formula.exposures:
        raise formula.error("there is an offset, and the strata (model.strata) give the expected counts. Keep one")
    if formula.trials and family.size_key != "trials":
        raise formula.error(f"the response has trials, which need the family binomial, and this one is {family.name}")
    if formula.exposures and family.link != "log":
        raise formula.error(_without_offset(formula, family))
    if formula.trials and analysis.trials and table.find(formula.trials.text) != table.find(analysis.trials):
        raise formula.error(f"the trials are {formula.trials.text}, and model.trials is '{analysis.trials}'. Keep one")
    exposure = table.find(analysis.exposure or "")
    if exposure and exposure in [table.find(each.text) for each in formula.exposures]:
        raise formula.error(f"'{exposure}' is an offset, and also model.exposure, so it would count twice. Keep one")


def _without_offset(formula: ModelFormula, family: Family) -> str:
    offsets = [arguments_of(each.tree, "exp", 1) for each in formula.exposures]
    texts = [
        ast.unparse(inside[0]) if inside else f"log({ast.unparse(exposure.tree)})"
        for inside, exposure in zip(offsets, formula.exposures, strict=True)
    ]
    cause = f"there is an offset, which needs a log link here, and the {family.name} family has the {family.link} link"
    if family.link != "identity":
        return f"{cause}. Write I({' + '.join(texts)}) as a covariate in its place, whose slope is then estimated"
    response = ast.unparse(formula.left.tree)
    return (
        f"{cause}. Take it off the response, as in I({response} - ({' + '.join(texts)})) ~ …, which is the same "
        "model. For counts, choose the poisson family"
    )


def read_size(table: Table, analysis: Analysis, formula: ModelFormula, family: Family, notes: list[str]) -> Floats:
    """Return every row's size, with NaN where it is missing. New rows that lack a part of it take that as 1."""
    size, is_new = np.ones(len(table)), table is not formula.reader.first_table
    column = None if formula.trials else analysis.exposure or analysis.trials
    if column and is_new and not table.find(column):
        notes.append(f"{table.name} has no column '{column}', so it is taken as 1.")
    elif column:
        if analysis.exposure and not (is_new or table.as_version_1):
            _refuse_logarithm(table, column)
        size = table.numbers(column, f"the {family.size_key}", notes)
        note_fill_values(column, size, notes)
        if analysis.exposure and not is_new:
            _check_not_logged(table, table.require(column, "the exposure"), size, notes)
    for expression in formula.sizes:
        lacking = [name for name in expression.variables.names if not table.find(name)]
        if is_new and (lacking := [name for name in lacking if name not in formula.reader.constants]):
            notes.append(
                f"{table.name} has no column {listing(map(repr, lacking))}, so {expression.text} is taken as 1."
            )
            continue
        part = formula.size(expression, table, "the trials" if expression is formula.trials else "the offset", notes)
        if not (is_new or expression is formula.trials):
            _check_offset(table, expression, part, notes)
        size = size * part
    return size


def as_successes(response: Floats, trials: Floats, name: str, table: Table) -> Floats | None:
    """Return the successes, if the response is their share of the trials, as glm takes it with weights."""
    known = ~np.isnan(response + trials)
    shares = response[known]
    if not ((shares >= 0) & (shares <= 1)).all() or (np.abs(shares - np.round(shares)) < 1e-8).all():
        return None
    successes = np.round(response * trials)
    # A share that was written as 0.33 may be off by half a unit in its last place.
    slack = np.full(len(response), 10.0**-_MOST_DECIMALS)
    for decimals in range(_MOST_DECIMALS - 1, _FEWEST_DECIMALS - 1, -1):
        slack[np.abs(response - np.round(response, decimals)) < 1e-7] = 0.501 * 10.0**-decimals
    if (broken := np.flatnonzero(np.abs(response * trials - successes) > slack * trials)).size:
        raise InputError(
            f"{table.name}, {rows_named(broken)}: the proportion {name} times the trials is not a whole number of "
            "successes. Check that these are its trials, or give the successes as the response."
        )
    return successes


def _refuse_logarithm(table: Table, wanted: str) -> None:
    """Stop exposure = "log(effort)", which the loose matching of names would take for a column log_effort."""
    if (call := _LOG_CALL.fullmatch(" ".join(wanted.split()))) and folded_name(wanted) not in map(
        folded_name, table.columns
    ):
        column = table.find(call[1]) or call[1]
        raise InputError(
            f"model.exposure is '{wanted}', but exposure takes the quantity itself, with no logarithm. "
            f'Write exposure = "{column}", or add offset(log({column})) to the formula.'
        )


def _check_not_logged(table: Table, column: str, values: Floats, notes: list[str]) -> None:
    original, named = _logged_from(table, column, values), _LOGGED_NAME.fullmatch(column)
    if not (original or named or folded_name(column) == "offset"):
        return
    remedy = f"Use '{original}'." if original else f"If it is one, write offset({column}) in the formula in its place."
    sentence = (
        f"The exposure '{column}' {'is' if original else 'seems to be'} a logarithm, but exposure takes the quantity "
        f"itself, with no logarithm. {remedy}"
    )
    if (values < 0).any():
        raise InputError(
            f"{table.name}, {rows_named(np.flatnonzero(values < 0))}: the exposure is negative. {sentence}"
        )
    notes.append(sentence)


def _logged_from(table: Table, column: str, values: Floats) -> str | None:
    """Return another column of which these values are the logarithm, to any usual base."""
    rows = np.flatnonzero(np.isfinite(values))[:100]
    if len(np.unique(values[rows])) < 3:
        return None
    for other in table.columns[:_MOST_COMPARED]:
        numbers = pd.to_numeric(table.frame[other].iloc[rows].astype(str), errors="coerce").to_numpy(float)
        if other != column and (numbers > 0).all():
            for logarithm in (np.log, np.log10, np.log2):
                if np.abs(logarithm(numbers) - values[rows]).max() < min(0.06, 0.1 * values[rows].std()):
                    return other
    return None


def _check_offset(table: Table, exposure: Expression, values: Floats, notes: list[str]) -> None:
    if inside := arguments_of(exposure.tree, "exp", 1):
        if (values > np.exp(_LARGEST_OFFSET)).any():
            offset = ast.unparse(inside[0])
            notes.append(
                f"The offset {offset} reaches {np.log(np.nanmax(values)):.3g}, and is on the log scale. If it is the "
                f"exposure itself, write offset(log({offset}))."
            )
    elif isinstance(exposure.tree, ast.Name) and (column := table.find(exposure.text)):
        _check_not_logged(table, column, values, notes)
