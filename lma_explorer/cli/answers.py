"""Answers in the user's terms: hot spots, the covariates' effects, and the scores of new rows."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from rich import box
from rich.table import Column, Table

from lma_engine.errors import InputError, counted, rounded
from lma_engine.preparation.problem import Problem
from lma_engine.results.covariates import contrast_table, ratio_of
from lma_engine.results.hot_spots import fitted_table, ranked
from lma_engine.results.new_rows import NewRows
from lma_engine.results.new_scores import score_rows
from lma_engine.results.posterior import Posterior
from lma_engine.results.units import Units, offered_units, threshold_note, units_of
from lma_engine.runs.run import Run
from lma_engine.runs.storage.writing import write_csv
from lma_explorer.cli.terminal import new_console, print_notes
from lma_explorer.wording import SCORE_LABELS, number

_HOT_SPOTS_AND_SPIKES = (
    "A hot spot is high, for whatever reason. A spike departs from its surroundings, and need not be high."
)


def notes_on_scale(problem: Problem, threshold: float | None, scale: str | None) -> list[str]:
    """Return what a threshold means in the measured units, where no scale was chosen and the two differ."""
    original = offered_units(problem).get("original")
    if threshold is None or scale is not None or original is None:
        return []
    measured = float(original.from_model(np.array([threshold]))[0])
    meaning = f", at which {original.label} is {rounded(measured)}" if np.isfinite(measured) else ""
    return [
        f"The threshold, {threshold:g}, is of {problem.dataset.response_name}{meaning}. "
        f"To give it in the units of {original.label}, add --scale original."
    ]


def notes_on_threshold(run: Run, threshold: float | None, units: Units) -> list[str]:
    """Return a note if the threshold is beyond every place's fitted value."""
    if threshold is None:
        return []
    tables = [fitted_table(posterior, units, threshold) for posterior in run.fit.drawn().values()]
    return _notes_if_outside(threshold, tables, units)


def _notes_if_outside(threshold: float, tables: list[pd.DataFrame], units: Units) -> list[str]:
    note = threshold_note(threshold, pd.concat(tables)["median"].to_numpy(), units.label)
    return [note] if note else []


def cautions_on(run: Run) -> list[str]:
    posteriors = run.fit.drawn().values()
    cautions = [f"{each.model.field.label}: {text}" for each in posteriors for text in each.cautions]
    return cautions + ["These come from quick fits, and so are approximate."] * run.problem.analysis.is_quick


def print_hot_spots(run: Run, threshold: float | None, scale: str | None, most: int, out: Path | None) -> None:
    units = units_of(run.problem, scale or "model")
    notes = notes_on_scale(run.problem, threshold, scale)
    if threshold is None:
        threshold = units.usual_threshold()
    tables = {field: fitted_table(posterior, units, threshold) for field, posterior in run.fit.drawn().items()}
    console = new_console()
    for field, table in tables.items():
        label = run.problem.models[field].field.label
        console.print(f"\n{label}: the chance that {units.label} is above {threshold:,.10g}", style="bold")
        console.print(_hot_spots(ranked(table).head(most)))
    console.print(f"\n{_HOT_SPOTS_AND_SPIKES}", style="dim", soft_wrap=True)
    notes += _notes_if_outside(threshold, list(tables.values()), units)
    print_notes(notes + cautions_on(run))
    if out:
        _save(out, {field: ranked(table).reset_index() for field, table in tables.items()}, run)


def _hot_spots(places: pd.DataFrame) -> Table:
    table = _table(["place"], ["observed", "fitted", "2.5%", "97.5%", "chance"])
    for place in places.reset_index().to_dict("records"):
        name = place["area"] if "area" in place else f"row {place['row'] + 1}, at ({place['x']:.7g}, {place['y']:.7g})"
        figures = [number(place[column]) for column in ("observed", "median", "q025", "q975")]
        table.add_row(str(name), *figures, _chance(place["p_exceed"]))
    return table


def print_effects(run: Run, out: Path | None) -> None:
    tables = {field: contrast_table(posterior) for field, posterior in run.fit.drawn().items()}
    if all(table.empty for table in tables.values()):
        raise InputError(f'The formula "{run.problem.analysis.formula}" has no covariate with a coefficient.')
    ratio = ratio_of(run.problem)
    subject = f"{ratio.name}s" if ratio else f"differences in {run.problem.dataset.response_name}"
    console = new_console()
    for field, contrasts in tables.items():
        words = [column for column in ("covariate", "level", "reference", "given") if contrasts[column].any()]
        table = _table(words, ["median", "2.5%", "97.5%", f"chance above {1 if ratio else 0}"])
        for line in contrasts.to_dict("records"):
            figures = [number(line[column]) for column in ("median", "q025", "q975")]
            table.add_row(*(line[column] for column in words), *figures, _chance(line["p_above"]))
        console.print(f"\n{run.problem.models[field].field.label}: {subject}", style="bold")
        console.print(table)
    print_notes(cautions_on(run))
    if out:
        _save(out, tables, run)


def print_scores(posteriors: list[Posterior], rows: NewRows, units: Units) -> None:
    """Print nothing if the rows have no response."""
    print_notes(list(rows.unscored))
    scores = {each.model.field.label: found for each in posteriors if (found := score_rows(each, rows, units.scale))}
    if not scores:
        return
    first = next(iter(scores.values()))
    table = _table([""], list(scores))
    for name, label in SCORE_LABELS.items():
        if name in first:
            shown = "{:.0%}".format if name == "coverage" else lambda value: number(value, 4)
            table.add_row(label, *(shown(each[name]) for each in scores.values()))
    subject = units.label if units.transform else posteriors[0].problem.dataset.response_name
    console = new_console()
    console.print(
        f"Scores of {subject} in {counted(first['rows'], 'new row')}. Lower is better, but for coverage.", style="bold"
    )
    console.print(table)


def _table(words: list[str], figures: list[str]) -> Table:
    columns = [Column(text, overflow="fold") for text in words]
    columns += [Column(text, justify="right", no_wrap=True) for text in figures]
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)


def _chance(share: float) -> str:
    """A finite number of draws cannot show that anything is certain."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _save(out: Path, tables: dict[str, pd.DataFrame], run: Run) -> None:
    table = pd.concat(tables, names=["field"]).reset_index("field")
    write_csv(out, table.assign(approximate=True) if run.problem.analysis.is_quick else table)
    print(f"Saved {counted(len(table), 'line')} in {out}", file=sys.stderr)
