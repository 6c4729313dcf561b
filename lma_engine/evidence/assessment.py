"""The record of one model's evidence, and of what else needs its joint draws."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lma_engine.arrays import Floats, Ints
from lma_engine.model.model import Model

# The evidence is also given under a prior on the spikiness that is this many times as wide.
PRIOR_WIDTHS = (1 / 3, 3.0)
MOST_LEFT_OUT_ROWS = 500_000
_MOST_LOG_DENSITIES = 16_000_000


class Estimate(NamedTuple):
    value: float
    error: float  # Monte Carlo


UNKNOWN = Estimate(math.nan, math.nan)


class Settling(NamedTuple):
    """How well a quick fit went."""

    mismatch: float  # of the sites, averaged over θ
    has_settled: bool
    points: int
    effective_points: float
    covers_theta: bool


@dataclass(frozen=True, eq=False)
class Assessment:
    log_evidence: Estimate  # of the response as it is modelled
    is_approximate: bool
    remark: str  # why the evidence is absent, or why chains gave only an approximate one
    under_other_priors: tuple[Estimate, ...]  # for each of PRIOR_WIDTHS, where the model has a spikiness
    draws: Ints  # the numbers, in each chain, of the draws that the arrays below are for
    log_densities: NDArray[np.float32]  # (chain, draw, row): each row's, given the others and that draw's θ and U
    beyond: NDArray[np.uint8]  # (draw, noise), eight noises to a byte: whether |z| passed the threshold
    doubtful_rows: Ints  # among the fitted ones, where a quick fit's log densities cannot be trusted
    settling: Settling | None = None  # of a quick fit


def most_draws_to_leave_out(model: Model) -> int:
    """Return how many draws, over all chains, the rows' log densities can be kept for."""
    return _MOST_LOG_DENSITIES // len(model.rows) if len(model.rows) <= MOST_LEFT_OUT_ROWS else 0


def why_no_evidence(model: Model) -> str:
    if model.field.mixing and not len(model.operator.mass):
        return "An intrinsic LMA has no evidence, since its prior's constant is unknown. Let kappa vary to get one."
    return ""


def average_of_ratios(log_ratios: Floats, weights: Floats, effective_draws: float) -> Estimate:
    """Return the log of a weighted mean of exp(log_ratios), and its error."""
    highest = log_ratios[weights > 0].max()
    ratios = np.exp(np.minimum(log_ratios - highest, 0))
    mean = weights @ ratios
    return Estimate(highest + math.log(mean), math.sqrt(weights @ (ratios / mean - 1) ** 2 / effective_draws))
