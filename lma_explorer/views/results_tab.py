"""What the tabs of results share: they work things out in another thread, again as draws arrive, and then draw."""

import time
from abc import abstractmethod
from dataclasses import dataclass

from lma_engine.preparation.problem import Problem
from lma_engine.results.posterior import Posterior
from lma_engine.runs.run import Run
from lma_explorer.state.visitor import State
from lma_explorer.views.base import Later, View

_SECONDS_BETWEEN_DRAWINGS = 1.0
_SHARE_OF_THE_TIME = 0.1


@dataclass(frozen=True, eq=False)
class Results:
    """A run's posteriors at one moment."""

    run: Run
    posteriors: dict[str, Posterior]
    final: bool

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

    @abstractmethod
    def work_out(self, results: Results) -> T:
        """Do the slow part. This runs in another thread, and must touch nothing on the page."""

    @abstractmethod
    def draw(self, results: Results, worked_out: T) -> None: ...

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
        if done := self._work.take():
            start = time.monotonic()
            self.draw(*done)
            self._due += (time.monotonic() - start) / _SHARE_OF_THE_TIME
        elif self._work.error:
            self.fail(self._work.error)
        if self._work.working:
            return
        final = not run.fit.running
        posteriors = self.posteriors(run)
        if run is not self.state.runs.shown:
            return  # another run has just taken its place
        progress = [sum(chain.state.done for chain in each.chains) for each in posteriors.values()]
        # A model's first draws are shown at once, and later ones at intervals.
        kinds = [(each.started, each.is_approximate) for each in posteriors.values()]
        asked = (run.fit, final, self.selection(), kinds)
        if asked != self._asked or (progress != self._progress and time.monotonic() > self._due):
            self._asked, self._progress = asked, progress
            results = Results(run, posteriors, final)
            self._work.want(object(), lambda: self._timed(results))

    def _timed(self, results: Results) -> tuple[Results, T]:
        start = time.thread_time()
        worked_out = self.work_out(results)
        self._due = time.monotonic() + max(_SECONDS_BETWEEN_DRAWINGS, (time.thread_time() - start) / _SHARE_OF_THE_TIME)
        return results, worked_out
