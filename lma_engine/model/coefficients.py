"""The prior of the coefficients β."""

from dataclasses import dataclass

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.model.parameters import Prior, Scales

_NEARLY_CONSTANT = 0.03  # percentages that were rounded still sum to a constant


@dataclass(frozen=True)
class CoefficientPrior:
    """The entries of transform · β are independent normals."""

    transform: Floats
    mean: Floats
    sd: Floats


def coefficient_prior(
    explicit: Prior | None, design: Floats, constant: Floats | None, scales: Scales, pooled: float
) -> CoefficientPrior:
    """Return the explicit prior, or the default: weak slopes, and the intercept at the covariates' means.

    design · `constant` is 1. The prior is that of the same model written with an intercept in the place of the first
    column that `constant` uses, so `0 + C(year)` is fitted as `C(year)` is.
    """
    columns = design.shape[1]
    transform = np.eye(columns)
    mean = np.zeros(columns)
    if explicit is not None:
        return CoefficientPrior(
            transform, mean + explicit.law.arguments[0], np.full(columns, explicit.law.arguments[1])
        )
    spread = design.std(axis=0, ddof=1)
    sd = scales.coefficient_sd / np.where(spread > 0, spread, 1.0)
    if constant is not None:
        first = np.flatnonzero(constant)[0]
        transform[:, first] -= constant / constant[first]
        transform[first] = design.mean(axis=0)
        mean[first] = pooled
        sd[first] = scales.coefficient_sd
    return CoefficientPrior(transform, mean, sd)


def column_of_ones(design: Floats) -> Floats | None:
    """Return the coefficients that pick the design's intercept, if it has one."""
    ones = np.flatnonzero((design == 1).all(axis=0))
    return np.eye(design.shape[1])[ones[0]] if len(ones) else None


def spanned_constant(design: Floats) -> Floats | None:
    """Return coefficients that make the predictor 1 in every row, as a full set of dummies or of shares does."""
    if (intercept := column_of_ones(design)) is not None:
        return intercept
    sizes = np.maximum(np.abs(design).max(axis=0), 1e-300)
    scaled = design / sizes
    weights = np.linalg.lstsq(scaled, np.ones(len(design)))[0]
    if np.abs(scaled @ weights - 1).max() > _NEARLY_CONSTANT:
        return None
    return np.where(np.abs(weights) > _NEARLY_CONSTANT * np.abs(weights).max(), weights / sizes, 0.0)
