"""The questions that can follow an answer. Their findings last for as long as the run is on show."""

from collections.abc import Callable, Mapping

from lma_engine.errors import InputError
from lma_engine.preparation.problem import Problem
from lma_engine.results.posterior import Posterior
from lma_engine.runs.execution.fair_queue import FairQueue, Ticket
from lma_engine.runs.follow_ups import heavy_errors, power
from lma_explorer.state.quick_fits import fits_in_a_turn
from lma_explorer.state.unkept import in_turn

type FollowUp = heavy_errors.HeavyErrors | power.Power

QUESTIONS = {"power": power.QUESTION, "errors": heavy_errors.QUESTION}


def why_not(name: str, problem: Problem) -> str:
    if name == "errors":
        return heavy_errors.why_not(problem)
    is_too_large = not fits_in_a_turn(problem)
    return power.why_not(problem) or "This model is too large to refit so often in the app." * is_too_large


class FollowUps:
    def __init__(self, queue: FairQueue, changed: Callable[[], None]) -> None:
        self._queue = queue
        self._changed = changed
        self.asked: dict[str, FollowUp] = {}
        self._ticket: Ticket | None = None  # of the latest

    @property
    def obstacle(self) -> str:
        return self._ticket.obstacle if self._ticket else ""

    @property
    def running(self) -> bool:
        return any(each.running for each in self.asked.values())

    def ask(self, name: str, posteriors: Mapping[str, Posterior]) -> None:
        """One runs at a time, so that a visitor holds no more places in the queue than for a fit."""
        if name not in QUESTIONS or not posteriors or self.running:
            return
        if cause := why_not(name, next(iter(posteriors.values())).problem):
            raise InputError(cause)

        def begin(ticket: Ticket) -> FollowUp:
            self._ticket = ticket
            return heavy_errors.HeavyErrors(posteriors, ticket) if name == "errors" else power.Power(posteriors, ticket)

        self.asked = self.asked | {name: in_turn(self._queue, begin, self._changed)}

    def stop(self) -> None:
        for each in self.asked.values():
            each.stop()

    def close(self, name: str) -> None:
        if name in self.asked:
            self.asked[name].stop()
        self.asked = {other: each for other, each in self.asked.items() if other != name}

    def clear(self) -> None:
        self.stop()
        self.asked = {}
