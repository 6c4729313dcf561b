"""What the tabs of results share: they work things out in another thread, again as draws arrive, and then draw."""

import time
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import panel as pn

from lma_engine.preparation.problem import Problem
from lma_engine.results.posterior import Posterior
from lma_engine.runs.run import Run
from lma_explorer.plots.markup import SPINNER
from lma_explorer.state.display import Display
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View, column

_SECONDS_BETWEEN_DRAWINGS = 1.0
_SHARE_OF_THE_TIME = 0.1


@dataclass(frozen=True, eq=False)
class Results:
    """A run's posteriors at one moment."""

    run: Run
    posteriors: dict[str, Posterior]
    final: bool
    display: Display  # a copy, which no click changes while another thread reads it

    @property
    def problem(self) -> Problem:
        return self.run.problem

    def is_approximate(self, field: str) -> bool:
        return self.posteriors[field].is_approximate


class ResultsTab[T](View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._work = Later[tuple[Results, T]](state)
        self._asked: tuple[object, ...] = ()
        self._progress: list[int] = []
        self._due = 0.0
        self._problem_shown: Problem | None = None
        self.is_behind = False  # whether what is on the page is of an earlier choice
        self.sign = self.markup(sizing_mode=None, width=16, align="center")  # of that, for a view's toolbar

    @abstractmethod
    def work_out(self, results: Results) -> T:
        """Do the slow part. This runs in another thread, and must touch nothing on the page."""

    @abstractmethod
    def draw(self, results: Results, worked_out: T) -> None: ...

    def clear(self) -> None:
        """Take another run's results off the page."""

    @abstractmethod
    def fail(self, message: str) -> None: ...

    def selection(self) -> object:
        """Return whatever else decides what is drawn. A change in it is drawn at once."""
        return None

    def posteriors(self, run: Run) -> dict[str, Posterior]:
        return self.state.runs.posteriors()

    def refresh(self) -> None:
        if (run := self.state.runs.shown) is None:
            return
        self._follow(run.problem)
        if (done := self._work.take()) and self._is_current(done[0].problem):
            start = time.monotonic()
            self.draw(*done)
            self._due += (time.monotonic() - start) / _SHARE_OF_THE_TIME
        elif self._work.error and self._asked:
            self.fail(self._work.error)
        if not self._work.working:
            self.is_behind = False
            self._ask_again(run)
        self.sign.text = SPINNER * self.is_behind

    def _follow(self, problem: Problem) -> None:
        if self._problem_shown and not self._is_current(self._problem_shown):
            self._asked = ()
            self.clear()
        self._problem_shown = problem

    def _is_current(self, problem: Problem) -> bool:
        """A live fit's results stay up until the next are drawn, or they would flicker at every step of a slider."""
        runs = self.state.runs
        if runs.shown is None:
            return False
        shown = runs.shown.problem
        return problem.models is shown.models or (runs.is_live and problem.geography.table is shown.geography.table)

    def _ask_again(self, run: Run) -> None:
        final = not run.fit.running
        posteriors = self.posteriors(run)
        if run is not self.state.runs.shown:
            return  # another run has just taken its place
        progress = [sum(chain.state.done for chain in each.chains) for each in posteriors.values()]
        # A model's first draws are shown at once, and later ones at intervals.
        kinds = [(each.started, each.is_approximate) for each in posteriors.values()]
        asked = (run.fit, self.selection(), final, kinds)
        if asked != self._asked or (progress != self._progress and time.monotonic() > self._due):
            self.is_behind = asked[:2] != self._asked[:2]
            self._asked = asked
            self._progress = progress
            self._work.error = ""
            results = Results(run, posteriors, final, replace(self.state.display))
            self._work.want(object(), lambda: self._timed(results))

    def _timed(self, results: Results) -> tuple[Results, T]:
        start = time.thread_time()
        worked_out = self.work_out(results)
        self._due = time.monotonic() + max(_SECONDS_BETWEEN_DRAWINGS, (time.thread_time() - start) / _SHARE_OF_THE_TIME)
        return results, worked_out


def with_tools(text: Any, tools: Any, **options: Any) -> pn.Column:
    """Return HTML with a table's buttons in its top right corner, beside its heading."""
    tools.styles = tools.styles | {"position": "absolute", "right": "0", "top": "-5px"}
    return column(text, tools, **options)
