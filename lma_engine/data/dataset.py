"""The rows of an analysis: which are kept and fitted, their response, and their design."""

from dataclasses import dataclass

import numpy as np

from lma_engine.analysis import Analysis
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.formula import ModelFormula, check_identifiable
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, listing, rows_named
from lma_engine.model.families import LINKS, family_named
from lma_engine.model.families.base import Family


@dataclass(frozen=True, eq=False)
class Dataset:
    """Each array has a line per kept row: one that has a place and every covariate."""

    table_rows: int
    kept: Ints  # positions in the table
    fitted: Bools  # the others have no usable response, and are predicted
    family: Family
    response_name: str
    response: Floats
    size: Floats  # exposure or trials
    design: Floats
    terms: list[str]
    formula: ModelFormula  # with the coding of these rows


def read_dataset(
    table: Table, analysis: Analysis, located: Bools, notes: list[str], needs_response: bool = True
) -> Dataset:
    """Read the rows. For a simulation the response's columns may be absent, and it is then NaN throughout."""
    formula = ModelFormula(analysis.formula)
    observed = needs_response or all(map(table.find, formula.response_variables.names))
    response = formula.response(table, notes) if observed else np.full(len(table), np.nan)
    family = _family(analysis, response, notes)
    size_column = analysis.exposure or analysis.trials
    size = table.numbers(size_column, f"the {family.size_key}") if size_column else np.ones(len(table))
    present = ~np.isnan(response + size)
    for rows, cause in family.faults(np.where(present, response, 0), np.where(present, size, 1)):
        if rows.any():
            raise InputError(
                f"{table.name}, {rows_named(np.flatnonzero(rows))}: {cause}. "
                f"Correct the data, or choose another family than {family.name}."
            )

    covariates = formula.covariate_frame(table, notes)
    complete = covariates.notna().all(axis=1).to_numpy()
    gaps = listing(covariates.columns[covariates.isna().any()])
    keep = located & complete
    _note(notes, ~located, "Dropped {rows} with no location")
    _note(notes, located & ~complete, "Dropped {rows} with no value of " + gaps)
    _note(notes, keep & np.isnan(response), "Predicted, and did not fit, {rows} with no response")
    _note(
        notes,
        keep & ~np.isnan(response) & ~(size > 0),
        f"Predicted, and did not fit, {{rows}} with no {family.size_key}",
    )
    fitted = ((present | (not observed)) & (size > 0))[keep]
    if fitted.sum() < 3:
        raise InputError(
            f"{table.name} has {counted(fitted.sum(), 'row')} with a response, a location and every covariate. "
            "At least 3 are needed."
        )
    design, terms = formula.design(covariates[keep], table)
    if fitted.sum() <= len(terms):
        raise InputError(
            f"The formula has {len(terms)} terms, but only {fitted.sum()} rows can be fitted. Use fewer terms."
        )
    check_identifiable(design, terms, fitted)
    dataset = Dataset(
        len(table),
        np.flatnonzero(keep),
        fitted,
        family,
        formula.response_name,
        response[keep],
        size[keep],
        design,
        terms,
        formula,
    )
    if observed:
        _check_variation(dataset, notes)
    return dataset


def suggest_family(response: Floats, exposure: str | None, trials: str | None) -> str:
    if exposure:
        return "poisson"
    return "binomial" if trials or set(np.unique(response[~np.isnan(response)])) == {0, 1} else "gaussian"


def _family(analysis: Analysis, response: Floats, notes: list[str]) -> Family:
    name = analysis.family
    if name is None:
        linked = [family for family, links in LINKS.items() if analysis.link in links]
        name = linked[0] if linked else suggest_family(response, analysis.exposure, analysis.trials)
        values = response[~np.isnan(response)]
        counts = name == "gaussian" and (values >= 0).all() and (values % 1 == 0).all()
        notes.append(
            f"Took the family as {name}." + " If the response is a count, choose the Poisson family." * bool(counts)
        )
    if analysis.link not in (None, *LINKS[name]):
        raise InputError(f"The {name} family cannot take the {analysis.link} link. Use {' or '.join(LINKS[name])}.")
    family = family_named(name, analysis.link)
    for key, suits in (("exposure", "poisson or negative_binomial"), ("trials", "binomial")):
        if getattr(analysis, key) and key != family.size_key:
            raise InputError(f"model.{key} needs the family {suits}, and this one is {name}. Change one of them.")
    return family


def _note(notes: list[str], rows: Bools, sentence: str) -> None:
    if rows.any():
        notes.append(
            f"{sentence.replace('{rows}', counted(rows.sum(), 'row'), 1)}: {rows_named(np.flatnonzero(rows))}."
        )


def _check_variation(dataset: Dataset, notes: list[str]) -> None:
    response, size = dataset.response[dataset.fitted], dataset.size[dataset.fitted]
    if dataset.family.link == "identity" and np.ptp(response) == 0:
        raise InputError(
            f"The response {dataset.response_name} is {response[0]:g} in every row, so there is nothing to model."
        )
    if dataset.family.name != "binomial":
        return
    successes, failures = response > 0, response < size
    if not (successes.any() and failures.any()):
        notes.append("Every trial has the same outcome, so the results will mostly repeat the priors.")
        return
    for term, values in zip(dataset.terms, dataset.design[dataset.fitted].T, strict=True):
        ones, zeros = values[successes], values[failures]
        if np.ptp(values) and (ones.min() >= zeros.max() or ones.max() <= zeros.min()):
            notes.append(f"{term} separates successes from failures perfectly, so only its prior bounds its effect.")
