"""Independent draws from the mixture of Gaussians that EP gives, and what a chain would keep of them."""

import dataclasses
import math

import numpy as np

from lma_engine.approximation.design import Design
from lma_engine.approximation.propagation import FixedPoint, Propagation
from lma_engine.approximation.tilted_noise import draw_mixing
from lma_engine.arrays import Floats, Ints
from lma_engine.compiled.randomness import Randomness
from lma_engine.evidence.assessment import (
    most_draws_to_leave_out,
)
from lma_engine.evidence.left_out import LeftOut
from lma_engine.model.hyperparameters import place
from lma_engine.results.draws import ChainDraws
from lma_engine.sampling.chain import ChainState, most_kept_draws, thinning
from lma_engine.sampling.held_out import gaussian_predictive, lay_out_rows
from lma_engine.sampling.tally import SPIKE_THRESHOLD, Moments, new_tally, record, trace_width

# θ's draws are the points, spread out along the map. They are spread less where the map fits less well.
_GOOD_MISFIT = 0.3
_MEMORY_OF_A_POINT = 0.7
_JITTER = 0.12
_MOST_PAIRS_TIMES_SIZE = 2_500_000
_FEWEST_PAIRS = 400
# On a mesh, a row that its own noise moves by this much in log density moves rival noises too, which is not allowed
# for.
_LARGEST_CORRECTION = 1.0
_MOST_VALUES_AT_ONCE = 1_000_000


