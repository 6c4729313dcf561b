"""New rows as each model predicts them: a table, a map, a file, and their scores."""

from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd

from lma_engine.errors import counted
from lma_engine.model.fields import FIELDS
from lma_engine.preparation.problem import Problem
from lma_engine.results.new_rows import NewRows
from lma_engine.results.new_scores import score_rows
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import predict, side_by_side
from lma_engine.results.units import Units, threshold_note
from lma_explorer.plain_words import in_plain_words
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.hot_spots import INTERVAL_HEADINGS
from lma_explorer.plots.layers import Painting, at_places, response_colours
from lma_explorer.plots.markup import APPROXIMATE, folded_cautions, paragraph, table
from lma_explorer.plots.palettes import darkening
from lma_explorer.wording import number

_SCORES = {"rmse": "RMSE", "mae": "MAE", "crps": "CRPS", "log_score": "Log score", "coverage": "Coverage"}


@dataclass(frozen=True, eq=False)
class Predictions:
    """The units must be a scale of prediction: a count is predicted as a count."""

    problem: Problem
    file: Path
    rows: NewRows
    units: Units
    threshold: float | None
    tables: dict[str, pd.DataFrame]  # by field, as `predict` gives them
    scores: dict[str, dict[str, float]]
    is_approximate: bool

    @classmethod
    def of(
        cls, posteriors: dict[str, Posterior], file: Path, rows: NewRows, units: Units, threshold: float | None
    ) -> "Predictions":
        tables = {field: predict(each, rows, threshold, units.scale) for field, each in posteriors.items()}
        scores = {field: found for field, each in posteriors.items() if (found := score_rows(each, rows, units.scale))}
        problem = next(iter(posteriors.values())).problem
        is_approximate = any(each.is_approximate for each in posteriors.values())
        return cls(problem, file, rows, units, threshold, tables, scores, is_approximate)

    @property
    def label(self) -> str:
        return self.units.label if self.units.transform else self.problem.dataset.response_name

    def as_file(self) -> pd.DataFrame:
        """Return what the predict command writes."""
        return side_by_side(self.rows, {f"{field}_": table for field, table in self.tables.items()})

    def table_of(self, field: str) -> pd.DataFrame:
        """Return a line for each row that was predicted."""
        usable = self.rows.usable
        predicted = self.tables[field].iloc[usable]
        columns: dict[str, object] = {"Row": usable + 1}
        if areas := self._areas():
            columns["Area"] = areas
        columns |= {heading: predicted[name].to_numpy() for name, heading in INTERVAL_HEADINGS.items()}
        if self.threshold is not None:
            columns[f"P(> {self.threshold:g})"] = predicted["p_exceed"].to_numpy().round(2)
        if self.scores:
            columns["Observed"] = self.units.from_model(self.rows.rows.response)
        return pd.DataFrame(columns)

    def painting_of(self, field: str, shows_chance: bool) -> Painting:
        usable = self.rows.usable
        predicted = self.tables[field].iloc[usable]
        labels = [f"Row {row + 1}" for row in usable]
        projection = self.rows.rows.projection
        if shows_chance and self.threshold is not None:
            picture = at_places(self.problem, projection, predicted["p_exceed"].to_numpy(), labels)
            return Painting({field: picture}, darkening(0, 1), f"Chance that {self.label} exceeds {self.threshold:g}")
        interval = predicted[["q025", "q975"]].to_numpy(float).T
        picture = at_places(self.problem, projection, predicted["median"].to_numpy(float), labels, interval)
        # Every model has one scale, so that a change of model shows.
        medians = np.concatenate([table["median"].to_numpy(float) for table in self.tables.values()])
        colours = response_colours(self.units, medians[np.isfinite(medians)])
        return Painting({field: picture}, colours, f"Predicted {self.label}")

    def as_html(self) -> str:
        """Return what was predicted, how well, and the notes."""
        done = f"{len(self.rows.usable):,} of {counted(len(self.rows.frame), 'row')}"
        mark = APPROXIMATE * self.is_approximate
        text = f"<p><b>{escape(self.file.name)}</b>: predicted {escape(self.label)} in {done}. {mark}</p>"
        notes = [*self._threshold_notes(), *self.rows.notes, *self.rows.unscored]
        return text + self._scores_as_html() + folded_cautions(list(map(in_plain_words, notes)), shown=1)

    def _scores_as_html(self) -> str:
        if not self.scores:
            name = self.problem.measured_response.name
            return paragraph(f"With a column of {name}, the rows would be scored too.", "muted small") * (
                not self.rows.unscored
            )
        count = counted(next(iter(self.scores.values()))["rows"], "row")
        lines = [
            [
                FIELDS[field].label,
                *(f"{each[name]:.0%}" if name == "coverage" else number(each[name]) for name in _SCORES),
            ]
            for field, each in self.scores.items()
        ]
        scores = table([f"Scored on {count}", *_SCORES.values()], lines, "labelled scores")
        about = "Lower is better, but coverage should be near 95%. The log score is a total."
        return f'<div class="scroll">{scores}</div>{paragraph(about, "muted small")}'

    def _threshold_notes(self) -> list[str]:
        if self.threshold is None:
            return []
        ends = np.concatenate([table[["q025", "q975"]].to_numpy(float).ravel() for table in self.tables.values()])
        return list(filter(None, [threshold_note(self.threshold, ends, self.label, "interval")]))

    def _areas(self) -> list[str]:
        backdrop = backdrop_of(self.problem.geography)
        return [] if backdrop.mesh else [backdrop.labels[area] for area in self.rows.rows.projection.indices]
