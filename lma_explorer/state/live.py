"""Live fits: quick ones that follow the draft, one at a time."""

from collections.abc import Callable

from lma_engine.preparation.problem import Problem
from lma_engine.runs.run import Run
from lma_explorer.state.quick_fits import as_quick, changes_of_model, fits_in_a_turn
from lma_explorer.state.runs import Runs
from lma_explorer.state.unkept import unkept_run

_TOO_LARGE = "This model is too large to refit live. Make the mesh coarser, or press the Fit button."


class Live:
    """Its methods are called from the state's own thread. A fit is shown only once it is whole."""

    def __init__(self, runs: Runs, ended: Callable[[], None]) -> None:
        """`ended` is called, in another thread, when a fit is ready to `land`."""
        self._runs = runs
        self._ended = ended
        self.is_on = False
        self.in_flight: Run | None = None
        self.trouble = ""  # why the results do not follow the draft
        self._is_wanted = False  # the fit in flight
        self._failed: Problem | None = None

    def switch(self, is_on: bool) -> None:
        self.is_on = is_on
        self._failed = None
        self.disown()

    def disown(self) -> None:
        """Let the fit in flight end unseen. Stopping it would give up its place in the queue, but not its worker."""
        self._is_wanted = False

    def follow(self, problem: Problem | None) -> None:
        """Begin a fit if the results are of another model. Changes made meanwhile wait, and only the last is fitted."""
        if self.is_on and problem and self._failed and problem.models is self._failed.models:
            return
        self.trouble = ""
        if not self.is_on or problem is None:
            return
        if (shown := self._runs.shown) and not changes_of_model(shown.problem, problem):
            self.disown()  # the change was undone
            return
        if self.in_flight:
            return
        if not fits_in_a_turn(problem):
            self.trouble = _TOO_LARGE
            return
        self._runs.stop()
        self._is_wanted = True
        self.in_flight = unkept_run(self._runs.queue, as_quick(problem), "Live fit", self._ended)

    def land(self) -> None:
        run = self.in_flight
        if run and self._is_wanted and run.error:
            self._failed = run.problem
            self.trouble = f"The live fit failed. {str(run.error).strip().splitlines()[-1]}"
        elif run and self._is_wanted:
            self._runs.show_live(run)
        self.in_flight = None
