"""An analysis made ready: its data read, its space built, and all that it left open decided."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lma_engine.analysis import GEOGRAPHY_KEYS, Analysis
from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.data.dataset import Dataset, read_dataset
from lma_engine.data.sites import Sites
from lma_engine.errors import InputError, rows_named
from lma_engine.geography import Geography, read_geography
from lma_engine.model.build import build_model
from lma_engine.model.combinations import check_combination, is_intrinsic, unused_priors
from lma_engine.model.fields import FIELDS
from lma_engine.model.model import HeldOut, Model, parameters_of
from lma_engine.model.outliers import GROSS, gross_outliers
from lma_engine.model.priors import spanned_constant, with_defaults_written
from lma_engine.resolution import resolution_warnings
from lma_engine.space.differences import graph_operator, intrinsic_operator
from lma_engine.space.elements import mesh_operator
from lma_engine.space.graph import Graph
from lma_engine.space.laplace_variance import laplace_variance_ratio
from lma_engine.space.mesh import Mesh
from lma_engine.space.operator import Operator


class Fold(NamedTuple):
    number: int
    rows: Bools  # over the kept rows


@dataclass(frozen=True, eq=False)
class Problem:
    analysis: Analysis  # with every default written out
    geography: Geography
    dataset: Dataset
    notes: list[str]
    fold: Fold | None = None  # rows whose responses are withheld, to be scored
    # A saved run's own, since its prior on sd rests on it. Otherwise it is estimated when it is needed.
    laplace_variance_ratio: float | None = None

    @property
    def as_version_1(self) -> bool:
        """Whether this is a run of format version 1, which keeps the priors and the sums that it was begun with."""
        return self.geography.table.as_version_1

    @cached_property
    def projection(self) -> sp.csr_array:
        """From nodes to the kept rows."""
        return self.geography.projection[self.dataset.kept]

    @cached_property
    def operator(self) -> Operator:
        space, analysis = self.geography.space, self.analysis
        if isinstance(space, Mesh):
            return mesh_operator(space, analysis.alpha or 0)
        order = analysis.order or 0
        if not is_intrinsic(analysis.priors):
            return graph_operator(space, order)
        ratio = self.laplace_variance_ratio
        if ratio is None:
            ratio = laplace_variance_ratio(space, order) if "lma" in analysis.fields and not self.as_version_1 else 1.0
        return replace(intrinsic_operator(space, order), laplace_variance_ratio=ratio)

    @cached_property
    def models(self) -> dict[str, Model]:
        data, places, fitted = self.dataset, self.geography.places, self.dataset.fitted
        diagonal = np.hypot(*np.ptp(places.points[data.kept[fitted]], axis=0)) if isinstance(places, Sites) else 1.0
        if diagonal == 0:
            raise InputError("All rows that can be fitted lie at one place, so there is no spatial structure.")
        analysis = self.analysis
        held_out = HeldOut(*self._rows(self.fold.rows)) if self.fold else None
        # A fold's own rows may lack a level, so the constant is found among all rows.
        constant = None if self.as_version_1 else spanned_constant(data.design)
        models = {}
        for name in analysis.fields:
            model = build_model(
                FIELDS[name],
                data.family,
                self.operator,
                *self._rows(fitted),
                priors=analysis.priors,
                nugget=analysis.nugget,
                skew=analysis.skew,
                diagonal=diagonal,
                constant=constant,
                gross_outliers=self.gross_outliers,
                node_links=self._node_links(),
            )
            models[name] = replace(model, held_out=held_out)
        return models

    @cached_property
    def gross_outliers(self) -> Bools:
        """Over the fitted rows. Only Student t errors can explain them away."""
        data = self.dataset
        response = data.response[data.fitted]
        if data.family.name != "student_t" or self.as_version_1 or np.isnan(response).any():
            return np.zeros(len(response), bool)
        return gross_outliers(data.design[data.fitted], response)

    def _node_links(self) -> Ints | None:
        space = self.geography.space
        if not isinstance(space, Mesh):
            return None
        if self.as_version_1:
            # The stiffness lacks each edge that faces two right angles. `Posterior.predictor` makes up for those.
            return np.column_stack(sp.coo_array(self.operator.stiffness).coords)
        return space.edges

    def check(self) -> None:
        """Build the models now, since that is the last of the checks."""
        _ = self.models

    def without(self, fold: Fold, warmup: int) -> "Problem":
        """Return the problem with a fold's responses withheld. Its default priors come from the other rows."""
        dataset = replace(self.dataset, fitted=self.dataset.fitted & ~fold.rows)
        problem = replace(self, analysis=self.analysis.replace(warmup=warmup), dataset=dataset, fold=fold)
        vars(problem).update(operator=self.operator, projection=self.projection)  # these need no computing again
        return problem

    def _rows(self, chosen: Bools) -> tuple[sp.csr_array, Floats, Floats, Floats]:
        data = self.dataset
        return self.projection[np.flatnonzero(chosen)], data.design[chosen], data.response[chosen], data.size[chosen]

    def facts(self) -> dict[str, Any]:
        """Return what was understood, as `check --json` prints it."""
        data, space = self.dataset, self.geography.space
        means = [data.response[data.fitted].mean(), *data.design[data.fitted].mean(axis=0)]
        facts = {
            "rows": data.table_rows,
            "rows_used": int(data.fitted.sum()),
            "support": self.geography.support,
            "family": data.family.name,
            "means": dict(zip([data.response_name, *data.terms], map(float, means), strict=True)),
            "nodes": self.geography.nodes,
        }
        if self.geography.has_geometry:
            facts |= {"projection": self.geography.places.plane.projection_name}
        if isinstance(space, Mesh):
            facts |= {"unit": self.geography.places.plane.unit_name}
        if isinstance(space, Graph):
            facts |= {"edges": len(space.edges), "components": space.components}
        return facts | {"notes": self.notes}


