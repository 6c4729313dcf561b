"""On a mesh, most U_i are too small for the data to notice. This move draws all of those afresh from their prior."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.model.fields.base import DrawLog, MixingLaw
from lma_engine.model.hyperparameters import TAU
from lma_engine.sampling.marginal import noise_scale
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target import Target, decide, propose_current

_AIM = 0.6


class Unnoticed(Move):
    """A draw is taken where both it and the current value are below the node's limit. That is reversible."""

    fill_log: DrawLog
    log_noticed: Floats  # for each node, the log of the variance that the data begin to notice
    log_margin: Floats  # the limits are those variances times a factor, which is tuned
    shapes: Floats
    draws: Floats

    saved = heritable = ("log_margin",)

    def __init__(self, target: Target, mixing: MixingLaw, log_noticed: Floats) -> None:
        shapes, draws = np.zeros((2, len(log_noticed)))
        super().__init__(
            target,
            _redraw,
            fill_log=mixing.fill_log,
            log_noticed=log_noticed,
            log_margin=np.array([-1.0]),
            shapes=shapes,
            draws=draws,
        )


@compiled
def _redraw(move: Unnoticed) -> None:
    target, field, values = move.target, move.target.system.field, move.target.current.values
    for i in range(len(move.shapes)):
        move.shapes[i] = values[TAU] * field.weights[i]
    move.fill_log(target.random, move.shapes, move.draws)
    propose_current(target)
    log_u, offset = target.proposal.log_u, move.log_margin[0] - 2 * math.log(noise_scale(field, values))
    for i in range(len(log_u)):
        if max(log_u[i], move.draws[i]) < move.log_noticed[i] + offset:
            log_u[i] = move.draws[i]
    chance = decide(target, 0.0)
    move.log_margin[0] = min(max(move.log_margin[0] + 3 * target.learning * (chance - _AIM), -12.0), 6.0)
