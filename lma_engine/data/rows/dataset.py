"""The rows of an analysis: which are kept and fitted, their response, and their design."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lma_engine.analysis.description import Analysis
from lma_engine.analysis.family_names import RespeltFamily
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.formula.design import Coding
from lma_engine.data.formula.evaluation import ModelFormula
from lma_engine.data.formula.term_variables import TermVariables
from lma_engine.data.rows.repeats import notes_on_copies, notes_on_time
from lma_engine.data.rows.separation import unbounded_effects
from lma_engine.data.rows.sizes import as_successes, check_sizes_suit, read_size, size_name
from lma_engine.data.rows.strata import EXPECTED, Strata
from lma_engine.data.rows.suggestions import gaussian_misfit
from lma_engine.data.table import Table
from lma_engine.errors import InputError, counted, listing, rows_named
from lma_engine.model.families import LINKS, family_named
from lma_engine.model.families.base import Family


@dataclass(frozen=True, eq=False)
class Dataset:
    """Each array has a line per kept row: one that has a place and every covariate, and is not left out."""

    table_rows: int
    kept: Ints  # positions in the table
    fitted: Bools  # the others have no usable response, and are predicted
    family: Family
    response_name: str
    response: Floats
    size: Floats  # exposure or trials
    size_name: str | None
    design: Floats
    coefficient_names: list[str]
    formula: ModelFormula
    coding: Coding  # of these rows
    term_variables: TermVariables
    variables: dict[str, Floats]  # as `Rows` has them
    strata: Strata | None = None  # with these, `size` is the expected count

    @property
    def covariate_names(self) -> list[str]:
        """The columns that the design and the terms use, as the formula spells them."""
        return list(dict.fromkeys([*self.formula.covariates.names, *self.term_variables.columns]))


def read_dataset(
    table: Table, analysis: Analysis, located: Bools, notes: list[str], needs_response: bool = True
) -> Dataset:
    """Read the rows. For a simulation the response's columns may be absent, and it is then NaN throughout."""
    formula = ModelFormula(analysis.formula, table)
    notes += formula.readings
    observed = needs_response or all(map(table.find, formula.response_variables.names))
    response = formula.response(table, notes) if observed else np.full(len(table), np.nan)
    family = _family(analysis, formula, response, notes)
    check_sizes_suit(analysis, formula, family, table)
    size = read_size(table, analysis, formula, family, notes)
    sized_by = size_name(analysis, formula)
    name = formula.response_name
    if (
        sized_by
        and family.size_key == "trials"
        and (successes := as_successes(response, size, name, table)) is not None
    ):
        notes.append(f"Read the response {name} as a proportion of the trials {sized_by}, and counted the successes.")
        response, name = np.where(np.isnan(size), np.nan, successes), f"{name} * {sized_by}"
    _check_rows(table, family, response, size)
    strata = Strata(analysis.strata, table, response, size, located, notes) if analysis.strata else None
    if strata:
        size = strata.expected(table, size, notes)
        sized_by = EXPECTED

    covariates = formula.covariate_frame(table, notes)
    term_variables = TermVariables(formula)
    of_terms = term_variables.read(table, notes)
    missing = pd.concat([covariates.isna(), term_variables.gaps(of_terms)], axis=1)
    complete = ~missing.any(axis=1).to_numpy(bool)
    gaps = listing(missing.columns[missing[table.wanted].any().to_numpy(bool)].unique())
    usable = table.wanted & located & complete
    _note(notes, table.wanted & ~located, "Dropped {rows} with no location")
    _note(notes, table.wanted & located & ~complete, "Dropped {rows} with no value of " + gaps)
    can_be_fitted = usable & (size > 0) & ~(np.isnan(response) & observed)
    if can_be_fitted.sum() < 3:
        if not (size > 0).any():
            raise InputError(f"{table.name}: column '{sized_by}' is blank or zero in every row. Choose another.")
        raise _too_few_rows(table, can_be_fitted.sum(), gaps)

    coding = Coding(formula, covariates[usable], can_be_fitted[usable], table)
    _check_terms(coding, can_be_fitted.sum(), notes)
    design, estimable, _ = coding.first_rows
    kept = usable.copy()
    kept[usable] = estimable
    _note(notes, usable & ~kept, "Dropped {rows} with no response, whose prediction is not estimable from the others")
    _note(notes, kept & np.isnan(response), "Predicted, and did not fit, {rows} with no response")
    _note(
        notes,
        kept & ~np.isnan(response) & ~(size > 0),
        "Predicted, and did not fit, {rows} with no " + str(family.size_key),
    )
    dataset = Dataset(
        table_rows=len(table),
        kept=np.flatnonzero(kept),
        fitted=can_be_fitted[kept],
        family=family,
        response_name=name,
        response=response[kept],
        size=size[kept],
        size_name=sized_by,
        design=design if estimable.all() else design[estimable],
        coefficient_names=coding.coefficient_names,
        formula=formula,
        coding=coding,
        term_variables=term_variables,
        variables=term_variables.code(of_terms[kept], table, notes),
        strata=strata,
    )
    if observed:
        _check_variation(dataset, notes)
        notes += _notes_on_repeats(dataset, table, analysis)
    return dataset


