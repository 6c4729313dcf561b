"""The tilted law of each row's predictor: its likelihood, with any nugget, times a Gaussian cavity."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lma_engine.approximation.sites import Cavities, Sites, matching_sites
from lma_engine.arrays import Bools, Floats, Matrix
from lma_engine.compiled import Record, compiled, inlined
from lma_engine.compiled.elementary import exp, log
from lma_engine.model.families.base import DiscreteFamily, LogLikelihood
from lma_engine.model.families.quadrature import log_normal_density
from lma_engine.model.model import FAMILY, SIGMA, Model
from lma_engine.model.rows import Rows

_HERMITE_NODES = 16
_ROWS_AT_ONCE = 512
_DIFFERENCE = 1e-4
_MOST_RECENTRINGS = 30
# The rule is centred anew while the tilted mean lies this many sds from its centre, or the sd differs by this factor.
_FARTHEST_CENTRE = 0.75
_WIDEST_RATIO = 1.4
_LEAST_PRECISION = 1e-9  # of a site, as a share of its cavity's


class Tilted(NamedTuple):
    log_mass: Floats  # of the likelihood under the cavity, with every constant
    sites: Sites  # those that would give the marginals the tilted moments


class TiltedRows(ABC):
    """Predictors are counted from `base`, as the sampler's system counts them."""

    def __init__(self, model: Model, base: Floats) -> None:
        self.model = model
        self.base = base

    @abstractmethod
    def first_sites(self, values: Floats) -> Sites: ...

    @abstractmethod
    def tilted(self, values: Floats, mean: Floats, variance: Floats) -> Tilted:
        """A cavity's variance may be zero, and then only the mass has a meaning."""

    def conditioned(
        self, values: Floats, cavities: Cavities, predictor: Floats | None, rng: np.random.Generator
    ) -> tuple[Sites, Callable[[Floats], float]]:
        """Return sites for one joint draw, and the log of the likelihood over them, as a function of the predictor.

        A family with a weight for each row draws those: given the `predictor`, or else given the cavities.
        """
        sites = self.tilted(values, *cavities).sites

        def log_ratio(predictor: Floats) -> float:
            log_likelihood = self.tilted(values, predictor, np.zeros(len(predictor))).log_mass
            return float(np.sum(log_likelihood - predictor * (sites.shift - 0.5 * sites.precision * predictor)))

        return sites, log_ratio


def tilted_rows(model: Model, base: Floats) -> TiltedRows:
    if isinstance(model.family, DiscreteFamily):
        return _DiscreteRows(model, base)
    return _ScaleMixtureRows(model, base) if model.family.has_row_weights else _GaussianRows(model, base)


class _GaussianRows(TiltedRows):
    def first_sites(self, values: Floats) -> Sites:
        precision = np.full(len(self.base), values[SIGMA] ** -2)
        return Sites(precision, precision * (self.model.rows.response - self.base))

    def tilted(self, values: Floats, mean: Floats, variance: Floats) -> Tilted:
        residuals = self.model.rows.response - self.base - mean
        return Tilted(log_normal_density(residuals, variance + values[SIGMA] ** 2), self.first_sites(values))


class _ScaleMixtureRows(TiltedRows):
    def first_sites(self, values: Floats) -> Sites:
        residuals = self.model.rows.response - self.base
        precision = np.where(self.model.gross_outliers, 1 / (residuals**2 + values[SIGMA] ** 2), values[SIGMA] ** -2)
        return Sites(precision, precision * residuals)

    def tilted(self, values: Floats, mean: Floats, variance: Floats) -> Tilted:
        variances, log_shares = self.model.family.error_mixture(self.model.named(values))
        out = np.empty((3, len(mean)))
        _average_over_scales(self.model.rows.response - self.base - mean, variance, variances, log_shares, out)
        log_mass, slope, curvature = out
        # The tilted mean is m + v·slope, and the variance v(1 − v·curvature).
        precision = np.maximum(curvature / (1 - variance * curvature), _LEAST_PRECISION / values[SIGMA] ** 2)
        return Tilted(log_mass, Sites(precision, slope + precision * (mean + variance * slope)))

    def conditioned(
        self, values: Floats, cavities: Cavities, predictor: Floats | None, rng: np.random.Generator
    ) -> tuple[Sites, Callable[[Floats], float]]:
        variances, log_shares = self.model.family.error_mixture(self.model.named(values))
        response = self.model.rows.response - self.base
        mean, spread = cavities if predictor is None else (predictor, np.zeros(len(response)))
        chosen = np.empty(len(response))
        _draw_scales(response - mean, spread, variances, log_shares, rng.random(len(response)), chosen)
        # The weights' prior over their tilted law, and the constants that make each site a density of its response.
        of_weights = self.tilted(values, *cavities).log_mass
        of_weights -= log_normal_density(response - cavities.mean, cavities.variance + chosen)
        total = float(np.sum(of_weights + log_normal_density(response, chosen)))
        return Sites(1 / chosen, response / chosen), lambda _: total


