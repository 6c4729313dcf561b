"""What can be mapped of a posterior, beyond the field and its spikes: the response, its excess and residuals."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.problem import Problem
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import JointDraws
from lma_engine.results.trend import design_at
from lma_engine.space.mesh import Mesh

_MOST_VALUES = 3_000_000  # draws × nodes
_FEWEST_DRAWS = 200


def map_design(problem: Problem, projection: sp.csr_array) -> Floats:
    """Return the design that a map takes at the places to which this projects from the nodes.

    An area takes the average of its own rows, or else of all. On a mesh, see `design_at`.
    """
    data, geography = problem.dataset, problem.geography
    if isinstance(geography.space, Mesh):
        return design_at(problem, projection @ geography.positions)
    design = np.tile(data.design[data.fitted].mean(axis=0), (geography.nodes, 1))
    rows = problem.projection.sum(axis=0)
    design[rows > 0] = (problem.projection.T @ data.design)[rows > 0] / rows[rows > 0, None]
    return projection @ design


def expected_responses(posterior: Posterior, projection: sp.csr_array | None = None) -> Floats:
    """Return draws of the expected response per unit of exposure or trial, at the nodes or projected from them."""
    problem = posterior.problem
    if projection is None:
        projection = sp.csr_array(sp.eye_array(problem.geography.nodes))
    draws = JointDraws.of(posterior, max(_MOST_VALUES // problem.geography.nodes, _FEWEST_DRAWS))
    with np.errstate(over="ignore"):
        return problem.dataset.family.inverse_link(draws.predictor(projection, map_design(problem, projection)))


def observed_rates(problem: Problem) -> Floats:
    """Return each fitted row's response per unit of exposure or trial."""
    data = problem.dataset
    return data.response[data.fitted] / data.size[data.fitted]


def usual_threshold(problem: Problem) -> float:
    """Return a round value that about a tenth of the rows exceed; for single trials, the overall share."""
    rates = observed_rates(problem)
    value, spread = rates.mean() if len(np.unique(rates)) < 4 else np.quantile(rates, 0.9), rates.std() or 1.0
    return round(float(value or rates.mean()), 1 - int(np.floor(np.log10(spread))))


def residuals(posterior: Posterior) -> Floats:
    """Return each fitted row's response less its expectation; for counts, over the family's sd (Pearson's)."""
    data = posterior.problem.dataset
    family, response, size = data.family, data.response[data.fitted], data.size[data.fitted]
    mean = size * family.inverse_link(posterior.predictor[0][data.fitted])
    if family.link == "identity":
        return response - mean
    variance = mean * (1 - mean / size) if family.size_key == "trials" else mean
    if family.shape and posterior.draws_per_chain:
        variance = variance + mean**2 / np.median(posterior.draws[..., posterior.names.index(family.shape)])
    return (response - mean) / np.sqrt(np.maximum(variance, 1e-12))


def worst_fitted_places(posterior: Posterior, count: int) -> Floats:
    """Return the sites with the largest residuals, in the data's own coordinates."""
    problem = posterior.problem
    points = (problem.projection @ problem.geography.positions)[problem.dataset.fitted]
    sites, site_of = np.unique(points, axis=0, return_inverse=True)
    scores = np.bincount(site_of, residuals(posterior)) / np.sqrt(np.bincount(site_of))
    return problem.geography.places.plane.to_user(sites[np.argsort(-np.abs(scores))[:count]])
