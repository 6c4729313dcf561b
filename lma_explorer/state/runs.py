"""One visitor's runs: the one on show, which may be running, and the library that keeps them all."""

import io
import threading
from collections.abc import Callable
from pathlib import Path

from lma_engine.errors import InputError
from lma_engine.preparation.problem import Problem
from lma_engine.results.folds import Folds
from lma_engine.runs.execution.fair_queue import FairQueue, Ticket
from lma_engine.runs.run import Run
from lma_engine.runs.starting import continued, draws_to_add, most_draws
from lma_engine.runs.storage.folder import RunFolder, new_record
from lma_engine.runs.storage.writing import remove_folder
from lma_explorer.state.library import Library


class Runs:
    """Its methods may take a second, and are called from the state's own thread."""

    def __init__(self, queue: FairQueue, library: Library, changed: Callable[[], None]) -> None:
        self.queue = queue
        self.library = library
        self._changed = changed
        self.shown: Run | None = None
        self.key: str | None = None  # of the run on show, where the library has it
        self.unsaved = ""  # why it has not

    @property
    def sampling(self) -> bool:
        return self.shown is not None and self.shown.sampling

    def start(self, problem: Problem, folds: Folds | None = None) -> None:
        self.end()
        record, folder = new_record(problem, self.library.next_name()), None
        try:
            folder, self.unsaved = self.library.new_folder(problem, record), ""
        except OSError as error:
            self.unsaved = f"This run is not being kept in the history: {error.strerror or error}. Export it instead."
        self.key = folder.path.name if folder else None
        self._launch(lambda ticket: Run(problem, record, ticket, folder=folder, folds=folds))

    def go_on(self, folds: Folds | None, draws: int | None = None) -> None:
        """Continue the run on show, with these folds, and up to this many draws if that is given."""
        self.end()
        if run := self.shown:
            folder = RunFolder(self.library.path(self.key)) if self.key else None
            self._launch(
                lambda ticket: continued(run, ticket, folder, folds, draws=draws or run.problem.analysis.draws)
            )

    def draw_more(self) -> None:
        """Finish what was cut short, or else lengthen the chains. Any cross-validation is made again at that length."""
        if (run := self.shown) and not run.sampling:
            comparison = run.folds_job.comparison if run.folds_job else run.comparison
            is_whole = run.fit.finished and (comparison is None or len(comparison.scored) == len(comparison.folds))
            self.go_on(
                comparison.folds if comparison else None, most_draws(run) + draws_to_add(run) if is_whole else None
            )

    def stop(self) -> None:
        if self.shown:
            self.shown.stop()

    def end(self) -> None:
        """Stop the run on show, and wait until it has been written."""
        if self.shown:
            self.shown.stop()
            self.shown.wait()

    def take_in(self, source: Path | io.BytesIO) -> None:
        """Keep a run from elsewhere, and show it. One that cannot be opened is not kept."""
        self._check_idle()
        known = [entry.key for entry in self.library.entries]
        key = self.library.take_in(source)
        try:
            self.open(key)
        except InputError:
            if key not in known:
                remove_folder(self.library.folder / key)
                self.library.refresh()
            raise

    def open(self, key: str) -> None:
        self._check_idle()
        self.end()
        self.shown = self.library.read(key)
        self.key = key
        self.unsaved = ""

    def rename(self, key: str, name: str) -> None:
        name = self.library.rename(key, name)
        if self.shown and key == self.key:
            self.shown.record["name"] = name

    def delete(self, key: str) -> None:
        if self.shown and key == self.key:
            self.shown.abandon()
            self.shown.wait()
        self.library.delete(key)
        if key == self.key:
            self.shown = self.key = None

    def _check_idle(self) -> None:
        if self.sampling:
            raise InputError("A run is going on. Stop it before you open another.")

    def _launch(self, begin: Callable[[Ticket], Run]) -> None:
        ticket = self.queue.join()
        try:
            self.shown = run = begin(ticket)
        except BaseException:
            self.queue.leave(ticket)
            raise
        threading.Thread(target=self._see_out, args=(run, ticket), daemon=True).start()

    def _see_out(self, run: Run, ticket: Ticket) -> None:
        (run.folds_job or run.fit).wait()
        self.queue.leave(ticket)
        run.wait()
        self.library.refresh()
        self._changed()
