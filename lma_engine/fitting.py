"""`fit`, for scripts and notebooks."""

import warnings

from lma_engine.analysis import Analysis, FilePath
from lma_engine.errors import ConvergenceWarning, InputError
from lma_engine.problem import prepare
from lma_engine.results.fit import Fits
from lma_engine.runs.job import Job
from lma_engine.runs.pool import WorkerPool, default_workers


def fit(analysis: Analysis | FilePath, *, workers: int | None = None) -> Fits:
    """Fit each field of an analysis, or of an analysis file, and return the fits by field.

    The draws depend on the seed, and not on the number of worker processes. A fit that has not converged
    gives a `ConvergenceWarning`. An interrupt stops the chains, and returns the draws so far.
    """
    if not isinstance(analysis, Analysis):
        analysis = Analysis.from_toml(analysis)
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, and not {workers}.")
    with WorkerPool(workers or default_workers(analysis.chains * len(analysis.fields))) as pool:
        job = Job(problem := prepare(analysis), pool)
        try:
            while not job.wait(0.2):
                pass
        except KeyboardInterrupt:
            job.stop()
            job.wait()
            if not all(job.posterior(field).draws_per_chain for field in analysis.fields):
                raise
    if job.error:
        raise job.error
    posteriors = {field: job.posterior(field) for field in analysis.fields}
    for posterior in posteriors.values():
        for caution in posterior.cautions:
            warnings.warn(f"{posterior.model.field.label}: {caution}", ConvergenceWarning, stacklevel=2)
    return Fits(problem, posteriors)
