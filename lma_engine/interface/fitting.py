"""`fit`, `cross_validate` and `open_run`, for scripts and notebooks.

Most imports wait until the workers have been started, so that those load their compiled code meanwhile.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lma_engine.analysis.description import Analysis
from lma_engine.analysis.validation import FilePath
from lma_engine.errors import ConvergenceWarning
from lma_engine.runs.execution.executors import executor_for, tasks_at_once

if TYPE_CHECKING:
    from lma_engine.interface.cross_validation import CrossValidation
    from lma_engine.interface.fit import Fits
    from lma_engine.runs.run import Run


def fit(
    analysis: Analysis | FilePath,
    *,
    workers: int | None = None,
    client: Any = None,
    out: FilePath | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Fits:
    """Fit each field of an analysis, or of an analysis file, and return the fits by field.

    The draws depend on the seed, and not on the number of worker processes, or on whether a Dask `client` runs
    them. With `out`, the run is checkpointed in that folder, and `resume` goes on from what is there, or
    `overwrite` replaces it. A fit that has not converged gives a `ConvergenceWarning`.
    An interrupt stops the chains, and returns the draws so far.
    """
    return _fits(_run(analysis, workers, client, out, resume, overwrite, cross_validate=False))


def cross_validate(
    analysis: Analysis | FilePath,
    *,
    workers: int | None = None,
    client: Any = None,
    out: FilePath | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> CrossValidation:
    """Fit each field to all rows and then without each fold, and score its predictions of the held-out rows.

    The options are those of `fit`. An interrupt returns the folds that have finished.
    """
    run = _run(analysis, workers, client, out, resume, overwrite, cross_validate=True)
    from lma_engine.interface.cross_validation import CrossValidation

    if run.comparison is None:
        raise KeyboardInterrupt
    return CrossValidation(run.comparison, _fits(run))


def open_run(run: FilePath) -> Fits:
    """Return the fits in a run folder, or in a zip of one."""
    from lma_engine.runs.storage.saved import read_drawn_run

    return _fits(read_drawn_run(Path(run)))


def _run(
    given: Analysis | FilePath,
    workers: int | None,
    client: Any,
    out: FilePath | None,
    resume: bool,
    overwrite: bool,
    cross_validate: bool,
) -> Run:
    analysis = given if isinstance(given, Analysis) else Analysis.from_toml(given)
    with executor_for(tasks_at_once(analysis, refits=cross_validate), workers, client) as executor:
        from lma_engine.runs.run import LongFitNotice
        from lma_engine.runs.starting import start_run

        run = start_run(analysis, executor, None if out is None else Path(out), cross_validate, overwrite, resume)
        for note in run.notes_on_folds:
            warnings.warn(note, stacklevel=3)
        notice = LongFitNotice(run, _warn_of_long_fit)
        notice()
        run.follow(notice)
    if run.error or len(run.fit.drawn()) < len(run.problem.models):
        raise run.error or KeyboardInterrupt
    return run


def _warn_of_long_fit(warning: str) -> None:
    offer = 'For that, interrupt, and fit analysis.replace(method="quick").'
    warnings.warn(f"{warning} {offer}", stacklevel=2, skip_file_prefixes=(str(Path(__file__).parents[1]),))


def _fits(run: Run) -> Fits:
    from lma_engine.interface.fit import Fits

    for posterior in run.fit.drawn().values():
        for caution in posterior.cautions:
            warnings.warn(f"{posterior.model.field.label}: {caution}", ConvergenceWarning, stacklevel=3)
    return Fits(run)
