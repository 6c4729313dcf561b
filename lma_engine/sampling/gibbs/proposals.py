"""Adaptive Metropolis proposals. `rate` is the step of the adaptation, and is zero after the warm-up."""

import math
from collections.abc import Callable

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.sampling.target.density import acceptance_probability

_TARGET_IN_ONE_DIMENSION, _TARGET_IN_A_FEW = 0.44, 0.35  # acceptance rates


class OneAtATime:
    """Normal steps for values that are conditionally independent, each with its own size."""

    def __init__(self, size: int, step: float) -> None:
        self.log_steps = np.full(size, math.log(step))
        self.accepted = np.zeros(size, bool)  # at each one's last update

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
        self.accepted[which] = accepted
        if rate:
            self.log_steps[which] += rate * (accepted - _TARGET_IN_ONE_DIMENSION)
        return np.where(accepted, steps, 0.0)

    @property
    def acceptance(self) -> float:
        return float(self.accepted.mean())


class Joint:
    """Normal steps for a short vector, whose covariance adapts (Vihola, 2012)."""

    def __init__(self, root: Floats) -> None:
        self.root = root
        self.acceptance = 1.0  # of the last step

    def update(self, rng: np.random.Generator, log_ratio: Callable[[Floats], float], rate: float) -> Floats:
        normals = rng.standard_normal(len(self.root))
        step = self.root @ normals
        acceptance = acceptance_probability(log_ratio(step))
        self.acceptance = acceptance
        if rate:
            self.root += (
                (math.sqrt(1 + rate * (acceptance - _TARGET_IN_A_FEW)) - 1)
                * np.outer(step, normals)
                / (normals @ normals)
            )
        return step if rng.random() < acceptance else np.zeros_like(step)
