"""An analysis made ready: its data read, its space built, and all that it left open decided."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lma_engine.analysis.description import GEOGRAPHY_KEYS, Analysis
from lma_engine.arrays import Bools, Floats
from lma_engine.data.places.sites import Sites
from lma_engine.data.rows.dataset import Dataset, read_dataset
from lma_engine.data.rows.measured import MeasuredResponse, measured_response
from lma_engine.errors import InputError, rows_named
from lma_engine.model.build import build_model, parameters_of
from lma_engine.model.coefficients import spanned_constant
from lma_engine.model.combinations import check_combination, is_intrinsic, unused_priors
from lma_engine.model.fields import FIELDS
from lma_engine.model.latent_pairs import latent_pairs, without_rounding
from lma_engine.model.model import Model, latent_loadings
from lma_engine.model.outliers import GROSS, gross_outliers
from lma_engine.model.parameters import Parameter, Scales
from lma_engine.model.priors import DEFAULT, with_defaults_written, with_term_keys_matched
from lma_engine.model.rows import Rows
from lma_engine.model.terms.base import Setting, Term
from lma_engine.model.terms.building import build_terms
from lma_engine.preparation.geography import Geography, read_geography
from lma_engine.preparation.resolution import cluster_scale, resolution_warnings
from lma_engine.space.differences import graph_operator, intrinsic_operator
from lma_engine.space.elements import mesh_operator
from lma_engine.space.graph import Graph
from lma_engine.space.laplace_variance import laplace_variance_ratio
from lma_engine.space.mesh import Mesh, diagonal_of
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
    def rows(self) -> Rows:
        """The kept rows."""
        data = self.dataset
        return Rows(self.projection, data.design, data.size, data.response, data.variables)

    @cached_property
    def proper_operator(self) -> Operator:
        space = self.geography.space
        if isinstance(space, Mesh):
            return mesh_operator(space, self.analysis.alpha or 0)
        return graph_operator(space, self.analysis.order or 0)

    @cached_property
    def operator(self) -> Operator:
        """The main field's."""
        space, analysis = self.geography.space, self.analysis
        if isinstance(space, Mesh) or not is_intrinsic(analysis.priors):
            return self.proper_operator
        order = analysis.order or 0
        ratio = self.laplace_variance_ratio
        if ratio is None:
            ratio = laplace_variance_ratio(space, order) if "lma" in analysis.fields and not self.as_version_1 else 1.0
        return replace(intrinsic_operator(space, order), laplace_variance_ratio=ratio)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        data = self.dataset
        levels = data.term_variables.levels
        setting = Setting(
            self.rows, data.fitted, levels, data.coefficient_names, lambda: self.proper_operator, self.notes
        )
        return build_terms([term.call for term in data.formula.terms], setting)

    @property
    def fitted_points(self) -> Floats:
        """Each fitted row's place on the plane. Areas have none."""
        places = self.geography.places
        if not isinstance(places, Sites):
            return np.zeros((0, 2))
        return places.points[self.dataset.kept[self.dataset.fitted]]

    @cached_property
    def cluster_scale(self) -> float:
        """The length that takes the diagonal's place in the range's default prior, or 0 if sites are not clustered."""
        space = self.geography.space
        if self.geography.cluster_scale is not None:
            return self.geography.cluster_scale
        if not isinstance(space, Mesh):
            return 0.0
        return cluster_scale(self.fitted_points, space, self.projection[self.dataset.fitted].indices)

    @cached_property
    def models(self) -> dict[str, Model]:
        data = self.dataset
        analysis = self.analysis
        diagonal = diagonal_of(self.fitted_points) if self.geography.support == "points" else 1.0
        if diagonal == 0:
            raise InputError("All rows that can be fitted lie at one place, so there is no spatial structure.")
        fitted = self.rows.take(np.flatnonzero(data.fitted))
        held_out = self.rows.take(np.flatnonzero(self.fold.rows)) if self.fold else None
        # A fold's own rows may lack a level, so the constant is found among all rows.
        constant = None if self.as_version_1 else spanned_constant(data.design)
        models = {}
        for name in analysis.fields:
            model = build_model(
                FIELDS[name],
                data.family,
                self.operator,
                fitted,
                priors=analysis.priors,
                terms=self.terms,
                nugget=analysis.nugget,
                skew=analysis.skew,
                diagonal=self.cluster_scale or diagonal,
                constant=constant,
                gross_outliers=self.gross_outliers,
                latent_pairs=self._latent_pairs(FIELDS[name].spatial),
            )
            models[name] = replace(model, held_out=held_out)
        return models

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those of any of the models: the readable ones first, and then the paper's."""
        every = [parameter for model in self.models.values() for parameter in model.parameters.values()]
        positions = {name: at for model in self.models.values() for name, at in model.positions.items()}
        of_terms = {name for term in self.terms for name in term.parameter_names}
        of_field = ["range", "sd", "spikiness", "skew"]

        def rank(parameter: Parameter) -> tuple[bool, int, bool, int]:
            name = parameter.name
            in_field = of_field.index(name) if name in of_field else len(of_field)
            return not parameter.readable, in_field, name not in of_terms, positions[name]

        return {parameter.name: parameter for parameter in sorted(every, key=rank)}

    @cached_property
    def loadings(self) -> sp.csr_array:
        """From the latent vector to the kept rows."""
        if not self.terms:
            return self.projection
        return latent_loadings(self.terms, replace(self.rows, projection=without_rounding(self.projection)))

    @cached_property
    def gross_outliers(self) -> Bools:
        """Over the fitted rows. Only Student t errors can explain them away."""
        data = self.dataset
        response = data.response[data.fitted]
        if data.family.name != "student_t" or self.as_version_1 or np.isnan(response).any():
            return np.zeros(len(response), bool)
        return gross_outliers(data.design[data.fitted], response)

    @cached_property
    def measured_response(self) -> MeasuredResponse:
        """The fitted rows' response before any transform in the formula."""
        return measured_response(self.dataset, self.geography.table)

    @property
    def log_jacobians(self) -> Floats:
        """Each fitted row's log |d modelled response / d measured response|."""
        return self.measured_response.log_jacobians

    def _latent_pairs(self, has_field: bool) -> sp.csr_array:
        space, links = self.geography.space, None
        if isinstance(space, Mesh) and has_field:
            links = space.edges
            if self.as_version_1:
                # The stiffness lacks each edge that faces two right angles. `Posterior.predictor` makes up for those.
                links = np.column_stack(sp.coo_array(self.operator.stiffness).coords)
        return latent_pairs(self.geography.nodes, links, self.loadings)

    def check(self) -> None:
        """Build the models now, since that is the last of the checks."""
        _ = self.models

    def without(self, fold: Fold, warmup: int) -> "Problem":
        """Return the problem with a fold's responses withheld. Its default priors come from the other rows."""
        dataset = replace(self.dataset, fitted=self.dataset.fitted & ~fold.rows)
        problem = replace(self, analysis=self.analysis.replace(warmup=warmup), dataset=dataset, fold=fold)
        shared = ("projection", "rows", "operator", "terms", "loadings", "cluster_scale")  # the same in a fold
        vars(problem).update({name: getattr(self, name) for name in shared})
        return problem

    def with_response(self, of_fitted_rows: Floats) -> "Problem":
        """Return the problem with another response, which its default priors follow. It counts as the measured one."""
        response = np.full(len(self.dataset.kept), np.nan)
        response[self.dataset.fitted] = of_fitted_rows
        problem = replace(self, dataset=replace(self.dataset, response=response))
        vars(problem).update({name: getattr(self, name) for name in ("projection", "operator", "terms", "loadings")})
        measured = MeasuredResponse(self.dataset.response_name, of_fitted_rows, np.zeros(len(of_fitted_rows)))
        vars(problem)["measured_response"] = measured
        return problem

    def facts(self) -> dict[str, Any]:
        """Return what was understood, as `check --json` prints it."""
        data, space = self.dataset, self.geography.space
        means = [data.response[data.fitted].mean(), *data.design[data.fitted].mean(axis=0)]
        facts = {
            "rows": data.table_rows,
            "rows_used": int(data.fitted.sum()),
            "support": self.geography.support,
            "family": data.family.name,
            "means": dict(zip([data.response_name, *data.coefficient_names], map(float, means), strict=True)),
            "nodes": self.geography.nodes,
        }
        if self.terms:
            facts["terms"] = {term.name: term.size for term in self.terms}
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
    check_combination(analysis, dataset.family, dataset.size[dataset.fitted], bool(dataset.formula.terms))
    problem = Problem(analysis, geography, dataset, notes, laplace_variance_ratio=laplace_variance_ratio)
    parameters: dict[str, Parameter] = {}
    for name in analysis.fields:
        options = (on_mesh, analysis.nugget, analysis.skew, Scales())
        parameters |= parameters_of(FIELDS[name], dataset.family, problem.terms, *options)
    priors = with_term_keys_matched(analysis.priors, parameters)
    notes += [f"The prior on {key} has no effect on this model." for key in unused_priors(priors, parameters)]
    # The terms have been built, and do not depend on the priors.
    vars(problem)["analysis"] = analysis.replace(priors=with_defaults_written(priors, parameters))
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
    if data.family.conjugate or problem.analysis.nugget:
        for key, levels in data.term_variables.levels.items():
            if len(levels) >= len(data.kept):
                notes.append(
                    f"Each row is a level of its own in {key.removeprefix('|')}, so only the priors can part that "
                    "group's sd from sigma. Drop one of the two."
                )
    spatial = [model for model in problem.models.values() if model.field.spatial]
    if spatial:
        if problem.cluster_scale and problem.analysis.priors.get("range") == DEFAULT:
            notes.append(
                "The sites lie in clusters, so the default prior on the range allows for variation within one: "
                f"{spatial[0].priors['kappa'].text}."
            )
        notes += resolution_warnings(problem.geography, spatial[0])
    return notes
