"""Bayesian spatial regression with Gaussian and Laplace moving average fields.

The names below are the public interface. Everything else in the package may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lma_engine.errors import ConvergenceWarning, InputError, Question, SamplingError

if TYPE_CHECKING:
    from lma_engine.analysis import Analysis
    from lma_engine.fitting import cross_validate, fit, open_run
    from lma_engine.results.cross_validation import CrossValidation
    from lma_engine.results.fit import Fit, Fits
    from lma_engine.simulation import Simulation, simulate

__all__ = [
    "Analysis",
    "ConvergenceWarning",
    "CrossValidation",
    "Fit",
    "Fits",
    "InputError",
    "Question",
    "SamplingError",
    "Simulation",
    "cross_validate",
    "fit",
    "open_run",
    "simulate",
]

# Imported on first use, so that a worker process does not load pandas and the file readers.
_MODULES = {
    "Analysis": "analysis",
    "fit": "fitting",
    "cross_validate": "fitting",
    "open_run": "fitting",
    "CrossValidation": "results.cross_validation",
    "Fit": "results.fit",
    "Fits": "results.fit",
    "Simulation": "simulation",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'lma_engine' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lma_engine.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
