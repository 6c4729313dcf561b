"""Fitting the Gaussian surrogate of each row's likelihood."""

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.compiled import compiled
from lma_engine.model.families.base import DiscreteFamily
from lma_engine.model.model import FAMILY
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target.density import Target, adopt_holding_latent, data_changed, propose_current

_LEAST_PRECISION = 1e-6
_FEWEST_DRAWS = 20
_DIFFERENCE = 1e-4


class Surrogate(Move):
    """All tuning, and no change to the chain.

    While the chain climbs, it takes Newton steps towards the mode. After that, each window regresses every
    row's gradient on its value: the Gaussian whose gradient best matches the true one over the posterior.
    """

    family: DiscreteFamily
    centre: Floats
    count: Floats
    sums: Matrix

    saved = ("centre", "count", "sums")

    def __init__(self, target: Target, family: DiscreteFamily) -> None:
        centre = family.empirical(target.response, target.size)
        super().__init__(
            target, _add_to_sums, family=family, centre=centre, count=np.zeros(1), sums=np.zeros((4, len(centre)))
        )

    def expand_at_centre(self) -> None:
        """Use the Taylor expansion of the log likelihood. The target must then be refreshed."""
        above = self._gradient(self.centre + _DIFFERENCE)
        below = self._gradient(self.centre - _DIFFERENCE)
        self._set((above + below) / 2, (below - above) / (2 * _DIFFERENCE))

    def newton_step(self) -> None:
        self.centre += np.clip(self.target.current.eta - self.centre, -1.0, 1.0)
        self.expand_at_centre()

    def end_window(self, last: bool) -> None:
        # The last window tunes the other moves to the final surrogate.
        if last or self.count < _FEWEST_DRAWS:
            return
        mean, slope, square, product = self.sums / self.count
        variance = square - mean**2
        self.count[:] = self.sums[:] = 0
        if variance.min() > 1e-14:
            self.centre += mean
            self._set(slope, (mean * slope - product) / variance)
            propose_current(self.target)
            if not adopt_holding_latent(self.target):
                self.target.recover()

    def _gradient(self, eta: Floats) -> Floats:
        target = self.target
        by_row = np.zeros(len(eta))
        gradient = np.zeros(len(eta))
        self.family.log_likelihood(target.response, target.size, eta, target.current.values[FAMILY:], by_row, gradient)
        return gradient

    def _set(self, slope: Floats, precision: Floats) -> None:
        target = self.target
        data = self.target.system.data
        precision = np.maximum(precision, _LEAST_PRECISION)
        data.weight[:] = precision
        if self.family.information:
            # The surrogate's precisions follow the Fisher information as the family's parameters move.
            data.means[:] = np.clip(self.family.mean(self.centre, target.size), 1e-12, 1e12)
            information = np.zeros(len(precision))
            self.family.information(data.means, target.current.values[FAMILY:], information)
            data.weight[:] /= information
        data.target[:] = self.centre - data.base + slope / precision
        data_changed(target)


@compiled
def _add_to_sums(surrogate: Surrogate) -> None:
    if surrogate.target.adaptation_rate:
        point = surrogate.target.current
        sums = surrogate.sums
        surrogate.count[0] += 1
        for i in range(len(point.eta)):
            offset = point.eta[i] - surrogate.centre[i]
            slope = point.gradient[i]
            sums[0, i] += offset
            sums[1, i] += slope
            sums[2, i] += offset * offset
            sums[3, i] += offset * slope
