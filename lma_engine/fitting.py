"""`fit` and `cross_validate`, for scripts and notebooks."""

import warnings

from lma_engine.analysis import Analysis
from lma_engine.errors import ConvergenceWarning, InputError
from lma_engine.problem import prepare
from lma_engine.results.cross_validation import CrossValidation
from lma_engine.results.fit import Fits
from lma_engine.results.folds import make_folds
from lma_engine.results.posterior import Posterior
from lma_engine.runs.folds_job import FoldsJob
from lma_engine.runs.job import Job
from lma_engine.runs.pool import WorkerPool, default_workers
from lma_engine.validation import FilePath


def fit(analysis: Analysis | FilePath, *, workers: int | None = None) -> Fits:
    """Fit each field of an analysis, or of an analysis file, and return the fits by field.

    The draws depend on the seed, and not on the number of worker processes. A fit that has not converged
    gives a `ConvergenceWarning`. An interrupt stops the chains, and returns the draws so far.
    """
    analysis = _analysis(analysis)
    with _pool(workers, analysis.chains * len(analysis.fields)) as pool:
        job = Job(prepare(analysis), pool)
        job.follow()
    return Fits(job.problem, _posteriors(job))


def cross_validate(analysis: Analysis | FilePath, *, workers: int | None = None) -> CrossValidation:
    """Fit each field to all rows and then without each fold, and score its predictions of the held-out rows.

    An interrupt returns the folds that have finished.
    """
    analysis = _analysis(analysis)
    with _pool(workers, 2 * analysis.chains * len(analysis.fields)) as pool:
        problem = prepare(analysis)
        folds = make_folds(problem)
        job = FoldsJob(Job(problem, pool), folds, pool)
        job.follow()
    if job.error or not job.comparison.scored:
        raise job.error or KeyboardInterrupt
    return CrossValidation(job.comparison, _posteriors(job.fit))


def _analysis(given: Analysis | FilePath) -> Analysis:
    return given if isinstance(given, Analysis) else Analysis.from_toml(given)


def _pool(workers: int | None, chains: int) -> WorkerPool:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, and not {workers}.")
    return WorkerPool(workers or default_workers(chains))


def _posteriors(job: Job) -> dict[str, Posterior]:
    posteriors = job.drawn()
    if job.error or len(posteriors) < len(job.problem.models):
        raise job.error or KeyboardInterrupt
    for posterior in posteriors.values():
        for caution in posterior.cautions:
            warnings.warn(f"{posterior.model.field.label}: {caution}", ConvergenceWarning, stacklevel=3)
    return posteriors
