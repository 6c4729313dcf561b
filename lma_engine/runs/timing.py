"""Time: how long a fit has left, and how often its chores may run."""

import time
from collections import deque
from collections.abc import Callable

from lma_engine.results.diagnostics import Diagnostics
from lma_engine.runs.cost import assessment_seconds, iteration_seconds, usual_draws
from lma_engine.runs.execution.executors import tasks_at_once
from lma_engine.runs.job import Job
from lma_engine.runs.stopping import shortfall

_SHARE_FOR_A_CHORE = 0.04
_WINDOW_SECONDS = 15.0
_LEAST_SECONDS = 1.0
_LEAST_READINGS = 4  # segments end in bursts
_DRAWS_TO_TRUST = 200  # a chain, at which the diagnostics count for half


class Rationed:
    """A chore that waits this long between runs, or longer if it would otherwise take much of the time."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._due = seconds, time.monotonic() + seconds
        self._last_cost = 0.0

    def run_if_due(self, chore: Callable[[], object]) -> None:
        if time.monotonic() >= self._due:
            start = time.thread_time()
            chore()
            # One slow run can be an import, so it takes two to lengthen the wait.
            cost = time.thread_time() - start
            self._due = time.monotonic() + max(self._seconds, min(cost, self._last_cost) / _SHARE_FOR_A_CHORE)
            self._last_cost = cost


class TimeLeft:
    """The forecast of `cost.py`, with each of its guesses replaced by a measurement as soon as there is one."""

    def __init__(self, fit: Job, workers: int) -> None:
        self._fit = fit
        self._readings = deque[tuple[float, float]]()  # the time, and the CPU seconds of all chains
        self._cores = float(min(workers, tasks_at_once(fit.problem.analysis)))  # CPU seconds gained per second, of late
        self._paces: dict[str, list[tuple[int, float]]] = {field: [] for field in fit.chains}  # iterations, CPU seconds

    def observe(self, now: float) -> None:
        spent = sum(chain.cpu_seconds for chains in self._fit.chains.values() for chain in chains.each)
        if not spent or (self._readings and spent == self._readings[-1][1]):
            return
        self._readings.append((now, spent))
        while len(self._readings) > _LEAST_READINGS and now - self._readings[0][0] > _WINDOW_SECONDS:
            self._readings.popleft()
        then, before = self._readings[0]
        if now - then > _LEAST_SECONDS and len(self._readings) >= _LEAST_READINGS:
            self._cores = (spent - before) / (now - then)
        for field, chains in self._fit.chains.items():
            # A chain's first segment includes its search for a start, which says nothing of its pace.
            if all(chain.state.done for chain in chains.each):
                done = sum(chain.state.done for chain in chains.each)
                if not self._paces[field] or done > self._paces[field][-1][0]:
                    self._paces[field].append((done, sum(chain.cpu_seconds for chain in chains.each)))

    def _is_measured(self, field: str) -> bool:
        return len(self._paces[field]) >= _LEAST_READINGS

    def seconds_left(self, field: str, diagnostics: dict[str, Diagnostics]) -> float:
        """The models share the workers evenly, so each waits for the others' work up to the size of its own."""
        work = {name: self._work_left(name, diagnostics.get(name)) for name in self._fit.chains}
        seconds = sum(min(other, work[field]) for other in work.values()) / self._cores
        if self._fit.chains[field].finished:
            return seconds
        return seconds + assessment_seconds(self._fit.problem.models[field]) / min(self._cores, 1.0)

    def _work_left(self, field: str, found: Diagnostics | None) -> float:
        chains = self._fit.chains[field]
        if chains.finished:
            return 0.0
        draws = self._draws_needed(field, found)
        left = sum(max(chain.state.warmup + draws - chain.state.done, 0) for chain in chains.each)
        return left * self._iteration_seconds(field)

    def _iteration_seconds(self, field: str) -> float:
        """Return the pace over the later half of the run so far, since a warm-up changes it."""
        if not self._is_measured(field):
            return iteration_seconds(self._fit.problem.models[field])
        paces = self._paces[field]
        done, spent = paces[-1]
        earlier_done, earlier_spent = paces[(len(paces) - 1) // 2]
        return (spent - earlier_spent) / (done - earlier_done)

    def _draws_needed(self, field: str, found: Diagnostics | None) -> float:
        """Diagnostics of few draws are noisy, so the forecast moves from the usual number to theirs by degrees."""
        chains = self._fit.chains[field]
        analysis = self._fit.problem.analysis
        needed = usual_draws(self._fit.problem.models[field], analysis)
        draws = min(chain.state.draws for chain in chains.each)
        if found and draws and not analysis.draws:
            weight = draws / (draws + _DRAWS_TO_TRUST)
            needed = needed ** (1 - weight) * (draws * shortfall(found)) ** weight
        return min(max(needed, chains.goal), analysis.draws or analysis.max_draws)
