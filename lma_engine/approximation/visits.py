"""Points of θ at which the sites have been settled. Each starts from the sites of the nearest before it."""

import math
from dataclasses import replace

import numpy as np

from lma_engine.approximation.propagation import FixedPoint, Propagation
from lma_engine.arrays import Floats
from lma_engine.errors import SamplingError
from lma_engine.model.hyperparameters import starting_region

USUAL_UPDATES = 8
FIRST_UPDATES = 16  # at a point that has no near neighbour
# Of the sites' mismatch, which bounds the error of a point's log density.
_TOLERANCE = 0.1
_TOLERANCE_PER_SITE = 5e-5
_TOLERANCE_OF_ROWS_ALONE = 0.02
_TRUSTED_MISMATCH = 2.0
_TRUSTED_PER_SITE = 2e-4
_WILD = 200  # times the trusted one
_HOPELESS = 8.0  # below the highest log density, and one more for each coordinate
_BUDGET_SECONDS = 60.0
_LEAST_BUDGET = 300  # updates
_MOST_KEPT_VALUES = 20_000_000


class Visits:
    def __init__(self, propagation: Propagation) -> None:
        self.propagation = propagation
        model = propagation.model
        noises = len(model.operator.weights) if model.field.mixing else 0
        self.tolerance = (_TOLERANCE + _TOLERANCE_PER_SITE * noises) if noises else _TOLERANCE_OF_ROWS_ALONE
        self._trusted = _TRUSTED_MISMATCH + _TRUSTED_PER_SITE * noises
        values_in_a_point = 5 * noises + (4 * len(model.rows) if propagation.gaussian.has_row_sites else 0)
        self._most_kept = max(_MOST_KEPT_VALUES // (values_in_a_point + 1), 2)
        self.points: list[FixedPoint] = []  # those that have a density
        self.gradients: list[Floats] = []  # NaN where none was asked for
        self.scale = starting_region(model)[1]  # in which distances are measured
        self._starts: list[FixedPoint] = []  # those that have kept their sites

    @property
    def last_gradient(self) -> Floats:
        return np.nan_to_num(self.gradients[-1])

    @property
    def is_spent(self) -> bool:
        """Whether a large model has had the updates that it can afford, and must do without second tries."""
        return self.propagation.updates > max(_BUDGET_SECONDS / self.propagation.gaussian.update_seconds, _LEAST_BUDGET)

    def visit(self, theta: Floats, most_updates: int = USUAL_UPDATES, needs_gradient: bool = True) -> FixedPoint:
        hopeless = max((point.log_posterior for point in self.points), default=-math.inf) - _HOPELESS - len(theta)
        point = self.propagation.settle(theta, self._nearest(theta), self.tolerance, most_updates, hopeless)
        is_wild = point.mismatch > _WILD * self._trusted
        if is_wild and self._starts and not self.is_spent:
            # A neighbour's sites can be a worse start than none.
            afresh = self.propagation.settle(theta, None, self.tolerance, 2 * most_updates, hopeless)
            if afresh.mismatch < point.mismatch and afresh.log_posterior > -math.inf:
                point = afresh
        if point.log_posterior == -math.inf:
            return point
        gradient = self.propagation.gradient(point) if needs_gradient else np.full(len(theta), np.nan)
        # Sites that are far from settled overstate the density, by up to their mismatch.
        point = replace(point, log_posterior=point.log_posterior - max(point.mismatch - self._trusted, 0))
        if len(self._starts) < self._most_kept and not (is_wild and self._starts):
            self._starts.append(point)
        else:
            point = FixedPoint(point.theta, point.log_posterior, point.mismatch, point.unmatched)
        self.points.append(point)
        self.gradients.append(gradient)
        return point

    def return_to(self, point: FixedPoint) -> FixedPoint:
        """Leave the Gaussian at this point, and return it with its sites, which may have to be found again."""
        if not (point.noise_sites or point.row_sites or self.propagation.is_exact):
            point = self.propagation.settle(point.theta, self._nearest(point.theta), self.tolerance, USUAL_UPDATES)
        self.propagation.restore(point)
        return point

    def forget(self) -> None:
        """Drop the points of a search, which lie far from the mode. Only the last one's sites are of use."""
        self.points.clear()
        self.gradients.clear()
        del self._starts[:-1]

    def check(self, point: FixedPoint) -> None:
        if point.log_posterior == -math.inf:
            raise SamplingError(
                f"The {self.propagation.model.field.label}'s precision matrix cannot be factorised near its starting "
                "values. Check that fixed or narrow priors suit the data's units, or use a coarser mesh or a lower "
                "alpha or order."
            )

    def _nearest(self, theta: Floats) -> FixedPoint | None:
        if self.propagation.is_exact or not self._starts:
            return None
        distances = (((np.array([start.theta for start in self._starts]) - theta) / self.scale) ** 2).sum(axis=1)
        return self._starts[int(np.argmin(distances))]
