"""Tasks on a Dask cluster. All that a task needs travels with it, so no file system is shared."""

import dataclasses
import functools
import hashlib
import pickle
import threading
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from lma_engine.errors import InputError, SamplingError
from lma_engine.runs.execution.tasks import Call, Task, forms_of, run_task
from lma_engine.sampling.kernels import load_kernels

_CONNECTION_SECONDS = 10
_MOST_IN_FLIGHT = 512
_loading = threading.Lock()


class Cluster:
    """Dask reruns the task of a worker that is lost. A task is a pure function, so the draws do not change."""

    def __init__(self, scheduler: Any) -> None:
        self._owned = isinstance(scheduler, str)
        self._client = _connect(scheduler) if self._owned else scheduler
        if not (hasattr(self._client, "submit") and hasattr(self._client, "nthreads")):
            raise InputError(f"client must be a Dask client, and not a {type(scheduler).__name__}.")
        self._waiters = ThreadPoolExecutor(_MOST_IN_FLIGHT)
        self._in_flight: set[Any] = set()
        self._threads, self._closed = sum(self._client.nthreads().values()), threading.Event()
        threading.Thread(target=self._count_threads, daemon=True).start()

    @property
    def size(self) -> int:
        return max(self._threads, 1)

    @property
    def obstacle(self) -> str:
        return "" if self._threads else "Waiting for a worker to join the cluster"

    def submit(self, task: Task | Call) -> Future[Any]:
        return self._waiters.submit(self._run, task)

    def close(self) -> None:
        self._closed.set()
        self._waiters.shutdown(wait=False, cancel_futures=True)
        if self._owned:
            self._client.close()
        elif self._client.status == "running":
            self._client.cancel(list(self._in_flight))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, task: Task | Call) -> Any:
        """Send the task without its model, and again with it only if the worker asks."""
        from distributed import KilledWorker

        try:
            return next(filter(None, map(self._ask, forms_of(task))))
        except KilledWorker:
            cause = "Several of the cluster's workers died on one task, perhaps for lack of memory."
        except ImportError as error:
            cause = f"A worker of the cluster cannot load LMA Explorer: {error}. Install this release on every worker."
        except Exception as error:
            if self._client.status != "running" or isinstance(error, CancelledError | OSError):
                cause = "The connection to the cluster's scheduler was lost."
            elif "deserialization of the task graph" in str(error):
                cause = "The cluster's scheduler cannot read its tasks. Install the same Dask there as here."
            else:
                raise
        raise SamplingError(cause)

    def _ask(self, task: Task | Call) -> Any:
        future = self._client.submit(pickle.loads, pickle.dumps(_RemoteCall(task)), pure=False)
        self._in_flight.add(future)
        try:
            return future.result()
        finally:
            self._in_flight.discard(future)

    def _count_threads(self) -> None:
        while not self._closed.wait(2.0) and self._client.status == "running":
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception:  # the tasks themselves report a lost scheduler
                return


@dataclasses.dataclass(frozen=True)
class _RemoteCall:
    """Unpickling this runs the task.

    Dask then sees only `pickle.loads` and bytes. Given a function of ours, a scheduler that lacks it would fail, and a
    worker that lacks it would die with no word to the client. Nor does Dask search the model for futures.
    """

    task: Task | Call

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_remotely, (pickle.dumps(self.task), _release())


@functools.cache
def _release() -> str:
    """Return the version, with a hash of the source, since checkouts of different dates can share a version."""
    package = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for path in sorted(package.rglob("[!.]*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('lma-explorer')} (source {digest.hexdigest()[:8]})"


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A cluster needs the dask extra. Install it with: pip install ".[dask]"') from None
    try:
        return Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Write one such as tcp://127.0.0.1:8786.") from None


_load_once = functools.cache(load_kernels)


def _run_remotely(task: bytes, release: str) -> Any | None:
    if (own := _release()) != release:
        raise SamplingError(f"A worker has LMA Explorer {own}, and this is {release}. Install one release on all.")
    with _loading:
        _load_once()
    return run_task(pickle.loads(task))
