"""A worker's part in a study of power. It imports no more than a quick fit does."""

import math
from typing import NamedTuple

import numpy as np

from lma_engine.approximation.quick_fit import quick_fit
from lma_engine.errors import SamplingError
from lma_engine.model.model import Model

_DRAWS = 2  # the evidence does not rest on them


class Refit(NamedTuple):
    log_evidence: float  # NaN if the model cannot be fitted to these data
    has_settled: bool


def refit(model: Model, seed: int, name: str) -> Refit:
    try:
        assessment = quick_fit(model, seed, name, 1, _DRAWS).assessment
    except (SamplingError, ArithmeticError, np.linalg.LinAlgError):
        return Refit(math.nan, False)
    settling = assessment.settling
    assert settling
    return Refit(assessment.log_evidence.value, settling.has_settled and settling.covers_theta)
