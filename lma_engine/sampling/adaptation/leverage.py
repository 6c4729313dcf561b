"""The data's leverage on each node's noise, on a mesh, as learnt in warm-up."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled
from lma_engine.compiled.elementary import if_less
from lma_engine.model.fields.parameters import TAU
from lma_engine.sampling.target.gradient import Gradient
from lma_engine.sampling.target.marginal import Point

_MEMORY = 200.0


class Leverage(Record):
    count: Floats
    log_tau: Floats  # a running mean
    shares: Floats  # running means of 1 − Var(t_i | y)/V_i: how far the data, and not the prior, decide t_i

    SAVED = ("count", "log_tau", "shares")

    def __init__(self, nodes: int) -> None:
        super().__init__(count=np.zeros(1), log_tau=np.zeros(1), shares=np.zeros(nodes))


@compiled
def observe(leverage: Leverage, gradient: Gradient, point: Point) -> None:
    leverage.count[0] += 1
    rate = 1 / min(leverage.count[0], _MEMORY)
    shares = leverage.shares
    leverage.log_tau[0] += rate * (math.log(point.values[TAU]) - leverage.log_tau[0])
    for i in range(len(shares)):
        share = (gradient.by_mean[i] ** 2 - 2 * gradient.by_variance[i]) / point.precision[i]
        # Rounding can take it far outside (0, 1), at a point that is about to be refused.
        shares[i] += rate * if_less(abs(share - 0.5), 0.6, share - shares[i], 0.0)
