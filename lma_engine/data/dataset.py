"""The rows of an analysis: which are kept and fitted, their response, and their design."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg

from lma_engine.analysis import Analysis
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.column_checks import note_missing_codes
from lma_engine.data.formula import ModelFormula
from lma_engine.data.separation import separating_terms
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
    size = table.numbers(size_column, f"the {family.size_key}", notes) if size_column else np.ones(len(table))
    note_missing_codes(str(size_column), pd.Series(size), notes)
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
        if not (size > 0).any():
            raise InputError(f"{table.name}: column '{size_column}' is blank or zero in every row. Choose another.")
        raise InputError(
            f"{table.name} has {counted(fitted.sum(), 'row')} with a response, a location and every covariate. "
            "At least 3 are needed." + f" Values are missing in {gaps}." * bool(gaps)
        )
    design, terms = formula.design(covariates[keep], table)
    if fitted.sum() <= len(terms):
        raise InputError(
            f"The formula has {len(terms)} terms, but only {fitted.sum()} rows can be fitted. Use fewer terms."
        )
    _check_identifiable(design, terms, fitted)
    notes += [f"{name} has one level in all rows, so it has no effect of its own." for name in formula.single_levels()]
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
    for terms in separating_terms(dataset.design[dataset.fitted], dataset.terms, successes, failures):
        subject = f"{terms[0]} separates" if len(terms) == 1 else f"Together, {listing(terms)} separate"
        notes.append(f"{subject} successes from failures perfectly, so only the prior bounds the effect.")


def _check_identifiable(design: Floats, terms: list[str], fitted: Bools) -> None:
    """Refuse a column that is constant beside the intercept, or that follows from the others."""
    rows = design[fitted]
    if "Intercept" in terms:
        constant = [term for term, spread in zip(terms, np.ptp(rows, axis=0), strict=True) if spread == 0]
        if constant := [term for term in constant if term != "Intercept"]:
            raise InputError(
                f"{listing(constant)} has one value in all rows that are fitted. Drop it from the formula"
                + (", or drop the rows of a level that has no response." if "[" in constant[0] else ".")
            )
        rows = np.where(np.array(terms) == "Intercept", 1.0, rows - rows.mean(axis=0))
    triangle = np.linalg.qr(rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300), mode="r")
    if (dependent := np.flatnonzero(np.abs(triangle.diagonal()) < 1e-7)).size:
        last = dependent[0]
        weights = scipy.linalg.solve_triangular(triangle[:last, :last], triangle[:last, last]) if last else []
        others = [terms[i] for i in np.flatnonzero(np.abs(weights) > 1e-6)]
        cause = f"follows exactly from {listing(others)}" if others else "is zero in all rows that are fitted"
        raise InputError(f"{terms[last]} {cause}, so its effect cannot be told apart. Drop it from the formula.")