def prepare(
    analysis: Analysis,
    geography: Geography | None = None,
    needs_response: bool = True,
    laplace_variance_ratio: float | None = None,
) -> Problem:
    """Read and check everything. A geography that was read for the same [data] and [mesh] can be passed in."""
    geography = geography or read_geography(analysis)
    on_mesh, notes = isinstance(geography.space, Mesh), list(geography.notes)
    dataset = read_dataset(geography.table, analysis, geography.places.located, notes, needs_response)
    unused = "order" if on_mesh else "alpha"
    if getattr(analysis, unused) is not None:
        notes.append(f"model.{unused} has no effect on {geography.support}.")
    # The data and shapes stay the caller's, since a geography can outlive the files that it was read from.
    placed = {key: getattr(geography.analysis, key) for key in {*GEOGRAPHY_KEYS} - {"data", "shapes", "alpha"}}
    analysis = analysis.replace(
        **placed,
        family=dataset.family.name,
        link=dataset.family.link,
        alpha=(analysis.alpha or 2) if on_mesh else None,
        order=None if on_mesh else 1 if analysis.order is None else analysis.order,
    )
    check_combination(analysis, dataset.family, dataset.size[dataset.fitted])
    parameters = ["beta"]
    for name in analysis.fields:
        parameters += parameters_of(FIELDS[name], dataset.family, on_mesh, analysis.nugget, analysis.skew)
    notes += [f"The prior on {key} has no effect on this model." for key in unused_priors(analysis.priors, parameters)]
    analysis = analysis.replace(priors=with_defaults_written(analysis.priors, parameters, on_mesh))
    problem = Problem(analysis, geography, dataset, notes, laplace_variance_ratio=laplace_variance_ratio)
    problem.check()
    notes += _notes_on_models(problem)
    return problem


def _notes_on_models(problem: Problem) -> list[str]:
    data = problem.dataset
    notes = []
    if problem.gross_outliers.any():
        rows = rows_named(data.kept[data.fitted][problem.gross_outliers])
        notes.append(
            f"The response is over {GROSS:g} robust sds from the regression in {rows}. That is fitted, but does not "
            "count in the scale of the default priors."
        )
    spatial = [model for model in problem.models.values() if model.field.spatial]
    if spatial:
        notes += resolution_warnings(problem.geography, spatial[0])
    return notes
