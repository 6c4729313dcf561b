"""Progress bars, on standard error."""

import re
from collections.abc import Callable

from rich.progress import BarColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.progress import Progress as RichProgress

from lma_engine.runs.execution.background import Background
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.follow_ups.heavy_errors import HeavyErrors
from lma_engine.runs.follow_ups.power import Power
from lma_engine.runs.job import Progress
from lma_engine.runs.run import LongFitNotice, Run
from lma_explorer.cli.terminal import new_console
from lma_explorer.wording import describe_diagnostics, describe_progress


class _Bars:
    def __init__(self) -> None:
        self._console = new_console(stderr=True)
        columns = (
            TextColumn("{task.description:<8}"),
            BarColumn(24),
            TimeElapsedColumn(),
            TextColumn("{task.fields[status]}"),
        )
        self._bars = RichProgress(*columns, console=self._console)
        self._tasks: dict[str, TaskID] = {}

    def follow(self, work: Background, tick: Callable[[], None]) -> bool:
        """Show the bars until the work ends. Return whether Ctrl-C ended it."""
        with self._bars:
            return work.follow(tick)

    def note(self, text: str) -> None:
        self._console.print(f"Note: {text}", style="bold yellow", soft_wrap=True)

    def show(self, label: str, done: int, total: int | None, status: str) -> None:
        """With no total, the bar pulses."""
        if label not in self._tasks:
            self._tasks[label] = self._bars.add_task(label, total=total, status="")
        task = self._tasks[label]
        # A log file gets a line for each stage, since it cannot show a bar that moves.
        stage, old_stage = (re.split(r"[.:]", text)[0] for text in (status, self._bars.tasks[task].fields["status"]))
        if not self._console.is_terminal and stage != old_stage:
            self._console.print(f"{label}: {status}")
        self._bars.update(task, completed=done, total=total, status=status)

    def show_fit(self, label: str, progress: Progress, is_quick: bool, obstacle: str) -> None:
        # A full bar would stop its clock, though more draws may follow.
        done = progress.done if progress.phase == "finished" else min(progress.done, progress.planned - 1)
        total = None if progress.phase == "approximating" else progress.planned
        self.show(label, done, total, _of_quick_fit(progress, obstacle) if is_quick else _of_chains(progress, obstacle))


def watch(run: Run, offer: str = "") -> bool:
    """Show a bar for each model, and one for the folds, until all ends. Return whether Ctrl-C ended it.

    `offer` follows the warning that the chains will take long.
    """
    bars = _Bars()
    notice = LongFitNotice(run, lambda warning: bars.note(f"{warning} {offer}"))
    notice()
    folds = run.folds_job
    is_quick = run.problem.analysis.is_quick

    def tick() -> None:
        notice()
        obstacle = run.executor.obstacle if run.executor else ""
        for field, model in run.problem.models.items():
            bars.show_fit(model.field.label, run.progress(field), is_quick, obstacle)
        if folds and not run.fit.running:
            scored = len(folds.comparison.scored)
            bars.show("Folds", scored, len(folds.folds), f"{scored} of {folds.folds}")

    return bars.follow(run, tick)


def watch_heavy_errors(study: HeavyErrors, executor: Executor) -> bool:
    bars = _Bars()

    def tick() -> None:
        if job := study.job:
            bars.show_fit(study.name, job.progress("grf"), job.problem.analysis.is_quick, executor.obstacle)

    return bars.follow(study, tick)


def watch_power(study: Power) -> bool:
    bars = _Bars()

    def tick() -> None:
        bars.show("Power", study.done, study.planned, f"Simulating and refitting: {study.done} of {study.planned}")

    return bars.follow(study, tick)


def _of_chains(progress: Progress, obstacle: str) -> str:
    status = "Weighing the evidence" if progress.phase == "weighing" else describe_progress(progress, obstacle)
    figures = describe_diagnostics(progress.diagnostics)
    return f"{status}. {figures}" if figures else status


def _of_quick_fit(progress: Progress, obstacle: str) -> str:
    if progress.phase == "approximating":
        return obstacle or "Approximating"
    if progress.phase == "stopped":
        return "Stopped"
    has_settled = progress.diagnostics and progress.diagnostics.converged
    return "Approximate, and settled" if has_settled else "Approximate, and not settled"
