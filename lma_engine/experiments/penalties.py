"""A row of areas smoothed by squared steps (the GRF) and by absolute ones (the LMA)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lma_engine.analysis.description import Analysis
from lma_engine.arrays import Floats
from lma_engine.experiments.square import cells
from lma_engine.preparation.problem import prepare
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.kernels import load_kernels

PLACES = 60
ERROR_SD = 0.3
_WARMUP = 50
_DRAWS = 500


@dataclass(frozen=True, eq=False)
class Smoothed:
    data: Floats
    fits: dict[str, tuple[Floats, Floats]]  # the posterior mean and sd at each place


def smooth_row(spikes: Mapping[int, float], step_sd: float) -> Smoothed:
    """Fit both fields to a gentle wave with these values put in. Their steps have one sd, so only the tails differ."""
    load_kernels()
    data = np.sin(np.arange(PLACES) / 8) + np.random.default_rng(2).normal(0, ERROR_SD, PLACES)
    data[list(spikes)] = list(spikes.values())
    fixed = {"kappa": 0, "sigma": ERROR_SD, "xi": step_sd, "lambda": step_sd / math.sqrt(2)}
    priors = {key: f"fixed({value!r})" for key, value in fixed.items()}
    row = cells(PLACES, 1, 1.0).assign(value=data)
    problem = prepare(
        Analysis(data=row, formula="value ~ 1", family="gaussian", order=0, priors=priors, warmup=_WARMUP)
    )
    fits = {}
    for field, model in problem.models.items():
        start = first_state(1, field, 0, _WARMUP)
        segment = ChainRunner(model, "collapsed").advance(start, _WARMUP + _DRAWS, math.inf)
        fits[field] = Posterior(problem, field, (ChainDraws(start).extended(segment),)).predictor
    return Smoothed(data, fits)
