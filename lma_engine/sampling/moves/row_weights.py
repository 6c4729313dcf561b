"""Student t errors, which are Gaussian given a gamma weight for each row."""

import math

import numpy as np

from lma_engine.model.families.student_t import log_likelihood
from lma_engine.model.hyperparameters import SHAPE, SIGMA
from lma_engine.sampling.latent import predict
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target import Target, acceptance

_STEPS = 4


class RowWeights(Move):
    """Given the residuals, move σ and df with the weights integrated out, and then draw the weights."""

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self.residuals = np.zeros(len(target.response))
        self.coordinates = [int(i) for i in target.table.coordinate[[SIGMA, SHAPE]] if i >= 0]

    def run(self) -> None:
        target, rng, data = self.target, self.target.rng, self.target.system.data
        predict(data, target.current.x, self.residuals)
        self.residuals -= data.target
        point = target.propose_current()
        log_density = self._log_density()
        for coordinate in self.coordinates * _STEPS:
            # Steps of many sizes need no tuning: σ is known to about 1/√rows, and df far less well.
            start = point.theta[coordinate]
            point.theta[coordinate] += 2 * rng.standard_normal() * len(self.residuals) ** (-rng.random() / 2)
            tried = self._log_density()
            if rng.random() < acceptance(tried - log_density):
                log_density = tried
            else:
                point.theta[coordinate] = start
        target.place(point)
        sigma, df, before = point.values[SIGMA], point.values[SHAPE], data.weight.copy()
        data.weight[:] = rng.standard_gamma((df + 1) / 2, len(before)) * 2 / (df + (self.residuals / sigma) ** 2)
        target.data_changed()
        if not target.adopt_holding_latent():
            data.weight[:] = before
            target.data_changed()

    def _log_density(self) -> float:
        point = self.target.proposal
        log_prior = self.target.place(point)
        if log_prior == -math.inf:
            return log_prior
        return log_prior + log_likelihood(self.residuals, point.values[SIGMA], point.values[SHAPE])
