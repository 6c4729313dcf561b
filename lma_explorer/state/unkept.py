"""Work that is not kept in the history. It waits in the server's queue like any run."""

import threading
from collections.abc import Callable

from lma_engine.preparation.problem import Problem
from lma_engine.runs.execution.background import Background
from lma_engine.runs.execution.fair_queue import FairQueue, Ticket
from lma_engine.runs.run import Run
from lma_engine.runs.storage.folder import new_record


def in_turn[T: Background](queue: FairQueue, begin: Callable[[Ticket], T], ended: Callable[[], None]) -> T:
    """Begin work with a place in the queue, which it gives up when it ends. `ended` is called in another thread."""
    ticket = queue.join()
    try:
        work = begin(ticket)
    except BaseException:
        queue.leave(ticket)
        raise

    def see_out() -> None:
        work.wait()
        queue.leave(ticket)
        ended()

    threading.Thread(target=see_out, daemon=True).start()
    return work


def unkept_run(queue: FairQueue, problem: Problem, name: str, ended: Callable[[], None] = lambda: None) -> Run:
    record = new_record(problem, name)
    return in_turn(queue, lambda ticket: Run(problem, record, ticket), ended)
