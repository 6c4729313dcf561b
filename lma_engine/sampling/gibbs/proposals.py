"""Adaptive Metropolis proposals. `rate` is the step of the adaptation, and is zero after the warm-up."""

import math
from collections.abc import Callable

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.sampling.target.density import acceptance_probability


class OneAtATime:
    """Normal steps for values that are conditionally independent, each with its own size."""

    def __init__(self, size: int, step: float) -> None:
        self.log_steps = np.full(size, math.log(step))

    def update(
        self,
        rng: np.random.Generator,
        log_ratio: Callable[[Floats], Floats],
        rate: float,
        which: Ints | slice = slice(None),
    ) -> Floats:
        """Return the change of each value: its step if that is accepted, and zero otherwise."""
        sizes = np.exp(self.log_steps[which])
        steps = sizes * rng.standard_normal(len(sizes))
        with np.errstate(over="ignore", invalid="ignore"):
            accepted = log_ratio(steps) > -rng.standard_exponential(len(sizes))
        if rate:
            self.log_steps[which] += rate * (accepted - 0.44)
        return steps * accepted


class Joint:
    """Normal steps for a short vector, whose covariance adapts (Vihola, 2012)."""

    def __init__(self, root: Floats) -> None:
        self.root = root

    def update(self, rng: np.random.Generator, log_ratio: Callable[[Floats], float], rate: float) -> Floats:
        noise = rng.standard_normal(len(self.root))
        step = self.root @ noise
        acceptance = acceptance_probability(log_ratio(step))
        if rate:
            self.root += (math.sqrt(1 + rate * (acceptance - 0.35)) - 1) * np.outer(step, noise) / (noise @ noise)
        return step * (rng.random() < acceptance)
