"""The work in one of a visitor's browser tabs: the analysis being edited, its runs, and what is on show.

It holds no widgets, and belongs to the server. Views read it on a timer, so a reloaded page finds it as it was.
"""

import contextlib
import io
import logging
import shutil
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lma_engine.analysis.description import Analysis
from lma_engine.errors import InputError, Question, listing
from lma_engine.preparation.problem import Problem
from lma_engine.runs.cost import long_fit_warning
from lma_engine.runs.execution.fair_queue import FairQueue
from lma_engine.runs.run import Run
from lma_engine.runs.settings import OPEN_ENDED, Change, changes_between
from lma_engine.runs.storage.archive import holds_run
from lma_explorer.state import drafts
from lma_explorer.state.display import Display
from lma_explorer.state.drafts import Draft
from lma_explorer.state.editor import Editor
from lma_explorer.state.examples import EXAMPLES
from lma_explorer.state.library import Library
from lma_explorer.state.live import Live
from lma_explorer.state.losses import losses_between
from lma_explorer.state.mesh_edits import with_settings
from lma_explorer.state.new_rows_file import saved_table
from lma_explorer.state.quick_fits import alters_a_quick_fit, changes_of_model
from lma_explorer.state.runs import Runs
from lma_explorer.state.uploads import draft_from_upload, suggested_model
from lma_explorer.state.workspace import Saved, Workspace

_SECONDS_TO_RESUME = 2  # after which the page opens, and says that it is waiting


