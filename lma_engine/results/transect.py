"""A straight cut across the map: each model's interval along it, and the data near it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from lma_engine.arrays import Bools, Floats
from lma_engine.data.places.areas import Areas, membership
from lma_engine.preparation.problem import Problem
from lma_engine.results.layers import expected_responses, mapped_predictor, observed_rates
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import JointDraws
from lma_engine.results.responses import in_batches
from lma_engine.space.mesh import Mesh

_STEPS = 400
_DRAWS_FOR_A_MEAN = 1000
_HALF_WIDTH = 0.025  # of the distance across the sites


@dataclass(frozen=True, eq=False)
class Transect:
    """The problem's geography must have geometry."""

    problem: Problem
    ends: Floats  # (2, 2), on the plane

    @classmethod
    def through_the_extreme(cls, problem: Problem) -> "Transect":
        """Return the cut from west to east through the row that lies furthest from the median."""
        rates, points = observed_rates(problem), _row_points(problem)
        extreme = points[np.nanargmax(np.abs(rates - np.median(rates)) + 0 * points[:, 0])]
        across = cls(problem, np.array([[edge(points[:, 0]), extreme[1]] for edge in (np.nanmin, np.nanmax)]))
        on_map = across.points(_STEPS)[across._steps[1]]
        return cls(problem, on_map[[0, -1]]) if len(on_map) > 1 else across

    @cached_property
    def distances(self) -> Floats:
        return np.linspace(0, np.linalg.norm(self.ends[1] - self.ends[0]), _STEPS)

    @cached_property
    def half_width(self) -> float:
        """How far from the line a site may lie, and still be shown. An area must be crossed."""
        on_mesh = isinstance(self.problem.geography.space, Mesh)
        return _HALF_WIDTH * float(np.hypot(*np.ptp(_row_points(self.problem), axis=0))) if on_mesh else 0.0

    def points(self, count: int) -> Floats:
        return np.linspace(self.ends[0], self.ends[1], count)

    def band(self, posterior: Posterior) -> Floats:
        """Return the 2.5%, 50% and 97.5% points of the expected response at each step; NaN off the map."""
        projection, inside = self._steps
        band = np.full((3, _STEPS), np.nan)
        if inside.any():
            draws = expected_responses(posterior, projection[np.flatnonzero(inside)])
            band[:, inside] = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method="nearest")
        return band

    def data(self, posterior: Posterior) -> pd.DataFrame:
        """Return a line per place near the cut, with its response moved to the covariates that the band assumes."""
        problem, data = self.problem, self.problem.dataset
        projection = problem.projection[np.flatnonzero(data.fitted)]
        distance = self._distances_of_rows()
        near = np.flatnonzero(np.isfinite(distance))
        size = data.size[data.fitted][near]
        draws = JointDraws.of(posterior, _DRAWS_FOR_A_MEAN)
        shift = np.zeros(len(near))
        for batch in in_batches(len(near)):
            at_rows = draws.predictor(posterior.model.rows.take(near[batch]))[0]
            shift[batch] = np.mean(at_rows - mapped_predictor(problem, draws, projection[near[batch]]), axis=0)
        rows = pd.DataFrame(
            {"distance": distance[near], "response": data.response[data.fitted][near], "size": size}
            | {"shift": shift * size, "row": data.kept[data.fitted][near]}
        )
        by_place = rows.groupby("distance")
        places = by_place[["response", "size", "shift"]].sum()
        response, size, shift = places.to_numpy(float).T
        values = _moved(problem, response, size, shift / size)
        return pd.DataFrame({"value": values, "row": by_place["row"].min(), "rows": by_place.size()}).reset_index()

    @cached_property
    def _steps(self) -> tuple[sp.csr_array, Bools]:
        geography, points = self.problem.geography, self.points(_STEPS)
        if isinstance(geography.space, Mesh):
            return geography.space.locate(points)
        assert isinstance(geography.places, Areas)
        area = np.full(_STEPS, -1)
        steps, found = shapely.STRtree(geography.places.shapes).query(shapely.points(points), "intersects")
        area[steps] = found
        return membership(area, geography.nodes), area >= 0

    def _distances_of_rows(self) -> Floats:
        """Return how far along the cut each fitted row lies, or NaN for one that is not near it."""
        problem = self.problem
        if not self.half_width:
            steps = self._steps[0]
            with np.errstate(invalid="ignore"):
                middles = (steps.T @ self.distances) / steps.sum(axis=0)
            return middles[problem.projection.indices][problem.dataset.fitted]
        length, offsets = self.distances[-1], _row_points(problem) - self.ends[0]
        east, north = (self.ends[1] - self.ends[0]) / (length or 1.0)
        along, across = offsets @ [east, north], offsets @ [-north, east]
        near = (np.abs(across) <= self.half_width) & (np.abs(along - length / 2) <= length * 0.500001)
        return np.where(near, along, np.nan)


def _row_points(problem: Problem) -> Floats:
    return (problem.projection @ problem.geography.positions)[problem.dataset.fitted]


def _moved(problem: Problem, response: Floats, size: Floats, shift: Floats) -> Floats:
    """Return rates with `shift` taken off on the link's scale. None, or all, of the trials stay so."""
    family, rates = problem.dataset.family, response / size
    if family.link == "identity":
        return rates - shift
    if family.link == "log":
        return rates * np.exp(-shift)
    eta = family.empirical(response, size)
    moved = rates + family.inverse_link(eta - shift) - family.inverse_link(eta)
    return np.where((rates > 0) & (rates < 1), moved.clip(0, 1), rates)
