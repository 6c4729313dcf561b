"""Fits that a lesson runs. They wait in the server's queue like any other, and are not kept."""

import threading

from lma_engine.preparation.problem import Problem
from lma_engine.results.folds import Folds
from lma_engine.runs.execution.fair_queue import FairQueue
from lma_engine.runs.run import Run
from lma_engine.runs.storage.folder import new_record


def run_for_lesson(queue: FairQueue, problem: Problem, folds: Folds | None = None) -> Run:
    ticket = queue.join()
    run = Run(problem, new_record(problem, "Lesson"), ticket, folds=folds)

    def see_out() -> None:
        run.wait()
        queue.leave(ticket)

    threading.Thread(target=see_out, daemon=True).start()
    return run
