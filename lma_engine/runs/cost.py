"""A rough forecast of a fit's time and memory, from its size alone.

It is a first guess, which `timing.py` corrects as the chains run. The constants were fitted on one core of an AMD EPYC.
`benchmarks/forecast.py` sets the forecast beside the truth, and prints the table of efforts that its fits suggest.
"""

import math
from typing import NamedTuple

from lma_engine.analysis.description import Analysis
from lma_engine.approximation.quick_fit import USUAL_DRAWS
from lma_engine.errors import duration
from lma_engine.model.model import Model
from lma_engine.preparation.problem import Problem
from lma_engine.runs.execution.executors import tasks_at_once
from lma_engine.runs.settings import with_settings
from lma_engine.sampling.tally import trace_width


class Effort(NamedTuple):
    """What a kind of model takes. Its unit of cost is `unit_seconds`: about one factorisation."""

    iteration: float  # the cost of one, on average over the warm-up and the draws
    draws: float  # over all chains, until converged
    quick_fit: float  # its cost, beyond the least that any takes


# By the field, and by whether the family is conjugate.
EFFORTS = {
    ("gaussian", True): Effort(1, 2400, 150),
    ("gaussian", False): Effort(1, 2400, 150),
    ("heavy on a graph", True): Effort(4, 3200, 850),
    ("heavy on a graph", False): Effort(4, 3200, 850),
    ("heavy on a mesh", True): Effort(11, 3200, 1200),
    ("heavy on a mesh", False): Effort(10, 4400, 2200),
}
LONG_SECONDS = 600  # chains that would take longer are announced

_START_SECONDS = 2.0
_PROCESS_BYTES = 2.5e8
_TERM_SECONDS_PER_ROW = 3e-8
_COST_OF_HMC = 7  # of an iteration that moves many hyperparameters, or the rows' weights, by their gradient
_LEAST_QUICK_SECONDS = 0.2
_LEAST_HEAVY_QUICK_SECONDS = 0.65
_QUICK_DRAW_SECONDS = 4e-5
_COST_OF_A_QUICK_DRAW = 0.07
_COST_OF_A_FOLD = 0.35  # as a share of the fit to all rows, whose tuning its chains inherit
_COPIES_OF_A_TRACE = 6  # while it is summarised


class Cost(NamedTuple):
    seconds: float
    bytes: float


def expected_cost(problem: Problem, workers: int, folds: int = 0) -> Cost:
    analysis = problem.analysis
    models = problem.models.values()
    workers = min(workers, tasks_at_once(analysis, refits=folds > 0))
    traces = 8 * _COPIES_OF_A_TRACE * sum(_iterations(model, analysis) * trace_width(model) for model in models)
    memory = (workers + 1) * (_PROCESS_BYTES + sum(map(_model_bytes, models))) + traces
    fits = 1 + folds * (1 if analysis.is_quick else _COST_OF_A_FOLD)
    if analysis.is_quick and not folds:
        # Each field has one worker, so the slowest decides.
        longest = max(quick_seconds(model, quick_draws(analysis)) for model in models)
        return Cost(_START_SECONDS + max(longest, expected_cpu_seconds(problem) / workers), memory)
    assessment = 0.0 if analysis.is_quick else max(map(assessment_seconds, models))
    return Cost(_START_SECONDS + assessment + fits * expected_cpu_seconds(problem) / workers, memory)


def expected_cpu_seconds(problem: Problem) -> float:
    analysis = problem.analysis
    models = problem.models.values()
    if analysis.is_quick:
        return sum(quick_seconds(model, quick_draws(analysis)) for model in models)
    return sum(_iterations(model, analysis) * iteration_seconds(model) for model in models)


def long_fit_warning(problem: Problem, workers: int, folds: int = 0, seconds: float | None = None) -> str:
    """Return what to tell a user whose chains would take long, or nothing. `seconds` is a measured forecast."""
    if seconds is None:
        seconds = expected_cost(problem, workers, folds).seconds
    if problem.analysis.is_quick or seconds <= LONG_SECONDS:
        return ""
    quick = expected_cost(with_settings(problem, method="quick", draws=None), workers, folds).seconds
    return (
        f"The chains will take about {duration(seconds)}. "
        f"A quick fit would take about {duration(quick)}, and is approximate."
    )


def quick_draws(analysis: Analysis) -> int:
    """Return a quick fit's draws, over all chains."""
    return analysis.chains * (analysis.draws or math.ceil(USUAL_DRAWS / analysis.chains))


def kind_of(model: Model) -> tuple[str, bool]:
    """Return the model's key in `EFFORTS`."""
    if not model.field.mixing:
        return "gaussian", model.family.conjugate
    return "heavy on a mesh" if model.operator.continuous else "heavy on a graph", model.family.conjugate


def usual_draws(model: Model, analysis: Analysis) -> float:
    """Return the draws that each chain is expected to make."""
    return analysis.draws or min(EFFORTS[kind_of(model)].draws / analysis.chains, analysis.max_draws)


def _iterations(model: Model, analysis: Analysis) -> float:
    if analysis.is_quick:
        return quick_draws(analysis)
    return analysis.chains * (analysis.warmup + usual_draws(model, analysis))


def quick_seconds(model: Model, draws: int) -> float:
    cost = EFFORTS[kind_of(model)].quick_fit + draws * _COST_OF_A_QUICK_DRAW
    least = _LEAST_HEAVY_QUICK_SECONDS if model.field.mixing else _LEAST_QUICK_SECONDS
    return least + draws * _QUICK_DRAW_SECONDS + cost * unit_seconds(model)


def assessment_seconds(model: Model) -> float:
    """Return the time of the evidence that ends a model's chains. It runs much of a quick fit's machinery."""
    return quick_seconds(model, 0)


def iteration_seconds(model: Model) -> float:
    cost = EFFORTS[kind_of(model)].iteration
    if model.family.has_row_weights or (model.terms and len(model.priors) > 4):
        cost = max(cost, _COST_OF_HMC)
    return cost * unit_seconds(model)


def unit_seconds(model: Model) -> float:
    """Return the time of an iteration, were the field Gaussian."""
    (rows, coefficients), nodes = model.rows.design.shape, model.operator.shape[1]
    # A planar factorisation grows as nodes^1.5, and a smoother field fills it in more.
    gaussian = 1e-5 + 1.8e-8 * nodes**1.5 * (max(model.operator.power, 1) / 2) ** 2 + 1e-9 * nodes * coefficients**2
    gaussian += (
        0.0 if model.family.name == "gaussian" else rows * (5e-8 + 3e-9 * coefficients + 2e-10 * coefficients**2)
    )
    if model.terms:
        gaussian += rows * _TERM_SECONDS_PER_ROW * len(model.terms) if not model.family.conjugate else 0.0
        gaussian += 1e-7 * (model.latent_size - model.nodes) + 2e-9 * nodes * min(model.latent_size - model.nodes, 300)
    return gaussian


def _model_bytes(model: Model) -> float:
    (rows, coefficients), nodes = model.rows.design.shape, model.operator.shape[1]
    return nodes * (8e3 + 100 * coefficients) + rows * (200 + 24 * coefficients)