@compiled
def _draw_scales(
    gaps: Floats, cavity: Floats, variances: Floats, log_shares: Floats, uniforms: Floats, out: Floats
) -> None:
    """Draw each row's error variance from the mixture, given its gap to the cavity's mean."""
    for i in range(len(gaps)):
        level = _level(gaps[i], cavity[i], variances, log_shares)
        mass = 0.0
        for k in range(len(variances)):
            mass += exp(_log_share(gaps[i], cavity[i] + variances[k], log_shares[k]) - level)
        remaining = uniforms[i] * mass
        k = len(variances)
        while k > 0 and remaining >= 0:
            k -= 1
            remaining -= exp(_log_share(gaps[i], cavity[i] + variances[k], log_shares[k]) - level)
        out[i] = variances[k]


@inlined
def _log_share(gap: float, variance: float, log_prior_share: float) -> float:
    return log_prior_share - 0.5 * (log(variance) + gap * gap / variance)


@inlined
def _level(gap: float, cavity: float, variances: Floats, log_shares: Floats) -> float:
    """Return a height near that of the largest share, about which none overflows."""
    level = -math.inf
    for k in range(0, len(variances), 4):
        level = max(level, _log_share(gap, cavity + variances[k], log_shares[k]))
    return level


@compiled
def _average_over_scales(gaps: Floats, cavity: Floats, variances: Floats, log_shares: Floats, out: Matrix) -> None:
    """Write the log mass, and its first derivative and minus its second in the cavity's mean."""
    for i in range(len(gaps)):
        gap = gaps[i]
        level = _level(gap, cavity[i], variances, log_shares)
        mass = 0.0
        first = 0.0
        second = 0.0
        for k in range(len(variances)):
            precision = 1 / (cavity[i] + variances[k])
            share = exp(log_shares[k] + 0.5 * (log(precision) - gap * gap * precision) - level)
            mass += share
            first += share * precision
            second += share * precision * precision
        first /= mass
        out[0, i] = math.log(mass) + level - 0.5 * math.log(2 * math.pi)
        out[1, i] = gap * first
        out[2, i] = first - gap * gap * (second / mass - first * first)


class _Hermite(Record):
    """Gauss–Hermite quadrature of each row's likelihood times N(mean, variance), about a centre of its own."""

    response: Floats
    size: Floats
    log_likelihood: LogLikelihood
    nodes: Floats
    log_weights: Floats  # with the rule's own Gaussian divided out
    centre: Floats
    width: Floats
    eta: Floats
    gradient: Floats
    heights: Matrix  # (node, row)
    highest: Floats


@compiled
def _integrate(rule: _Hermite, parameters: Floats, mean: Floats, variance: Floats, out: Matrix) -> None:
    """Write the log mass, and the tilted mean and variance of (η − centre)/width."""
    for start in range(0, len(mean), _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, len(mean))
        count = end - start
        centre = rule.centre[start:end]
        width = rule.width[start:end]
        means = mean[start:end]
        variances = variance[start:end]
        eta = rule.eta[:count]
        highest = rule.highest[:count]
        highest.fill(-math.inf)
        for k in range(len(rule.nodes)):
            heights = rule.heights[k][:count]
            node = rule.nodes[k]
            log_weight = rule.log_weights[k]
            for i in range(count):
                eta[i] = centre[i] + width[i] * node
            rule.log_likelihood(rule.response[start:end], rule.size[start:end], eta, parameters, heights, rule.gradient)
            for i in range(count):
                heights[i] += log_weight - 0.5 * (eta[i] - means[i]) ** 2 / variances[i]
                highest[i] = max(highest[i], heights[i])
        mass = out[0][start:end]
        first = out[1][start:end]
        second = out[2][start:end]
        mass.fill(0.0)
        first.fill(0.0)
        second.fill(0.0)
        for k in range(len(rule.nodes)):
            heights = rule.heights[k][:count]
            node = rule.nodes[k]
            for i in range(count):
                share = exp(heights[i] - highest[i])
                mass[i] += share
                first[i] += share * node
                second[i] += share * node * node
        for i in range(count):
            first[i] /= mass[i]
            second[i] = second[i] / mass[i] - first[i] ** 2
            mass[i] = highest[i] + 0.5 * log(mass[i] ** 2 * width[i] ** 2 / variances[i])


