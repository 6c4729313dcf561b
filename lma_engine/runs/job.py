"""A run in the background: it hands out segments, gathers draws, and decides when to stop."""

import math
import threading
import uuid
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from typing import Literal

from lma_engine.problem import Problem
from lma_engine.results.diagnostics import LARGEST_R_HAT, LEAST_ESS, Diagnostics
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.runs.tasks import Executor, Task
from lma_engine.sampling.chain import Segment, first_state

# The first test of convergence comes when the chains have this many draws between them.
_FIRST_TEST = 2000
_SEGMENT_SECONDS = 0.5
_FIRST_SEGMENT_SECONDS = 0.1  # so that something shows at once


@dataclass(frozen=True)
class Progress:
    """Where one model stands, as plain data."""

    phase: Literal["starting", "warm-up", "sampling", "finished", "stopped"]
    done: int  # iterations, over all chains
    planned: int  # it grows while the diagnostics fail
    diagnostics: Diagnostics | None  # from the latest test


@dataclass(frozen=True)
class _FieldRun:
    chains: tuple[ChainDraws, ...]
    goal: int  # draws per chain
    tested: Posterior | None = None
    finished: bool = False


class Job:
    """Fits every field of a problem. Its methods can be called from any thread."""

    def __init__(self, problem: Problem, executor: Executor, segment_seconds: float = _SEGMENT_SECONDS) -> None:
        self.problem, self._executor, self._segment_seconds = problem, executor, segment_seconds
        self.error: Exception | None = None
        analysis = problem.analysis
        goal = analysis.draws or min(math.ceil(_FIRST_TEST / analysis.chains), analysis.max_draws)
        self._key, self._stopping = uuid.uuid4().hex, threading.Event()
        self._runs = {
            field: _FieldRun(
                tuple(
                    ChainDraws(first_state(analysis.seed, field, i, analysis.warmup)) for i in range(analysis.chains)
                ),
                goal,
            )
            for field in problem.models
        }
        self._pending: dict[Future[Segment], tuple[str, int]] = {}
        self._ended = threading.Event()
        threading.Thread(target=self._drive, daemon=True).start()

    @property
    def running(self) -> bool:
        return not self._ended.is_set()

    def wait(self, seconds: float | None = None) -> bool:
        """Return whether the job has ended, after waiting at most this long."""
        return self._ended.wait(seconds)

    def stop(self) -> None:
        """End soon, and keep the draws so far."""
        self._stopping.set()

    def posterior(self, field: str) -> Posterior:
        run = self._runs[field]
        return (
            run.tested if run.tested and run.tested.chains is run.chains else Posterior(self.problem, field, run.chains)
        )

    def progress(self, field: str) -> Progress:
        running, run = self.running, self._runs[field]
        done = sum(chain.state.done for chain in run.chains)
        planned = len(run.chains) * (self.problem.analysis.warmup + run.goal)
        diagnostics = run.tested.diagnostics if run.tested else None
        if run.finished or not running:
            return Progress("finished" if run.finished else "stopped", done, planned, diagnostics)
        sampling = all(chain.state.draws for chain in run.chains)
        return Progress("sampling" if sampling else "warm-up" if done else "starting", done, planned, diagnostics)

    def _drive(self) -> None:
        try:
            for chain in range(self.problem.analysis.chains):
                for field in self._runs:
                    self._submit(field, chain)
            while self._pending and not self._stopping.is_set():
                for future in wait(self._pending, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    self._receive(*self._pending.pop(future), future.result())
        except Exception as error:  # kept for whoever watches the job, beside the draws so far
            self.error = error
        finally:
            for future in self._pending:
                future.cancel()
            for field, run in self._runs.items():
                self._runs[field] = replace(run, tested=self.posterior(field))
            self._ended.set()

    def _submit(self, field: str, chain: int) -> None:
        run = self._runs[field]
        state, analysis = run.chains[chain].state, self.problem.analysis
        seconds = self._segment_seconds if state.done else min(_FIRST_SEGMENT_SECONDS, self._segment_seconds)
        task = Task(
            self._key + field, self.problem.models[field], analysis.method, state, state.warmup + run.goal, seconds
        )
        self._pending[self._executor.submit(task)] = field, chain

    def _receive(self, field: str, chain: int, segment: Segment) -> None:
        run, analysis = self._runs[field], self.problem.analysis
        chains = tuple(old.extended(segment) if i == chain else old for i, old in enumerate(run.chains))
        self._runs[field] = run = replace(run, chains=chains)
        if segment.state.draws < run.goal:
            self._submit(field, chain)
        elif all(other.state.draws == run.goal for other in chains):
            # Every chain waits here, so the test sees the same draws whatever the timing.
            tested = Posterior(self.problem, field, chains)
            if tested.diagnostics.converged or run.goal >= (analysis.draws or analysis.max_draws):
                self._runs[field] = replace(run, tested=tested, finished=True)
                return
            self._runs[field] = replace(
                run, tested=tested, goal=min(_next_goal(run.goal, tested.diagnostics), analysis.max_draws)
            )
            for i in range(len(chains)):
                self._submit(field, i)


def _next_goal(draws: int, found: Diagnostics) -> int:
    """Aim a little past where the diagnostics should pass: effective draws grow as n, and R-hat − 1 falls as 1/n."""
    shortfall = max(LEAST_ESS / found.least_ess.min(), (found.r_hat.max() - 1) / (LARGEST_R_HAT - 1))
    growth = min(max(1.1 * shortfall, 1.25), 2.0) if math.isfinite(shortfall) else 2.0
    return 100 * math.ceil(draws * growth / 100)
