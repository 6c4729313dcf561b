"""A run in the background: it hands out segments, gathers draws, and decides when to stop."""

import uuid
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from typing import Literal

from lma_engine.problem import Problem
from lma_engine.results.diagnostics import Diagnostics
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.runs.background import Background
from lma_engine.runs.stopping import first_goal, next_goal
from lma_engine.runs.tasks import Executor, Task
from lma_engine.sampling.chain import Segment, first_state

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


class Job(Background):
    """Fits every field of a problem. Its methods can be called from any thread."""

    def __init__(
        self,
        problem: Problem,
        executor: Executor,
        segment_seconds: float = _SEGMENT_SECONDS,
        tuned_by: "Job | None" = None,
    ) -> None:
        """`tuned_by` is a job for the same models on other rows. Each chain starts from its counterpart's tuning."""
        self.problem, self._executor, self._segment_seconds = problem, executor, segment_seconds
        super().__init__()
        goal = first_goal(problem)
        self._key = uuid.uuid4().hex
        self._runs = {field: _FieldRun(_new_chains(problem, field, tuned_by), goal) for field in problem.models}
        self._pending: dict[Future[Segment], tuple[str, int]] = {}
        self._start()

    def posterior(self, field: str) -> Posterior:
        run = self._runs[field]
        return (
            run.tested if run.tested and run.tested.chains is run.chains else Posterior(self.problem, field, run.chains)
        )

    def drawn(self) -> dict[str, Posterior]:
        """Return the posteriors of the models that have got past their warm-up."""
        posteriors = {field: self.posterior(field) for field in self._runs}
        return {field: posterior for field, posterior in posteriors.items() if posterior.draws_per_chain}

    def progress(self, field: str) -> Progress:
        running, run = self.running, self._runs[field]
        done = sum(chain.state.done for chain in run.chains)
        planned = len(run.chains) * (self.problem.analysis.warmup + run.goal)
        diagnostics = run.tested.diagnostics if run.tested else None
        if run.finished or not running:
            return Progress("finished" if run.finished else "stopped", done, planned, diagnostics)
        sampling = all(chain.state.draws for chain in run.chains)
        return Progress("sampling" if sampling else "warm-up" if done else "starting", done, planned, diagnostics)

    def _work(self) -> None:
        try:
            for chain in range(self.problem.analysis.chains):
                for field in self._runs:
                    self._submit(field, chain)
            while self._pending and not self._stopping.is_set():
                for future in wait(self._pending, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    self._receive(*self._pending.pop(future), future.result())
        finally:
            for future in self._pending:
                future.cancel()
            for field, run in self._runs.items():
                self._runs[field] = replace(run, tested=self.posterior(field))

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
                run, tested=tested, goal=min(next_goal(run.goal, tested.diagnostics), analysis.max_draws)
            )
            for i in range(len(chains)):
                self._submit(field, i)


def _new_chains(problem: Problem, field: str, tuned_by: Job | None) -> tuple[ChainDraws, ...]:
    analysis, name = problem.analysis, f"{field} without fold {problem.fold.number}" if problem.fold else field
    tunings = (
        [chain.state.arrays for chain in tuned_by.posterior(field).chains] if tuned_by else [None] * analysis.chains
    )
    return tuple(
        ChainDraws(first_state(analysis.seed, name, i, analysis.warmup, each)) for i, each in enumerate(tunings)
    )
