"""A fit in the background: it hands out segments, gathers draws, and decides when to stop."""

import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from lma_engine.approximation.quick_fit import QuickFit, quick_fit
from lma_engine.evidence.assessment import Assessment
from lma_engine.evidence.from_chains import assess_chains
from lma_engine.preparation.problem import Problem
from lma_engine.results.diagnostics import Diagnostics
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.runs.execution.background import Background
from lma_engine.runs.execution.tasks import Call, Executor, Task
from lma_engine.runs.stopping import first_goal, next_goal
from lma_engine.sampling.chain import Segment, first_state

_SEGMENT_SECONDS = 0.5
_FIRST_SEGMENT_SECONDS = 0.1  # so that something shows at once


# A quick fit is "approximating" until it ends. Chains that have ended are "weighing" their evidence.
type Phase = Literal["starting", "warm-up", "sampling", "weighing", "approximating", "finished", "stopped"]


@dataclass(frozen=True)
class Progress:
    """Where one model stands, as plain data."""

    phase: Phase
    done: int  # iterations, over all chains
    planned: int  # it grows while the diagnostics fail
    diagnostics: Diagnostics | None  # the latest
    seconds_left: float | None = None
    has_fixed_length: bool = False


@dataclass(frozen=True)
class Chains:
    """One model's chains. With the problem, this is all that decides their later draws."""

    each: tuple[ChainDraws, ...]
    goal: int  # draws per chain, at the next test of convergence
    finished: bool = False
    assessment: Assessment | None = None  # of the draws as they stand