class State:
    """Changes are made one at a time in a background thread, so that a slow file never blocks the page."""

    def __init__(
        self, queue: FairQueue, library: Library, start: Path | None = None, workspace: Workspace | None = None
    ) -> None:
        """`start` is an analysis file, or a run, zipped or not. Work that the `workspace` holds takes its place."""
        self._queue = ThreadPoolExecutor(1)
        self._workspace = workspace or Workspace()
        self._latest: tuple[Future[None], str] | None = None
        self.pages: set[Callable[[], None]] = set()  # each asks an open page to redraw
        self.editors: set[Callable[[], bool]] = set()  # each says whether a page of the explorer is still connected
        self.display, self.runs = Display(), Runs(queue, library, self.poke)
        self.live = Live(self.runs, self._live_fit_ended)
        self.refusal = ""  # why the last change was turned away
        self.notice = ""  # what the last change has dropped
        self.long_fit = ""  # why the fit that was asked for has not begun
        self.accepts_long_fit = False  # of the run on show
        self.doing = ""  # the change that is being made
        self.slow_work: dict[object, float] = {}  # when each view began what it is working out
        self.is_receiving = False  # whether a file is on its way from the browser
        self.unread: tuple[Question, dict[str, Any]] | None = None  # an upload that awaits an answer
        self.changes: list[Change] | None = []  # since the run on show; None without a run or a valid draft
        self.editor = Editor(drafts.from_example(next(iter(EXAMPLES))))
        if saved := self._workspace.load():
            wait([self._change(partial(self._resume, saved), doing="Bringing back your work")], _SECONDS_TO_RESUME)
        elif start and (start.is_dir() or holds_run(start)):
            self._open(partial(self.runs.take_in, start))
            self.editor = Editor(self.draft)
        elif start:
            self.editor = Editor(drafts.from_file(start))

    @property
    def draft(self) -> Draft:
        return self.editor.draft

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

    @property
    def shows_other_data(self) -> bool:
        """Whether the run on show is of another table than the draft."""
        run = self.runs.shown
        if run is None or not self.outdated or run.problem.geography.table.whole is self.draft.table:
            return False
        is_namesake = run.problem.geography.table.name == self.draft.table.name
        return not is_namesake or self.changes is None or self.changes[0].key == "data"

    def poke(self) -> None:
        for redraw in list(self.pages):
            redraw()

    def open_example(self, name: str) -> Future[None]:
        return self._change(lambda: self._replace(drafts.from_example(name)), doing="Opening the example")

    def upload(self, files: dict[str, bytes], as_boundary: bool = False) -> Future[None]:
        def read() -> None:
            if len(files) == 1 and holds_run(archive := io.BytesIO(*files.values())):
                self._open(partial(self.runs.take_in, archive))
            else:
                self._read(draft_from_upload(files, self._new_folder(), self.draft.arguments, as_boundary=as_boundary))

        return self._change(read, doing=f"Reading {listing(files, 2)}")

    def open_table(self, name: str, content: bytes, analysis: Analysis) -> Future[None]:
        """Take up an analysis that was made elsewhere, with this file as its data."""

        def adopt() -> None:
            (path := self._new_folder() / name).write_bytes(content)
            self._replace(drafts.from_analysis(analysis.replace(data=path)))

        return self._change(adopt)

    def predict_file(self, files: dict[str, bytes]) -> Future[None]:
        """Keep a file of new rows, in place of any earlier one."""

        def keep() -> None:
            earlier = self.display.to_predict
            self.display.to_predict = saved_table(files, self._new_folder())
            if earlier:
                shutil.rmtree(earlier.parent, ignore_errors=True)

        return self._change(keep, doing=f"Reading {listing(files, 2)}")

    def open_sheet(self, sheet: str) -> Future[None]:
        """Turn to another sheet or layer of the file, with the same analysis if that suits it."""

        def turn() -> None:
            draft = drafts.edited(self.draft, self.draft.arguments | {"sheet": sheet})
            if draft.problem is None:
                fresh = {"data": draft.arguments["data"], "sheet": sheet} | suggested_model(draft.table)
                self._replace(drafts.prepared(Draft(fresh, draft.table, guessed_response=True)))
            else:
                self._adopt(draft)

        return self._change(turn, doing=f"Reading {sheet}")

    def copy_from(self, other: "State") -> Future[None]:
        """Take up the analysis of another tab, with files of its own."""

        def copy() -> None:
            draft = other.draft
            arguments = other._workspace.copied(draft.arguments, self._workspace)
            saved = Saved(arguments, draft.example, draft.guessed_response, False, other.runs.key)
            self._resume(saved)

        return self._change(copy, doing="Copying the other tab's analysis")

    def confirm_response(self) -> Future[None]:
        return self._change(lambda: self.editor.adopt(replace(self.draft, guessed_response=False)))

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
        return self.revise(partial(with_settings, **settings), gesture)

    def revise(self, changes: Callable[[Draft], dict[str, Any]], gesture: str = "") -> Future[None]:
        """Change arguments by a function of the draft, as it will be when their turn comes.

        Changes in a row with one `gesture`, such as a slider's, replace each other, and are undone as one.
        """
        return self._change(
            lambda: self._adopt(drafts.edited(self.draft, self.draft.arguments | changes(self.draft)), gesture), gesture
        )

    def undo(self) -> Future[None]:
        return self._change(lambda: self.editor.undo())

    def redo(self) -> Future[None]:
        return self._change(lambda: self.editor.redo())

    def fit(self) -> Future[None]:
        """Start a run, however long, once every earlier change has been made."""
        return self._change(partial(self._start, asks=False), doing="Starting the fit")

    def ask_to_fit(self, changes: Callable[[Draft], dict[str, Any]] = lambda _: {}) -> Future[None]:
        """Make these changes, and start a run. If its chains would take very long, say so instead."""

        def start() -> None:
            if changed := changes(self.draft):
                self._adopt(drafts.edited(self.draft, self.draft.arguments | changed))
            self._start(asks=True)

        return self._change(start, doing="Starting the fit")

    def refit(self, changes: Callable[[Draft], dict[str, Any]]) -> Future[None]:
        """Fit the analysis of the run on show again, with these changes."""

        def of_the_run(_: Draft) -> dict[str, Any]:
            if self.outdated and (run := self.runs.shown):
                self._replace(drafts.from_problem(run.problem, self._new_folder()))
            return changes(self.draft)

        return self.ask_to_fit(of_the_run)

    def fit_quickly(self) -> Future[None]:
        """Make a quick fit in place of chains, which are stopped if they have begun."""
        self._change(self.runs.end)
        return self.ask_to_fit(lambda _: {"method": "quick", "chains": Analysis.chains, "draws": None})

    def run_chains(self) -> Future[None]:
        """Fit exactly what a quick fit has approximated."""
        return self.ask_to_fit(
            lambda draft: {"method": Analysis.method} if draft.arguments.get("method") == "quick" else {}
        )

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
        return self._change(lambda: self._open(partial(self.runs.open, key)), doing="Opening the run")

    def restore_settings(self) -> Future[None]:
        """Go back to the analysis of the run on show."""
        return self._change(self._restore)

    def rename_run(self, key: str, name: str) -> Future[None]:
        return self._change(lambda: self.runs.rename(key, name))

    def delete_run(self, key: str) -> Future[None]:
        return self._change(lambda: self.runs.delete(key))

    def dismiss(self) -> None:
        self.refusal = self.notice = self.long_fit = ""
        self.unread = None

    def close(self) -> None:
        self._queue.shutdown(cancel_futures=True)
        self.runs.end()
        self._workspace.close()

    def _read(self, arguments: dict[str, Any]) -> None:
        if arguments["data"] == self.draft.arguments["data"]:
            # A mesh or neighbour file that does not suit is turned away, and the analysis stays as it was.
            draft = drafts.edited(self.draft, arguments)
            if draft.geography is None and not (draft.question and self.draft.areal):
                raise InputError(draft.error)
            self._adopt(draft)
            return
        try:
            draft = drafts.from_arguments(arguments)
        except Question as question:
            self.unread = question, arguments
            return
        is_namesake = Path(arguments["data"]).name == self.draft.table.name
        if (
            is_namesake
            and arguments.keys() >= self.draft.arguments.keys()
            and arguments["formula"] == self.draft.arguments["formula"]
        ):
            self._adopt(replace(draft, guessed_response=self.draft.guessed_response))
        else:
            self._replace(replace(draft, guessed_response=True))

    def _resume(self, saved: Saved) -> None:
        try:
            draft = drafts.from_arguments(saved.arguments)
        except InputError as error:
            raise InputError(f"Your earlier work in this tab could not be brought back. {error}") from None
        example = saved.example if saved.example in EXAMPLES else None
        self.editor = Editor(
            replace(draft, example=example, guessed_response=saved.guessed_response), saved.is_unfitted
        )
        if saved.run:
            with contextlib.suppress(InputError):  # it may have been deleted since
                self.runs.open(saved.run)
                self._compare_with_run()
                self.display.tab = "data" if self.outdated else "maps"

    def _start(self, asks: bool) -> None:
        if self.draft.problem is None or self.runs.sampling:
            return
        if asks and (warning := long_fit_warning(self.draft.problem, self.runs.queue.executor.size)):
            self.long_fit = warning
            return
        self._before_another_run()
        self.runs.start(self.draft.problem)
        self.accepts_long_fit = not asks
        self._turn_to_results()

    def _open(self, show_run: Callable[[], None]) -> None:
        show_run()
        self.live.disown()
        self._restore(is_meant=False)
        self.display.forget_data()
        self.display.tab = "maps"

    def _restore(self, is_meant: bool = True) -> None:
        """`is_meant` says whether to leave the present settings is the very point."""
        if run := self.runs.shown:
            tab = self.display.tab
            self._replace(drafts.from_problem(run.problem, self._new_folder()))
            self.notice = "" if is_meant else self.notice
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
        self.editor.settle()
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

    def _replace(self, draft: Draft) -> None:
        """Take up another analysis altogether."""
        set_aside = f"Your changes to the analysis of {self.draft.table.name} were not fitted, and have been set aside."
        notice = set_aside if self.editor.is_unfitted else ""
        self._adopt(draft)
        self.notice = notice
        self.editor.settle()

    def _adopt(self, draft: Draft, gesture: str = "") -> None:
        self.notice = losses_between(self.draft, draft) or self.notice
        if draft.arguments["data"] != self.draft.arguments["data"]:
            self.display.tab = "data"
        self.editor.adopt(draft, gesture)

    def _new_folder(self) -> Path:
        return self._workspace.new_folder()

    def _change(self, make: Callable[[], object], gesture: str = "", doing: str = "Working") -> Future[None]:
        def apply() -> None:
            self.dismiss()
            self.doing = doing
            try:
                make()
                self._compare_with_run()
                self._keep()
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

    def _keep(self) -> None:
        draft = self.draft
        saved = Saved(draft.arguments, draft.example, draft.guessed_response, self.editor.is_unfitted, self.runs.key)
        # Where the disk refuses, a run says that it is not being kept, and work goes on.
        with contextlib.suppress(OSError):
            self._workspace.save(saved)

    def _compare_with_run(self) -> None:
        run, problem = self.runs.shown, self.draft.problem
        self.live.follow(problem)
        compare = changes_of_model if self.runs.is_live else changes_between
        changes = compare(run.problem, problem) if run and problem else None
        self.changes = changes and [change for change in changes if change.key not in OPEN_ENDED]
