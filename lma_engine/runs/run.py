"""A fit with any cross-validation, checkpointed in its folder as it goes."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lma_engine.analysis.validation import FilePath
from lma_engine.errors import SamplingError
from lma_engine.preparation.problem import Problem
from lma_engine.results.comparison import Comparison
from lma_engine.results.diagnostics import Diagnostics
from lma_engine.results.folds import Folds
from lma_engine.results.unseen_levels import unseen_level_notes
from lma_engine.runs.cost import expected_cost, long_fit_warning
from lma_engine.runs.execution.background import Background
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.folds_job import FoldsJob
from lma_engine.runs.job import Chains, Job, Progress
from lma_engine.runs.storage.folder import RunFolder
from lma_engine.runs.storage.result_files import write_field, write_results
from lma_engine.runs.timing import Rationed, TimeLeft

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_SECONDS_BETWEEN_DIAGNOSTICS = 1.5


class Run(Background):
    def __init__(
        self,
        problem: Problem,
        record: dict[str, Any],
        executor: Executor | None = None,
        *,
        folder: RunFolder | None = None,
        folds: Folds | None = None,
        chains: dict[str, Chains] | None = None,
        comparison: Comparison | None = None,
    ) -> None:
        """Start, or go on from earlier `chains` and an earlier `comparison`. With no executor, only hold those.

        The run releases its `folder` when it ends.
        """
        super().__init__()
        self.problem = problem
        self.record = record
        self.executor = executor
        self._folder = folder
        self.fit = Job(problem, executor, resumed=chains)
        self.folds_job = FoldsJob(self.fit, folds, executor, comparison) if folds and executor else None
        self._earlier = comparison
        self._time_left = TimeLeft(self.fit, executor.size if executor else 1)
        self._abandoned = False
        self._written: set[str] = set()  # the fields whose files in its own folder are final
        self._live: dict[str, Diagnostics] = {}
        if executor:
            self._start()
        else:
            self._ended.set()

    @property
    def sampling(self) -> bool:
        """Whether chains are running. The run itself goes on a little longer, to write its results."""
        return (self.folds_job or self.fit).running

    @property
    def comparison(self) -> Comparison | None:
        """The latest cross-validation that has scored a fold."""
        return self.folds_job.comparison if self.folds_job and self.folds_job.comparison.scored else self._earlier

    @property
    def notes_on_folds(self) -> list[str]:
        return unseen_level_notes(self.problem, self.folds_job.folds) if self.folds_job else []

    def progress(self, field: str) -> Progress:
        progress = self.fit.progress(field)
        if progress.phase in ("weighing", "finished", "stopped"):  # the draws have had their last test
            return progress
        return dataclasses.replace(
            progress,
            diagnostics=self._live.get(field),
            seconds_left=self._time_left.seconds_left(field, self._live) if progress.done else None,
            has_fixed_length=bool(self.problem.analysis.draws),
        )

    @property
    def seconds_left(self) -> float:
        """The forecast for the chains on all rows. It begins as a guess from their size."""
        return max(self._time_left.seconds_left(field, self._live) for field in self.problem.models)

    def long_fit_warning(self) -> str:
        """Return what to tell a user whose chains have long to go, or nothing."""
        if not (self.executor and self.fit.running):
            return ""
        folds = len(self.folds_job.folds) if self.folds_job else 0
        with_folds, without = (expected_cost(self.problem, self.executor.size, each).seconds for each in (folds, 0))
        return long_fit_warning(self.problem, self.executor.size, folds, self.seconds_left + with_folds - without)

    def save(self, path: FilePath, overwrite: bool = False) -> None:
        """Write the run as it stands to another folder."""
        with RunFolder.for_new_run(Path(path), self.problem, self.record, overwrite) as folder:
            self._write_all(folder)

    def _work(self) -> None:
        try:
            self._follow(self.folds_job or self.fit)
            if self._folder and not self._abandoned:
                self._write_all(self._folder)
        except OSError as error:
            raise SamplingError(
                f"The run could not be saved: {error.strerror or error}. Its last checkpoint is intact. "
                "Make room on the disk, and resume it."
            ) from error
        finally:
            if self._folder:
                self._folder.release()

    def _follow(self, work: Background) -> None:
        checkpoints = Rationed(_SECONDS_BETWEEN_CHECKPOINTS)
        diagnostics = Rationed(_SECONDS_BETWEEN_DIAGNOSTICS)
        try:
            while not work.wait(0.05) and not self._stopping.is_set():
                self._time_left.observe(time.monotonic())
                if self.fit.running and self.fit.drawn():
                    diagnostics.run_if_due(self._diagnose)
                checkpoints.run_if_due(self._checkpoint)
                self._write_finished_fields()
        finally:
            work.stop()
            work.wait()
            self.error = work.error

    def stop(self) -> None:
        super().stop()
        (self.folds_job or self.fit).stop()

    def abandon(self) -> None:
        """Stop, and write nothing more."""
        self._abandoned = True
        self.stop()

    def _diagnose(self) -> None:
        for field, posterior in self.fit.drawn().items():
            self._live[field] = posterior.diagnostics

    def _checkpoint(self) -> None:
        if self._folder:
            self._folder.checkpoint(self.problem, dict(self.fit.chains), self.comparison)

    def _write_finished_fields(self) -> None:
        """Write a model's files while the others still run."""
        for field, chains in dict(self.fit.chains).items():
            if self._folder and chains.finished and field not in self._written and not self._abandoned:
                self._checkpoint()
                write_field(self._folder.path, self.fit.posterior(field))
                self._written.add(field)

    def _write_all(self, folder: RunFolder) -> None:
        folder.checkpoint(self.problem, dict(self.fit.chains), self.comparison)
        if posteriors := self.fit.drawn():
            written = self._written if folder is self._folder else ()
            write_results(folder.path, self.problem, posteriors, self.comparison, written)


class LongFitNotice:
    """Called while a run goes on, it warns of a long fit once: at the start, or when that comes to light."""

    def __init__(self, run: Run, say: Callable[[str], None]) -> None:
        self._run = run
        self._say = say
        self._has_spoken = False

    def __call__(self) -> None:
        if not self._has_spoken and (warning := self._run.long_fit_warning()):
            self._has_spoken = True
            self._say(warning)
