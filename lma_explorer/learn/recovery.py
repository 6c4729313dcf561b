"""Lesson 4."""

from html import escape
from typing import Any

import numpy as np
import param

from lma_engine.experiments.recovery import Survey, sample_survey
from lma_engine.results.bayes_factors import bayes_factors
from lma_engine.runs.run import Run
from lma_engine.runs.storage.writing import as_csv
from lma_explorer.glossary import term
from lma_explorer.learn.controls import Seed, stepped
from lma_explorer.learn.lesson import Lesson, Settings
from lma_explorer.plots.backdrop import backdrop_of
from lma_explorer.plots.evidence import evidence_scale, with_powers_raised
from lma_explorer.plots.layers import Painting, Picture
from lma_explorer.plots.markup import SPINNER, box, table
from lma_explorer.plots.palettes import diverging
from lma_explorer.plots.tables import intervals_of
from lma_explorer.state.quick_fits import as_quick
from lma_explorer.state.unkept import unkept_run
from lma_explorer.views.base import column
from lma_explorer.views.map_row import MapRow, Panel
from lma_explorer.wording import label_of, number

_TABLE_HEIGHT = 160


class RecoveryLesson(Lesson[Survey]):
    label, title = "4. Recover", "Simulate and recover"
    words = (
        f"<p>Choose a truth, and it is sampled at random sites. Both models get a {term('quick-fit', 'quick fit')}, "
        f"without being told the truth, and their {term('evidence')} chooses.</p>"
        f"<p>Try several samples. With few sites or much error, the {term('bayes-factor', 'Bayes factor')} often "
        "cannot tell, even when the truth is spiky.</p>"
    )
    equation = r"y_i = \beta_0 + w(s_i) + \varepsilon_i"
    truth = param.Selector[str](objects={"Spiky truth": "lma", "Gaussian truth": "grf"}, label="Truth")
    spikiness = stepped("Spikiness", (0.5, 1, 2, 3, 5, 10), 5)
    sites = stepped("Sites", (40, 60, 100, 150, 200, 300), 150)
    error = stepped("Error sd", (0.1, 0.2, 0.3, 0.5, 1), 0.2)
    seed = Seed("Sample again")
    _survey: Survey | None = None
    _run: Run | None = None
    _is_awaited = False  # whether the survey's fit has yet to be shown
    has_sent = False  # its data to the explorer, which the browser is now to open

    def figure(self) -> Any:
        self._maps = MapRow(self.state, "recovery ", less=_TABLE_HEIGHT + 84)
        self._table = self.markup(min_height=_TABLE_HEIGHT)
        return column(self._maps.layout, self._table)

    def offers(self, name: str) -> bool:
        return name != "spikiness" or self.truth == "lma"

    def buttons(self) -> list[Any]:
        return [self.button("Open in the explorer", self._send)]

    def work_out(self, settings: Settings) -> Survey:
        spikiness, sites, error = (settings[name] for name in ("spikiness", "sites", "error"))
        survey = sample_survey(settings["truth"], spikiness, int(sites), error, settings["seed"])
        backdrop_of(survey.problem.geography).raster()
        return survey

    def draw(self, settings: Settings, worked_out: Survey) -> None:
        self._survey = worked_out
        self._is_awaited = True
        self._show(worked_out, None)

    def leave(self) -> None:
        if self._run:
            self._run.stop()
        self._run = None

    def refresh(self) -> None:
        super().refresh()
        survey = self._survey
        run = self._run
        if survey is None or not self._is_awaited:
            return
        if run and run.running:  # one fit at a time, however fast a slider moves
            self.say(_finding(run))
        elif run and run.problem.models is survey.problem.models:
            self._is_awaited = False
            self._show(survey, run)
        else:
            self._run = unkept_run(self.state.runs.queue, as_quick(survey.problem), "Lesson", self.state.poke)

    def _show(self, survey: Survey, run: Run | None) -> None:
        backdrop = backdrop_of(survey.problem.geography)
        posteriors = {field: run.fit.posterior(field) for field in survey.problem.models} if run else {}
        pictures = {"truth": Picture(survey.field)} | {
            field: Picture(each.field[0]) for field, each in posteriors.items() if each.started
        }
        panels = {"truth": Panel(backdrop, "none", "", "The truth")}
        panels |= {field: Panel(backdrop, field, "", is_approximate=True) for field in survey.problem.models}
        self._maps.show(
            panels, Painting(pictures, diverging(np.abs(survey.field[backdrop.scaled_nodes]).max()), "Field")
        )
        intervals = [intervals_of(posteriors[field], final=False) if run else {} for field in survey.problem.models]
        lines = [
            [label_of(name, survey.problem), f"{value:g}", *(_interval(each.get(name)) for each in intervals)]
            for name, value in survey.parameters.items()
        ]
        self._table.text = box(
            "scroll", table(["", "Truth", "GRF (95% interval)", "LMA (95% interval)"], lines, "labelled")
        )
        self.say(_finding(run))

    def _send(self) -> None:
        if survey := self._survey:
            self.state.open_table("simulated.csv", as_csv(survey.table), survey.problem.analysis)
            self.has_sent = True


def _interval(quantiles: Any) -> str:
    return "–" if quantiles is None else "{1} ({0} to {2})".format(*(number(value, 2) for value in quantiles))


def _finding(run: Run | None) -> str:
    if run is None or run.running:
        obstacle = run.executor.obstacle if run and run.executor else ""
        return f"{SPINNER} {obstacle or 'Fitting both models'}."
    if run.error:
        return escape(f"The fit failed. {run.error}")
    posteriors = run.fit.drawn()
    (factor,) = bayes_factors(posteriors)
    unsettled = [each.model.field.label for each in posteriors.values() if not each.diagnostics.converged]
    words = factor.finding + "".join(f" The {label}'s quick fit did not settle." for label in unsettled)
    return f'<span class="weighed">{evidence_scale(factor)}<span>{escape(with_powers_raised(words))}</span></span>'
