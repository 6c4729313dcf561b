"""What can be mapped of a posterior, beyond the field and its spikes: the response, its excess and residuals."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.preparation.problem import Problem
from lma_engine.results.places import rows_at
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import JointDraws
from lma_engine.results.responses import in_batches
from lma_engine.space.mesh import Mesh

_MOST_VALUES = 3_000_000  # draws × nodes
_MOST_FIELD_VALUES = 600_000  # fewer, since the field is the first map to be drawn
_FEWEST_DRAWS = 200


def mapped_predictor(problem: Problem, draws: JointDraws, projection: sp.csr_array) -> Floats:
    """Return draws of the predictor that a map shows, at the places to which this projects from the nodes.

    An area takes the average of its own rows. Elsewhere, see `rows_at`.
    """
    geography, model = problem.geography, draws.model
    on_mesh = isinstance(geography.space, Mesh)
    points = projection @ geography.positions if on_mesh else np.zeros((projection.shape[0], 2))
    predictor = draws.predictor(rows_at(problem, projection, points))[0]
    if not on_mesh:
        counts = projection @ problem.projection.sum(axis=0)
        places = np.flatnonzero(counts)
        averaging = sp.csr_array(sp.diags_array(1 / counts[places]) @ projection[places] @ problem.projection.T)
        predictor[:, places] = draws.beta @ (averaging @ problem.dataset.design).T
        if model.field.spatial or model.terms:
            predictor[:, places] += draws.latent @ (averaging @ problem.loadings).T
    return predictor


def expected_responses(posterior: Posterior, projection: sp.csr_array | None = None) -> Floats:
    """Return draws of the expected response per unit of exposure or trial, at the nodes or projected from them."""
    problem = posterior.problem
    if projection is None:
        projection = sp.csr_array(sp.eye_array(problem.geography.nodes))
    draws = JointDraws.of(posterior, max(_MOST_VALUES // problem.geography.nodes, _FEWEST_DRAWS))
    family = problem.dataset.family
    with np.errstate(over="ignore"):
        responses = family.inverse_link(mapped_predictor(problem, draws, projection))
    geography = problem.geography
    if not isinstance(geography.space, Mesh) and geography.table.place_of_row is not None and family.link != "identity":
        # An area's rate is its rows' total count over their total exposure, and not the rate of its average row.
        weights = sp.csr_array(projection @ pooling_weights(problem, problem.projection.indices, geography.nodes))
        places = np.flatnonzero(np.diff(weights.indptr))
        responses[:, places] = pooled_responses(problem, draws, weights[places])
    return responses


def field_interval(posterior: Posterior) -> Floats:
    """Return the 2.5% and 97.5% points at each node, of the field about its own mean over the rows."""
    model = posterior.model
    fields = JointDraws.of(posterior, max(_MOST_FIELD_VALUES // model.nodes, _FEWEST_DRAWS)).latent[:, : model.nodes]
    levels = fields @ model.rows.projection.mean(axis=0)
    return np.quantile(fields - levels[:, None], [0.025, 0.975], axis=0)


def pooling_weights(problem: Problem, place_of_row: Ints, places: int) -> sp.csr_array:
    """Return each kept row's share of its place's exposure or trials. Where a place has none, its rows count alike."""
    size = np.nan_to_num(problem.dataset.size)
    size = np.where(np.bincount(place_of_row, size)[place_of_row] > 0, size, 1.0)
    shares = size / np.bincount(place_of_row, size)[place_of_row]
    return sp.csr_array((shares, (place_of_row, np.arange(len(size)))), (places, len(size)))


def pooled_responses(problem: Problem, draws: JointDraws, weights: sp.csr_array) -> Floats:
    """Return draws of these averages of the kept rows' expected responses per unit of size, as (draw, place)."""
    rows = np.unique(weights.indices)
    by_row = sp.csr_array(weights.T)
    total = np.zeros((len(draws.beta), weights.shape[0]))
    for batch in in_batches(len(rows)):
        some = rows[batch]
        predictor = draws.beta @ problem.dataset.design[some].T
        if draws.model.field.spatial or draws.model.terms:
            predictor += draws.latent @ problem.loadings[some].T
        places = np.unique(by_row[some].indices)
        with np.errstate(over="ignore"):
            total[:, places] += problem.dataset.family.inverse_link(predictor) @ by_row[some][:, places]
    return total


def observed_rates(problem: Problem) -> Floats:
    """Return each fitted row's response per unit of exposure or trial."""
    data = problem.dataset
    return data.response[data.fitted] / data.size[data.fitted]


def residuals(posterior: Posterior) -> Floats:
    """Return each fitted row's response less its expectation; for counts, over the family's sd (Pearson's)."""
    data = posterior.problem.dataset
    family = data.family
    response = data.response[data.fitted]
    size = data.size[data.fitted]
    mean = size * family.inverse_link(posterior.predictor[0][data.fitted])
    if family.link == "identity":
        return response - mean
    variance = family.variance(mean, size, posterior.medians())
    return (response - mean) / np.sqrt(np.maximum(variance, 1e-12))


def worst_fitted_places(posterior: Posterior, count: int) -> Floats:
    """Return the sites with the largest residuals, in the data's own coordinates."""
    problem = posterior.problem
    points = (problem.projection @ problem.geography.positions)[problem.dataset.fitted]
    sites, site_of = np.unique(points, axis=0, return_inverse=True)
    scores = np.bincount(site_of, residuals(posterior)) / np.sqrt(np.bincount(site_of))
    return problem.geography.places.plane.to_user(sites[np.argsort(-np.abs(scores))[:count]])
