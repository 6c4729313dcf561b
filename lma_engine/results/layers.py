"""What can be mapped of a posterior, beyond the field and its spikes: the response, its excess and residuals."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.preparation.problem import Problem
from lma_engine.results.places import rows_at
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import JointDraws
from lma_engine.space.mesh import Mesh

_MOST_VALUES = 3_000_000  # draws × nodes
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
    with np.errstate(over="ignore"):
        return problem.dataset.family.inverse_link(mapped_predictor(problem, draws, projection))


def observed_rates(problem: Problem) -> Floats:
    """Return each fitted row's response per unit of exposure or trial."""
    data = problem.dataset
    return data.response[data.fitted] / data.size[data.fitted]


def usual_threshold(problem: Problem) -> float:
    """Return a round value that about a tenth of the rows exceed; for single trials, the overall share."""
    rates = observed_rates(problem)
    value = rates.mean() if len(np.unique(rates)) < 4 else np.quantile(rates, 0.9)
    spread = rates.std() or 1.0
    return round(float(value or rates.mean()), 1 - int(np.floor(np.log10(spread))))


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
