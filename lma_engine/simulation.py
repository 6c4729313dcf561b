"""`simulate`, for scripts and notebooks."""

import numbers
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.analysis import Analysis
from lma_engine.arrays import Floats
from lma_engine.errors import InputError, suggestion
from lma_engine.geography import read_geography
from lma_engine.model.hyperparameters import RANGE, SHAPE, SIGMA, position_of, reported_names
from lma_engine.model.priors import KEYS, overridden
from lma_engine.model.simulate import draw_coefficients, draw_field, draw_hyperparameters
from lma_engine.problem import Problem, prepare
from lma_engine.resolution import range_warning


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the truth behind them."""

    data: pd.DataFrame  # the input rows, with the response simulated, `true_predictor` and `true_field`
    analysis: Analysis  # the same analysis, of the simulated data
    parameters: dict[str, float]  # both sets of hyperparameters, and the coefficients by term
    nodes: pd.DataFrame  # `w` at each node of the mesh (`x`, `y`) or in each area (`id`)


def simulate(
    analysis: Analysis, field: str = "lma", parameters: Mapping[str, float] | None = None, *, seed: int = 1
) -> Simulation:
    """Simulate a response at the analysis's rows. The response's column need not exist.

    `parameters` takes the keys of [priors], such as `range` or `kappa`, and the formula's terms, such as
    `Intercept`. Whatever it leaves out is drawn from its prior. A warning says if the mesh cannot show the range.
    """
    given = dict(parameters or {})
    for name, value in given.items():
        if not isinstance(value, numbers.Real) or not np.isfinite(value):
            raise InputError(f"The parameter {name} must be a number, and not {value!r}.")
    fixed = {key: f"fixed({float(value)!r})" for key, value in given.items() if key in KEYS and key != "beta"}
    wanted = analysis.replace(fields=[field], priors=overridden(analysis.priors, fixed), method="collapsed")
    skew = "skew" in fixed or (analysis.skew and wanted.fields[0] in ("lma", "nig"))
    problem = prepare(wanted.replace(skew=skew), read_geography(analysis), needs_response=False)
    (model,), data = problem.models.values(), problem.dataset
    known = [key for key, entry in KEYS.items() if set(entry.parameters) & set(model.priors)] + data.terms
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"This model has no parameter '{unknown[0]}'. {suggestion(unknown[0], known)}")

    for_values, for_beta, for_field, for_response = np.random.default_rng(seed).spawn(4)
    values = draw_hyperparameters(model, for_values)
    beta = np.array(
        [given.get(term, drawn) for term, drawn in zip(data.terms, draw_coefficients(model, for_beta), strict=True)]
    )
    if model.field.spatial and (warning := range_warning(problem.geography, model, values[RANGE])):
        warnings.warn(warning, stacklevel=2)
    w = draw_field(model, values, for_field)
    at_rows = problem.projection @ w
    predictor = data.design @ beta + at_rows
    response = data.family.draw(for_response, predictor, np.nan_to_num(data.size), values[SIGMA], values[SHAPE])

    # A response such as log(y) is simulated on that scale, and so needs a column of its own.
    column = problem.geography.table.find(data.response_name) or (
        data.response_name if data.response_name.isidentifier() else "simulated"
    )
    frame = _with_columns(problem, {column: response, "true_predictor": predictor, "true_field": at_rows})
    formula = data.formula.with_response(column)
    truth = {name: float(values[position_of(name)]) for name in reported_names(model)}
    return Simulation(
        data=frame,
        analysis=analysis.replace(data=frame, formula=formula, family=data.family.name),
        parameters=truth | dict(zip(data.terms, map(float, beta), strict=True)),
        nodes=pd.DataFrame({**problem.geography.node_labels(), "w": w}),
    )


def _with_columns(problem: Problem, columns: dict[str, Floats]) -> Any:
    table = problem.geography.table
    frame = table.typed(keep_as_text=problem.analysis.id)
    frame = frame.assign(**{name: pd.Series(values, problem.dataset.kept) for name, values in columns.items()})
    if table.geometry is None:
        return frame
    import geopandas

    return geopandas.GeoDataFrame(frame, geometry=table.geometry)
