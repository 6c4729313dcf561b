"""The choice between local processes and a cluster."""

from typing import TYPE_CHECKING, Any

from lma_engine.errors import InputError
from lma_engine.runs.execution.pool import WorkerPool, default_workers

if TYPE_CHECKING:
    from lma_engine.analysis.description import Analysis
    from lma_engine.runs.execution.cluster import Cluster

_REFITS_AT_ONCE = 8


def tasks_at_once(analysis: "Analysis", refits: bool = False) -> int:
    """Return how many workers can be kept busy. `refits` are those of folds, or of simulated data."""
    if analysis.is_quick:
        return len(analysis.fields) * (_REFITS_AT_ONCE if refits else 1)
    return analysis.chains * len(analysis.fields) * (1 + refits)


def executor_for(tasks: int, workers: int | None, scheduler: Any = None) -> "WorkerPool | Cluster":
    """Return an executor for this many tasks at once. `scheduler` is a Dask client, or a scheduler's address."""
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, and not {workers}.")
    if scheduler is None:
        return WorkerPool(workers or default_workers(tasks))
    if workers is not None:
        raise InputError("A cluster has workers of its own. Give a number of workers or a cluster, and not both.")
    from lma_engine.runs.execution.cluster import Cluster

    return Cluster(scheduler)
