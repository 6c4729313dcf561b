"""The tilted law of each noise t: its heavy-tailed prior, times a Gaussian cavity N(m, v).

Given U, t is N(μ, V), and the product has the mass ℓ(U) = √(v/(v + V)) exp(−(m − μ)²/2(v + V)). It is averaged over
U's law by the trapezoid rule in z, with √U = asinh(exp z). That spaces the nodes evenly in log U where U is small,
and in √U where it is large, as the integrand's peaks are. The rule is good to about four digits.
"""

import math

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import Record, Variable, compiled, inlined
from lma_engine.compiled.elementary import exp, log
from lma_engine.compiled.randomness import Randomness, exponential, normal, uniform
from lma_engine.model.fields.base import MixingLaw
from lma_engine.model.fields.parameters import SCALE, SKEW, TAU
from lma_engine.model.model import Model

_STEP = 0.35
_STEP_WITH_SKEW = 0.14  # the cavity then tells U through the mean too, and the peaks are narrower
_FIRST_Z = -40.0
_LAST_Z = 1200.0
GAUSSIAN_LIMIT = 1e6  # of the mixing mean. Beyond it, U is within a thousandth of its mean, and counts as constant.
_NEGLIGIBLE = 15.0  # in the log of the integrand, below its peak
_FLAT = 1e-4  # ℓ is constant in U below this share of the U at which it begins to change
_BLOCK = 8
_FIRST_REACH = 12  # nodes on each side of the prior's mode
# Between two nodes, the log integrand lies at most this far above its chord.
_ENVELOPE = 0.25


class TiltedNoise(Record):
    law: MixingLaw
    weights: Floats
    noise_factor: float
    coefficients: Floats
    floor: float
    step: float
    # The rule's nodes: U, log U, 1/U, and the log of the step times d log U/dz.
    u: Floats
    log_u: Floats
    inverse_u: Floats
    log_widths: Floats
    # What θ gives.
    scale: Variable[float]
    skew: Variable[float]
    mixing_means: Floats
    log_normalisers: Floats
    # Each noise's cavity, and its tilted law's log mass, mean and variance.
    cavity_mean: Floats
    cavity_variance: Floats
    log_mass: Floats
    mean: Floats
    variance: Floats
    variance_given_u: Floats  # its mean, which leaves out what the doubt about U adds
    # One noise's log integrand, between the two nodes of `span`, and room for its masses.
    heights: Floats
    masses: Floats
    span: Ints
    has_tail: Variable[int]  # whether mass lies below those nodes, where ℓ is ℓ(0) and the prior a power of U

    def __init__(self, model: Model) -> None:
        law = model.field.mixing
        assert law is not None
        step = _STEP_WITH_SKEW if "skew" in model.priors else _STEP
        z = np.arange(_FIRST_Z, _LAST_Z, step)
        root = np.where(z < 30, np.arcsinh(np.exp(np.minimum(z, 30))), z + math.log(2))
        by_noise = ("mixing_means", "log_normalisers", "cavity_mean", "cavity_variance", "log_mass", "mean", "variance")
        super().__init__(
            law=law,
            weights=model.operator.weights,
            noise_factor=model.noise_factor,
            coefficients=law.coefficients,
            floor=model.variance_floor,
            step=step,
            u=root**2,
            log_u=2 * np.log(root),
            inverse_u=root**-2,
            log_widths=np.log(2 * step * np.tanh(root) / root),
            scale=1.0,
            skew=0.0,
            **{name: np.zeros(len(model.operator.weights)) for name in by_noise},
            variance_given_u=np.zeros(len(model.operator.weights)),
            heights=np.zeros(len(z)),
            masses=np.zeros(len(z)),
            span=np.zeros(2),
            has_tail=False,
        )

    def place(self, values: Floats) -> None:
        self.scale = values[SCALE] * math.sqrt(self.noise_factor)
        self.skew = values[SKEW]
        self.mixing_means[:] = values[TAU] * self.weights
        self.log_normalisers[:] = self.law.log_normaliser(self.mixing_means)

    def given(self, log_u: Floats) -> tuple[Floats, Floats]:
        """Return μ and V."""
        u = np.exp(log_u)
        means = self.mixing_means
        return self.scale * self.skew * (u - means), self.scale**2 * (u + self.floor * means)

    def log_mass_given(self, log_u: Floats) -> Floats:
        """Return log ℓ(U), which is constant in the Gaussian limit."""
        mean, variance = self.given(np.where(self.mixing_means > GAUSSIAN_LIMIT, np.log(self.mixing_means), log_u))
        total = self.cavity_variance + variance
        return 0.5 * (np.log(self.cavity_variance / total) - (self.cavity_mean - mean) ** 2 / total)


