"""Whether chains have converged, in numbers and in words."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.errors import listing
from lma_engine.evidence.assessment import Settling
from lma_engine.results.effective_draws import bulk_ess, rank_r_hat, tail_ess


class Standard(NamedTuple):
    r_hat: float  # every R-hat must be below this
    ess: int  # and every effective sample size above this


FOR_A_FIT = Standard(1.01, 400)
# A fold gives averages and no tail quantiles, and its Monte Carlo error is reported with its scores.
FOR_A_FOLD = Standard(1.05, 100)
_FEWEST_DRAWS = 8


@dataclass(frozen=True)
class Diagnostics:
    """Rank-normalised split R-hat and effective sample sizes, for each quantity that varies."""

    names: list[str]
    r_hat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    standard: Standard

    @property
    def least_ess(self) -> Floats:
        return np.minimum(self.ess_bulk, self.ess_tail)

    @property
    def unsettled(self) -> list[str]:
        """The quantities that fail, the worst first. One whose diagnostics cannot be computed fails."""
        failing = np.flatnonzero(~((self.r_hat < self.standard.r_hat) & (self.least_ess > self.standard.ess)))
        return [self.names[i] for i in failing[np.argsort(self.least_ess[failing])]]

    @property
    def converged(self) -> bool:
        return not self.unsettled

    def figures(self) -> str:
        """Return the worst R-hat and the fewest effective draws, rounded down so that a pass reads as one."""
        r_hat = math.floor(1000 * min(np.nanmax(self.r_hat), 99)) / 1000
        return f"R-hat {r_hat:.3f}, {int(np.nanmin(self.least_ess)):,} effective draws"

    def verdict(self) -> str:
        if np.isnan(self.r_hat).all() or np.isnan(self.least_ess).all():
            return "Not converged: there are too few draws to tell."
        if self.converged:
            return f"Converged ({self.figures()})."
        names = list(dict.fromkeys(name.partition(" at row ")[0] for name in self.unsettled))
        verb = "has" if len(names) == 1 else "have"
        return f"Not converged ({self.figures()}): {listing(names, 2)} {verb} not settled. More draws are needed."


@dataclass(frozen=True)
class QuickDiagnostics(Diagnostics):
    """A quick fit's draws are independent, so it has no R-hat. What can fail is its sites, or its points of θ."""

    settling: Settling

    @property
    def unsettled(self) -> list[str]:
        return [] if self.settling.has_settled and self.settling.covers_theta else self.names

    def figures(self) -> str:
        return "quick fit, approximate"

    def verdict(self) -> str:
        if self.converged:
            return "Approximate: a quick fit, whose sites settled."
        cause = (
            "its few points do not cover the hyperparameters' posterior"
            if self.settling.has_settled
            else "its sites did not settle, as happens where several nodes can each explain a spike"
        )
        return f"Approximate, and perhaps far off: {cause}. Run the chains for an exact fit."


def diagnose_quick_fit(names: list[str], settling: Settling) -> Diagnostics:
    unknown = np.full(len(names), np.nan)
    return QuickDiagnostics(names, unknown, unknown, unknown, FOR_A_FIT, settling)


def diagnose(draws: Floats, names: list[str], standard: Standard = FOR_A_FIT) -> Diagnostics:
    """Diagnose draws of the shape (chain, draw, quantity)."""
    if draws.shape[1] < _FEWEST_DRAWS:
        unknown = np.full(len(names), np.nan)
        return Diagnostics(names, unknown, unknown, unknown, standard)
    by_quantity = np.ascontiguousarray(draws.transpose(2, 0, 1))
    half = draws.shape[1] // 2
    # R-hat needs two chains, so a lone one is compared with itself.
    chains = by_quantity if len(draws) > 1 else by_quantity[:, 0, : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):  # a chain that never moved gives NaN, which is reported as unsettled
        return Diagnostics(names, rank_r_hat(chains), bulk_ess(by_quantity), tail_ess(by_quantity), standard)
