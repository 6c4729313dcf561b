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
from lma_engine.data.formula.syntax import ParsedFormula
from lma_engine.errors import InputError, suggestion
from lma_engine.model.fields.parameters import RANGE
from lma_engine.model.priors import KEYS, is_term_key, overridden
from lma_engine.model.simulate import draw_coefficients, draw_field, draw_hyperparameters, draw_terms
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import Problem, prepare
from lma_engine.preparation.resolution import range_warning


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the truth behind them."""

    data: (
        pd.DataFrame
    )  # the input rows, with the response simulated, `true_predictor`, `true_field`, and `true_` each term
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
    fixed = {key: f"fixed({float(value)!r})" for key, value in given.items() if _is_hyperparameter(key, analysis)}
    wanted = analysis.replace(fields=[field], priors=overridden(analysis.priors, fixed), method="collapsed")
    skew = "skew" in fixed or (analysis.skew and wanted.fields[0] in ("lma", "nig"))
    problem = prepare(wanted.replace(skew=skew), read_geography(analysis), needs_response=False)
    (model,), data = problem.models.values(), problem.dataset
    known = [key for key, entry in KEYS.items() if set(entry.parameters) & set(model.priors)] + data.coefficient_names
    of_terms = [name for term in model.terms for name in term.parameter_names]
    if unknown := [name for name in given if name not in known and not (name in fixed and is_term_key(name))]:
        raise InputError(f"This model has no parameter '{unknown[0]}'. {suggestion(unknown[0], known + of_terms)}")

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
    truths = {"predictor": predictor, "field": at_rows} | effects
    frame = _with_columns(problem, {column: response} | {f"true_{name}": each for name, each in truths.items()})
    formula = data.formula.with_response(column)
    truth = {name: float(values[model.positions[name]]) for name in model.parameters}
    return Simulation(
        data=frame,
        analysis=analysis.replace(data=frame, formula=formula, family=data.family.name),
        parameters=truth | dict(zip(data.coefficient_names, map(float, beta), strict=True)),
        nodes=pd.DataFrame({**problem.geography.node_labels(), "w": w}),
    )


def _is_hyperparameter(name: str, analysis: Analysis) -> bool:
    """A coefficient's name can hold a dot too, as kind[T.fen] does."""
    if name in KEYS:
        return name != "beta"
    formula = ParsedFormula(analysis.formula)
    return (
        bool(formula.terms) and is_term_key(name) and name.rpartition(".")[2].isalpha() and name not in formula.factors
    )


def _with_columns(problem: Problem, columns: dict[str, Floats]) -> Any:
    table = problem.geography.table
    frame = table.typed(keep_as_text=problem.analysis.id)
    frame = frame.assign(**{name: pd.Series(values, problem.dataset.kept) for name, values in columns.items()})
    if table.geometry is None:
        return frame
    import geopandas

    return geopandas.GeoDataFrame(frame, geometry=table.geometry)
