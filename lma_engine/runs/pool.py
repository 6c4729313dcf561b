"""Local worker processes.

They are started as `python -m`, and not by multiprocessing, which would import the user's script again
and so need a `__main__` guard.
"""

import contextlib
import dataclasses
import os
import pickle
import queue
import subprocess
import sys
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Self

from lma_engine.errors import SamplingError

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def default_workers(chains: int) -> int:
    """Return a worker for each core, but no more than there are chains to run."""
    return min(chains, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


class _Worker:
    def __init__(self) -> None:
        search_path = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "lma_engine.runs.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))},
        )

    def run(self, task: Any) -> Any:
        """Send the task without its model, and again with it only if the worker asks."""
        return self._ask(dataclasses.replace(task, model=None)) or self._ask(task)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()

    def _ask(self, task: Any) -> Any:
        # Wrapped as bytes, so that the worker can take it in before it has finished its imports.
        pickle.dump(pickle.dumps(task), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)


class WorkerPool:
    """Runs tasks in the order of their arrival. A worker that dies is replaced, and its task is tried once more."""

    def __init__(self, size: int) -> None:
        self._tasks: queue.SimpleQueue[tuple[Any, Future[Any]] | None] = queue.SimpleQueue()
        self.size = size
        self._lock, self._closed = threading.Lock(), False
        self._workers = [_Worker() for _ in range(size)]
        for slot in range(size):
            threading.Thread(target=self._serve, args=(slot,), daemon=True).start()

    @property
    def process_ids(self) -> list[int]:
        return [worker.process.pid for worker in self._workers]

    @property
    def obstacle(self) -> str:
        from lma_engine.sampling.kernels import are_compiled

        return "" if are_compiled() else "Compiling the sampler, which happens once and takes under a minute"

    def submit(self, task: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._tasks.put((task, future))
        return future

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers:
                self._tasks.put(None)
                worker.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _serve(self, slot: int) -> None:
        while (entry := self._tasks.get()) is not None:
            task, future = entry
            if future.set_running_or_notify_cancel():
                reply = self._run(slot, task)
                (future.set_exception if isinstance(reply, Exception) else future.set_result)(reply)

    def _run(self, slot: int, task: Any) -> Any:
        for _ in range(2):
            try:
                return self._workers[slot].run(task)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                with self._lock:
                    if self._closed:
                        return SamplingError("The workers were shut down.")
                    self._workers[slot].close()
                    self._workers[slot] = _Worker()
        return SamplingError("A worker process died twice on one task, perhaps for lack of memory. Try a coarser mesh.")
