"""One visitor's runs: the one on show, which may be running, and the library that keeps them all."""

import io
import threading
from collections.abc import Callable
from pathlib import Path

from lma_engine.errors import InputError
from lma_engine.preparation.problem import Problem
from lma_engine.results.folds import Folds
from lma_engine.results.posterior import Posterior
from lma_engine.runs.execution.fair_queue import FairQueue, Ticket
from lma_engine.runs.job import Job
from lma_engine.runs.run import Run
from lma_engine.runs.starting import continued, draws_to_add, most_draws
from lma_engine.runs.storage.folder import RunFolder, new_record
from lma_engine.runs.storage.writing import remove_folder
from lma_explorer.state.follow_ups import FollowUps
from lma_explorer.state.library import Library
from lma_explorer.state.quick_fits import as_quick, changes_of_model, deserves_a_preview, is_quick

# Until its chains have this many draws in all, a model's quick fit is the better picture of it.
_DRAWS_TO_REPLACE_A_PREVIEW = 200


class Runs:
    """Its methods may take a second, and are called from the state's own thread."""

    def __init__(self, queue: FairQueue, library: Library, changed: Callable[[], None]) -> None:
        self.queue = queue
        self.library = library
        self._changed = changed
        self.shown: Run | None = None
        self.key: str | None = None  # of the run on show, where the library has it
        self.unsaved = ""  # why it has not
        self.is_live = False  # whether the run on show is a live fit
        self.preview: Job | None = None  # a quick fit, which stands in for the chains on show
        self.follow_ups = FollowUps(queue, changed)
        self.is_awaited = False  # whether a change is waiting for the run on show to be written

    @property
    def sampling(self) -> bool:
        return self.shown is not None and self.shown.sampling

    def posteriors(self) -> dict[str, Posterior]:
        """Return what there is to show of each model: its chains' posterior, or else its preview's."""
        run = self.shown
        preview = self.preview
        if run is None:
            return {}
        posteriors = {field: run.fit.posterior(field) for field in run.problem.models}
        if preview is None or preview.problem.models is not run.problem.models:
            return posteriors
        for field, of_chains in posteriors.items():
            draws = of_chains.draws_per_chain * len(of_chains.chains)
            is_replaced = run.fit.chains[field].finished or draws >= _DRAWS_TO_REPLACE_A_PREVIEW
            if not is_replaced and (preview.running or preview.chains[field].finished):
                posteriors[field] = preview.posterior(field)
        return posteriors

    def to_answer(self) -> dict[str, Posterior]:
        """Return the posteriors that the answer is to come from, if there are any yet. All are of one method."""
        run = self.shown
        preview = self.preview
        if run is None or len(run.problem.models) < 2:
            return {}
        posteriors = self.posteriors()
        is_own = all(each.problem is run.problem and each.draws_per_chain for each in posteriors.values())
        if is_own and not run.fit.running:
            return posteriors
        is_ready = preview and preview.finished and preview.problem.models is run.problem.models
        return preview.drawn() if preview and is_ready else {}

    def start(self, problem: Problem, folds: Folds | None = None) -> None:
        self.end()
        self.follow_ups.clear()
        earlier = self._quick_fit_of(problem)
        record, folder = new_record(problem, self.library.next_name()), None
        try:
            folder, self.unsaved = self.library.new_folder(problem, record), ""
        except OSError as error:
            self.unsaved = f"This run is not being kept in the history: {error.strerror or error}. Export it instead."
        self.key = folder.path.name if folder else None
        self.is_live = False

        def begin(ticket: Ticket) -> Run:
            # The preview is first in line for the workers. It is a job apart, so that its failure costs nothing.
            is_previewed = earlier is None and deserves_a_preview(problem)
            self.preview = Job(as_quick(problem), ticket) if is_previewed else earlier
            return Run(problem, record, ticket, folder=folder, folds=folds)

        self._launch(begin)

    def show_live(self, run: Run) -> None:
        self.end()
        self._show(run, None)
        self.is_live = True

    def go_on(self, folds: Folds | None, draws: int | None = None) -> None:
        """Continue the run on show, with these folds, and up to this many draws if that is given."""
        self.end()
        if self.key and self.key not in [entry.key for entry in self.library.entries]:
            self.key = None
            self.unsaved = "This run was deleted in another tab, and is no longer kept. Export it instead."
        if run := self.shown:
            self._check_not_elsewhere(self.key)
            self.preview = None if run.fit.finished else self.preview
            folder = RunFolder(self.library.path(self.key)) if self.key else None
            self._launch(
                lambda ticket: continued(run, ticket, folder, folds, draws=draws or run.problem.analysis.draws)
            )

    def draw_more(self) -> None:
        """Finish what was cut short, or else lengthen the chains. Any cross-validation is made again at that length."""
        if (run := self.shown) and not run.sampling and not self.is_live:
            comparison = run.folds_job.comparison if run.folds_job else run.comparison
            is_whole = run.fit.finished and (comparison is None or len(comparison.scored) == len(comparison.folds))
            is_longer = is_whole and not is_quick(run.problem)
            draws = most_draws(run) + draws_to_add(run) if is_longer else None
            self.go_on(comparison.folds if comparison else None, draws)

    def stop(self) -> None:
        for work in (self.shown, self.preview, self.follow_ups):
            if work:
                work.stop()

    def end(self) -> None:
        """Stop the run on show, and wait until it has been written."""
        self.stop()
        if self.shown:
            self.is_awaited = True
            self.shown.wait()
            self.is_awaited = False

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
        self._check_not_elsewhere(key)
        self._show(self.library.read(key), key)

    def rename(self, key: str, name: str) -> None:
        name = self.library.rename(key, name)
        if self.shown and key == self.key:
            self.shown.record["name"] = name

    def delete(self, key: str) -> None:
        if self.shown and key == self.key:
            self.shown.abandon()
            self.end()
        self._check_not_elsewhere(key)
        self.library.delete(key)
        if key == self.key:
            self._show(None, None)

    def _show(self, run: Run | None, key: str | None) -> None:
        self.follow_ups.clear()
        self.preview = None
        self.shown = run
        self.key = key
        self.unsaved = ""
        self.is_live = False

    def _quick_fit_of(self, problem: Problem) -> Job | None:
        """Return a quick fit of the same models that is on show, as a job that holds it for this problem."""
        job = self.shown.fit if self.shown and is_quick(self.shown.problem) else self.preview
        if job is None or not job.finished or changes_of_model(job.problem, problem):
            return None
        return Job(as_quick(problem), None, resumed=job.chains)

    def _check_idle(self) -> None:
        if self.sampling:
            raise InputError("A run is going on. Stop it before you open another.")

    def _check_not_elsewhere(self, key: str | None) -> None:
        writer = self.library.writers.get(key)
        if writer and writer is not self.shown and writer.running:
            raise InputError("That run is going on in another tab. Stop it there first.")

    def _launch(self, begin: Callable[[Ticket], Run]) -> None:
        ticket = self.queue.join()
        try:
            self.shown = run = begin(ticket)
        except BaseException:
            self.queue.leave(ticket)
            raise
        if self.key:
            self.library.writers[self.key] = run
        threading.Thread(target=self._see_out, args=(run, self.preview, ticket), daemon=True).start()

    def _see_out(self, run: Run, preview: Job | None, ticket: Ticket) -> None:
        (run.folds_job or run.fit).wait()
        if preview:
            preview.stop()
        self.queue.leave(ticket)
        run.wait()
        self.library.refresh()
        self._changed()
