"""The choice between local processes and a cluster."""

from typing import TYPE_CHECKING, Any

from lma_engine.errors import InputError
from lma_engine.runs.execution.pool import WorkerPool, default_workers

if TYPE_CHECKING:
    from lma_engine.runs.execution.cluster import Cluster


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
