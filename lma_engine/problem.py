"""An analysis made ready: its data read, its space built, and all that it left open decided."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lma_engine.analysis import GEOGRAPHY_KEYS, Analysis
from lma_engine.arrays import Bools, Floats
from lma_engine.data.dataset import Dataset, read_dataset
from lma_engine.data.sites import Sites
from lma_engine.errors import InputError
from lma_engine.geography import Geography, read_geography
from lma_engine.model.build import build_model
from lma_engine.model.combinations import check_combination, is_intrinsic, unused_priors
from lma_engine.model.fields import FIELDS
from lma_engine.model.model import HeldOut, Model, parameters_of
from lma_engine.model.priors import with_defaults_written
from lma_engine.space.differences import graph_operator, intrinsic_operator
from lma_engine.space.elements import mesh_operator
from lma_engine.space.graph import Graph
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

    @cached_property
    def projection(self) -> sp.csr_array:
        """From nodes to the kept rows."""
        return self.geography.projection[self.dataset.kept]

    @cached_property
    def operator(self) -> Operator:
        space, analysis = self.geography.space, self.analysis
        if isinstance(space, Mesh):
            return mesh_operator(space, analysis.alpha or 0)
        return (intrinsic_operator if is_intrinsic(analysis.priors) else graph_operator)(space, analysis.order or 0)

    @cached_property
    def models(self) -> dict[str, Model]:
        data, places, fitted = self.dataset, self.geography.places, self.dataset.fitted
        diagonal = np.hypot(*np.ptp(places.points[data.kept[fitted]], axis=0)) if isinstance(places, Sites) else 1.0
        if diagonal == 0:
            raise InputError("All rows that can be fitted lie at one place, so there is no spatial structure.")
        analysis = self.analysis
        held_out = HeldOut(*self._rows(self.fold.rows)) if self.fold else None
        models = {}
        for name in analysis.fields:
            parts = (FIELDS[name], data.family, self.operator, *self._rows(fitted))
            model = build_model(
                *parts, priors=analysis.priors, nugget=analysis.nugget, skew=analysis.skew, diagonal=diagonal
            )
            models[name] = replace(model, held_out=held_out)
        return models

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
        if isinstance(space, Graph):
            facts |= {"edges": len(space.edges), "components": space.components}
        return facts | {"notes": self.notes}


def prepare(analysis: Analysis, geography: Geography | None = None, needs_response: bool = True) -> Problem:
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
    problem = Problem(analysis, geography, dataset, notes)
    problem.check()
    return problem
