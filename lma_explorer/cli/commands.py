"""What the commands do, once their arguments are read."""

import signal
import sys
from pathlib import Path
from typing import Any

from lma_engine.analysis.description import Analysis
from lma_engine.errors import InputError, counted
from lma_engine.results.new_rows import new_rows
from lma_engine.results.prediction import predict, side_by_side
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.run import Run
from lma_engine.runs.starting import start_run
from lma_engine.runs.storage.folder import is_run
from lma_engine.runs.storage.saved import read_run
from lma_engine.runs.storage.writing import write_bytes, write_csv
from lma_explorer.cli.terminal import print_comparison, print_notes, print_results, watch
from lma_explorer.wording import describe_cost

# A run keeps these when it is resumed, since the first command may have given them as options.
_KEPT_ON_RESUMING = ("fields", "chains", "warmup", "seed")


def as_resumed(analysis: Analysis, out: Path, options: dict[str, Any]) -> Analysis:
    """Return the analysis with the settings that the run in `out` was begun with, but for those given now."""
    if not is_run(out):
        print_notes([f"{out} holds no run yet, so this one starts from the beginning."] * (not out.is_file()))
        return analysis
    begun = Analysis.from_toml(out / "analysis.toml")
    kept = {key: getattr(begun, key) for key in _KEPT_ON_RESUMING}
    kept["draws"] = begun.draws and max(begun.draws, analysis.draws or 0)
    kept = {key: value for key, value in kept.items() if key not in options and value != getattr(analysis, key)}
    print_notes([f"The run keeps its own {key}, {value or 'until converged'}." for key, value in kept.items()])
    return analysis.replace(**kept)


def sample(
    analysis: Analysis, executor: Executor, out: Path, cross_validate: bool, overwrite: bool, resume: bool
) -> bool:
    """Fit, and show whatever has been drawn, even after a failure. Return whether a signal ended it."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch queue sends at its time limit
    run = start_run(analysis, executor, out, cross_validate, overwrite, resume)
    print_notes([*run.problem.notes, *run.notes_on_folds, f"Expect {describe_cost(run.problem, executor.size)}."])
    interrupted = watch(run)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if posteriors := run.fit.drawn():
        print_results(list(posteriors.values()))
    if cross_validate and run.comparison:
        print_comparison(run.comparison)
    if run.error:
        print(f"The run failed. Its checkpoint is in {out}, and --resume goes on from there.", file=sys.stderr)
        raise run.error
    ending = (
        f"Stopped. Saved the draws so far in {out}; --resume goes on." if interrupted else f"Saved the run in {out}"
    )
    print(ending, file=sys.stderr)
    return interrupted


def predict_rows(
    run: Path, rows: Path | None, out: Path, grid: float | None, threshold: float | None, overwrite: bool
) -> None:
    _check_output(out, ".csv", overwrite)
    saved = _with_draws(run)
    posteriors, wanted = saved.fit.drawn(), new_rows(saved.problem, rows, grid)
    predictions = {f"{field}_": predict(posterior, wanted, threshold) for field, posterior in posteriors.items()}
    write_csv(out, side_by_side(wanted, predictions))
    print_notes(wanted.notes + [f"{p.model.field.label}: {text}" for p in posteriors.values() for text in p.cautions])
    count = counted(len(wanted.usable), "prediction")
    print(f"Saved {count} of {saved.problem.dataset.response_name} in {out}", file=sys.stderr)


def write_report(run: Path, out: Path | None, overwrite: bool) -> None:
    from lma_explorer.exports.report import report_of

    if out is not None:
        _check_output(out, ".html", overwrite)
    saved = _with_draws(run)
    if out is None and run.is_file():
        _check_output(out := run.with_suffix(".html"), ".html", overwrite)
    write_bytes(out := out or run / "report.html", report_of(saved).encode())
    print(f"Saved the report in {out}", file=sys.stderr)


def export_layers(run: Path, out: Path, threshold: float | None, overwrite: bool) -> None:
    from lma_explorer.exports.catalogue import exports_of

    if out.is_file():
        raise InputError(f"{out} is a file. Name a folder for the layers and figures.")
    exports = exports_of(_with_draws(run), threshold)
    if not overwrite and (taken := next((name for name in exports if (out / name).exists()), None)):
        raise InputError(f"{out / taken} exists. Choose another folder, or replace its files with --overwrite.")
    out.mkdir(parents=True, exist_ok=True)
    for name, export in exports.items():
        write_bytes(out / name, export.make())
    print(f"Saved {counted(len(exports), 'file')} in {out}", file=sys.stderr)


def _with_draws(path: Path) -> Run:
    run = read_run(path)
    if not run.fit.drawn():
        raise InputError(f"{path} was stopped in warm-up, and has no draws. Go on with `fit --resume`.")
    return run


def _check_output(out: Path, suffix: str, overwrite: bool) -> None:
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"Cannot write {out}. Give a file's name, in a folder that exists.")
    if out.suffix.lower() != suffix:
        raise InputError(f"This is written as {suffix[1:].upper()}, so {out.name} must end in {suffix}.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another name, or replace it with --overwrite.")
