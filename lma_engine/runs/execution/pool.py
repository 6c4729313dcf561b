"""Local worker processes.

They are started as `python -m`, and not by multiprocessing, which would import the user's script again
and so need a `__main__` guard.
"""

import contextlib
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
from lma_engine.runs.execution.watchdog import Watchdog
from lma_engine.runs.execution.worker import GREETING

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_COMMAND = (sys.executable, "-P", "-m", "lma_engine.runs.execution.worker")
_DIED = "A worker process died twice on one task, perhaps for lack of memory. Try a coarser mesh."
_STUCK = (
    "A worker process stopped answering, and so did the one that replaced it. Check that no security program is "
    "holding Python up, and that no suspended LMA Explorer is compiling the sampler. Then try again."
)

if sys.platform == "win32":
    # The app answers first, and Ctrl-C is the parent's to handle. Elsewhere the worker sees to both itself.
    _CREATION_FLAGS = subprocess.BELOW_NORMAL_PRIORITY_CLASS | subprocess.CREATE_NEW_PROCESS_GROUP
else:
    _CREATION_FLAGS = 0


def default_workers(chains: int) -> int:
    """Return a worker for each core, but no more than there are chains to run."""
    return min(chains, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


class _Worker:
    def __init__(self) -> None:
        search_path = [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH", "")]
        self.process: Any = subprocess.Popen(
            _COMMAND,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))},
            creationflags=_CREATION_FLAGS,
        )
        self.watchdog = Watchdog(self.process.pid)
        self._has_greeted = False

    def run(self, task: Any) -> Any:
        """Send the task without its model, and again with it only if the worker asks."""
        from lma_engine.runs.execution.tasks import forms_of

        return next(filter(None, map(self._ask, forms_of(task))))

    def close(self) -> None:
        self.watchdog.close()
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()

    def _ask(self, task: Any) -> Any:
        # Wrapped as bytes, so that the worker can take it in before it has finished its imports.
        request = pickle.dumps(task)
        with self.watchdog.expecting_an_answer():
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            if not self._has_greeted:
                self._has_greeted = any(line.endswith(GREETING) for line in self.process.stdout)
            return pickle.load(self.process.stdout)


class WorkerPool:
    """Runs tasks in order of arrival. A worker that dies or is stuck is replaced, and its task is tried once more."""

    def __init__(self, size: int) -> None:
        self._tasks: queue.SimpleQueue[tuple[Any, Future[Any]] | None] = queue.SimpleQueue()
        self._lock, self._closed = threading.Lock(), False
        self._workers: list[_Worker] = []
        self.grow_to(size)

    @property
    def size(self) -> int:
        return len(self._workers)

    def grow_to(self, size: int) -> None:
        for slot in range(self.size, size):
            self._workers.append(_Worker())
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
        with self._lock:
            if self._closed:
                future.set_exception(SamplingError("The workers were shut down."))
            else:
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
                try:
                    reply = self._run(slot, task)
                except Exception as error:  # if this thread ended, the run would wait for ever
                    reply = error
                (future.set_exception if isinstance(reply, Exception) else future.set_result)(reply)

    def _run(self, slot: int, task: Any) -> Any:
        for _ in range(2):
            worker = self._workers[slot]
            try:
                return worker.run(task)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                with self._lock:
                    if self._closed:
                        return SamplingError("The workers were shut down.")
                    worker.close()
                    self._workers[slot] = _Worker()
        return SamplingError(_STUCK if worker.watchdog.has_killed else _DIED)
