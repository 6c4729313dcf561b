"""The responses of new rows, where they have them, read as the fitted ones were."""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.data.rows.sizes import as_successes
from lma_engine.data.table import Table
from lma_engine.errors import InputError, rows_named
from lma_engine.preparation.problem import Problem
from lma_engine.results.units import transform_of


def new_responses(problem: Problem, table: Table, size: Floats, notes: list[str]) -> Floats:
    """Return each row's modelled response, or NaN. A faulty one is named in a note, since it stops no prediction."""
    data = problem.dataset
    formula = data.formula
    columns = [table.find(name) for name in formula.response_variables.names if name not in formula.reader.constants]
    if not all(column and table.text(column).notna().any() for column in columns):
        return np.full(len(table), np.nan)
    try:
        response = _read(problem, table, size)
    except InputError as error:
        notes.append(f"The rows are not scored. {error}")
        return np.full(len(table), np.nan)
    is_known = np.isfinite(response + size)
    faults = [
        (np.isinf(response), f"{formula.response_name} is not a finite number"),
        (is_known & (size == 0), f"there is no {data.family.size_key}"),
        *data.family.faults(np.where(is_known, response, 0), np.where(is_known, size, 1)),
    ]
    for faulty, cause in faults:
        if faulty.any():
            notes.append(f"Did not score {rows_named(np.flatnonzero(faulty))}, since {cause}.")
            response[faulty] = np.nan
    return response


def _read(problem: Problem, table: Table, size: Floats) -> Floats:
    data = problem.dataset
    formula = data.formula
    sizes = [problem.analysis.exposure, problem.analysis.trials]
    sizes += [name for each in formula.sizes for name in each.variables.names if name not in formula.reader.constants]
    if lacking := next((name for name in sizes if name and not table.find(name)), None):
        raise InputError(f"A count says little without its {data.family.size_key}, '{lacking}'.")
    if transform := transform_of(problem):
        measured = transform.measured_in(table)
        modelled = transform.apply(measured)
        return np.where(np.isnan(modelled) & ~np.isnan(measured), np.inf, modelled)
    response = formula.response(table, [])
    was_proportion = data.response_name != formula.response_name
    if was_proportion:
        successes = as_successes(response, size, formula.response_name, table)
        return response * size if successes is None else successes
    return response
