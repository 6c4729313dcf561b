"""ar1(t): a stationary autoregression over the values of t, with the covariance sd² ρ^|t − t′|."""

import math
from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.compiled import compiled
from lma_engine.errors import InputError
from lma_engine.model.laws import CORRELATION, SHARE, Law
from lma_engine.model.parameters import Parameter, Scales, sd_parameter, stated_prior
from lma_engine.model.rows import Rows
from lma_engine.model.terms.base import Effect, Precision, Setting, Term, distinct_times, indicators, positions_among

MOST_VALUES = 100_000
MOST_GAPS = 2000
# ρ is the correlation over one unit. Beyond these usual gaps, it underflows or cannot be told from 1.
_SHORTEST_GAP = 0.01
_LONGEST_GAP = 1e8


@compiled
def _innovations(precision: Precision) -> None:
    """Over a gap g, (u_i − r u_(i−1))² has the weight 1/(sd²(1 − r²)), with r = ρ^g. It expands into three matrices."""
    sd, rho = precision.values[0], precision.values[1]
    gaps = len(precision.constants) // 2
    precision.coefficients[0] = 1 / sd**2
    total = -2 * math.log(sd)
    for k in range(gaps):
        r = rho ** precision.constants[k]
        weight = 1 / (sd**2 * (1 - r) * (1 + r))
        precision.coefficients[3 * k + 1] = weight
        precision.coefficients[3 * k + 2] = -r * weight
        precision.coefficients[3 * k + 3] = r * r * weight
        total += precision.constants[gaps + k] * math.log(weight)
    precision.log_determinant[0] = total


class Autoregression(Term):
    function = "ar1"
    label = "Autoregression"
    help = "Years, or other values, that are close are alike, and all vary about one level."
    kernel = staticmethod(_innovations)

    def build(self, setting: Setting) -> None:
        self.name = f"ar1({self.call.number})"
        self.times = distinct_times(self.covariate(setting.rows))
        self.size = len(self.times)
        if not 2 <= self.size <= MOST_VALUES:
            raise InputError(f"{self.name} needs from 2 to {MOST_VALUES:,} distinct values, and has {self.size:,}.")
        self.gaps, gap_of, self.counts = np.unique(np.diff(self.times), return_inverse=True, return_counts=True)
        if len(self.gaps) > MOST_GAPS:
            raise InputError(
                f"{self.name} has over {MOST_GAPS:,} distinct gaps, which is the limit. Round {self.call.number}."
            )
        self.usual_gap = float(np.median(self.gaps[gap_of]))
        if not _SHORTEST_GAP <= self.usual_gap <= _LONGEST_GAP:
            raise InputError(
                f"The values of {self.name} are usually {self.usual_gap:.3g} apart, too far from 1 for a correlation "
                f"over one unit. Change the unit, as in ar1({self.call.number} / {self.usual_gap:.3g})."
            )
        self.matrices = [self._ones(np.array([0]), np.array([0]))]
        for k in range(len(self.gaps)):
            earlier = np.flatnonzero(gap_of == k)
            later = earlier + 1
            between = self._ones(np.r_[earlier, later], np.r_[later, earlier])
            self.matrices += [self._ones(later, later), between, self._ones(earlier, earlier)]

    def _ones(self, rows: Ints, columns: Ints) -> sp.coo_array:
        return sp.coo_array((np.ones(len(rows)), (rows, columns)), (self.size, self.size))

    def parameters(self, scales: Scales) -> list[Parameter]:
        name = f"{self.name}.rho"
        label = f"Correlation of {self.name} over one unit"
        phrase = f"the correlation of {self.name} over one unit"
        uniform = Law("beta", (1.0, 1.0))
        # A negative ρ has a meaning only over whole gaps.
        support = SHARE if (self.gaps % 1).any() else CORRELATION
        if support == CORRELATION and self.gaps[0] == 1 and self.usual_gap <= 2:
            default, guess = stated_prior(name, uniform, CORRELATION), 0.5
        else:
            # Over the usual gap, any correlation is as likely as another, whether t counts days or years.
            default = stated_prior(f"{name}^{self.usual_gap:.4g}", uniform, SHARE, name, self.usual_gap)
            guess = 0.5 ** (1 / self.usual_gap)
        sd = sd_parameter(f"{self.name}.sd", f"Sd of {self.name}", f"the sd of {self.name}", scales)
        return [sd, Parameter(name, label, phrase, default, guess, support)]

    def constants(self, scales: Scales) -> Floats:
        return np.r_[self.gaps, self.counts]

    def loadings(self, rows: Rows) -> sp.csr_array:
        return indicators(positions_among(self.times, self.covariate(rows)).astype(float), self.size)

    def effects(self) -> list[Effect]:
        identity = sp.csr_array(sp.eye_array(self.size))
        return [Effect(self.name, "curve", str(self.call.number), self.times, identity)]

    def extrapolate(self, rows: Rows, u: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The process is Markov, so only the nearest value on each side matters."""
        sd, rho = (values[name] for name in self.parameter_names)
        times = self.covariate(rows)
        after = np.searchsorted(self.times, times, side="right")
        left, right = np.maximum(after - 1, 0), np.minimum(after, self.size - 1)

        def correlation(gaps: Floats, exists: Bools) -> Floats:
            signs = np.where(rho < 0, np.cos(np.pi * gaps), 1.0)
            return np.where(exists, signs * np.abs(rho) ** gaps, 0.0)

        with_left = correlation(np.abs(times - self.times[left]), after > 0)
        with_right = correlation(np.abs(self.times[right] - times), after < self.size)
        shared = 1 - (with_left * with_right) ** 2
        mean = with_left * (1 - with_right**2) * u[:, left] + with_right * (1 - with_left**2) * u[:, right]
        return mean / shared, sd**2 * (1 - with_left**2) * (1 - with_right**2) / shared
