"""Coordinates whose prior is standard normal, on a trajectory: normal scores, and the normals f behind x.

The prior's part of the motion is a rotation, which is followed exactly (Shahbaba and others, 2014). So only the data's
force makes an error, however many coordinates there are.
"""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import Record, compiled


class Oscillators(Record):
    values: Floats
    momentum: Floats
    force: Floats  # from the data
    speed: Floats  # one over the root of each mass
    centre: Floats  # the mean of that force, which at a spike balances the prior's. They turn about it.

    def __init__(self, values: Floats) -> None:
        size = len(values)
        super().__init__(
            values=values,
            speed=np.ones(size),
            **{name: np.zeros(size) for name in ("momentum", "force", "centre")},
        )


@compiled
def rotate(oscillators: Oscillators, time: float) -> None:
    """Turn each by the angle 2 atan(q), where q is about tan(speed · time/2). That needs no sine."""
    values = oscillators.values
    momentum = oscillators.momentum
    for i in range(len(values)):
        half = oscillators.speed[i] * time / 2
        q = half * (1 + half * half / 3)
        per_norm = 1 / (1 + q * q)
        cosine = (1 - q * q) * per_norm
        sine = 2 * q * per_norm
        offset = values[i] - oscillators.centre[i]
        values[i] = oscillators.centre[i] + cosine * offset + sine * momentum[i]
        momentum[i] = cosine * momentum[i] - sine * offset


@compiled
def kick(oscillators: Oscillators, time: float) -> None:
    for i in range(len(oscillators.momentum)):
        oscillators.momentum[i] += time * oscillators.speed[i] * (oscillators.force[i] - oscillators.centre[i])
