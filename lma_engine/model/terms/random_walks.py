"""rw1(t) and rw2(t): random walks over the values of t, which sum to zero.

Their gaps count as in Lindgren and Rue (2008), and they are scaled so that `sd` is the root of their mean variance.
"""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.model.parameters import Parameter, Scales, sd_parameter
from lma_engine.model.rows import Rows
from lma_engine.model.terms.base import Effect, ScaledTerm, Setting, distinct_times, indicators, positions_among

MOST_VALUES = 2000
_LEAST_GAP = 1e-3  # of the mean gap. Below it, a second difference is lost to rounding.


class RandomWalk(ScaledTerm):
    """u holds the walk's coordinates in an orthonormal basis of wavelets, which meets its constraints sparsely."""

    order: int

    def build(self, setting: Setting) -> None:
        self.name = f"{self.function}({self.call.number})"
        self.times = distinct_times(self.covariate(setting.rows))
        count = len(self.times)
        if not self.order + 1 <= count <= MOST_VALUES:
            raise InputError(
                f"{self.name} needs from {self.order + 1} to {MOST_VALUES:,} distinct values, and has {count:,}. "
                f"Round {self.call.number} to fewer, or use s({self.call.number}) for a measurement."
            )
        self.mean_gap = np.ptp(self.times) / (count - 1)
        steps = self._steps(self.times)
        if self.order == 2 and np.diff(steps).min() < _LEAST_GAP:
            raise InputError(
                f"Some values of {self.name} are over 1,000 times closer together than most. "
                f"Round {self.call.number}, or use s({self.call.number})."
            )
        self.basis = _wavelets(steps, self.order)
        increments = self._increments(np.diff(steps)) @ self.basis
        structure = sp.csr_array(increments.T @ increments)
        # The variance of an increment over one mean gap, at an sd of 1.
        self.increment_variance = count / np.trace(np.linalg.inv(structure.toarray()))
        has_slope = self.order == 2 and self.call.number not in setting.design_columns
        self.set_structure(structure / self.increment_variance, has_slope)
        if has_slope:
            self.basis = sp.csr_array(sp.hstack([self.basis, ((steps - steps.mean()) / steps.std())[:, None]]))

    def _steps(self, times: Floats) -> Floats:
        return (times - self.times[0]) / self.mean_gap

    @abstractmethod
    def _increments(self, gaps: Floats) -> sp.sparray:
        """Return the matrix that takes the walk to its increments, each scaled to the same variance."""

    @abstractmethod
    def _given_the_walk(self, step: float) -> tuple[dict[int, float], float]:
        """Return the law at a time between or beyond the walk's: its mean's weights, and its variance."""

    def parameters(self, scales: Scales) -> list[Parameter]:
        return [sd_parameter(f"{self.name}.sd", f"Sd of {self.name}", f"the sd of {self.name}", scales)]

    def loadings(self, rows: Rows) -> sp.csr_array:
        return self.basis[positions_among(self.times, self.covariate(rows))]

    def effects(self) -> list[Effect]:
        return [Effect(self.name, "curve", str(self.call.number), self.times, self.basis)]

    def extrapolate(self, rows: Rows, u: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        times, time_of = np.unique(self.covariate(rows), return_inverse=True)
        known = np.isin(times, self.times)
        weights = indicators(np.where(known, np.searchsorted(self.times, times), -1), len(self.times)).tolil()
        variances = np.zeros(len(times))
        for i in np.flatnonzero(~known):
            neighbours, variances[i] = self._given_the_walk(float(self._steps(times[i])))
            weights[i, list(neighbours)] = list(neighbours.values())
        mean = u @ (sp.csr_array(weights) @ self.basis).T
        return mean[:, time_of], values[f"{self.name}.sd"] ** 2 * self.increment_variance * variances[time_of]


class FirstOrderWalk(RandomWalk):
    function = "rw1"
    label = "Random walk"
    help = "A level that drifts from each year, or other value, to the next."
    order = 1

    def _increments(self, gaps: Floats) -> sp.sparray:
        return sp.diags_array(gaps**-0.5) @ _differences(len(gaps) + 1)

    def _given_the_walk(self, step: float) -> tuple[dict[int, float], float]:
        """This is a Brownian bridge, or Brownian motion from an end."""
        steps = self._steps(self.times)
        after = int(np.searchsorted(steps, step))
        if after in (0, len(steps)):
            end = min(after, len(steps) - 1)
            return {end: 1.0}, abs(step - steps[end])
        left, right = step - steps[after - 1], steps[after] - step
        return {after - 1: right / (left + right), after: left / (left + right)}, left * right / (left + right)


class SecondOrderWalk(RandomWalk):
    function = "rw2"
    label = "Smooth random walk"
    help = "A slope that drifts from each year, or other value, to the next."
    order = 2

    def _increments(self, gaps: Floats) -> sp.sparray:
        slopes = sp.diags_array(1 / gaps) @ _differences(len(gaps) + 1)
        return sp.diags_array(((gaps[1:] + gaps[:-1]) / 2) ** -0.5) @ _differences(len(gaps)) @ slopes

    def _given_the_walk(self, step: float) -> tuple[dict[int, float], float]:
        steps = self._steps(self.times)
        after = int(np.searchsorted(steps, step))
        if after in (0, len(steps)):
            # The walk goes on in steps like its last, whose changes of slope add up.
            end, inner = (0, 1) if after == 0 else (after - 1, after - 2)
            ahead, last = abs(step - steps[end]), abs(steps[end] - steps[inner])
            return {end: 1 + ahead / last, inner: -ahead / last}, ahead * (ahead + last) * (2 * ahead + last) / 6
        # The walk with this time put in, given the two values on either side.
        near = list(range(max(after - 2, 0), min(after + 2, len(steps))))
        position = after - near[0]
        gaps = np.maximum(np.diff(np.insert(steps[near], position, step)), 1e-9)
        increments = self._increments(gaps).toarray()
        precisions = increments[:, position] @ increments
        weights = -np.delete(precisions, position) / precisions[position]
        return dict(zip(near, weights, strict=True)), 1 / precisions[position]


def _differences(count: int) -> sp.sparray:
    return sp.eye_array(count - 1, count, k=1) - sp.eye_array(count - 1, count)


def _wavelets(steps: Floats, order: int) -> sp.csr_array:
    """Return an orthonormal basis of the vectors that are orthogonal to constants, and at order 2 to lines too.

    These are Haar's wavelets, or Alpert's (1993). A row has about `order` · log₂(values) entries.
    """
    values = []
    rows = []
    lengths = []
    spans = [(0, len(steps))]
    while spans:
        first, end = spans.pop()
        if end - first <= order:
            continue
        middle = (first + end) // 2
        spans += [(first, middle), (middle, end)]
        positions = np.arange(first, end)
        polynomials = np.vander(steps[positions] - steps[middle], order, increasing=True)
        on_left = np.where((positions < middle)[:, None], polynomials, 0.0)
        rank = min(middle - first, order) + min(end - middle, order)
        vectors, triangle = np.linalg.qr(np.hstack([polynomials, on_left])[:, :rank])
        for vector in (vectors * np.sign(triangle.diagonal())).T[order:]:
            values.append(vector)
            rows.append(positions)
            lengths.append(len(vector))
    starts = np.r_[0, np.cumsum(lengths)]
    return sp.csr_array(sp.csc_array((np.concatenate(values), np.concatenate(rows), starts)))