@inlined
def _log_mass_given(noise: TiltedNoise, i: int, u: float) -> float:
    """Return log ℓ(U), less ½ log v."""
    mixing_mean = noise.mixing_means[i]
    total = noise.cavity_variance[i] + noise.scale**2 * (u + noise.floor * mixing_mean)
    gap = noise.cavity_mean[i] - noise.scale * noise.skew * (u - mixing_mean)
    return -0.5 * (log(total) + gap * gap / total)


@inlined
def _power(noise: TiltedNoise, i: int) -> float:
    return noise.coefficients[0] + noise.coefficients[1] * noise.mixing_means[i]


@compiled
def _fill_heights(noise: TiltedNoise, i: int, first: int, end: int) -> float:
    """Write the log of p(log U) ℓ(U) at these nodes, less constants. Return the largest."""
    mixing_mean = noise.mixing_means[i]
    power = _power(noise, i)
    rate = noise.coefficients[2]
    inverse_rate = noise.coefficients[3] * mixing_mean**2
    base = noise.cavity_variance[i] + noise.scale**2 * noise.floor * mixing_mean
    square = noise.scale**2
    slope = noise.scale * noise.skew
    centre = noise.cavity_mean[i] + slope * mixing_mean
    u = noise.u[first:end]
    log_u = noise.log_u[first:end]
    inverse_u = noise.inverse_u[first:end]
    heights = noise.heights[first:end]
    for k in range(len(heights)):
        total = base + square * u[k]
        gap = centre - slope * u[k]
        of_prior = power * log_u[k] - rate * u[k] - inverse_rate * inverse_u[k]
        heights[k] = of_prior - 0.5 * (log(total) + gap * gap / total)
    highest = -math.inf
    for k in range(len(heights)):
        highest = max(highest, heights[k])
    return highest


@compiled
def _survey(noise: TiltedNoise, i: int) -> float:
    """Find the nodes that matter to one noise, and fill their heights. Return the highest."""
    mixing_mean = noise.mixing_means[i]
    heights = noise.heights
    # The index of U = a, but for a small a. asinh(exp z) is z + log 2 at large z.
    middle = int((math.sqrt(mixing_mean) - math.log(2) - _FIRST_Z) / noise.step)
    first = middle - _FIRST_REACH
    end = middle + _FIRST_REACH
    highest = _fill_heights(noise, i, first, end)
    while end + _BLOCK <= len(heights) and heights[end - 1] > highest - _NEGLIGIBLE:
        highest = max(highest, _fill_heights(noise, i, end, end + _BLOCK))
        end += _BLOCK

    base = noise.cavity_variance[i] + noise.scale**2 * noise.floor * mixing_mean
    flat_below = _FLAT * min(1.0, base / noise.scale**2, math.sqrt(base) / (noise.scale * abs(noise.skew)))
    has_tail = noise.coefficients[3] == 0  # the gamma law's density in log U is U^a near zero
    # Below the first node, a gamma law has a tail whose mass is 1/a times that node's density.
    depth = _NEGLIGIBLE - min(math.log(mixing_mean), 0.0) if has_tail else _NEGLIGIBLE
    while first >= _BLOCK and heights[first] > highest - depth and not (has_tail and noise.u[first] < flat_below):
        highest = max(highest, _fill_heights(noise, i, first - _BLOCK, first))
        first -= _BLOCK
    noise.span[0] = first
    noise.span[1] = end
    noise.has_tail = has_tail and noise.u[first] < flat_below
    return highest


@inlined
def _tail_height(noise: TiltedNoise, i: int, highest: float) -> float:
    """Return the tail's density in log U at the first node, as a share of the highest."""
    if not noise.has_tail:
        return 0.0
    return math.exp(noise.mixing_means[i] * noise.log_u[noise.span[0]] + _log_mass_given(noise, i, 0.0) - highest)


