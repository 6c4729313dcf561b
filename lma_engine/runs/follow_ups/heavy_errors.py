"""Is it the field, or bad measurements? The fitted models are set beside a GRF whose errors can explain outliers."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from lma_engine.errors import InputError
from lma_engine.preparation.problem import Problem, prepare
from lma_engine.results.bayes_factors import DECISIVE, name_of
from lma_engine.results.posterior import Posterior
from lma_engine.results.ranking import Ranking, rank
from lma_engine.runs.execution.background import Background
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.job import Job

QUESTION = "Is it the field, or bad measurements?"


class _Rival(NamedTuple):
    errors: str  # as it follows "a GRF with"
    changes: dict[str, Any]  # to the analysis


_RIVALS = {
    "gaussian": _Rival("Student t errors", {"family": "student_t"}),
    "poisson": _Rival("negative binomial counts", {"family": "negative_binomial"}),
    "binomial": _Rival("a nugget", {"nugget": True}),
}


def why_not(problem: Problem) -> str:
    """Return why the question cannot be asked of this problem, or nothing if it can."""
    data = problem.dataset
    if data.family.name not in _RIVALS:
        return f"The {data.family.label} family allows for outlying rows already, so each model has had that choice."
    if problem.analysis.nugget:
        return "The nugget lets each row stray from the field already, so each model has had that choice."
    if data.family.size_key == "trials" and data.size[data.fitted].max() <= 1:
        return "A response of 0 or 1 cannot lie far from any field, so there are no heavier errors to try."
    return ""


def rival_name(problem: Problem) -> str:
    """Return the added model's name, as the ranking has it."""
    return f"GRF with {_RIVALS[problem.dataset.family.name].errors}"


class HeavyErrors(Background):
    def __init__(self, posteriors: Mapping[str, Posterior], executor: Executor) -> None:
        """Start on the posteriors of one run, by field."""
        super().__init__()
        self._posteriors = {posterior.model.field.label: posterior for posterior in posteriors.values()}
        self._problem = next(iter(posteriors.values())).problem
        if cause := why_not(self._problem):
            raise InputError(cause)
        self._executor = executor
        self.name = rival_name(self._problem)
        self.job: Job | None = None  # the added model's, whose one field is "grf"
        self.ranking: Ranking | None = None  # until it is done, and for good if it is stopped
        self._start()

    def in_words(self) -> str:
        """Return the finding. Its limits are the ranking's cautions."""
        if self.ranking is None:
            return f"The {self.name} {'is being' if self.running else 'was not'} fitted."
        return f"{self._headline(self.ranking)} {self.ranking.verdict}"

    def summary(self) -> dict[str, Any]:
        return {"question": QUESTION, "answer": self.in_words()} | (self.ranking.summary() if self.ranking else {})

    def _work(self) -> None:
        self.job = job = Job(_with_heavy_errors(self._problem), self._executor)
        while not job.wait(0.05):
            if self._stopping.is_set():
                job.stop()
        if job.error:
            raise job.error
        if job.finished:
            self.ranking = rank(self._posteriors | {self.name: job.posterior("grf")})

    def _headline(self, ranking: Ranking) -> str:
        evidence = ranking.table["log_evidence"].dropna()
        heavy = [label for label, each in self._posteriors.items() if each.model.field.mixing]
        if not heavy:
            return "No heavy-tailed field was fitted, so this tests the errors alone."
        of_fields = evidence[evidence.index.isin(heavy)]
        if of_fields.empty or self.name not in evidence:
            return "The evidence cannot say."
        field = name_of(self._posteriors[str(of_fields.idxmax())].model.field)
        of_field, of_errors = of_fields.max(), evidence[self.name]
        of_neither = max(evidence.drop([*of_fields.index, self.name]), default=-math.inf)
        if max(of_field, of_errors) - of_neither <= DECISIVE:
            return f"Neither, clearly: the evidence establishes neither the {field} nor heavier errors."
        if of_field - of_errors > DECISIVE:
            return f"It looks like the field: the {field} explains the data better than stray measurements do."
        if of_errors - of_field > DECISIVE:
            return (
                f"It looks like the measurements: stray rows explain the data better than the {field} does. A real "
                "effect that reaches no neighbouring row would look the same."
            )
        return f"It could be either: the {field} and stray measurements explain the data about equally well."


def _with_heavy_errors(problem: Problem) -> Problem:
    """The paper's sampler has no Student t errors, so its runs are met by the usual chains."""
    analysis = problem.analysis
    method = "collapsed" if analysis.method == "gibbs" else analysis.method
    changes = _RIVALS[problem.dataset.family.name].changes
    return prepare(analysis.replace(fields=["grf"], skew=False, method=method, **changes), problem.geography)
