"""Could these data have told? Data are simulated from both fitted models, and each set's verdict is counted."""

import math
import numbers
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.errors import InputError, SamplingError, counted
from lma_engine.evidence.assessment import why_no_evidence
from lma_engine.model.hyperparameters import Hyperparameters, place, thetas_of
from lma_engine.model.simulate import draw_field, draw_terms
from lma_engine.preparation.problem import Problem
from lma_engine.results.answer import Answer
from lma_engine.results.bayes_factors import DECISIVE, name_of
from lma_engine.results.posterior import Posterior
from lma_engine.runs.execution.background import Background
from lma_engine.runs.execution.tasks import Call, Executor
from lma_engine.runs.follow_ups.refit import Refit, refit

QUESTION = "Could these data have told?"
USUAL_REPEATS = 20
MOST_REPEATS = 500
_FEW_REPEATS = 10
_USUALLY = 0.7
_SELDOM = 0.3


class _Outcome(NamedTuple):
    truth: str
    verdict: str  # a field, "unclear" or "failed"
    has_settled: bool = True


def why_not(problem: Problem) -> str:
    """Return why the question cannot be asked of this problem, or nothing if it can."""
    if len(problem.models) < 2:
        return 'This tries the verdict between two models, and the run has one. Fit fields = ["grf", "lma"].'
    reasons = [why_no_evidence(model) for model in problem.models.values()]
    return max(reasons) if reasons.count("") < 2 else ""


def check_repeats(repeats: int) -> None:
    if isinstance(repeats, bool) or not isinstance(repeats, numbers.Integral) or not 1 <= repeats <= MOST_REPEATS:
        raise InputError(f"The repeats must be a whole number from 1 to {MOST_REPEATS}, and not {repeats!r}.")