class IndependentDraws:
    """Makes each point's draws, and keeps of them what a chain would."""

    def __init__(
        self, propagation: Propagation, design: Design, rng: np.random.Generator, chains: int, length: int
    ) -> None:
        self._propagation = propagation
        self._design = design
        self._rng = rng
        self._random = Randomness(rng=rng)
        model = propagation.model
        self._tally = new_tally(model, propagation.gaussian.coordinates)
        self._lines = np.zeros((chains, length, trace_width(model)))
        self._kept: list[dict[int, Floats]] = [{} for _ in range(chains)]
        self._stride = thinning(length, most_kept_draws(model))
        room = 0 if model.held_out is not None else most_draws_to_leave_out(model)
        self.assessed_stride = max(self._stride, thinning(length, max((room or chains * length) // chains, 1)))
        assessed = math.ceil(length / self.assessed_stride)
        self.log_densities = np.zeros((chains, assessed, len(model.rows) if room else 0), np.float32)
        self.beyond = np.zeros((chains, assessed, math.ceil(len(model.operator.spike_nodes) / 8)), np.uint8)
        self._corrections = np.zeros(len(model.rows) if room else 0)  # the mean size of each row's
        most_pairs = max(_MOST_PAIRS_TIMES_SIZE // len(propagation.gaussian.mean), _FEWEST_PAIRS)
        self._left_out = LeftOut(propagation, most_pairs) if room else None
        self._held_out = lay_out_rows(propagation.gaussian, model.held_out) if model.held_out is not None else None
        usable = design.weights > 0
        misfit = np.array([point.log_posterior for point in design.points])[usable]
        misfit -= design.density.log_density(design.thetas[usable])
        self._map_fits = design.weights[usable] @ (misfit - design.weights[usable] @ misfit) ** 2 < _GOOD_MISFIT

    def add(self, point: FixedPoint, slots: Ints) -> None:
        """Make the draws of a point at which the Gaussian stands."""
        chains, draws = np.divmod(slots, self._lines.shape[1])
        is_assessed = draws % self.assessed_stride == 0
        if self._left_out and is_assessed.any():
            log_densities = self._left_out.log_densities(point.noise_sites, point.row_sites)
            self.log_densities[chains[is_assessed], draws[is_assessed] // self.assessed_stride] = log_densities
            self._corrections += (
                np.abs(self._left_out.corrections) * is_assessed.sum() / self.log_densities[..., 0].size
            )
        at_once = max(_MOST_VALUES_AT_ONCE // len(self._propagation.gaussian.mean), 1)
        for first in range(0, len(slots), at_once):
            if first and self._held_out:
                self._propagation.restore(point)
            self._add_batch(point, chains[first : first + at_once], draws[first : first + at_once])

    def _add_batch(self, point: FixedPoint, chains: Ints, draws: Ints) -> None:
        gaussian = self._propagation.gaussian
        noise = self._propagation.noise
        normals = self._rng.standard_normal((len(draws), len(gaussian.mean)))
        xs = [gaussian.draw(line) for line in normals]
        log_u = np.zeros((len(draws), len(gaussian.point.precision)))
        if noise and point.noise_cavities:
            # A spike comes from its tilted law, which has the tails that its Gaussian marginal lacks.
            cavities = point.noise_cavities
            noise.cavity_mean[:] = cavities.mean
            noise.cavity_variance[:] = cavities.variance
            draw_mixing(noise, self._random, log_u)
            mean, variance = cavities.times(gaussian.normal_noise(*noise.given(log_u))[0])
            spikes = gaussian.spikes(mean + np.sqrt(variance) * self._rng.standard_normal(log_u.shape))
        else:
            spikes = gaussian.spikes(np.array([gaussian.noises(x) for x in xs]))
        spikes = np.ascontiguousarray(spikes)
        beyond = np.packbits(np.abs(spikes) > SPIKE_THRESHOLD, axis=1)
        values = np.zeros_like(gaussian.values)
        latent = np.zeros(self._propagation.model.latent_size)
        for k, theta in enumerate(self._spread(point.theta, len(draws))):
            chain, draw = int(chains[k]), int(draws[k])
            if place(gaussian.table, theta, values) == -math.inf:
                values[:] = gaussian.values
            record(self._tally, values, xs[k], spikes[k], self._lines[chain, draw], latent)
            if draw % self.assessed_stride == 0:
                self.beyond[chain, draw // self.assessed_stride] = beyond[k]
            if draw % self._stride == 0:
                self._kept[chain][draw] = self._held_out_law(log_u[k]) if self._held_out else latent.copy()

    def _held_out_law(self, log_u: Floats) -> Floats:
        """Given U the field is Gaussian, so draws of U give the held-out rows the heavy tails that sites would not."""
        gaussian = self._propagation.gaussian
        noise = self._propagation.noise
        assert self._held_out
        if noise:
            gaussian.factorise(gaussian.normal_noise(*noise.given(log_u))[0])
        x = gaussian.draw(self._rng.standard_normal(len(gaussian.mean)))
        return gaussian_predictive(self._held_out, gaussian.point, x)

    def _spread(self, theta: Floats, count: int) -> Floats:
        density = self._design.density
        normals = self._rng.standard_normal((count, len(theta)))
        z = density.to_normals(theta[None])
        if self._map_fits:
            return density.from_normals(_MEMORY_OF_A_POINT * z + math.sqrt(1 - _MEMORY_OF_A_POINT**2) * normals)
        return theta + _JITTER * density.transport.spread[np.argsort(density.order)] / 2 * normals

    def doubtful_rows(self) -> Ints:
        """Return those whose left-out densities cannot be trusted."""
        if self._left_out is None:
            return np.zeros(0, np.int64)
        rows = self._left_out.rows_passed_over()
        if self._propagation.model.operator.continuous:
            rows = np.union1d(rows, np.flatnonzero(self._corrections > _LARGEST_CORRECTION))
        return rows

    def chains(self, cpu_seconds: float) -> tuple[ChainDraws, ...]:
        """The first holds the sums of them all."""
        sums = Moments(**{each.name: getattr(self._tally, each.name).copy() for each in dataclasses.fields(Moments)})
        return tuple(
            ChainDraws(
                ChainState(0, len(lines), {}, moments=None if number else sums),
                (lines,),
                dict(sorted(kept.items())),
                cpu_seconds / len(self._lines),
                ({},),
            )
            for number, (lines, kept) in enumerate(zip(self._lines, self._kept, strict=True))
        )
