"""Fits that a lesson runs. They wait in the server's queue like any other, and are not kept."""

import threading

from lma_engine.problem import Problem
from lma_engine.results.folds import Folds
from lma_engine.runs.folder import new_record
from lma_engine.runs.run import Run
from lma_engine.runs.turns import Turns


def run_for_lesson(turns: Turns, problem: Problem, folds: Folds | None = None) -> Run:
    ticket = turns.join()
    run = Run(problem, new_record(problem, "Lesson"), ticket, folds=folds)

    def see_out() -> None:
        run.wait()
        turns.leave(ticket)

    threading.Thread(target=see_out, daemon=True).start()
    return run
