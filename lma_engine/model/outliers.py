"""Gross outliers, which must set neither the default priors nor the start of a model with Student t errors."""

import numpy as np

from lma_engine.arrays import Bools, Floats

GROSS = 8.0  # robust sds from a robust regression
_DEGREES_OF_FREEDOM = 4.0
_ITERATIONS = 25
_SD_PER_MEDIAN_DEVIATION = 1.4826


def least_squares_residuals(design: Floats, values: Floats, weights: Floats | None = None) -> Floats:
    scaled = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    roots = np.ones(len(values)) if weights is None else np.sqrt(weights)
    return values - scaled @ np.linalg.lstsq(scaled * roots[:, None], values * roots)[0]


def gross_outliers(design: Floats, response: Floats) -> Bools:
    """Return the rows that lie far from a regression with Student t errors, fitted by reweighted least squares."""
    residuals = response - np.median(response)
    none = np.zeros(len(response), bool)
    # A regression can pass exactly through as many rows as it has columns, and those say nothing of the scale.
    columns = design.shape[1]
    for _ in range(_ITERATIONS):
        scale = _SD_PER_MEDIAN_DEVIATION * np.median(np.sort(np.abs(residuals))[columns - 1 :])
        if not scale > 0:
            return none
        weights = 1 / (_DEGREES_OF_FREEDOM + (residuals / scale) ** 2)
        previous = residuals
        residuals = least_squares_residuals(design, response, weights)
        if np.median(np.abs(residuals - previous)) < 0.01 * scale:
            break
    gross = np.abs(residuals) > GROSS * scale
    # Where most responses are tied, the others are the data, and no outliers.
    others_vary = np.abs(least_squares_residuals(design[~gross], response[~gross])).max() > 1e-9 * scale
    if not others_vary or gross.mean() > 0.25 or (~gross).sum() <= columns + 1:
        return none
    return gross
