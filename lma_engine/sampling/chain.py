"""A chain advances in segments: a state goes in, and a new state comes out with the draws made.

The state holds the random generator, so draws depend on the seed alone, and not on where segments end
or on which process runs them.
"""

import dataclasses
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.model.model import Model
from lma_engine.sampling.collapsed import CollapsedSampler
from lma_engine.sampling.gibbs.sampler import GibbsSampler
from lma_engine.sampling.held_out import HeldOutPredictive
from lma_engine.sampling.sampler import Sampler
from lma_engine.sampling.tally import Moments, new_tally, trace_width

SAMPLERS: dict[str, type[Sampler]] = {"collapsed": CollapsedSampler, "gibbs": GibbsSampler}
_MOST_LATENT_DRAWS, _MOST_LATENT_VALUES = 256, 4_000_000  # a chain
_MOST_SCORED_VALUES = 500_000  # a chain, over all held-out rows
_BATCH_SECONDS = 0.01
_MOST_BATCH_VALUES = 100_000


@dataclass(frozen=True)
class ChainState:
    warmup: int
    done: int  # iterations, with those of the warm-up
    generator: dict[str, Any]
    arrays: dict[str, Floats] | None = None  # None before the first segment
    moments: Moments | None = None  # of the warm-up until that ends, and then of the draws
    failures: int = 0
    inherited: dict[str, Floats] | None = None  # another chain's arrays, from whose tuning this one starts

    @property
    def draws(self) -> int:
        return max(self.done - self.warmup, 0)


@dataclass(frozen=True)
class Segment:
    state: ChainState
    trace: Floats  # a line per iteration
    # By the number of the draw: the latent vector, or where rows are held out, their predictive law.
    kept_draws: dict[int, Floats]
    stride: int  # the thinning that the chain has reached
    cpu_seconds: float
    statistics: dict[str, Floats]  # by their names in `sample_stats`, a value for each iteration


def first_state(
    seed: int, model: str, chain: int, warmup: int, inherited: dict[str, Floats] | None = None
) -> ChainState:
    """Return a chain's start. Its stream depends on its model's name, and on no other chain of the run."""
    sequence = np.random.SeedSequence(seed, spawn_key=(chain, *model.encode()))
    return ChainState(warmup, 0, dict(np.random.PCG64(sequence).state), inherited=inherited)


def thinning(draws: int, most: int = _MOST_LATENT_DRAWS) -> int:
    """Return the stride at which draws are kept. It doubles as a chain grows, so earlier choices stay valid."""
    return 1 << (max(draws - 1, 0) // most).bit_length()


def most_kept_draws(model: Model) -> int:
    """Return how many thinned draws a chain keeps."""
    if model.held_out is not None:
        return int(np.clip(_MOST_SCORED_VALUES // len(model.held_out), 32, 4096))
    return int(np.clip(_MOST_LATENT_VALUES // model.latent_size, 32, _MOST_LATENT_DRAWS))


class ChainRunner:
    """A prepared model, which can advance any of its chains."""

    def __init__(self, model: Model, method: str) -> None:
        self.sampler = SAMPLERS[method](model)
        self.tally = new_tally(model, self.sampler.coordinates)
        self.width = trace_width(model)
        self.predictive = HeldOutPredictive(model) if model.held_out is not None else None
        latent_size = model.latent_size
        self.most_kept = most_kept_draws(model)
        self.latent_draws = np.zeros((_MOST_BATCH_VALUES // latent_size + 1, latent_size))
        self.fresh = _copied(self.sampler.arrays())
        self.sums = {each.name: getattr(self.tally, each.name) for each in dataclasses.fields(Moments)}

    def advance(self, state: ChainState, until: int, seconds: float) -> Segment:
        """Run to iteration `until`, or for about this many seconds, whichever comes first."""
        sampler = self.sampler
        warmup = state.warmup
        done = state.done
        cpu_start = time.thread_time()
        deadline = time.monotonic() + seconds
        if state.arrays and not self._can_read(state.arrays):
            state = self._warmed_anew(state)
        self._load(state)
        pieces = [np.zeros((0, self.width))]
        names = [*(f"acceptance_rate_{name}" for name in sampler.move_names), "diverging"]
        statistics = [np.zeros((0, len(names)))]
        kept = {}
        batch = 1
        while done < until:
            if done in (warmup // 2, warmup):
                self._clear_sums()
            began = time.monotonic()
            most = min(batch, self._next_pause(done, warmup, until) - done)
            lines = np.empty((most, self.width))
            batch_statistics = np.empty((most, len(names)))
            count = sampler.run(done, warmup, self.tally, lines, self.latent_draws, batch_statistics)
            pieces.append(lines[:count])
            statistics.append(batch_statistics[:count])
            # A draw that later thinning will drop within this batch is not worth a copy.
            stride = thinning(done + count - warmup, self.most_kept)
            for draw in range(-(-max(done - warmup, 0) // stride) * stride, done + count - warmup, stride):
                kept[draw] = (
                    self.predictive(sampler.as_target())
                    if self.predictive
                    else self.latent_draws[draw + warmup - done].copy()
                )
            done += count
            if (now := time.monotonic()) > deadline:
                break
            # The clock is read between batches, which grow until that costs nothing.
            batch = min(int(count * _BATCH_SECONDS / (now - began + 1e-9)) + 1, 8 * batch, len(self.latent_draws))
        generator = dict(sampler.rng.bit_generator.state)
        moments = Moments(**_copied(self.sums))
        state = ChainState(warmup, done, generator, _copied(sampler.arrays()), moments, sampler.failures)
        return Segment(
            state,
            np.concatenate(pieces),
            kept,
            thinning(state.draws, self.most_kept),
            time.thread_time() - cpu_start,
            dict(zip(names, np.concatenate(statistics).T.astype(np.float32), strict=True)),
        )

    def _can_read(self, arrays: dict[str, Floats]) -> bool:
        """Return whether these are this sampler's arrays, and not those of another release's."""
        return arrays.keys() == self.fresh.keys() and all(arrays[k].shape == self.fresh[k].shape for k in arrays)

    def _warmed_anew(self, state: ChainState) -> ChainState:
        """Keep a chain's draws and sums, and put the end of a new, unrecorded warm-up in the place of its state."""
        start = ChainState(state.warmup, 0, state.generator)
        warm = self.advance(start, min(state.done, state.warmup), math.inf).state
        return dataclasses.replace(state, generator=warm.generator, arrays=warm.arrays)

    def _next_pause(self, done: int, warmup: int, until: int) -> int:
        """Return the iteration at which a batch must end: to clear the sums, or to predict from a kept draw."""
        if done < warmup:
            return min(warmup // 2 if done < warmup // 2 else warmup, until)
        stride = thinning(done - warmup + 1, self.most_kept)
        return min(done + (warmup - done) % stride + 1, until) if self.predictive else until

    def _load(self, state: ChainState) -> None:
        sampler = self.sampler
        sampler.rng.bit_generator.state = state.generator
        for name, values in sampler.arrays().items():
            values[...] = (state.arrays or self.fresh)[name]
        if state.moments is None:
            self._clear_sums()
            sampler.start(state.warmup, state.inherited if self._can_read(state.inherited or {}) else None)
        else:
            for name, values in self.sums.items():
                values[...] = getattr(state.moments, name)
            sampler.resume(state.done, state.warmup)

    def _clear_sums(self) -> None:
        for name, values in self.sums.items():
            if name != "origin":
                values[...] = 0


def _copied(arrays: dict[str, Floats]) -> dict[str, Floats]:
    return {name: values.copy() for name, values in arrays.items()}