def _notes_on_repeats(dataset: Dataset, table: Table, analysis: Analysis) -> list[str]:
    if table.place_of_row is None:
        return []
    formula, fitted = dataset.formula, dataset.fitted
    rows = dataset.kept[fitted]
    place = table.place_of_row[rows]

    def columns(names: list[str]) -> set[str]:
        return {column for name in names if (column := table.find(name))}

    responses = columns(formula.response_variables.names)
    sizes = columns([analysis.exposure or analysis.trials or "", *(analysis.strata or ())])
    sizes |= columns([name for each in formula.sizes for name in each.variables.names])
    model = np.column_stack([dataset.design, *dataset.variables.values(), dataset.size, dataset.response])[fitted]
    return [
        *notes_on_copies(table, rows, place, model, responses, dataset.family.link == "identity"),
        *notes_on_time(table, rows, place, columns(dataset.covariate_names), responses | sizes),
    ]


def _family(analysis: Analysis, formula: ModelFormula, response: Floats, notes: list[str]) -> Family:
    name = analysis.family
    if name is None:
        name = _default_family(analysis, formula, response[~np.isnan(response)])
        notes.append(f"Took the family as {name}.")
        if name == "gaussian":
            notes[-1:] = _on_gaussian_default(notes[-1], formula.response_name, response[~np.isnan(response)])
    if analysis.link not in (None, *LINKS[name]):
        raise InputError(f"The {name} family cannot take the {analysis.link} link. Use {' or '.join(LINKS[name])}.")
    family = family_named(name, analysis.link)
    if isinstance(name, RespeltFamily):
        notes.append(f"Read the family {name.spelling} as {family.name}, with the {family.link} link.")
    return family


def _default_family(analysis: Analysis, formula: ModelFormula, values: Floats) -> str:
    if linked := [family for family, links in LINKS.items() if analysis.link in links]:
        return linked[0]
    if analysis.exposure:
        return "poisson"
    if analysis.trials or formula.trials:
        return "binomial"
    if formula.exposures and _are_counts(values):
        return "poisson"
    return "binomial" if set(np.unique(values)) == {0, 1} else "gaussian"


def _are_counts(values: Floats) -> bool:
    return bool((values >= 0).all() and (values % 1 == 0).all())


def _on_gaussian_default(note: str, name: str, values: Floats) -> list[str]:
    if _are_counts(values):
        note += " If the response is a count, choose the Poisson family."
    if not (misfit := gaussian_misfit(values)):
        return [note]
    if _are_counts(values):
        remedy = "For counts, choose the poisson or the negative_binomial family."
    elif (values == 0).any():
        remedy = f'Fit two models: I({name} > 0) with the binomial family, and log({name}) with keep = "{name} > 0".'
    else:
        remedy = f"Model log({name})."
    return [
        note,
        f"Warning: the response {name} {misfit}, which the Gaussian family suits badly. Its largest values may pass "
        f"for spikes of the field, and intervals may reach below zero. {remedy}",
    ]


def _check_rows(table: Table, family: Family, response: Floats, size: Floats) -> None:
    present = ~np.isnan(response + size)
    for rows, cause in family.faults(np.where(present, response, 0), np.where(present, size, 1)):
        if rows.any():
            remedy = f"Correct the data, or choose another family than {family.name}."
            if family.size_key == "trials" and (response[rows] % 1 > 0).all() and np.nanmin(response) >= 0:
                if np.nanmax(response) <= 1:
                    remedy = "For a proportion, name the column of its trials (model.trials)."
                elif np.nanmax(response) <= 100:
                    remedy += " For a percentage of the trials, divide it by 100, as in I(p / 100)."
            raise InputError(f"{table.name}, {rows_named(np.flatnonzero(rows))}: {cause}. {remedy}")


def _too_few_rows(table: Table, count: int, gaps: str) -> InputError:
    message = f"{table.name} has {counted(count, 'row')} with a response, a location and every covariate"
    if table.left_out is not None:
        message += ", among those that data.keep keeps"
    message += ". At least 3 are needed."
    return InputError(f"{message} Values are missing in {gaps}." if gaps else message)


def _check_terms(coding: Coding, rows: int, notes: list[str]) -> None:
    if rows <= len(coding.coefficient_names):
        raise InputError(
            f"The formula has {len(coding.columns)} coefficients, but only {rows} rows can be fitted. Use fewer."
        )
    if not coding.coefficient_names:
        raise coding.formula.error('every term is zero in all rows that are fitted. Write "~ 1" for an intercept alone')
    if len(coding.aliasing.dropped):
        notes.append(coding.aliasing.note(coding.columns))
    notes += [f"{name} has one level in all rows, so it has no effect of its own." for name in coding.single_levels()]


def _note(notes: list[str], rows: Bools, sentence: str) -> None:
    if rows.any():
        notes.append(
            f"{sentence.replace('{rows}', counted(rows.sum(), 'row'), 1)}: {rows_named(np.flatnonzero(rows))}."
        )


def _check_variation(dataset: Dataset, notes: list[str]) -> None:
    fitted, response = dataset.fitted, dataset.response[dataset.fitted]
    if dataset.family.link != "identity":
        trials = dataset.size[fitted] if dataset.family.size_key == "trials" else None
        notes += unbounded_effects(
            dataset.design[fitted], dataset.coefficient_names, dataset.coding.groupings(), response, trials
        )
    elif np.ptp(response) == 0:
        raise InputError(
            f"The response {dataset.response_name} is {response[0]:g} in every row, so there is nothing to model."
        )
