"""Work in a thread of its own, which any other thread can watch, wait for or stop."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable


class Background(ABC):
    def __init__(self) -> None:
        self.error: Exception | None = None
        self._stopping, self._ended = threading.Event(), threading.Event()

    @property
    def running(self) -> bool:
        return not self._ended.is_set()

    def wait(self, seconds: float | None = None) -> bool:
        """Return whether the work has ended, after waiting at most this long."""
        return self._ended.wait(seconds)

    def stop(self) -> None:
        """End soon, and keep the results so far."""
        self._stopping.set()

    def follow(self, each_tick: Callable[[], None] = lambda: None) -> bool:
        """Wait for the end, calling back ten times a second. Return whether an interrupt brought it about."""
        interrupted = False
        while True:
            try:
                ended = self.wait(0.1)
                each_tick()
                if ended:
                    return interrupted
            except KeyboardInterrupt:
                interrupted = True
                self.stop()

    @abstractmethod
    def _work(self) -> None: ...

    def _start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        try:
            self._work()
        except Exception as error:  # kept for whoever watches, beside the results so far
            self.error = error
        finally:
            self._ended.set()
