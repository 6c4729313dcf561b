"""Time: how long a fit has left, and how often its chores may run."""

import math
import time
from collections import deque
from collections.abc import Callable

from lma_engine.results.diagnostics import Diagnostics
from lma_engine.runs.job import Job
from lma_engine.runs.stopping import shortfall

_SHARE_FOR_A_CHORE = 0.04
_WINDOW_SECONDS = 15.0
_LEAST_SECONDS = 1.0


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
    def __init__(self, fit: Job) -> None:
        self._fit, self._readings = fit, deque[tuple[float, float]]()
        self._cores: float | None = None  # CPU seconds gained per second, of late

    def observe(self, now: float) -> None:
        spent = sum(chain.cpu_seconds for chains in self._fit.chains.values() for chain in chains.each)
        if not spent or (self._readings and spent == self._readings[-1][1]):
            return
        self._readings.append((now, spent))
        while len(self._readings) > 2 and now - self._readings[0][0] > _WINDOW_SECONDS:
            self._readings.popleft()
        then, before = self._readings[0]
        self._cores = (spent - before) / (now - then) if now - then > _LEAST_SECONDS else None

    def seconds_left(self, field: str, diagnostics: dict[str, Diagnostics]) -> float | None:
        """The models share the workers evenly, so each waits for the others' work up to the size of its own."""
        work = {name: self._work_left(name, diagnostics.get(name)) for name in self._fit.chains}
        if not (self._cores and math.isfinite(work[field])):
            return None
        return sum(min(other, work[field]) for other in work.values()) / self._cores

    def _work_left(self, field: str, found: Diagnostics | None) -> float:
        chains, analysis = self._fit.chains[field], self._fit.problem.analysis
        done = sum(chain.state.done for chain in chains.each)
        if chains.finished or not done:
            return 0.0 if chains.finished else math.inf
        goal = float(chains.goal)
        if found and not analysis.draws:
            needed = min(chain.state.draws for chain in chains.each) * shortfall(found)
            goal = min(max(goal, needed), analysis.max_draws)
        left = len(chains.each) * (analysis.warmup + goal) - done
        return max(left, 0) * sum(chain.cpu_seconds for chain in chains.each) / done
