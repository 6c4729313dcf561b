"""A rough forecast of a fit's time and memory, from its size alone.

The constants were fitted on one core of an AMD EPYC. `benchmarks/forecast.py` sets the forecast beside the truth.
"""

import math
from typing import NamedTuple

from lma_engine.analysis.description import Analysis
from lma_engine.approximation.quick_fit import USUAL_DRAWS
from lma_engine.model.model import Model
from lma_engine.preparation.problem import Problem
from lma_engine.runs.execution.executors import tasks_at_once
from lma_engine.sampling.tally import trace_width

_START_SECONDS = 2.0
_PROCESS_BYTES = 2.5e8
_USUAL_DRAWS = 800  # a chain, until converged
_TERM_SECONDS_PER_ROW = 3e-8
_COST_OF_HMC = 7  # iterations of a GRF that has none
# A quick fit's least seconds, and its further cost in iterations of a GRF.
_QUICK_FIT_OF_A_GRF = (0.2, 150)
_QUICK_FIT_OF_HEAVY_TAILS = (0.55, 850)
_QUICK_DRAW_SECONDS = 4e-5
_COST_OF_A_QUICK_DRAW = 0.07
_COPIES_OF_A_TRACE = 6  # while it is summarised


class Cost(NamedTuple):
    seconds: float
    bytes: float


def expected_cost(problem: Problem, workers: int) -> Cost:
    models = problem.models.values()
    workers = min(workers, tasks_at_once(problem.analysis))
    traces = 8 * _COPIES_OF_A_TRACE * _iterations(problem) * sum(map(trace_width, models))
    memory = (workers + 1) * (_PROCESS_BYTES + sum(map(_model_bytes, models))) + traces
    return Cost(_START_SECONDS + expected_cpu_seconds(problem) / workers, memory)


def expected_cpu_seconds(problem: Problem) -> float:
    models = problem.models.values()
    if problem.analysis.is_quick:
        return sum(_quick_seconds(model, quick_draws(problem.analysis)) for model in models)
    return _iterations(problem) * sum(map(_iteration_seconds, models))


def quick_draws(analysis: Analysis) -> int:
    """Return a quick fit's draws, over all chains."""
    return analysis.chains * (analysis.draws or math.ceil(USUAL_DRAWS / analysis.chains))


def _iterations(problem: Problem) -> int:
    analysis = problem.analysis
    if analysis.is_quick:
        return quick_draws(analysis)
    return analysis.chains * (analysis.warmup + (analysis.draws or min(_USUAL_DRAWS, analysis.max_draws)))


def _quick_seconds(model: Model, draws: int) -> float:
    least, factorisations = _QUICK_FIT_OF_HEAVY_TAILS if model.field.mixing else _QUICK_FIT_OF_A_GRF
    gaussian = _gaussian_seconds(model)
    return least + factorisations * gaussian + draws * (_QUICK_DRAW_SECONDS + _COST_OF_A_QUICK_DRAW * gaussian)


def _iteration_seconds(model: Model) -> float:
    gaussian = _gaussian_seconds(model)
    if model.terms and len(model.priors) > 4 and not (model.field.mixing and model.operator.continuous):
        return gaussian * _COST_OF_HMC
    return gaussian * (1 if not model.field.mixing else 14 if model.operator.continuous else 4)


def _gaussian_seconds(model: Model) -> float:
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