class Power(Background):
    def __init__(self, posteriors: Mapping[str, Posterior], executor: Executor, repeats: int = USUAL_REPEATS) -> None:
        """Start on the posteriors of one run, by field. The pair is the one that the answer rests on."""
        super().__init__()
        check_repeats(repeats)
        problem = next(iter(posteriors.values())).problem
        if cause := why_not(problem):
            raise InputError(cause)
        usable = {field: each for field, each in posteriors.items() if not why_no_evidence(each.model)}
        if len(usable) < 2:
            raise InputError("This needs the draws of two models. Resume the run.")
        main = Answer(usable).main
        self.fields = (main.first, main.second)  # the simpler one first
        self.repeats = int(repeats)
        self.planned = 2 * self.repeats  # simulated data sets
        self._posteriors = {field: posteriors[field] for field in self.fields}
        self._executor = executor
        self._outcomes: list[_Outcome] = []
        self._start()

    @property
    def done(self) -> int:
        return len(self._outcomes)

    @property
    def table(self) -> pd.DataFrame:
        """A line for each true field, with the counts so far.

        A field's column counts the factors above 3 for it. `unclear` and `failed` count the other data sets.
        `not_settled` counts the verdicts, among those, for which a quick fit did not settle.
        """
        first, second = self.fields
        columns = [first, "unclear", second, "failed", "not_settled"]
        table = pd.DataFrame(0, pd.Index(self.fields, name="truth"), columns)
        for outcome in tuple(self._outcomes):
            table.loc[outcome.truth, outcome.verdict] += 1
            table.loc[outcome.truth, "not_settled"] += not outcome.has_settled
        return table

    def in_words(self) -> str:
        table = self.table
        first, second = self.fields
        totals = table[[first, "unclear", second]].sum(axis=1)
        if not totals.all():
            return "Simulating." if self.running else "Too few simulated data sets were fitted to say."
        names = {field: name_of(each.model.field) for field, each in self._posteriors.items()}
        share = table[second][second] / totals[second]
        how_often = "usually" if share >= _USUALLY else "seldom" if share < _SELDOM else "sometimes"
        sentences = [f"{how_often.capitalize()}: data like these {how_often} reveal the fitted {names[second]}."]
        for truth, other in ((second, first), (first, second)):
            counts = table.loc[truth]
            sentences.append(
                f"With the {names[truth]} true, the Bayes factor was above 3 for it in {counts[truth]} of "
                f"{totals[truth]}, for the {names[other]} in {counts[other]}, and unclear in {counts['unclear']}."
            )
        if share < _SELDOM:
            sentences.append(f"So a lack of evidence for the {names[second]} says little here.")
        if totals.min() < _FEW_REPEATS:
            sentences.append("So few data sets give only a rough idea.")
        if unsettled := table["not_settled"].sum():
            sentences.append(f"A quick fit did not settle in {unsettled} of the {totals.sum()}.")
        if failed := table["failed"].sum():
            sentences.append(f"Left out {counted(failed, 'data set')} that could not be simulated or fitted.")
        if (done := totals.sum() + failed) < self.planned:
            sentences.insert(0, f"Provisional, from {done} of {self.planned} data sets.")
        return " ".join([*sentences, "The refits are quick fits, and so approximate."])

    def summary(self) -> dict[str, Any]:
        return {
            "question": QUESTION,
            "answer": self.in_words(),
            "repeats": self.repeats,
            "done": self.done,
            "verdicts": self.table.to_dict("index"),
        }

    def _work(self) -> None:
        waiting = [(truth, repeat) for repeat in range(self.repeats) for truth in self.fields]
        active: list[tuple[str, list[Future[Refit]]]] = []
        try:
            while (waiting or active) and not self._stopping.is_set():
                # Just enough are sent to keep every worker busy, so that a stop is soon obeyed.
                if waiting and 2 * len(active) < self._executor.size + 2:
                    truth, repeat = waiting.pop(0)
                    active.append((truth, self._refits(truth, repeat)))
                    continue
                unfinished = [future for _, futures in active for future in futures if not future.done()]
                wait(unfinished, timeout=0.1, return_when=FIRST_COMPLETED)
                for entry in [each for each in active if all(future.done() for future in each[1])]:
                    active.remove(entry)
                    self._outcomes.append(self._outcome(*entry))
        finally:
            for future in (future for _, futures in active for future in futures):
                future.cancel()

    def _refits(self, truth: str, repeat: int) -> list[Future[Refit]]:
        """Return none if the data cannot be made. A data set depends on the seed and its own number alone."""
        posterior = self._posteriors[truth]
        seed = posterior.problem.analysis.seed
        name = f"power {truth} {repeat}"
        try:
            response = simulated_response(posterior, np.random.default_rng([seed, *name.encode()]))
            models = posterior.problem.with_response(response).models
        except (ValueError, ArithmeticError, SamplingError):  # a heavy-tailed field can give counts that overflow
            return []
        calls = [Call(refit, (models[field], seed, f"{name} {field}")) for field in self.fields]
        return list(map(self._executor.submit, calls))

    def _outcome(self, truth: str, futures: list[Future[Refit]]) -> _Outcome:
        refits = [future.result() for future in futures]
        log_factor = refits[1].log_evidence - refits[0].log_evidence if refits else math.nan
        if not math.isfinite(log_factor):
            return _Outcome(truth, "failed")
        verdict = self.fields[bool(log_factor > 0)] if abs(log_factor) > DECISIVE else "unclear"
        return _Outcome(truth, verdict, all(each.has_settled for each in refits))


def simulated_response(posterior: Posterior, rng: np.random.Generator) -> Floats:
    """Return a response for each fitted row: from one draw's hyperparameters and coefficients, with a new field."""
    model = posterior.model
    rows = model.rows
    line = posterior.draws[rng.integers(len(posterior.chains)), rng.integers(posterior.draws_per_chain)]
    values = np.zeros(model.value_count)
    if place(Hyperparameters(model), thetas_of(model, line), values) == -math.inf:
        raise SamplingError("The draw's hyperparameters are too extreme to simulate from.")
    beta = line[len(posterior.hyperparameters) :][: rows.design.shape[1]]
    latent = np.concatenate([draw_field(model, values, rng), *draw_terms(model, values, rng)])
    with np.errstate(over="raise", invalid="raise"):
        predictor = rows.design @ beta + model.loadings(rows) @ latent
        return model.family.draw(rng, predictor, rows.size, model.named(values)).astype(float)
