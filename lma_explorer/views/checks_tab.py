"""Checks of each fit, once its chains have ended. One that fails has buttons that apply its remedies."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import panel as pn

from lma_engine.results.checks import Check, run_checks
from lma_engine.results.posterior import Posterior
from lma_engine.results.replicates import replicate
from lma_engine.runs.starting import draws_to_add
from lma_explorer.plain_words import in_plain_words
from lma_explorer.plots.calibration import predictive_plot
from lma_explorer.plots.markup import empty_state, heading, paragraph, waiting
from lma_explorer.plots.palettes import FIELD_COLOURS
from lma_explorer.plots.sections import checks_section
from lma_explorer.state.remedies import Remedy, remedies_for
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, column, row, toolbar
from lma_explorer.views.results_tab import Results, ResultsTab
from lma_explorer.web.components import Markup


class Finding(NamedTuple):
    check: Check
    remedies: list[Remedy]


class ChecksTab(ResultsTab[dict[str, list[Finding]]]):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._notice = self.markup(text=waiting("Checking"))
        self.layout = row(self._notice, gap=24, stacks=True)

    def work_out(self, results: Results) -> dict[str, list[Finding]]:
        drawn = {field: each for field, each in results.posteriors.items() if results.final and each.draws_per_chain}
        return {
            field: [
                Finding(
                    check._replace(text=in_plain_words(check.text)),
                    [] if check.passed else remedies_for(check.name, posterior, list(drawn.values())),
                )
                for check in run_checks(posterior)
            ]
            for field, posterior in drawn.items()
        }

    def draw(self, results: Results, worked_out: dict[str, list[Finding]]) -> None:
        if not results.final:
            self._say(waiting("The checks are made when the chains have ended"))
            return
        self.layout.objects = [
            column(*self._parts(results, posterior, worked_out.get(field)), styles=EQUAL_SHARE)
            for field, posterior in results.posteriors.items()
        ]

    def clear(self) -> None:
        self._say(waiting("Checking"))

    def fail(self, message: str) -> None:
        self._say(empty_state("The checks cannot be made", message))

    def _say(self, text: str) -> None:
        self._notice.text, self.layout.objects = text, [self._notice]

    def _parts(self, results: Results, posterior: Posterior, findings: list[Finding] | None) -> list[Any]:
        field = posterior.model.field
        if findings is None:
            return [Markup(heading(field) + paragraph("It stopped in warm-up, so there is nothing to check."))]
        parts: list[Any] = [Markup(heading(field, posterior.is_approximate))]
        for finding in (finding for finding in findings if not finding.check.passed):
            parts.append(Markup(checks_section([finding.check])))
            if acts := self._acts(results, posterior, finding):
                parts.append(toolbar(*(self.button(*each) for each in acts.items()), margin=(0, 0, 12, 0)))
        parts.append(Markup(checks_section([check for check, _ in findings if check.passed]), margin=(0, 0, 8, 0)))
        plot = predictive_plot(replicate(posterior), posterior.problem.dataset.response_name, FIELD_COLOURS[field.name])
        return [*parts, pn.pane.Bokeh(plot, sizing_mode="stretch_width", margin=0)]

    def _acts(self, results: Results, posterior: Posterior, finding: Finding) -> dict[str, Callable[[], object]]:
        state = self.state
        acts: dict[str, Callable[[], object]] = {
            label: partial(state.refit, changes) for label, changes in finding.remedies
        }
        if finding.check.name == "Priors":
            acts["Change the priors"] = partial(self.setter("tab"), "priors")
        elif finding.check.name == "Convergence" and posterior.is_approximate:
            acts["Refit by chains"] = partial(state.refit, lambda _: {"method": "collapsed"})
        elif finding.check.name == "Convergence" and not posterior.diagnostics.converged:
            is_whole = results.run.fit.finished
            acts[f"Add {draws_to_add(results.run):,} draws" if is_whole else "Go on drawing"] = state.draw_more
        return acts
