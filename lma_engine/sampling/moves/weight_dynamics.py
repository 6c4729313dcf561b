"""How the rows' weights move along a trajectory, under Student t errors.

A weight is U/a, where U has the LMA's gamma law with a = df/2. Where the field can fit a row as well as its error can,
σ, df and the weights lie along a narrow ridge, which their Gibbs steps climb very slowly.
"""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled, copy_into
from lma_engine.compiled.elementary import exp, log
from lma_engine.model.fields.laplace import GAMMA_MIXING
from lma_engine.model.model import FAMILY
from lma_engine.sampling.moves.score_dynamics import (
    ScoreDynamics,
    drift_scores,
    energy_of_scores,
    kick_scores,
    start_scores,
)
from lma_engine.sampling.target.density import Target, data_changed
from lma_engine.sampling.target.gradient import Gradient
from lma_engine.sampling.target.latent import predict
from lma_engine.sampling.target.marginal import data_scale
from lma_engine.sampling.target.row_variances import fill_row_variances

DF = FAMILY


class WeightDynamics(Record):
    target: Target
    of_scores: ScoreDynamics
    first_weights: Floats
    means: Floats  # room for each row's
    by_log_weight: Floats

    def __init__(self, target: Target) -> None:
        rows = len(target.response) if target.model.family.has_row_weights else 0
        super().__init__(
            target=target,
            of_scores=ScoreDynamics(GAMMA_MIXING if rows else None, np.full(rows, 0.5)),
            **{name: np.zeros(rows) for name in ("first_weights", "means", "by_log_weight")},
        )


@compiled
def start_weights(dynamics: WeightDynamics) -> None:
    target = dynamics.target
    df = target.current.values[DF]
    log_u = dynamics.means
    copy_into(dynamics.first_weights, target.system.data.weight)
    for i in range(len(log_u)):
        log_u[i] = log(dynamics.first_weights[i] * df / 2)
    start_scores(dynamics.of_scores, target.random, df, log_u)


@compiled
def restore_weights(dynamics: WeightDynamics) -> None:
    copy_into(dynamics.target.system.data.weight, dynamics.first_weights)
    data_changed(dynamics.target)


@compiled
def energy_of_weights(dynamics: WeightDynamics) -> float:
    """This holds the ½Σ log weight that M leaves out."""
    scores = dynamics.of_scores.scores
    energy = energy_of_scores(dynamics.of_scores)
    for i in range(len(scores.log_u)):
        energy -= scores.relative[i] / 2
    return energy


@compiled
def drift_weights(dynamics: WeightDynamics, time: float, df_halfway: float, df: float) -> None:
    scores = dynamics.of_scores.scores
    weights = dynamics.target.system.data.weight
    drift_scores(dynamics.of_scores, time, df_halfway, df)
    for i in range(len(weights)):
        weights[i] = exp(scores.relative[i])
    data_changed(dynamics.target)


@compiled
def kick_weights(dynamics: WeightDynamics, gradient: Gradient, time: float, adapting: bool) -> None:
    """Kick at the proposal, whose gradient has been found, and add the derivative in df to that."""
    target = dynamics.target
    data = target.system.data
    df = target.proposal.values[DF]
    scale = data_scale(target.system, target.proposal)
    by_log_weight = dynamics.by_log_weight
    predict(target.system, gradient.mean, dynamics.means)
    fill_row_variances(target.system, gradient.inverse.values, by_log_weight)
    by_log_df = 0.0
    for i in range(len(by_log_weight)):
        square = by_log_weight[i] + (dynamics.means[i] - data.target[i]) ** 2
        by_log_weight[i] = (1 - scale * data.weight[i] * square) / 2
        by_log_df += by_log_weight[i] * (dynamics.of_scores.scores.by_log_tau[i] - 1)
    gradient.by_value[DF] = by_log_df / df
    kick_scores(dynamics.of_scores, time, df, by_log_weight, adapting)
