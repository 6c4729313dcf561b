"""One visitor's work: the analysis being edited, its runs, and what is on show.

It holds no widgets, and belongs to the server. Views read it on a timer, so a reloaded page finds it as it was.
"""

import contextlib
import io
import logging
import shutil
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lma_engine.analysis.description import Analysis
from lma_engine.errors import InputError, Question
from lma_engine.preparation.problem import Problem
from lma_engine.runs.execution.fair_queue import FairQueue
from lma_engine.runs.run import Run
from lma_engine.runs.settings import OPEN_ENDED, Change, changes_between
from lma_engine.runs.storage.archive import holds_run
from lma_explorer.state import drafts
from lma_explorer.state.display import Display
from lma_explorer.state.drafts import Draft
from lma_explorer.state.examples import EXAMPLES
from lma_explorer.state.library import Library
from lma_explorer.state.live import Live
from lma_explorer.state.new_rows_file import saved_table
from lma_explorer.state.quick_fits import alters_a_quick_fit, changes_of_model
from lma_explorer.state.runs import Runs
from lma_explorer.state.uploads import draft_from_upload, suggested_model

_MOST_UNDONE = 100
_ONE_GESTURE_SECONDS = 1.5


class State:
    """Changes are made one at a time in a background thread, so that a slow file never blocks the page."""

    def __init__(self, queue: FairQueue, library: Library, start: Path | None = None) -> None:
        """`start` is an analysis file, or a run, zipped or not."""
        self._queue = ThreadPoolExecutor(1)
        self._scratch = tempfile.TemporaryDirectory(prefix="lma-explorer-", ignore_cleanup_errors=True)
        self._latest: tuple[Future[None], str] | None = None
        self._gesture = ("", 0.0)
        self.pages: set[Callable[[], None]] = set()  # each asks an open page to redraw
        self.display, self.runs = Display(), Runs(queue, library, self.poke)
        self.live = Live(self.runs, self._live_fit_ended)
        self.refusal = ""  # why the last change was turned away
        self.is_receiving = False  # whether a file is on its way from the browser
        self.unread: tuple[Question, dict[str, Any]] | None = None  # an upload that awaits an answer
        self.past: list[Draft] = []
        self.future: list[Draft] = []
        self.changes: list[Change] | None = []  # since the run on show; None without a run or a valid draft
        self.draft = drafts.from_example(next(iter(EXAMPLES)))
        if start and (start.is_dir() or holds_run(start)):
            self._open(partial(self.runs.take_in, start))
        elif start:
            self.draft = drafts.from_file(start)
        self.past.clear()

    @property
    def busy(self) -> bool:
        return self._latest is not None and not self._latest[0].done()

    @property
    def outdated(self) -> bool:
        """Results that a live fit is about to replace are not called so, since the notice would flicker."""
        return self.runs.shown is not None and self.changes != [] and not self.is_catching_up

    @property
    def is_catching_up(self) -> bool:
        """Whether a live fit of the draft is on its way."""
        is_behind = self.changes is None or any(map(alters_a_quick_fit, self.changes))
        return self.live.is_on and is_behind and self.draft.problem is not None and not self.live.trouble

    def poke(self) -> None:
        for redraw in list(self.pages):
            redraw()

    def open_example(self, name: str) -> Future[None]:
        return self._change(lambda: self._adopt(drafts.from_example(name)))

    def upload(self, files: dict[str, bytes], as_boundary: bool = False) -> Future[None]:
        def read() -> None:
            if len(files) == 1 and holds_run(archive := io.BytesIO(*files.values())):
                self._open(partial(self.runs.take_in, archive))
            else:
                self._read(draft_from_upload(files, self._new_folder(), self.draft.arguments, as_boundary=as_boundary))

        return self._change(read)

    def open_table(self, name: str, content: bytes, analysis: Analysis) -> Future[None]:
        """Take up an analysis that was made elsewhere, with this file as its data."""

        def adopt() -> None:
            (path := self._new_folder() / name).write_bytes(content)
            self._adopt(drafts.from_analysis(analysis.replace(data=path)))

        return self._change(adopt)

    def predict_file(self, files: dict[str, bytes]) -> Future[None]:
        """Keep a file of new rows, in place of any earlier one."""

        def keep() -> None:
            earlier = self.display.to_predict
            self.display.to_predict = saved_table(files, self._new_folder())
            if earlier:
                shutil.rmtree(earlier.parent, ignore_errors=True)

        return self._change(keep)

    def open_sheet(self, sheet: str) -> Future[None]:
        """Turn to another sheet or layer of the file, with the same analysis if that suits it."""

        def turn() -> None:
            draft = drafts.edited(self.draft, self.draft.arguments | {"sheet": sheet})
            if draft.problem is None:
                fresh = {"data": draft.arguments["data"], "sheet": sheet} | suggested_model(draft.table)
                draft = drafts.prepared(Draft(fresh, draft.table, guessed_response=True))
            self._adopt(draft)

        return self._change(turn)

    def answer(self, label: str) -> Future[None]:
        """Settle the question that an upload, or else the draft, has raised."""
        unread = self.unread

        def settle() -> None:
            question, arguments = unread or (self.draft.question, self.draft.arguments)
            if question and label in question.choices:
                arguments = arguments | {question.key: question.choices[label]}
                self._read(arguments) if unread else self._adopt(drafts.edited(self.draft, arguments))

        return self._change(settle)

    def edit(self, **changes: Any) -> Future[None]:
        return self.revise(lambda _: changes)

    def edit_mesh(self, gesture: str = "", **settings: Any) -> Future[None]:
        def merged(draft: Draft) -> dict[str, Any]:
            return {"mesh": {key: value for key, value in (draft.mesh | settings).items() if value not in (None, ())}}

        return self.revise(merged, gesture)

    def revise(self, changes: Callable[[Draft], dict[str, Any]], gesture: str = "") -> Future[None]:
        """Change arguments by a function of the draft, as it will be when their turn comes.

        Changes in a row with one `gesture`, such as a slider's, replace each other, and are undone as one.
        """
        return self._change(
            lambda: self._adopt(drafts.edited(self.draft, self.draft.arguments | changes(self.draft)), gesture), gesture
        )

    def undo(self) -> Future[None]:
        return self._change(lambda: self._step(self.past, self.future))

    def redo(self) -> Future[None]:
        return self._change(lambda: self._step(self.future, self.past))

    def fit(self) -> Future[None]:
        """Start a run, once every earlier change has been made."""

        def start() -> None:
            if self.draft.problem and not self.runs.sampling:
                self._before_another_run()
                self.runs.start(self.draft.problem)
                self._turn_to_results()

        return self._change(start)

    def run_chains(self) -> Future[None]:
        """Fit exactly what a quick fit has approximated."""
        self.revise(lambda draft: {"method": Analysis.method} if draft.arguments.get("method") == "quick" else {})
        return self.fit()

    def set_live(self, is_on: bool) -> Future[None]:
        def switch() -> None:
            self.live.switch(is_on)
            if is_on:
                self._turn_to_results()

        return self._change(switch)

    def cross_validate(self) -> Future[None]:
        """Start a cross-validation. It builds on the run on show, unless that is outdated."""

        def start() -> None:
            problem, folds = self.draft.problem, self.draft.folds
            if problem and folds and self.runs.shown and self.changes == [] and not self.runs.is_live:
                self.runs.go_on(folds)
            elif problem and folds and not self.runs.sampling:
                self._before_another_run()
                self.runs.start(problem, folds)

        return self._change(start)

    def draw_more(self) -> Future[None]:
        def lengthen() -> None:
            self.runs.draw_more()
            if self.runs.shown and self.draft.arguments.get("draws") and not self.outdated:
                self._adopt(
                    drafts.edited(self.draft, self.draft.arguments | {"draws": self.runs.shown.problem.analysis.draws})
                )

        return self._change(lengthen)

    def follow_up(self, name: str) -> Future[None]:
        def ask() -> None:
            if not self.runs.sampling:
                self.runs.follow_ups.ask(name, self.runs.to_answer())

        return self._change(ask)

    def open_run(self, key: str) -> Future[None]:
        return self._change(lambda: self._open(partial(self.runs.open, key)))

    def restore_settings(self) -> Future[None]:
        """Go back to the analysis of the run on show."""
        return self._change(self._restore)

    def rename_run(self, key: str, name: str) -> Future[None]:
        return self._change(lambda: self.runs.rename(key, name))

    def delete_run(self, key: str) -> Future[None]:
        return self._change(lambda: self.runs.delete(key))

    def dismiss(self) -> None:
        self.refusal, self.unread = "", None

    def close(self) -> None:
        self._queue.shutdown(cancel_futures=True)
        self.runs.end()
        self._scratch.cleanup()

    def _read(self, arguments: dict[str, Any]) -> None:
        if arguments["data"] == self.draft.arguments["data"]:
            # A mesh or neighbour file that does not suit is turned away, and the analysis stays as it was.
            draft = drafts.edited(self.draft, arguments)
            if draft.geography is None and not (draft.question and self.draft.areal):
                raise InputError(draft.error)
            self._adopt(draft)
            return
        try:
            is_corrected = Path(arguments["data"]).name == self.draft.table.name
            self._adopt(
                replace(
                    drafts.from_arguments(arguments), guessed_response=self.draft.guessed_response or not is_corrected
                )
            )
        except Question as question:
            self.unread = question, arguments

    def _open(self, show_run: Callable[[], None]) -> None:
        show_run()
        self.live.disown()
        self._restore()
        self.display.forget_data()
        self.display.tab = "maps"

    def _restore(self) -> None:
        if run := self.runs.shown:
            tab = self.display.tab
            self._adopt(drafts.from_problem(run.problem, self._new_folder()))
            self.display.tab = tab

    def _turn_to_results(self) -> None:
        if self.display.tab in ("data", "table", "space", "priors", "history", "export", "figures"):
            self.display.tab = "maps"

    def _live_fit_ended(self) -> None:
        def land() -> None:
            old = self.runs.shown
            self.live.land()
            self._forget_choices(old, self.runs.shown.problem if self.runs.shown else None)
            self._compare_with_run()
            self.poke()

        with contextlib.suppress(RuntimeError):  # the state has been closed
            self._queue.submit(land)

    def _before_another_run(self) -> None:
        self.live.disown()
        self._forget_choices(self.runs.shown, self.draft.problem)

    def _forget_choices(self, run: Run | None, new: Problem | None) -> None:
        """Forget what was chosen for a run of other data, and a threshold in other units."""
        old = run.problem if run else None
        if (
            old
            and new
            and (old.geography.table, old.geography.places.plane) != (new.geography.table, new.geography.places.plane)
        ):
            self.display.forget_data()
        elif old and new and self.display.units(old).label != self.display.units(new).label:
            self.display.threshold = None

    def _adopt(self, draft: Draft, gesture: str = "") -> None:
        last, when = self._gesture
        if draft.arguments != self.draft.arguments and not (gesture and gesture == last and time.monotonic() < when):
            self.past = [*self.past[-_MOST_UNDONE:], self.draft.bare()]
            self.future = []
        if draft.arguments["data"] != self.draft.arguments["data"]:
            self.display.tab = "data"
        self.draft, self._gesture = draft, (gesture, time.monotonic() + _ONE_GESTURE_SECONDS)

    def _step(self, source: list[Draft], target: list[Draft]) -> None:
        if source:
            wanted = source.pop()
            target.append(self.draft.bare())
            same_table = wanted.table is self.draft.table
            draft = drafts.edited(self.draft, wanted.arguments) if same_table else drafts.prepared(wanted)
            self.draft, self._gesture = draft, ("", 0.0)

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._scratch.name))

    def _change(self, make: Callable[[], object], gesture: str = "") -> Future[None]:
        def apply() -> None:
            self.dismiss()
            try:
                make()
                self._compare_with_run()
            except InputError as error:
                self.refusal = str(error)
            except OSError as error:
                self.refusal = f"A file could not be written or read: {error.strerror or error}."
            except Exception as error:  # a fault of ours must not cost the visitor their work
                logging.getLogger(__name__).exception("A change failed")
                self.refusal = f"That change failed unexpectedly, and was not made: {error!r}."

        if gesture and self._latest and self._latest[1] == gesture:
            self._latest[0].cancel()
        self._latest = (future := self._queue.submit(apply)), gesture
        future.add_done_callback(lambda _: self.poke())
        return future

    def _compare_with_run(self) -> None:
        run, problem = self.runs.shown, self.draft.problem
        self.live.follow(problem)
        compare = changes_of_model if self.runs.is_live else changes_between
        changes = compare(run.problem, problem) if run and problem else None
        self.changes = changes and [change for change in changes if change.key not in OPEN_ENDED]
