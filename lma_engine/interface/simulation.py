"""`simulate`, for scripts and notebooks."""

import numbers
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.analysis.description import Analysis
from lma_engine.arrays import Floats
from lma_engine.errors import InputError, suggestion
from lma_engine.model.fields.parameters import RANGE
from lma_engine.model.priors import KEYS, name_meant, overridden
from lma_engine.model.simulate import draw_coefficients, draw_field, draw_hyperparameters, draw_terms
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import Problem, prepare
from lma_engine.preparation.resolution import range_warning


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the truth behind them."""

    # The input rows, with the response simulated, `true_predictor`, `true_field`, and `true_` before each term's name.
    data: pd.DataFrame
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
    problem = _problem_with(analysis, field, given)
    (model,) = problem.models.values()
    data = problem.dataset

    for_values, for_beta, for_field, for_response, for_terms = np.random.default_rng(seed).spawn(5)
    values = draw_hyperparameters(model, for_values)
    beta = np.array(
        [
            given.get(term, drawn)
            for term, drawn in zip(data.coefficient_names, draw_coefficients(model, for_beta), strict=True)
        ]
    )
    if model.field.spatial and (warning := range_warning(problem.geography, model, values[RANGE])):
        warnings.warn(warning, stacklevel=2)
    w = draw_field(model, values, for_field)
    at_rows = problem.projection @ w
    of_each_term = draw_terms(model, values, for_terms)
    effects = {term.name: term.loadings(problem.rows) @ u for term, u in zip(model.terms, of_each_term, strict=True)}
    predictor = data.design @ beta + at_rows + sum(effects.values())
    response = data.family.draw(for_response, predictor, np.nan_to_num(data.size), model.named(values))

    # A response such as log(y) is simulated on that scale, and so needs a column of its own.
    column = problem.geography.table.find(data.response_name) or (
        data.response_name if data.response_name.isidentifier() else "simulated"
    )
    truths = {"predictor": predictor, "field": at_rows}
    # A group may well be called "field".
    truths |= {f"{name}_effect" if name in truths else name: effect for name, effect in effects.items()}
    frame = _with_columns(problem, {column: response} | {f"true_{name}": each for name, each in truths.items()})
    formula = data.formula.with_response(column)
    truth = {name: float(values[model.positions[name]]) for name in model.parameters}
    return Simulation(
        data=frame,
        analysis=analysis.replace(data=frame, formula=formula, family=data.family.name),
        parameters=truth | dict(zip(data.coefficient_names, map(float, beta), strict=True)),
        nodes=pd.DataFrame({**problem.geography.node_labels(), "w": w}),
    )


def _problem_with(analysis: Analysis, field: str, given: Mapping[str, float]) -> Problem:
    """Return the problem of one field, in which each hyperparameter that is given is fixed."""
    texts = {name: f"fixed({float(value)!r})" for name, value in given.items()}
    fixed = {name: text for name, text in texts.items() if name in KEYS and name != "beta"}
    wanted = analysis.replace(fields=[field], priors=overridden(analysis.priors, fixed), method="collapsed")
    skew = "skew" in fixed or (analysis.skew and wanted.fields[0] in ("lma", "nig"))
    problem = prepare(wanted.replace(skew=skew), read_geography(analysis), needs_response=False)

    (model,) = problem.models.values()
    known = [key for key, entry in KEYS.items() if set(entry.parameters) & set(model.priors)]
    known += problem.dataset.coefficient_names
    names_of_terms = [name for term in model.terms for name in term.parameter_names]
    of_terms = {}
    for key in given:
        if key in known:
            continue
        if (name := name_meant(key, names_of_terms)) is None:
            raise InputError(f"This model has no parameter '{key}'. {suggestion(key, known + names_of_terms)}")
        of_terms[name] = texts[key]
    if not of_terms:
        return problem
    wanted = problem.analysis.replace(priors=overridden(problem.analysis.priors, of_terms))
    return prepare(wanted, problem.geography, needs_response=False)


def _with_columns(problem: Problem, columns: dict[str, Floats]) -> Any:
    table = problem.geography.table
    frame = table.typed(keep_as_text=problem.analysis.id)
    frame = frame.assign(**{name: pd.Series(values, problem.dataset.kept) for name, values in columns.items()})
    if table.geometry is None:
        return frame
    import geopandas

    return geopandas.GeoDataFrame(frame, geometry=table.geometry)
