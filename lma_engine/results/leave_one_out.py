"""Leave-one-out scores, by Pareto smoothed importance sampling (Vehtari and others, 2024).

They are ArviZ's figures, and are tested against it. Importing it would take a quarter of a small fit's time.
"""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from lma_engine.arrays import Bools, Floats
from lma_engine.evidence.assessment import Assessment
from lma_engine.results.responses import in_batches

CLEAR = 2.0  # standard errors, from which a difference of scores counts
_LARGEST_SHAPE = 0.7
_FEWEST_IN_TAIL = 5
_PRIOR_WEIGHT = 10  # in draws, of a shape of ½
# A heavy tail does no harm where the weights hardly vary.
_HARMLESS_EFFECTIVE_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Each array has an entry for each fitted row."""

    log_densities: Floats  # log p(y_i | all other rows). Higher is better.
    pareto_k: Floats
    is_unreliable: Bools

    @property
    def total(self) -> float:
        return float(self.log_densities.sum())

    @property
    def standard_error(self) -> float:
        return error_of_sum(self.log_densities)


def error_of_sum(summands: Floats) -> float:
    return math.sqrt(len(summands) * summands.var(ddof=1)) if len(summands) > 1 else math.nan


_known: WeakKeyDictionary[Assessment, LeaveOneOut] = WeakKeyDictionary()


def leave_one_out(assessment: Assessment) -> LeaveOneOut | None:
    """Return None where there are too many rows for their log densities to be kept."""
    chains, draws, rows = assessment.log_densities.shape
    if not rows:
        return None
    if assessment not in _known:
        by_row = assessment.log_densities.reshape(chains * draws, rows).T
        parts = [_smoothed(by_row[batch].astype(float)) for batch in in_batches(rows)]
        log_densities, shapes, effective_shares = np.hstack(parts)
        is_unreliable = ~(shapes <= _LARGEST_SHAPE) & ~(effective_shares > _HARMLESS_EFFECTIVE_SHARE)
        is_unreliable[assessment.doubtful_rows] = True
        _known[assessment] = LeaveOneOut(log_densities, shapes, is_unreliable)
    return _known[assessment]


def _smoothed(log_densities: Floats) -> Floats:
    """From (row, draw), return each row's estimate, the shape of its weights' tail, and their effective share."""
    log_densities = np.sort(log_densities, axis=1)[:, ::-1]
    draws = log_densities.shape[1]
    in_tail = int(min(0.2 * draws, 3 * math.sqrt(draws)))
    shapes = np.full(len(log_densities), np.nan)
    with np.errstate(all="ignore"):
        log_weights = log_densities[:, -1:] - log_densities
        if in_tail >= _FEWEST_IN_TAIL:
            cutoff = np.exp(log_weights[:, [-in_tail - 1]])
            shapes, scales = _fit_pareto(np.exp(log_weights[:, -in_tail:]) - cutoff)
            levels = (np.arange(in_tail) + 0.5) / in_tail
            excesses = (scales / shapes)[:, None] * np.expm1(-shapes[:, None] * np.log1p(-levels))
            smooth = np.minimum(np.log(cutoff + excesses), 0)
            log_weights[:, -in_tail:] = np.where(np.isfinite(smooth), smooth, log_weights[:, -in_tail:])
        log_weights -= special.logsumexp(log_weights, axis=1, keepdims=True)
        effective_shares = 1 / (draws * np.exp(2 * log_weights).sum(axis=1))
        return np.array([special.logsumexp(log_weights + log_densities, axis=1), shapes, effective_shares])


def _fit_pareto(excesses: Floats) -> tuple[Floats, Floats]:
    """Return Zhang and Stephens's (2009) shape and scale for each line, which is sorted."""
    count = excesses.shape[1]
    points = 30 + int(math.sqrt(count))
    quartiles = excesses[:, [int(count / 4 + 0.5) - 1]]
    rates = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartiles) + 1 / excesses[:, -1:]
    shapes = np.column_stack([np.log1p(-rate[:, None] * excesses).mean(axis=1) for rate in rates.T])
    weights = special.softmax(count * (np.log(-rates / shapes) - shapes - 1), axis=1)
    rate = (weights * rates).sum(axis=1)
    shape = np.log1p(-rate[:, None] * excesses).mean(axis=1)
    return (count * shape + _PRIOR_WEIGHT / 2) / (count + _PRIOR_WEIGHT), -shape / rate
