"""One visitor's work: the analysis being edited, what the engine makes of it, and the latest run.

It holds no widgets, and belongs to the server. Views read it on a timer, so a reloaded page finds it as it was.
"""

import logging
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lma_engine.analysis import Analysis
from lma_engine.data.areas import has_polygons
from lma_engine.data.files import read_table
from lma_engine.data.table import Table
from lma_engine.errors import InputError
from lma_engine.geography import Geography, read_geography
from lma_engine.problem import Problem, prepare
from lma_engine.results.folds import Folds, make_folds
from lma_engine.runs.background import Background
from lma_engine.runs.folds_job import FoldsJob
from lma_engine.runs.job import Job
from lma_engine.runs.tasks import Executor
from lma_explorer.examples import EXAMPLES
from lma_explorer.uploads import draft_from_upload

_GEOGRAPHY_KEYS = ("data", "x", "y", "crs", "unit", "id", "neighbours", "shapes", "mesh", "alpha")


@dataclass(frozen=True, eq=False)
class Draft:
    """The arguments of an `Analysis`, which need not be valid yet, and as much as could be made of them."""

    arguments: dict[str, Any]
    table: Table
    example: str | None = None
    geography: Geography | None = None
    problem: Problem | None = None
    guessed_response: bool = False
    error: str = ""
    folds: Folds | None = None
    folds_error: str = ""  # it holds up a cross-validation, and not a fit


@dataclass(frozen=True, eq=False)
class Run:
    job: Job
    arguments: dict[str, Any]
    folds_job: FoldsJob | None = None

    @property
    def work(self) -> Background:
        return self.folds_job or self.job


class State:
    """Changes are made one at a time in a background thread, so that a slow file never blocks the page."""

    def __init__(self, executor: Executor, analysis_file: Path | None = None) -> None:
        self._executor, self._queue = executor, ThreadPoolExecutor(1)
        self._uploads = tempfile.TemporaryDirectory(prefix="lma-explorer-")
        self._latest: Future[None] | None = None
        self.open_pages = 0
        self.run: Run | None = None
        self.refusal = ""  # why the last upload was turned away
        self.draft = _opened(analysis_file) if analysis_file else _example(next(iter(EXAMPLES)))

    @property
    def busy(self) -> bool:
        return self._latest is not None and not self._latest.done()

    @property
    def running(self) -> bool:
        return self.run is not None and self.run.work.running

    @property
    def outdated(self) -> bool:
        return self.run is not None and _given(self.run.arguments) != _given(self.draft.arguments)

    def open_example(self, name: str) -> Future[None]:
        return self._change(lambda: _example(name))

    def upload(self, files: dict[str, bytes]) -> Future[None]:
        def read() -> Draft:
            arguments = draft_from_upload(files, Path(tempfile.mkdtemp(dir=self._uploads.name)), self.draft.arguments)
            if arguments["data"] != self.draft.arguments["data"]:
                return _prepared(Draft(arguments, read_table(arguments["data"]), guessed_response=True))
            # A mesh or neighbour file that does not suit is turned away, and the analysis stays as it was.
            draft = self._edited(arguments)
            areal = has_polygons(draft.table) or self.draft.geography is None or self.draft.geography.support == "areas"
            awaits_id = areal and not arguments.get("id") and "neighbours" in arguments
            if draft.geography is None and not awaits_id:
                raise InputError(draft.error)
            return draft

        return self._change(read)

    def edit(self, **changes: Any) -> Future[None]:
        return self._change(lambda: self._edited(self.draft.arguments | changes))

    def fit(self) -> Future[None]:
        """Start a run, once every earlier change has been made."""

        def start() -> Draft:
            if self.draft.problem and not self.running:
                self.run = Run(Job(self.draft.problem, self._executor), self.draft.arguments)
            return self.draft

        return self._change(start)

    def cross_validate(self) -> Future[None]:
        """Start a cross-validation. It builds on the latest run, unless that is outdated or was cut short."""

        def start() -> Draft:
            draft, run = self.draft, self.run
            if not (draft.problem and draft.folds) or (run and self.running and (self.outdated or run.folds_job)):
                return draft
            if (
                run is None
                or self.outdated
                or any(run.job.progress(field).phase == "stopped" for field in run.job.problem.models)
            ):
                run = Run(Job(draft.problem, self._executor), draft.arguments)
            self.run = replace(run, folds_job=FoldsJob(run.job, draft.folds, self._executor))
            return draft

        return self._change(start)

    def stop(self) -> None:
        if self.run:
            self.run.work.stop()

    def close(self) -> None:
        self.stop()
        self._queue.shutdown(cancel_futures=True)
        self._uploads.cleanup()

    def _edited(self, arguments: dict[str, Any]) -> Draft:
        old = self.draft
        same_place = all(arguments.get(key) == old.arguments.get(key) for key in _GEOGRAPHY_KEYS)
        return _prepared(Draft(arguments, old.table, old.example, old.geography if same_place else None))

    def _change(self, make: Callable[[], Draft]) -> Future[None]:
        def apply() -> None:
            try:
                self.draft, self.refusal = make(), ""
            except InputError as error:
                self.refusal = str(error)
            except Exception as error:  # a fault of ours must not cost the visitor their work
                logging.getLogger(__name__).exception("A change failed")
                self.refusal = f"That change failed unexpectedly, and was not made: {error!r}"

        self._latest = self._queue.submit(apply)
        return self._latest


def _given(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that a fit depends on."""
    return {key: value for key, value in arguments.items() if value not in (None, {}) and key not in ("folds", "by")}


def _example(name: str) -> Draft:
    return replace(_opened(EXAMPLES[name].analysis_file), example=name)


def _opened(analysis_file: Path) -> Draft:
    analysis = Analysis.from_toml(analysis_file)
    arguments = vars(analysis) | {"mesh": analysis.mesh.given()}
    return _prepared(Draft(arguments, read_table(analysis.data)))


def _prepared(draft: Draft) -> Draft:
    try:
        if draft.geography is None:
            # The map does not wait for a valid model.
            place = Analysis(
                formula="y ~ 1", **{key: value for key, value in draft.arguments.items() if key in _GEOGRAPHY_KEYS}
            )
            draft = replace(draft, geography=read_geography(place, draft.table))
        problem = prepare(Analysis(**draft.arguments), draft.geography)
    except InputError as error:
        return replace(draft, error=str(error))
    try:
        return replace(draft, problem=problem, folds=make_folds(problem))
    except InputError as error:
        return replace(draft, problem=problem, folds_error=str(error))
