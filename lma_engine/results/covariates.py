"""The covariates' effects: as curves and levels against a named reference, and as rate or odds ratios."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.data.dates import date_text
from lma_engine.data.formula.contrasts import Contrasts, Covariates
from lma_engine.model.terms.base import Effect
from lma_engine.preparation.problem import Problem
from lma_engine.results.effects import SUMMARIES, summaries_of
from lma_engine.results.posterior import Posterior
from lma_engine.results.units import transform_of

_MOST_DRAWS = 8000
_WORDS = ["covariate", "level", "reference", "given"]


class Ratio(NamedTuple):
    """What exp(factor × an effect on the predictor) is called."""

    name: str
    factor: float = 1.0

    def of(self, effects: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(self.factor * effects)


class CovariateEffect(NamedTuple):
    effect: Effect  # its loadings are on the coefficients
    table: pd.DataFrame  # as an `EffectSummary` has it
    reference: str
    given: str  # where the covariates that it interacts with are held


def ratio_of(problem: Problem) -> Ratio | None:
    """Return None where effects add, and so have no ratio."""
    link = problem.dataset.family.link
    if link in ("log", "logit"):
        return Ratio("rate ratio" if link == "log" else "odds ratio")
    transform = transform_of(problem)
    return Ratio("ratio", math.log(transform.log_base)) if transform and transform.log_base else None


def covariate_effects(posterior: Posterior) -> list[CovariateEffect]:
    """Summarise each covariate's effect on the predictor, against its median or its reference level."""
    if not posterior.draws_per_chain:
        return []
    problem = posterior.problem
    coding = problem.dataset.coding
    covariates = Covariates(coding)
    beta = _coefficients(posterior)
    effects = []
    for name in covariates.names:
        contrasts = covariates.along(name)
        if not contrasts.differences.any():
            continue
        labels = [_in_words(problem, name, value) for value in contrasts.values]
        loadings = sp.csr_array(contrasts.differences)
        columns: dict[str, Any] = {"level": labels}
        effect = Effect(name, "levels", name, labels, loadings)
        if coding.is_numeric(name):
            is_date = name in problem.dataset.formula.reader.dates
            columns = (columns if is_date else {}) | {"value": contrasts.values}
            effect = Effect(name, "curve", name, np.array(contrasts.values), loadings)
        table = pd.DataFrame(columns | dict(zip(SUMMARIES, summaries_of(beta @ loadings.T), strict=True)))
        reference = _in_words(problem, name, contrasts.reference)
        effects.append(CovariateEffect(effect, table, reference, _given(problem, contrasts)))
    return effects


def contrast_table(posterior: Posterior) -> pd.DataFrame:
    """Return a line for each level against its reference, and for each number.

    A number with a straight effect has the effect of one more, and any other has its upper quartile against its lower.
    The figures are ratios if the problem has them, and `p_above` is the chance of one above 1. Otherwise they are
    differences in the predictor, and it is the chance of one above 0.
    """
    problem = posterior.problem
    ratio = ratio_of(problem)
    covariates = Covariates(problem.dataset.coding)
    beta = _coefficients(posterior)
    lines = []
    for name in covariates.names if posterior.draws_per_chain else []:
        for setting in covariates.settings(name):
            along = covariates.along(name, setting)
            for level, reference, difference in _reported(problem, covariates, along):
                values = ratio.of(beta @ difference) if ratio else beta @ difference
                figures = [*np.quantile(values, [0.5, 0.025, 0.975]), np.mean(values > (1 if ratio else 0))]
                lines.append([name, level, reference, _given(problem, along), *figures])
    return pd.DataFrame(lines, columns=[*_WORDS, "median", "q025", "q975", "p_above"])


def _reported(problem: Problem, covariates: Covariates, along: Contrasts) -> list[tuple[str, str, Floats]]:
    name = along.covariate
    if not along.differences.any():
        return []
    if problem.dataset.coding.is_numeric(name):
        steps = np.array(along.values) - along.reference
        farthest = np.abs(steps).argmax()
        slopes = along.differences[farthest] / steps[farthest]
        if np.allclose(along.differences, np.outer(steps, slopes), rtol=1e-6, atol=0):
            return [("+1 day" if name in problem.dataset.formula.reader.dates else "+1", "", slopes)]
        low, high = covariates.quartiles(name)
        between = covariates.between(name, [high], low, along.given)
        if not between.differences.any():  # a step, such as I(depth > 100), can lie beyond the quartiles
            between = covariates.between(name, along.values[-1:], along.values[0], along.given)
        along = between
    return [
        (_in_words(problem, name, value), _in_words(problem, name, along.reference), difference)
        for value, difference in zip(along.values, along.differences, strict=True)
        if difference.any()
    ]


def _coefficients(posterior: Posterior) -> Floats:
    draws = posterior.coefficient_draws if posterior.draws_per_chain else np.zeros((0, 0))
    return draws[:: len(draws) // _MOST_DRAWS + 1]


def _given(problem: Problem, contrasts: Contrasts) -> str:
    return ", ".join(f"{name} = {_in_words(problem, name, value)}" for name, value in contrasts.given.items())


def _in_words(problem: Problem, name: str, value: Any) -> str:
    if not problem.dataset.coding.is_numeric(name):
        return str(value)
    if name in problem.dataset.formula.reader.dates:
        return date_text(value)
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