class Job(Background):
    """Fits every field of a problem. Its methods can be called from any thread."""

    def __init__(
        self,
        problem: Problem,
        executor: Executor | None,
        segment_seconds: float = _SEGMENT_SECONDS,
        tuned_by: "Job | None" = None,
        resumed: dict[str, Chains] | None = None,
    ) -> None:
        """`tuned_by` is a job for the same models on other rows. Each chain starts from its counterpart's tuning.

        `resumed` are chains to go on with. With no executor, the job only holds them.
        """
        super().__init__()
        self.problem = problem
        self._executor = executor
        self._segment_seconds = segment_seconds
        self._key = uuid.uuid4().hex
        self.chains = {
            field: (resumed or {}).get(field) or Chains(_new_chains(problem, field, tuned_by), first_goal(problem))
            for field in problem.models
        }
        self._posteriors: dict[str, Posterior] = {}
        self._tested: dict[str, Diagnostics] = {}
        self._assessing: set[str] = set()
        self._pending: dict[Future[Any], Callable[[Any], None]] = {}  # with what receives each result
        if executor is None:
            self._ended.set()
            return
        for field, chains in self.chains.items():
            self.chains[field] = Chains(
                chains.each, problem.analysis.draws or chains.goal, assessment=chains.assessment
            )
        self._start()

    def posterior(self, field: str) -> Posterior:
        """Return the posterior so far. It is one object, with its cached summaries, until new draws arrive."""
        chains = self.chains[field]
        posterior = self._posteriors.get(field)
        if posterior is None or posterior.chains is not chains.each:
            self._posteriors[field] = posterior = Posterior(self.problem, field, chains.each)
        posterior.assessment = chains.assessment or posterior.assessment
        return posterior

    def drawn(self) -> dict[str, Posterior]:
        """Return the posteriors of the models that have got past their warm-up."""
        posteriors = {field: self.posterior(field) for field in self.chains}
        return {field: posterior for field, posterior in posteriors.items() if posterior.draws_per_chain}

    @property
    def finished(self) -> bool:
        return all(chains.finished for chains in self.chains.values())

    def progress(self, field: str) -> Progress:
        running, chains = self.running, self.chains[field]
        done = sum(chain.state.done for chain in chains.each)
        planned = sum(chain.state.warmup + chains.goal for chain in chains.each)
        if chains.finished or not running:
            return Progress("finished" if chains.finished else "stopped", done, planned, self._tested.get(field))
        phase: Phase = "warm-up" if done else "starting"
        if self.problem.analysis.is_quick:
            phase = "approximating"
        elif field in self._assessing:
            phase = "weighing"
        elif all(chain.state.draws for chain in chains.each):
            phase = "sampling"
        return Progress(phase, done, planned, self._tested.get(field))

    def _work(self) -> None:
        try:
            if self.problem.analysis.is_quick:
                self._start_quick_fits()
            else:
                self._start_chains()
            while self._pending and not self._stopping.is_set():
                for future in wait(self._pending, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    self._pending.pop(future)(future.result())
        finally:
            for future in self._pending:
                future.cancel()

    def _submit(self, task: Task | Call, receive: Callable[[Any], None]) -> None:
        assert self._executor
        self._pending[self._executor.submit(task)] = receive

    def _start_quick_fits(self) -> None:
        analysis = self.problem.analysis
        for field, chains in self.chains.items():
            if chains.assessment and chains.each[0].state.draws >= (analysis.draws or 0):
                self._receive_quick_fit(field, QuickFit(chains.each, chains.assessment))
            else:
                name = _stream_name(self.problem, field)
                arguments = (self.problem.models[field], analysis.seed, name, analysis.chains, analysis.draws)
                self._submit(Call(quick_fit, arguments), partial(self._receive_quick_fit, field))

    def _receive_quick_fit(self, field: str, fit: QuickFit) -> None:
        self.chains[field] = Chains(fit.chains, fit.chains[0].state.draws, True, fit.assessment)
        self._tested[field] = self.posterior(field).diagnostics

    def _start_chains(self) -> None:
        for chain in range(self.problem.analysis.chains):
            for field in self.chains:
                self._advance(field, chain)
        for field in self.chains:
            self._test(field)

    def _advance(self, field: str, chain: int) -> None:
        chains, analysis = self.chains[field], self.problem.analysis
        state = chains.each[chain].state
        if state.draws < chains.goal:
            seconds = self._segment_seconds if state.done else min(_FIRST_SEGMENT_SECONDS, self._segment_seconds)
            model, until = self.problem.models[field], state.warmup + chains.goal
            task = Task(self._key + field, model, analysis.method, state, until, seconds)
            self._submit(task, partial(self._receive, field, chain))

    def _receive(self, field: str, chain: int, segment: Segment) -> None:
        chains = self.chains[field]
        each = tuple(old.extended(segment) if i == chain else old for i, old in enumerate(chains.each))
        self.chains[field] = replace(chains, each=each, assessment=None)
        self._advance(field, chain)
        self._test(field)

    def _test(self, field: str) -> None:
        """Finish, or set a new goal. Every chain waits for this, so it sees the same draws whatever the timing."""
        chains, analysis = self.chains[field], self.problem.analysis
        if any(chain.state.draws < chains.goal for chain in chains.each):
            return
        self._tested[field] = found = self.posterior(field).diagnostics
        if found.converged or chains.goal >= (analysis.draws or analysis.max_draws):
            self._finish(field)
            return
        self.chains[field] = replace(chains, goal=min(next_goal(chains.goal, found), analysis.max_draws))
        for chain in range(len(chains.each)):
            self._advance(field, chain)

    def _finish(self, field: str) -> None:
        """A fit to all rows ends with its assessment."""
        chains = self.chains[field]
        if chains.assessment or self.problem.fold:
            self.chains[field] = replace(chains, finished=True)
            return
        self._assessing.add(field)
        posterior = self.posterior(field)
        call = Call(assess_chains, (posterior.model, posterior.sample, self.problem.analysis.seed))
        self._submit(call, partial(self._receive_assessment, field))

    def _receive_assessment(self, field: str, assessment: Assessment) -> None:
        self.chains[field] = replace(self.chains[field], finished=True, assessment=assessment)
        self._assessing.discard(field)


def _stream_name(problem: Problem, field: str) -> str:
    return f"{field} without fold {problem.fold.number}" if problem.fold else field


def _new_chains(problem: Problem, field: str, tuned_by: Job | None) -> tuple[ChainDraws, ...]:
    analysis = problem.analysis
    name = _stream_name(problem, field)
    warmup = analysis.warmup_iterations
    tunings = [chain.state.arrays for chain in tuned_by.chains[field].each] if tuned_by else [None] * analysis.chains
    return tuple(ChainDraws(first_state(analysis.seed, name, i, warmup, each)) for i, each in enumerate(tunings))
