"""A cross-validation in the background: the fit to all rows, and then a job for each fold."""

import math

from lma_engine.errors import InputError
from lma_engine.preparation.problem import Problem
from lma_engine.results.comparison import Comparison
from lma_engine.results.folds import Folds
from lma_engine.results.scores import score_fold
from lma_engine.runs.execution.background import Background
from lma_engine.runs.execution.executors import tasks_at_once
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.job import Job

_SHORTEST_WARMUP = 100


class FoldsJob(Background):
    def __init__(self, fit: Job, folds: Folds, executor: Executor, earlier: Comparison | None = None) -> None:
        """`fit` is the job for all rows, which may still be running. Stopping this job stops that one too.

        The folds that an `earlier` comparison has scored are kept, if this job would score them alike.
        """
        super().__init__()
        self.fit = fit
        self.folds = folds
        self._executor = executor
        self.comparison = Comparison(
            fit.problem, folds, earlier.scored if earlier and _alike(earlier, fit, folds) else {}
        )
        self._start()

    def _work(self) -> None:
        while not self.fit.wait(0.05):
            if self._stopping.is_set():
                self.fit.stop()
        self.error = self.fit.error
        if self.error or not self.fit.finished:
            return
        analysis = self.fit.problem.analysis
        waiting = sorted(set(range(len(self.folds))) - self.comparison.scored.keys())
        # Just enough folds run at once to keep every worker busy, so that results come in one by one.
        at_once = 1 + math.ceil(self._executor.size / tasks_at_once(analysis))
        active: dict[int, Job] = {}
        try:
            while (waiting or active) and not self._stopping.wait(0.01):
                while waiting and sum(job.running for job in active.values()) < at_once and len(active) < 2 * at_once:
                    number = waiting.pop(0)
                    active[number] = Job(self._without(number), self._executor, tuned_by=self.fit)
                if (number := next((number for number, job in active.items() if not job.running), -1)) >= 0:
                    self._score(number, active.pop(number))
        finally:
            for job in active.values():
                job.stop()

    def _without(self, number: int) -> Problem:
        analysis = self.fit.problem.analysis
        # The collapsed sampler inherits its tuning, and needs only to forget the held-out rows.
        shorter = min(analysis.warmup, max(analysis.warmup // 5, _SHORTEST_WARMUP))
        try:
            problem = self.fit.problem.without(
                self.folds.fold(number), shorter if analysis.method == "collapsed" else analysis.warmup
            )
            problem.check()
        except InputError as error:
            raise InputError(f"Without fold {self.folds.labels[number]}: {error}") from None
        return problem

    def _score(self, number: int, job: Job) -> None:
        if job.error:
            raise job.error
        scores = {field: score_fold(job.posterior(field)) for field in job.problem.models}
        self.comparison = Comparison(self.fit.problem, self.folds, self.comparison.scored | {number: scores})


def _alike(earlier: Comparison, fit: Job, folds: Folds) -> bool:
    return earlier.problem.analysis.draws == fit.problem.analysis.draws and earlier.folds.same_as(folds)
