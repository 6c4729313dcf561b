"""What `fit`, `cv` and `predict` do, once their arguments are read."""

import signal
import sys
from pathlib import Path

from lma_engine.analysis import Analysis
from lma_engine.errors import InputError, counted
from lma_engine.problem import prepare
from lma_engine.results.folds import make_folds
from lma_engine.results.new_rows import new_rows
from lma_engine.results.prediction import JointDraws, predict, side_by_side
from lma_engine.runs.folder import check_destination, write_run
from lma_engine.runs.folds_job import FoldsJob
from lma_engine.runs.job import Job
from lma_engine.runs.pool import WorkerPool
from lma_engine.runs.saved import read_run
from lma_explorer.terminal import print_comparison, print_notes, print_results, watch


def sample(analysis: Analysis, pool: WorkerPool, out: Path, overwrite: bool, cross_validate: bool) -> bool:
    """Fit, show and save whatever has been drawn, even after a failure. Return whether Ctrl-C ended it."""
    check_destination(out, overwrite)
    problem = prepare(analysis)
    folds = make_folds(problem) if cross_validate else None
    print_notes(problem.notes)
    fit = Job(problem, pool)
    folds_job = FoldsJob(fit, folds, pool) if folds else None
    interrupted = watch(fit, folds_job)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a late or a second Ctrl-C must not lose the run
    pool.close()
    error = (folds_job or fit).error
    comparison = folds_job.comparison if folds_job else None
    if posteriors := fit.drawn():
        # The run is saved first, so that a closed pipe cannot lose it.
        write_run(out, problem, posteriors, overwrite, comparison)
        print_results(list(posteriors.values()))
        if comparison and comparison.scored:
            print_comparison(comparison)
        print(f"{'Saved the draws so far' if interrupted or error else 'Saved the run'} in {out}", file=sys.stderr)
    elif interrupted:
        print("Stopped in warm-up, so there were no draws to save.", file=sys.stderr)
    if error:
        raise error
    return interrupted


def predict_rows(
    run: Path, rows: Path | None, out: Path, grid: float | None, threshold: float | None, overwrite: bool
) -> None:
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"Cannot write {out}. Give a file's name, in a folder that exists.")
    if out.suffix.lower() != ".csv":
        raise InputError(f"Predictions are written as CSV, so {out.name} must end in .csv.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another name, or replace it with --overwrite.")
    saved = read_run(run)
    problem, wanted = saved.problem, new_rows(saved.problem, rows, grid)
    predictions = {
        f"{field}_": predict(problem, JointDraws.of(tree, problem.dataset.family), wanted, threshold)
        for field, tree in saved.fits.items()
    }
    side_by_side(wanted, predictions).to_csv(out, index=False)
    unsettled = {field: tree.attrs["convergence"] for field, tree in saved.fits.items() if not tree.attrs["converged"]}
    print_notes(wanted.notes + [f"{problem.models[field].field.label}: {text}" for field, text in unsettled.items()])
    print(
        f"Saved {counted(len(wanted.usable), 'prediction')} of {problem.dataset.response_name} in {out}",
        file=sys.stderr,
    )
