"""A fair queue, for runs that share one executor."""

import threading
import time
from concurrent.futures import Future
from typing import Any

from lma_engine.runs.execution.tasks import Call, Executor, Task

TURN_SECONDS = 30.0


class FairQueue:
    """The first few runs in line go ahead. One that has had its turn, while others wait, goes to the back.

    Chains advance in segments, so a run loses nothing by waiting.
    """

    def __init__(self, executor: Executor, at_once: int, turn_seconds: float = TURN_SECONDS) -> None:
        self.executor = executor
        self.at_once = at_once
        self._turn_seconds = turn_seconds
        self._line: list[Ticket] = []
        self._lock = threading.RLock()

    def join(self) -> "Ticket":
        with self._lock:
            self._line.append(ticket := Ticket(self))
            self._admit()
        return ticket

    def leave(self, ticket: "Ticket") -> None:
        with self._lock:
            if ticket in self._line:
                self._line.remove(ticket)
                self._admit()

    def place(self, ticket: "Ticket") -> int:
        """Return 1 for the next run to go ahead, and 0 for one that is not waiting."""
        with self._lock:
            return max(self._line.index(ticket) - self.at_once + 1, 0) if ticket in self._line else 0

    def submit(self, ticket: "Ticket", task: Task | Call) -> Future[Any]:
        with self._lock:
            has_had_turn = ticket.since is not None and time.monotonic() - ticket.since > self._turn_seconds
            if has_had_turn and len(self._line) > self.at_once and ticket in self._line:
                ticket.since = None
                self._line.remove(ticket)
                self._line.append(ticket)
                self._admit()
            if ticket.since is not None:
                return self.executor.submit(task)
            ticket.held.append((task, future := Future[Any]()))
            return future

    def _admit(self) -> None:
        for ticket in self._line[: self.at_once]:
            if ticket.since is None:
                ticket.since = time.monotonic()
                for task, future in ticket.held:
                    if future.set_running_or_notify_cancel():
                        _pass_on(self.executor.submit(task), future)
                ticket.held.clear()


class Ticket:
    """One run's place in the line. The run takes it for its executor."""

    def __init__(self, queue: FairQueue) -> None:
        self._queue = queue
        self.since: float | None = None  # when its turn began
        self.held: list[tuple[Task | Call, Future[Any]]] = []

    @property
    def size(self) -> int:
        return self._queue.executor.size

    @property
    def obstacle(self) -> str:
        place = self._queue.place(self)
        return f"Waiting for a turn: number {place} in the queue" if place else self._queue.executor.obstacle

    def submit(self, task: Task | Call) -> Future[Any]:
        return self._queue.submit(self, task)


def _pass_on(source: Future[Any], target: Future[Any]) -> None:
    def copy(done: Future[Any]) -> None:
        try:
            target.set_result(done.result())
        except Exception as error:  # the run raises it
            target.set_exception(error)

    source.add_done_callback(copy)