class _DiscreteRows(TiltedRows):
    """Each row's rule is centred on its cavity times a Gaussian that stands for its likelihood in η.

    That Gaussian is the one which matched the last tilted law, so the rule follows the marginal.
    """

    def __init__(self, model: Model, base: Floats) -> None:
        super().__init__(model, base)
        assert isinstance(model.family, DiscreteFamily)
        self.family = model.family
        rows = model.rows
        nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
        self._rule = _Hermite(
            response=np.array(rows.response, float),
            size=np.array(rows.size, float),
            log_likelihood=self.family.log_likelihood,
            nodes=nodes,
            log_weights=np.log(weights / weights.sum()) + nodes**2 / 2,
            **{name: np.zeros(len(rows)) for name in ("centre", "width")},
            **{name: np.zeros(_ROWS_AT_ONCE) for name in ("eta", "gradient", "highest")},
            heights=np.zeros((_HERMITE_NODES, _ROWS_AT_ONCE)),
        )
        self._empirical = self.family.empirical(rows.response, rows.size)
        self._in_eta = Sites(np.zeros(len(rows)), np.zeros(len(rows)))
        self._constants: tuple[bytes, Floats] | None = None

    def first_sites(self, values: Floats) -> Sites:
        self._in_eta = self._expansion(values, self._empirical)
        return self._about_base(self._in_eta, values)

    def tilted(self, values: Floats, mean: Floats, variance: Floats) -> Tilted:
        rule = self._rule
        parameters = values[FAMILY:].copy()
        mean = mean + self.base
        variance = variance + values[SIGMA] ** 2
        if not variance.any():
            return Tilted(self._at(values, mean)[0] + self._log_constants(values), self._in_eta)
        if not self._in_eta.precision.any():
            self.first_sites(values)
        out = np.empty((3, len(mean)))
        log_mass, first, second = out
        for _ in range(_MOST_RECENTRINGS):
            ratio = 1 + variance * self._in_eta.precision
            rule.centre[:] = (mean + variance * self._in_eta.shift) / ratio
            rule.width[:] = np.sqrt(variance / ratio)
            _integrate(rule, parameters, mean, variance, out)
            is_far = ~((np.abs(first) < _FARTHEST_CENTRE) & (np.abs(np.log(second)) < 2 * math.log(_WIDEST_RATIO)))
            moments = (rule.centre + rule.width * first, rule.width**2 * second)
            self._in_eta = matching_sites(mean, variance, *moments, _LEAST_PRECISION)
            if not is_far.any():
                break
            self._replace_lost(values, ~(np.abs(first) < 2) | ~(second > 0.1))
        return Tilted(log_mass + self._log_constants(values), self._about_base(self._in_eta, values))

    def _replace_lost(self, values: Floats, is_lost: Bools) -> None:
        """Where the rule has missed the tilted law altogether, take a Newton step towards its mode."""
        if is_lost.any():
            # An exponential's expansion is of no use far above the data.
            near = self._expansion(values, np.minimum(self._rule.centre, self._empirical + 5))
            self._in_eta.precision[is_lost] = near.precision[is_lost]
            self._in_eta.shift[is_lost] = near.shift[is_lost]

    def _at(self, values: Floats, eta: Floats) -> tuple[Floats, Floats]:
        by_row, gradient = np.empty((2, len(eta)))
        self.family.log_likelihood(self._rule.response, self._rule.size, eta, values[FAMILY:].copy(), by_row, gradient)
        return by_row, gradient

    def _expansion(self, values: Floats, eta: Floats) -> Sites:
        above = self._at(values, eta + _DIFFERENCE)[1]
        below = self._at(values, eta - _DIFFERENCE)[1]
        precision = np.maximum((below - above) / (2 * _DIFFERENCE), 1e-10)
        return Sites(precision, (above + below) / 2 + precision * eta)

    def _about_base(self, in_eta: Sites, values: Floats) -> Sites:
        """Integrate the nugget out of sites in η."""
        shrink = 1 / (1 + values[SIGMA] ** 2 * in_eta.precision)
        return Sites(in_eta.precision * shrink, (in_eta.shift - in_eta.precision * self.base) * shrink)

    def _log_constants(self, values: Floats) -> Floats:
        """Return what the family's kernel leaves out of each row's log likelihood."""
        key = values[FAMILY : FAMILY + len(self.family.parameters)].tobytes()
        if self._constants is None or self._constants[0] != key:
            rows: Rows = self.model.rows
            whole = self.family.log_probability(rows.response, rows.size, self._empirical, self.model.named(values))
            self._constants = key, whole - self._at(values, self._empirical)[0]
        return self._constants[1]
