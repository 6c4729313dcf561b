"""Moves of the hyperparameters against M, with the field integrated out."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled, copy_into
from lma_engine.model.fields.base import Randomness
from lma_engine.model.hyperparameters import TAU, free_parameters, starting_region
from lma_engine.sampling.marginal import Point
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.chart import Chart, chart_of, charted, enter_chart, fit_chart, leave_chart
from lma_engine.sampling.target import Target
from lma_engine.sampling.warmup import Stage

_DEGREES_OF_FREEDOM = 6.0
_MOST_KEPT = 1000


def collapsed_coordinates(target: Target) -> int:
    """Return how many coordinates, from the first, these moves change. M does not involve `df`, which is last."""
    return len([name for name in free_parameters(target.model) if name != "df"])


class ThetaMove(Move):
    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self.chart = chart_of(target)

    def decide(self, log_ratio: float) -> float:
        """Carry U to the proposed θ, and accept or reject."""
        log_prior = self.target.place(self.target.proposal)
        if log_prior == -math.inf:
            return 0.0
        return self.target.decide(log_prior, log_ratio + self.carry_mixing())

    def carry_mixing(self) -> float:
        """Hold the quantiles of U while τ moves. Return the change in U's prior, with the Jacobian."""
        target = self.target
        current, proposal, mixing = target.current, target.proposal, target.model.field.mixing
        if mixing is None or proposal.values[TAU] == current.values[TAU]:
            return 0.0
        shapes, new_shapes = target.shapes(current), target.shapes(proposal)
        return mixing.transport(target.random, shapes, new_shapes, current.log_u, proposal.log_u)


class RandomWalk(ThetaMove):
    """A Gaussian walk, shaped by robust adaptive Metropolis (Vihola, 2012).

    That rule learns from acceptances alone, so it fits θ's law given U and not its wider marginal.
    """

    heritable = ("root", "age")

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        size = collapsed_coordinates(target)
        spread = np.minimum(starting_region(target.model)[1][:size], 3 / math.sqrt(len(target.response)))
        self.root = self.remember("root", np.diag(spread))
        self.age = self.remember("age", np.zeros(1))
        self.direction, self.chance = np.zeros(size), 0.0
        self.aim = 0.22 + 0.22 / size

    def run(self) -> None:
        target = self.target
        _propose_step(target.random, self.chart, self.root, target.current, target.proposal, self.direction)
        self.chance = self.decide(0.0)

    def tune(self, stage: Stage) -> None:
        self.age += 1
        rate = min(1.0, 2 * len(self.root) * self.age[0] ** -0.65)
        _stretch(self.root, self.direction, math.sqrt(1 + rate * (self.chance - self.aim)))


class Independence(ThetaMove):
    """Proposals from a Student t that is fitted to the warm-up's draws."""

    heritable = ("centre", "root", "inverse_root", "offset", "evidence")

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        size = collapsed_coordinates(target)
        self.kept = self.remember("kept", np.zeros((_MOST_KEPT, size)))
        self.count = self.remember("count", np.zeros(1))
        self.evidence = self.remember("evidence", np.zeros(1))  # the number of draws behind the fit
        self.remember("offset", self.chart.offset)
        self.centre = self.remember("centre", np.zeros(size))
        self.root = self.remember("root", np.zeros((size, size)))
        self.inverse_root = self.remember("inverse_root", np.zeros((size, size)))

    def run(self) -> None:
        target = self.target
        if self.root[0, 0]:
            self.decide(
                _propose_afresh(
                    target.random,
                    self.chart,
                    self.centre,
                    self.root,
                    self.inverse_root,
                    target.current,
                    target.proposal,
                )
            )

    def tune(self, stage: Stage) -> None:
        # Draws are kept from the last three quarters, evenly thinned if there are too many.
        stride = stage.total // _MOST_KEPT + 1
        if stage.share > 0.25 and stage.done % stride == 0:
            self.kept[int(self.count[0])] = self.target.current.theta[: len(self.centre)]
            self.count += 1
        if stage.ends_window and self.count >= 15 * len(self.centre) and not self._has_a_better_fit():
            self.evidence[:] = self.count
            points = fit_chart(self.chart, self.kept[: int(self.count[0])])
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
            self.root[:] = 0
            if variances.min() > 1e-14:
                self.centre[:] = points.mean(axis=0)
                self.root[:] = axes * np.sqrt(variances) @ axes.T
                self.inverse_root[:] = axes / np.sqrt(variances) @ axes.T

    def _has_a_better_fit(self) -> bool:
        """Return whether an inherited fit rests on more draws than this chain has, and still covers them."""
        if self.evidence <= self.count or not self.root[0, 0]:
            return False
        distances = (charted(self.chart, self.kept[: int(self.count[0])]) - self.centre) @ self.inverse_root
        return bool(np.mean(distances**2) < 2)


@compiled
def _propose_step(
    random: Randomness, chart: Chart, root: Floats, current: Point, proposal: Point, direction: Floats
) -> None:
    copy_into(proposal.theta, current.theta)
    copy_into(proposal.log_u, current.log_u)
    enter_chart(chart, proposal.theta)
    for j in range(len(direction)):
        direction[j] = random.rng.standard_normal()
        for i in range(len(direction)):
            proposal.theta[i] += root[i, j] * direction[j]
    leave_chart(chart, proposal.theta)


@compiled
def _stretch(root: Floats, direction: Floats, factor: float) -> None:
    """Scale the walk's steps along one direction of its noise."""
    length_squared = 0.0
    for value in direction:
        length_squared += value * value
    for row in root:
        along = 0.0
        for j in range(len(direction)):
            along += row[j] * direction[j]
        for j in range(len(direction)):
            row[j] += (factor - 1) * along * direction[j] / length_squared


@compiled
def _propose_afresh(
    random: Randomness,
    chart: Chart,
    centre: Floats,
    root: Floats,
    inverse_root: Floats,
    current: Point,
    proposal: Point,
) -> float:
    """Draw θ, and return log q(current) − log q(proposal)."""
    copy_into(proposal.theta, current.theta)
    copy_into(proposal.log_u, current.log_u)
    theta, chi_squared, old_distance, new_distance = proposal.theta, 0.0, 0.0, 0.0
    enter_chart(chart, theta)
    for row in inverse_root:
        old = 0.0
        for i in range(len(centre)):
            old += row[i] * (theta[i] - centre[i])
        old_distance += old * old
    for _ in range(int(_DEGREES_OF_FREEDOM)):
        chi_squared += random.rng.standard_normal() ** 2
    copy_into(theta, centre)
    for j in range(len(centre)):
        new = random.rng.standard_normal() * math.sqrt(_DEGREES_OF_FREEDOM / chi_squared)
        new_distance += new * new
        for i in range(len(centre)):
            theta[i] += root[i, j] * new
    leave_chart(chart, theta)
    ratio = (_DEGREES_OF_FREEDOM + new_distance) / (_DEGREES_OF_FREEDOM + old_distance)
    return 0.5 * (_DEGREES_OF_FREEDOM + len(centre)) * math.log(ratio)
