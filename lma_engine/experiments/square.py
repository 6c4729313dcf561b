"""The square on which the experiments take place, as a mesh and as a grid of areas."""

import dataclasses
import functools

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy.sparse.linalg import splu

from lma_engine.analysis.description import Analysis
from lma_engine.arrays import Floats
from lma_engine.model.fields.parameters import KAPPA, SCALE, SKEW, TAU
from lma_engine.model.model import Model
from lma_engine.model.priors import explicit_priors
from lma_engine.model.simulate import draw_hyperparameters
from lma_engine.preparation.problem import Problem, prepare

SIDE = 100.0
CELLS = 32


@functools.lru_cache(maxsize=32)
def meshed(edge: float) -> Problem:
    corners = SIDE * np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    sites = pd.DataFrame(np.vstack([corners, [[SIDE / 2] * 2]]), columns=["x", "y"])
    mesh = {"boundary": corners, "max_edge": edge, "outer_edge": max(edge, 14.0), "extension": 35.0}
    return _prepared(Analysis(data=sites, formula="value ~ 1", crs="none", mesh=mesh))


@functools.cache
def gridded() -> Problem:
    return _prepared(Analysis(data=cells(CELLS, CELLS, SIDE / CELLS), formula="value ~ 1", neighbours="rook"))


def cells(columns: int, rows: int, side: float) -> geopandas.GeoDataFrame:
    x, y = (side * index.ravel() for index in np.indices((columns, rows)))
    return geopandas.GeoDataFrame(geometry=shapely.box(x, y, x + side, y + side))


def fixed_values(model: Model, **quantities: float) -> Floats:
    """Return the model's hyperparameters at these quantities. Those that it does not have are passed over."""
    priors = explicit_priors({key: f"fixed({float(value)!r})" for key, value in quantities.items()})
    fixed = {name: priors.get(name, prior) for name, prior in model.priors.items()}
    return draw_hyperparameters(dataclasses.replace(model, priors=fixed), np.random.default_rng(0))


def draw_fields(model: Model, values: Floats, rng: np.random.Generator, count: int) -> Floats:
    """Return many draws of w, for the cost of one factorisation. Z comes first, so fields from one seed share it."""
    operator, mixing = model.operator, model.field.mixing
    shapes = np.tile(values[TAU] * operator.weights, (count, 1))
    normal = rng.standard_normal(shapes.shape)
    u = np.exp(mixing.draw_log(rng, shapes)) if mixing else shapes
    noise = values[SKEW] * (u - shapes) + np.sqrt(u + model.variance_floor * shapes) * normal
    return values[SCALE] * np.sqrt(model.noise_factor) * splu(operator.at(values[KAPPA]).tocsc()).solve(noise.T).T


def _prepared(analysis: Analysis) -> Problem:
    return prepare(analysis.replace(family="gaussian", skew=True), needs_response=False)
