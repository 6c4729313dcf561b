"""Telling a worker that is stuck from one that is slow.

No time limit suits every task, and a heartbeat would not do: it stops while a library holds the GIL, and goes on while
the main thread is deadlocked. A worker is stuck when it owes an answer and uses no processor time.
"""

import contextlib
import threading
from collections.abc import Iterator

import filelock
import psutil

# Patience is counted in looks, and not read from a clock, so that a laptop's sleep costs one look.
LOOK_SECONDS = 1.0
MOST_IDLE_LOOKS = 45
MOST_LOOKS_AT_COMPILATION = 1200
_LEAST_CPU_SECONDS = 0.1  # less than this is a thread that wakes only to wait again
_probing = threading.Lock()


class Patience:
    """What is left of the wait for one answer."""

    def __init__(self, cpu_seconds: float) -> None:
        self._cpu_seconds = cpu_seconds
        self._idle_looks = 0
        self._looks_at_compilation = 0

    def is_spent(self, cpu_seconds: float) -> bool:
        """Take one look at a worker that has used this much processor time in all."""
        if cpu_seconds - self._cpu_seconds >= _LEAST_CPU_SECONDS:
            self._cpu_seconds = cpu_seconds
            self._idle_looks = 0
        elif _kernels_are_locked():
            self._looks_at_compilation += 1
            self._idle_looks = 0
        else:
            self._idle_looks += 1
        return self._idle_looks >= MOST_IDLE_LOOKS or self._looks_at_compilation >= MOST_LOOKS_AT_COMPILATION


class Watchdog:
    """Kills a process that is stuck, which ends any read or write of its pipes."""

    def __init__(self, process_id: int) -> None:
        self.has_killed = False
        self._process = psutil.Process(process_id)
        self._request: object | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    @contextlib.contextmanager
    def expecting_an_answer(self) -> Iterator[None]:
        self._request = object()
        try:
            yield
        finally:
            self._request = None

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        watched = None
        while not self._closed.wait(LOOK_SECONDS):
            request = self._request
            if request is None:
                continue
            if request is not watched:
                watched = request
                patience = Patience(self._cpu_seconds())
            elif patience.is_spent(self._cpu_seconds()):
                self._kill()
                return

    def _family(self) -> list[psutil.Process]:
        """On Windows, an environment's python.exe only starts the real one."""
        try:
            return [*self._process.children(recursive=True), self._process]
        except psutil.Error:
            return [self._process]

    def _cpu_seconds(self) -> float:
        seconds = 0.0
        for process in self._family():
            with contextlib.suppress(psutil.Error):
                times = process.cpu_times()
                seconds += times.user + times.system
        return seconds

    def _kill(self) -> None:
        self.has_killed = True
        for process in self._family():
            with contextlib.suppress(psutil.Error):
                process.kill()


def _kernels_are_locked() -> bool:
    """Return whether some process holds the lock under which `load_kernels` compiles."""
    from lma_engine.compiled import cache_folder

    try:
        with _probing, filelock.FileLock(cache_folder() / "lock", timeout=0):
            return False
    except filelock.Timeout:
        return True
    except (OSError, NotImplementedError):  # where no lock can be made, nobody waits for one
        return False
