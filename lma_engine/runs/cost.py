"""A rough forecast of a fit's time and memory, from its size alone.

The constants are fitted to the sample data and to simulated meshes, on a 2024 server core. `benchmarks/forecast.py`
sets the forecast beside the truth.
"""

from typing import NamedTuple

from lma_engine.model.model import Model
from lma_engine.problem import Problem

_START_SECONDS, _WORKER_BYTES = 2.0, 2.5e8


class Cost(NamedTuple):
    seconds: float
    bytes: float


def expected_cost(problem: Problem, workers: int) -> Cost:
    analysis, models = problem.analysis, problem.models.values()
    workers = min(workers, analysis.chains * len(models))
    work = sum(
        analysis.chains * (analysis.warmup + (analysis.draws or _usual_draws(model))) * _iteration_seconds(model)
        for model in models
    )
    each_worker = _WORKER_BYTES + sum(map(_model_bytes, models))
    return Cost(_START_SECONDS + work / workers, (workers + 1) * each_worker)


def _usual_draws(model: Model) -> int:
    return 3000 if model.field.mixing and model.operator.continuous else 1000


def _iteration_seconds(model: Model) -> float:
    (rows, terms), nodes = model.design.shape, model.operator.shape[1]
    # A planar factorisation grows as nodes^1.5, and a smoother field fills it in more.
    factorisation = 2.5e-5 + 2.5e-8 * nodes**1.5 * (max(model.operator.power, 1) / 2) ** 2 + 2e-9 * nodes * terms**2
    factorisations = 2 if not model.field.mixing else 10 if model.operator.continuous else 3.5
    each_row = 0.0 if model.family.name == "gaussian" else 2e-7 + 1e-8 * terms + 1e-9 * terms**2
    return factorisations * factorisation + rows * each_row


def _model_bytes(model: Model) -> float:
    (rows, terms), nodes = model.design.shape, model.operator.shape[1]
    return nodes * (8e3 + 100 * terms) + rows * (200 + 24 * terms)
