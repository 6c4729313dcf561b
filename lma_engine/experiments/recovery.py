"""Data sampled from a known field, for both models to recover."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lma_engine.analysis.description import Analysis
from lma_engine.arrays import Floats
from lma_engine.experiments.square import SIDE
from lma_engine.interface.simulation import simulate
from lma_engine.preparation.problem import Problem, prepare

_TRUTH = {"range": 35.0, "sd": 1.0, "Intercept": 0.0}
_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Survey:
    problem: Problem  # of the sampled data, under the default priors
    table: pd.DataFrame
    field: Floats  # at the nodes, about its mean over the sites, as a fit's is mapped
    parameters: dict[str, float]


def sample_survey(field: str, spikiness: float, sites: int, error_sd: float, seed: int) -> Survey:
    places = pd.DataFrame(np.random.default_rng(seed).uniform(0, SIDE, (sites, 2)).round(1), columns=["x", "y"])
    mesh = {"max_edge": 16.0, "cutoff": 4.0}
    analysis = Analysis(
        data=places, formula="value ~ 1", x="x", y="y", crs="none", family="gaussian", mesh=mesh, folds=_FOLDS
    )
    truth = _TRUTH | {"sigma": error_sd} | ({"spikiness": spikiness} if field == "lma" else {})
    made = simulate(analysis, field, truth, seed=seed)
    table = made.data.round(4)
    problem, w = prepare(analysis.replace(data=table)), made.nodes["w"].to_numpy()
    return Survey(problem, table, w - np.mean(problem.projection @ w), {name: made.parameters[name] for name in truth})
