"""Lesson 4."""

import time
from collections.abc import Callable
from html import escape
from typing import Any, ClassVar

import numpy as np

from lma_engine.experiments.recovery import Survey, sample_survey
from lma_engine.results.folds import make_folds
from lma_engine.runs.run import Run
from lma_engine.runs.storage.writing import as_csv
from lma_explorer.glossary import term
from lma_explorer.learn.controls import Choice, Control, Seed, Slider
from lma_explorer.learn.lesson import Lesson, Settings
from lma_explorer.learn.running import run_for_lesson
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.layers import Painting, Picture
from lma_explorer.plots.markup import SPINNER, button, line, table
from lma_explorer.plots.palettes import diverging
from lma_explorer.plots.tables import intervals_of
from lma_explorer.views.base import column
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.wording import describe_progress, label_of, number

_TABLE_HEIGHT = 160
_SECONDS_BETWEEN_DRAWINGS = 1.0


class RecoveryLesson(Lesson[Survey]):
    label, title = "4. Recover", "Simulate and recover"
    words = (
        "<p>Choose a truth, and it is sampled at random sites. Then fit both models, which are not told it, and "
        f"let {term('cross-validation')} choose.</p>"
        f"<p>Try several samples. With few sites the {term('verdict')} is often that there is no clear difference, "
        "even when the truth is spiky.</p>"
    )
    equation = r"y_i = \beta_0 + w(s_i) + \varepsilon_i"
    controls: ClassVar[dict[str, Control]] = {
        "truth": Choice("Truth", {"lma": "Spiky truth", "grf": "Gaussian truth"}),
        "spikiness": Slider("Spikiness", (0.5, 1, 2, 3, 5, 10), 5),
        "sites": Slider("Sites", (40, 60, 100, 150, 200, 300), 150),
        "error": Slider("Error sd", (0.1, 0.2, 0.3, 0.5, 1), 0.2),
        "seed": Seed("Sample again"),
    }
    _survey: Survey | None = None
    _run: Run | None = None
    _due = 0.0
    has_sent = False  # its data to the explorer, which the browser is now to open

    def figure(self) -> Any:
        self._maps = MapRow(self.state, "recovery ", less=_TABLE_HEIGHT + 78)
        self._table = self.markup(height=_TABLE_HEIGHT)
        return column(self._maps.layout, self._table)

    def offers(self, name: str) -> bool:
        return name != "spikiness" or self.settings["truth"] == "lma"

    def actions(self) -> dict[str, Callable[..., object]]:
        return {"fit": self._fit, "send": self._send}

    def buttons(self) -> str:
        can_fit = self._survey is not None and self._run is None
        return line(
            button("Fit both", "fit", kind="primary", enabled=can_fit),
            button("Open in the explorer", "send", enabled=self._survey is not None),
        )

    def work_out(self, settings: Settings) -> Survey:
        spikiness, sites, error = (float(settings[name]) for name in ("spikiness", "sites", "error"))
        survey = sample_survey(settings["truth"], spikiness, int(sites), error, int(settings["seed"]))
        backdrop_of(survey.problem.geography).raster()
        return survey

    def draw(self, settings: Settings, worked_out: Survey) -> None:
        self.leave()
        self._survey = worked_out
        self._show(worked_out, None)

    def leave(self) -> None:
        if self._run:
            self._run.stop()
        self._run = None

    def refresh(self) -> None:
        super().refresh()
        if self._survey and self._run and time.monotonic() > self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_DRAWINGS if self._run.running else np.inf
            self._show(self._survey, self._run)

    def _show(self, survey: Survey, run: Run | None) -> None:
        backdrop = backdrop_of(survey.problem.geography)
        posteriors = {field: run.fit.posterior(field) for field in survey.problem.models} if run else {}
        pictures = {"truth": Picture(survey.field)} | {
            field: Picture(each.field[0]) for field, each in posteriors.items() if each.started
        }
        panels = {"truth": Panel(backdrop, "none", "", "The truth")}
        panels |= {
            field: Panel(backdrop, field, "" if field in pictures else "not fitted yet")
            for field in survey.problem.models
        }
        self._maps.show(
            panels, Painting(pictures, diverging(np.abs(survey.field[backdrop.scaled_nodes]).max()), "Field")
        )
        intervals = [intervals_of(posteriors[field], final=False) if run else {} for field in survey.problem.models]
        lines = [
            [label_of(name, survey.problem), f"{value:g}", *(_interval(each.get(name)) for each in intervals)]
            for name, value in survey.parameters.items()
        ]
        self._table.text = table(["", "Truth", "GRF, with 95% interval", "LMA, with 95% interval"], lines, "labelled")
        self.say(
            _progress(run)
            if run
            else "The dots are the sites. Press <b>Fit both</b> to see what the models make of them."
        )

    def _fit(self, _: str) -> None:
        if self._survey and self._run is None:
            problem = self._survey.problem
            self._run = run_for_lesson(self.state.runs.queue, problem, make_folds(problem))
            self._due = 0.0

    def _send(self, _: str) -> None:
        if survey := self._survey:
            self.state.open_table("simulated.csv", as_csv(survey.table), survey.problem.analysis)
            self.has_sent = True


def _interval(quantiles: Any) -> str:
    return "–" if quantiles is None else "{1} ({0} to {2})".format(*(number(value, 2) for value in quantiles))


def _progress(run: Run) -> str:
    if run.error:
        return escape(f"The run failed. {run.error}")
    if not run.sampling and run.comparison:
        unsettled = [each.model.field.label for each in run.fit.drawn().values() if not each.diagnostics.converged]
        return escape(
            run.comparison.verdict + "".join(f" The {label}'s estimates have not converged." for label in unsettled)
        )
    obstacle = run.executor.obstacle if run.executor else ""
    folds = f"Cross-validating: {len(run.comparison.scored) if run.comparison else 0} folds are done"
    return f"{SPINNER} {describe_progress(run.progress('lma'), obstacle) if run.fit.running else folds}."
