"""The changes of an analysis that answer each failed check of its fit."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from lma_engine.analysis.description import Analysis
from lma_engine.data.places.sites import Sites
from lma_engine.model.fields import FIELDS
from lma_engine.model.priors import explicit_priors, spelled_out
from lma_engine.results.mesh_advice import advised_mesh
from lma_engine.results.posterior import Posterior
from lma_engine.results.replicates import replicate
from lma_engine.results.unused_columns import residual_patterns
from lma_engine.space.mesh import Mesh
from lma_explorer.state import mesh_edits
from lma_explorer.state.column_kinds import column_kinds
from lma_explorer.state.drafts import Draft
from lma_explorer.state.formula_text import picks_of, quoted
from lma_explorer.state.model_edits import with_family, with_response

type Remedy = tuple[str, Callable[[Draft], dict[str, Any]]]  # a button's label, and its changes

_MOST_COLUMNS = 3
_FEWEST_VALUES_FOR_A_CURVE = 10


def remedies_for(check: str, posterior: Posterior, peers: list[Posterior]) -> list[Remedy]:
    """`check` is a failed one's name. `peers` are all the models of the run, which share a mesh."""
    if check == "Mesh against range":
        settings = advised_mesh(peers)
        return [("Refit on the advised mesh", partial(mesh_edits.with_settings, **settings))] if settings else []
    remedies = {
        "Range against domain": _for_a_long_range,
        "Priors": _for_priors,
        "Residual correlation": _for_correlation,
        "Simulated data": _for_other_data,
        "Unused columns": _for_unused_columns,
    }
    return list(remedies[check](posterior)) if check in remedies else []


def _for_a_long_range(posterior: Posterior) -> Iterator[Remedy]:
    analysis = posterior.problem.analysis
    sites = posterior.problem.geography.places
    assert isinstance(sites, Sites)
    present = picks_of(analysis.formula).terms
    if analysis.x and analysis.y and (trend := [t for t in map(quoted, (analysis.x, analysis.y)) if t not in present]):
        yield "Refit with a trend in the coordinates", partial(_with_terms, terms=trend)
    diagonal = float(np.hypot(*np.ptp(sites.points[sites.located], axis=0)))
    margin = float(f"{min(posterior.medians()['range'], 3 * diagonal):.2g}")
    if analysis.mesh.path is None and margin > 1.2 * (analysis.mesh.extension or 0):
        yield "Refit with a wider margin", partial(mesh_edits.with_settings, extension=margin)


def _for_priors(posterior: Posterior) -> Iterator[Remedy]:
    if not all(prior.fixed for prior in explicit_priors(posterior.problem.analysis.priors).values()):
        yield "Refit with the default priors", _with_default_priors


def _for_correlation(posterior: Posterior) -> Iterator[Remedy]:
    analysis = posterior.problem.analysis
    if not posterior.model.field.spatial:
        if not any(FIELDS[field].spatial for field in analysis.fields):
            yield "Refit with a field", partial(_with_fields, fields=("grf", "lma"))
    elif not isinstance(posterior.problem.geography.space, Mesh):
        if order := analysis.order:
            yield f"Refit with order {order - 1}", lambda _: {"order": order - 1}
    elif edge := analysis.mesh.max_edge:
        yield "Refit on a finer mesh", partial(mesh_edits.with_settings, max_edge=edge / 2, cutoff=None)


def _for_other_data(posterior: Posterior) -> Iterator[Remedy]:
    analysis = posterior.problem.analysis
    data = posterior.problem.dataset
    picks = picks_of(analysis.formula)
    is_column = posterior.problem.geography.table.find(picks.response.strip("`")) and not picks.logged
    if data.family.link == "identity" and is_column and data.response[data.fitted].min() > 0:
        yield "Refit its logarithm", partial(with_response, response=picks.response, logged=True)
    if data.family.name == "gaussian":
        yield "Refit with Student t errors", partial(with_family, name="student_t")
    elif data.family.name == "poisson" and not analysis.nugget:
        yield "Refit as negative binomial", partial(with_family, name="negative_binomial")
    elif data.family.takes_nugget and not analysis.nugget:
        yield "Refit with a nugget", lambda _: {"nugget": True}
    if all(FIELDS[field].mixing is None for field in analysis.fields):
        yield "Refit with an LMA too", partial(_with_fields, fields=("lma",))


def _for_unused_columns(posterior: Posterior) -> Iterator[Remedy]:
    """The pattern need not be straight, so a number gets a curve, and anything else an effect for each level."""
    table = posterior.problem.geography.table
    numbers = column_kinds(table).numbers
    for column, _ in residual_patterns(posterior.problem, replicate(posterior))[:_MOST_COLUMNS]:
        is_curved = column in numbers and table.cells(column).nunique() >= _FEWEST_VALUES_FOR_A_CURVE
        term = f"s({quoted(column)})" if is_curved else f"(1 | {quoted(column)})"
        yield f"Refit with {term}", partial(_with_terms, terms=[term])


def _with_terms(draft: Draft, terms: list[str]) -> dict[str, Any]:
    picks = picks_of(draft.arguments["formula"])
    return {"formula": picks._replace(terms=(*picks.terms, *terms)).formula()}


def _with_fields(draft: Draft, fields: tuple[str, ...]) -> dict[str, Any]:
    return {"fields": tuple(dict.fromkeys((*draft.arguments.get("fields", Analysis.fields), *fields)))}


def _with_default_priors(draft: Draft) -> dict[str, Any]:
    """What is fixed is part of the model, and stays."""
    written = spelled_out(draft.arguments.get("priors") or {})
    return {"priors": {key: text for key, text in written.items() if text.strip().lower().startswith("fixed")}}
