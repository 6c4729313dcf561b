"""How normal scores move along a trajectory: those of U, or those of the rows' weights under Student t errors.

Each law's mixing means are a = τ · weights. For the rows, df stands for τ.
"""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled, inlined
from lma_engine.compiled.elementary import if_less
from lma_engine.compiled.randomness import Randomness, fill_normal
from lma_engine.model.fields.base import MixingLaw
from lma_engine.sampling.moves.oscillators import Oscillators, kick, rotate
from lma_engine.sampling.target.marginal import dot
from lma_engine.sampling.target.normal_scores import NormalScores, find_scores, log_prior, place_scores

_CAUTION = 5.0  # the data's curvature comes in bursts, so a score's mass counts its mean many times over
_MASS_OF_STEEPNESS = 0.7
_WILDEST = 15.0  # a force this far beyond twice the prior's comes from a trajectory that has diverged
_MEMORY = 0.5  # of the sums, from one window to the next
_FIRST_PACE = 0.5
_POWER_OF_PACE = 0.4
_LEAST_RATIO = 0.2  # of the usual τ to this one, as the pace counts it


class ScoreDynamics(Record):
    scores: NormalScores
    oscillators: Oscillators
    usual_tau: Floats  # one number: the τ at which the speeds hold. It is zero until they have been fitted.
    totals: Floats  # in warm-up, the count of forces, and the sum of log τ
    sums: Floats  # of each score's force
    squares: Floats

    SAVED = ("oscillators.speed", "oscillators.centre", "usual_tau", "totals", "sums", "squares")

    def __init__(self, mixing: MixingLaw | None, weights: Floats) -> None:
        scores = NormalScores(mixing, weights)
        super().__init__(
            scores=scores,
            oscillators=Oscillators(scores.values),
            usual_tau=np.zeros(1),
            totals=np.zeros(2),
            sums=np.zeros(len(scores.values)),
            squares=np.zeros(len(scores.values)),
        )

    def refit(self) -> None:
        """Give more mass to the scores on which the data act strongly, so that they do not set the step size.

        Where a is small, U switches on within a short stretch of its score, and the slope of log U there grows as
        √log(1/a).
        """
        count, log_taus = self.totals
        if not count:
            return
        self.usual_tau[:] = math.exp(log_taus / count)
        centre = self.oscillators.centre
        centre[:] = self.sums / count
        variances = np.abs(self.squares / count - centre**2)
        steepness = _MASS_OF_STEEPNESS * np.log1p(1 / (self.usual_tau * self.scores.weights))
        self.oscillators.speed[:] = 1 / np.sqrt(1 + _CAUTION * variances + steepness)
        for sums in (self.totals, self.sums, self.squares):
            sums *= _MEMORY


@inlined
def _pace(dynamics: ScoreDynamics, tau: float) -> float:
    """Return a factor on the speeds. The heavier the tails, the more sharply the data answer to the scores."""
    if not dynamics.usual_tau[0]:
        return _FIRST_PACE
    ratio = _LEAST_RATIO + (1 - _LEAST_RATIO) * dynamics.usual_tau[0] / tau
    return ratio**-_POWER_OF_PACE


@compiled
def start_scores(dynamics: ScoreDynamics, random: Randomness, tau: float, log_u: Floats) -> None:
    find_scores(dynamics.scores, tau, log_u)
    place_scores(dynamics.scores, tau)
    fill_normal(random, dynamics.oscillators.momentum)


@compiled
def energy_of_scores(dynamics: ScoreDynamics) -> float:
    return dot(dynamics.oscillators.momentum, dynamics.oscillators.momentum) / 2 - log_prior(dynamics.scores)


@compiled
def drift_scores(dynamics: ScoreDynamics, time: float, tau_halfway: float, tau: float) -> None:
    """They turn at the pace of halfway, which is the same on the way back."""
    rotate(dynamics.oscillators, time * _pace(dynamics, tau_halfway))
    place_scores(dynamics.scores, tau)


@compiled
def kick_scores(dynamics: ScoreDynamics, time: float, tau: float, by_log_u: Floats, adapting: bool) -> None:
    """Kick with the data's force, given their derivatives in log U."""
    force = dynamics.oscillators.force
    for i in range(len(force)):
        force[i] = by_log_u[i] * dynamics.scores.by_score[i]
    if adapting:
        dynamics.totals[0] += 1
        dynamics.totals[1] += math.log(tau)
        for i in range(len(force)):
            tamed = if_less(abs(force[i]), _WILDEST + 2 * abs(dynamics.scores.values[i]), force[i], 0.0)
            dynamics.sums[i] += tamed
            dynamics.squares[i] += tamed * tamed
    kick(dynamics.oscillators, time * _pace(dynamics, tau))
