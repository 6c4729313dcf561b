"""Draws from a numpy generator, for kernels."""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled.kernels import compiled
from lma_engine.compiled.records import Record


class Randomness(Record):
    rng: np.random.Generator


@compiled
def uniform(random: Randomness) -> float:
    return random.rng.random()


@compiled
def normal(random: Randomness) -> float:
    return random.rng.standard_normal()


@compiled
def exponential(random: Randomness) -> float:
    return random.rng.standard_exponential()


@compiled
def gamma(random: Randomness, shape: float) -> float:
    return random.rng.standard_gamma(shape)


@compiled
def fill_uniform(random: Randomness, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = random.rng.random()


@compiled
def fill_normal(random: Randomness, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = random.rng.standard_normal()
