"""Data sets simulated from a posterior, to set beside the real one."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.results.posterior import Posterior
from lma_engine.results.prediction import JointDraws

_REPLICATES = 400
_MOST_ROWS = 5000


@dataclass(frozen=True, eq=False)
class Replicates:
    """Data simulated from the posterior at the fitted rows, or at an even sample of them."""

    rows: Ints  # among the fitted rows
    observed: Floats
    expected: Floats  # (replicate, row)
    simulated: Floats

    @cached_property
    def envelope(self) -> Floats:
        """The 2.5%, 50% and 97.5% points of each ordered value."""
        return np.quantile(np.sort(self.simulated, axis=1), [0.025, 0.5, 0.975], axis=0)


def replicate(posterior: Posterior) -> Replicates:
    if posterior not in _replicates:
        _replicates[posterior] = _simulate(posterior)
    return _replicates[posterior]


# The terminal, the run folder and the app's plot all ask for the same ones.
_replicates: WeakKeyDictionary[Posterior, Replicates] = WeakKeyDictionary()


def _simulate(posterior: Posterior) -> Replicates:
    model, draws = posterior.model, JointDraws.of(posterior, _REPLICATES)
    chosen = np.arange(len(model.rows))[:: (len(model.rows) - 1) // _MOST_ROWS + 1]
    rows = model.rows.take(chosen)
    eta = draws.predictor(rows)[0]
    rng = np.random.default_rng(posterior.problem.analysis.seed)
    simulated = model.family.draw(rng, eta, rows.size, draws.values)
    return Replicates(chosen, rows.response, model.family.mean(eta, rows.size), simulated)
