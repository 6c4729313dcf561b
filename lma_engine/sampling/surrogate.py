"""Fitting the Gaussian surrogate of each row's likelihood. It affects speed alone, and never the target."""

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.model.families.base import DiscreteFamily
from lma_engine.model.hyperparameters import SHAPE
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.target import Target
from lma_engine.sampling.warmup import Stage, settling_length

_LEAST_PRECISION = 1e-6
_FEWEST_DRAWS = 20


class Surrogate(Move):
    """All tuning and no kernel.

    While the chain settles, it ignores r and takes Newton steps towards the mode. After that, each
    window regresses every row's gradient on its value: the Gaussian whose score best matches the true
    one over the posterior.
    """

    def __init__(self, target: Target, family: DiscreteFamily) -> None:
        super().__init__(target)
        self.family = family
        self.centre = self.remember("centre", family.empirical(target.response, target.size))
        self.count = self.remember("count", np.zeros(1))
        self.sums = self.remember("sums", np.zeros((4, len(self.centre))))

    def run(self) -> None:
        pass

    def expand_at_centre(self) -> None:
        """Use the Taylor expansion of the log likelihood. The target must then be refreshed."""
        above, below = self._gradient(self.centre + 1e-4), self._gradient(self.centre - 1e-4)
        self._set((above + below) / 2, (below - above) / 2e-4)

    def newton_step(self) -> None:
        self.centre += np.clip(self.target.current.eta - self.centre, -1.0, 1.0)
        self.expand_at_centre()

    def tune(self, stage: Stage) -> None:
        target, point = self.target, self.target.current
        if stage.settling:
            self.newton_step()
            target.noise[:] = 0
            target.corrected = stage.done == settling_length(stage.total)
            target.recover()
            return
        offset = point.eta - self.centre
        self.count += 1
        for total, term in zip(self.sums, (offset, point.gradient, offset**2, offset * point.gradient), strict=True):
            total += term
        # The last window tunes the other moves to the final surrogate.
        if stage.ends_window and stage.done < stage.total and self.count >= _FEWEST_DRAWS:
            mean, slope, square, product = self.sums / self.count
            variance = square - mean**2
            self.count[:] = self.sums[:] = 0
            if variance.min() > 1e-14:
                self.centre += mean
                self._set(slope, (mean * slope - product) / variance)
                target.propose_current()
                if not target.adopt_holding_latent():
                    target.recover()

    def _gradient(self, eta: Floats) -> Floats:
        target, by_row, gradient = self.target, np.zeros(len(eta)), np.zeros(len(eta))
        self.family.log_likelihood(target.response, target.size, eta, target.current.values[SHAPE], by_row, gradient)
        return gradient

    def _set(self, slope: Floats, precision: Floats) -> None:
        target, data = self.target, self.target.system.data
        precision = np.maximum(precision, _LEAST_PRECISION)
        if dispersion := target.current.values[SHAPE]:
            # A count's information is μ/(1 + μ/dispersion), so the surrogate follows the dispersion as it moves.
            data.damping[:] = np.minimum(target.size * self.family.inverse_link(self.centre), 1e12)
            data.weight[:] = precision * (1 + data.damping / dispersion)
        else:
            data.weight[:] = precision
        data.target[:] = self.centre - data.base + slope / precision
        target.data_changed()
