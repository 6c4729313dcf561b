"""Independence proposals for a θ of many coordinates, from a transport map that the warm-up fits."""

import dataclasses
import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import compiled
from lma_engine.compiled.randomness import fill_normal, uniform
from lma_engine.sampling.adaptation.transport_map import Differences, TransportMap, conditioning_order
from lma_engine.sampling.moves.base import Move, record_acceptance
from lma_engine.sampling.moves.theta import ThetaWork, try_theta
from lma_engine.sampling.target.density import propose_current

_PARTS = tuple(part.name for part in dataclasses.fields(TransportMap))
_MOST_KEPT = 600
_FEWEST_KEPT_PER_COORDINATE = 5
# Each normal is wider in a share of the proposals, so that the chain does not stick where the map is too thin.
_WIDE_SHARE = 0.05
_WIDENING = 2.2
_GAIN_OF_RUNNING_RATE = 0.6


class TransportIndependence(Move):
    """Independence Metropolis–Hastings (Tierney, 1994). The ratio is that of `moves.theta`, with the map's q.

    A mixture that is fitted to draws decays with the number of coordinates, and this takes its place.
    """

    work: ThetaWork
    rate: Floats
    order: Ints  # the coordinate of θ that each of the map's is
    centre: Floats
    spread: Floats  # zero until there is a map
    skew: Floats
    tail: Floats
    shift: Floats
    linear: Matrix
    bend: Matrix
    kept: Matrix  # from the warm-up: a proposal, the point that it was made from, and their log ratio
    count: Floats
    u: Floats

    name = "transport_independence"
    saved = heritable = ("rate", *_PARTS, "kept", "count")

    def __init__(self, work: ThetaWork) -> None:
        size = len(work.point)
        super().__init__(
            work.target,
            _transport_step,
            work=work,
            rate=work.independence_rate,
            order=conditioning_order(work.target.model, size),
            **{name: np.zeros(size) for name in ("centre", "spread", "skew", "tail", "shift", "u")},
            linear=np.zeros((size, size)),
            bend=np.zeros((size, size)),
            kept=np.zeros((_MOST_KEPT, 2 * size + 1)),
            count=np.zeros(1),
        )

    def start_from(self, covariance: Floats) -> None:
        self._set(
            TransportMap.gaussian(self.target.current.theta[self.order], covariance[np.ix_(self.order, self.order)])
        )

    def end_window(self, last: bool) -> None:
        size = len(self.centre)
        kept = self.kept[: int(self.count[0])]
        if len(kept) >= _FEWEST_KEPT_PER_COORDINATE * size:
            observed = Differences(kept[:, :size], kept[:, size:-1], kept[:, -1], np.ones(len(kept)))
            self._set(TransportMap(*(getattr(self, part) for part in _PARTS)).fitted(observed))

    def _set(self, fitted: TransportMap) -> None:
        for part in _PARTS:
            getattr(self, part)[:] = getattr(fitted, part)


@compiled
def _log_density(move: TransportIndependence, theta: Floats) -> float:
    """Return the proposal's, up to a constant."""
    u = move.u
    total = 0.0
    for k in range(len(u)):
        x = (theta[move.order[k]] - move.centre[k]) / move.spread[k]
        angle = move.tail[k] * math.asinh(x) - move.skew[k]
        u[k] = (math.sinh(angle) + math.sinh(move.skew[k])) / (move.tail[k] * math.cosh(move.skew[k]))
        total += math.log(math.cosh(angle) / math.sqrt(1 + x * x))
        z = move.shift[k]
        for j in range(k + 1):
            z += (move.linear[k, j] + move.bend[k, j] * u[j]) * u[j]
        wide = -0.5 * (z / _WIDENING) ** 2
        total += wide + math.log(_WIDE_SHARE / _WIDENING + (1 - _WIDE_SHARE) * math.exp(-0.5 * z * z - wide))
    return total


@compiled
def _draw(move: TransportIndependence, theta: Floats) -> None:
    random = move.target.random
    u = move.u
    fill_normal(random, u)
    for k in range(len(u)):
        width = _WIDENING if uniform(random) < _WIDE_SHARE else 1.0
        rest = width * u[k] - move.shift[k]
        for j in range(k):
            rest -= (move.linear[k, j] + move.bend[k, j] * u[j]) * u[j]
        u[k] = rest / move.linear[k, k]
        angle = math.asinh(u[k] * move.tail[k] * math.cosh(move.skew[k]) - math.sinh(move.skew[k]))
        theta[move.order[k]] = move.centre[k] + move.spread[k] * math.sinh((angle + move.skew[k]) / move.tail[k])


@compiled
def _transport_step(move: TransportIndependence) -> None:
    target = move.target
    if not move.spread[0]:
        return
    current = target.current
    proposal = target.proposal
    propose_current(target)
    _draw(move, proposal.theta)
    of_proposal = _log_density(move, current.theta) - _log_density(move, proposal.theta)
    acceptance = try_theta(move.work, of_proposal)
    record_acceptance(move, acceptance)
    move.rate[0] += _GAIN_OF_RUNNING_RATE * target.adaptation_rate * (acceptance - move.rate[0])
    if target.adaptation_rate and abs(target.log_ratio) < math.inf:
        size = len(move.u)
        line = move.kept[int(move.count[0]) % len(move.kept)]
        for k in range(size):
            line[k] = proposal.theta[move.order[k]]
            line[size + k] = current.theta[move.order[k]]
        line[2 * size] = target.log_ratio - of_proposal
        move.count[0] += 1
