"""Bayesian spatial regression with Gaussian and Laplace moving average fields.

The names below are the public interface. Everything else in the package may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lma_engine.errors import ConvergenceWarning, InputError, Question, SamplingError

if TYPE_CHECKING:
    from lma_engine.analysis.description import Analysis
    from lma_engine.interface.cross_validation import CrossValidation
    from lma_engine.interface.fit import Fit, Fits
    from lma_engine.interface.fitting import cross_validate, fit, open_run
    from lma_engine.interface.ranking import compare
    from lma_engine.interface.simulation import Simulation, simulate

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
    "compare",
    "cross_validate",
    "fit",
    "open_run",
    "simulate",
]

# Imported on first use, so that a worker process does not load pandas and the file readers.
_MODULES = {
    "Analysis": "analysis.description",
    "fit": "interface.fitting",
    "cross_validate": "interface.fitting",
    "open_run": "interface.fitting",
    "compare": "interface.ranking",
    "CrossValidation": "interface.cross_validation",
    "Fit": "interface.fit",
    "Fits": "interface.fit",
    "Simulation": "interface.simulation",
    "simulate": "interface.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'lma_engine' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lma_engine.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