@compiled
def fill_moments(noise: TiltedNoise, count: int) -> None:
    """Write the tilted log mass, mean and variance of this many noises."""
    square = noise.scale**2
    slope = noise.scale * noise.skew
    for i in range(count):
        mixing_mean = noise.mixing_means[i]
        v = noise.cavity_variance[i]
        m = noise.cavity_mean[i]
        least = square * noise.floor * mixing_mean
        if mixing_mean > GAUSSIAN_LIMIT:
            variance = square * mixing_mean * (1 + noise.skew**2) + least
            noise.log_mass[i] = 0.5 * (math.log(v / (v + variance)) - m * m / (v + variance))
            noise.mean[i] = m * variance / (v + variance)
            noise.variance[i] = v * variance / (v + variance)
            noise.variance_given_u[i] = noise.variance[i]
            continue
        highest = _survey(noise, i)
        first = noise.span[0]
        end = noise.span[1]
        u = noise.u[first:end]
        heights = noise.heights[first:end]
        log_widths = noise.log_widths[first:end]
        masses = noise.masses[first:end]
        for k in range(len(masses)):
            masses[k] = exp(heights[k] + log_widths[k] - highest)
        # The rule's nodes below the first make a geometric series.
        total = _tail_height(noise, i, highest) * 2 * noise.step / math.expm1(2 * noise.step * min(mixing_mean, 100))
        share = least / (v + least)
        mean = share * m - (1 - share) * slope * mixing_mean
        first_moment = total * mean
        second_moment = total * mean * mean
        shares = total * share
        for k in range(len(masses)):
            variance = square * u[k] + least
            share = variance / (v + variance)
            mean = share * m + (1 - share) * slope * (u[k] - mixing_mean)
            total += masses[k]
            first_moment += masses[k] * mean
            second_moment += masses[k] * mean * mean
            shares += masses[k] * share
        noise.log_mass[i] = math.log(total) + highest + noise.log_normalisers[i] + 0.5 * math.log(v)
        noise.mean[i] = first_moment / total
        noise.variance_given_u[i] = v * shares / total
        noise.variance[i] = noise.variance_given_u[i] + max(second_moment / total - noise.mean[i] ** 2, 0.0)


@compiled
def _draw_log_u(noise: TiltedNoise, i: int, random: Randomness) -> float:
    """Draw by rejection, under the chords of the log integrand. `masses` holds their cumulative areas."""
    first = noise.span[0]
    last = noise.span[1] - 1
    while True:
        chosen = uniform(random) * noise.masses[last]
        k = last
        while k > first and noise.masses[k - 1] > chosen:
            k -= 1
        if k == first:
            return noise.log_u[first] - exponential(random) / noise.mixing_means[i]
        rise = noise.heights[k] - noise.heights[k - 1] + 1e-12
        share = math.log1p(uniform(random) * math.expm1(rise)) / rise
        log_u = noise.log_u[k - 1] + share * (noise.log_u[k] - noise.log_u[k - 1])
        u = math.exp(log_u)
        inverse_rate = noise.coefficients[3] * noise.mixing_means[i] ** 2
        height = _power(noise, i) * log_u - noise.coefficients[2] * u - inverse_rate / u + _log_mass_given(noise, i, u)
        if not -exponential(random) > height - (noise.heights[k - 1] + share * rise + _ENVELOPE):
            return log_u


@compiled
def draw_mixing(noise: TiltedNoise, random: Randomness, out: Matrix) -> None:
    """Fill each line of `out` with a draw of every log U from its prior times ℓ."""
    heights = noise.heights
    masses = noise.masses
    for i in range(len(noise.mixing_means)):
        mixing_mean = noise.mixing_means[i]
        if mixing_mean > GAUSSIAN_LIMIT:
            for line in range(len(out)):
                out[line, i] = math.log(mixing_mean + math.sqrt(mixing_mean) * normal(random))
            continue
        highest = _survey(noise, i)
        first = noise.span[0]
        # The tail is drawn with no rejection, so its area has none of the envelope's margin.
        masses[first] = _tail_height(noise, i, highest + _ENVELOPE) / mixing_mean
        for k in range(first + 1, noise.span[1]):
            fall = abs(heights[k] - heights[k - 1]) + 1e-5
            top = exp(max(heights[k], heights[k - 1]) - highest)
            masses[k] = masses[k - 1] + (noise.log_u[k] - noise.log_u[k - 1]) * top * (1 - exp(-fall)) / fall
        for line in range(len(out)):
            out[line, i] = _draw_log_u(noise, i, random)
