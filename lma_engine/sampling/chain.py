"""A chain advances in segments: a state goes in, and a new state comes out with the draws made.

The state holds the random generator, so draws depend on the seed alone, and not on where segments end
or on which process runs them.
"""

import dataclasses
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.model.model import Model
from lma_engine.sampling.collapsed import CollapsedSampler
from lma_engine.sampling.gibbs.sampler import GibbsSampler
from lma_engine.sampling.sampler import Sampler
from lma_engine.sampling.tally import Moments, new_tally, record, trace_width

SAMPLERS: dict[str, type[Sampler]] = {"collapsed": CollapsedSampler, "gibbs": GibbsSampler}
_MOST_FIELD_DRAWS = 256


@dataclass(frozen=True)
class ChainState:
    warmup: int
    done: int  # iterations, with those of the warm-up
    generator: dict[str, Any]
    arrays: dict[str, Floats] | None = None  # None before the first segment
    moments: Moments | None = None  # of the warm-up until that ends, and then of the draws
    failures: int = 0

    @property
    def draws(self) -> int:
        return max(self.done - self.warmup, 0)


@dataclass(frozen=True)
class Segment:
    state: ChainState
    trace: Floats  # a line per iteration
    field_draws: dict[int, Floats]  # w, by the number of the draw
    cpu_seconds: float


def first_state(seed: int, field: str, chain: int, warmup: int) -> ChainState:
    """Return a chain's start. Its stream depends on no other field or chain of the run."""
    sequence = np.random.SeedSequence(seed, spawn_key=(chain, *field.encode()))
    return ChainState(warmup, 0, dict(np.random.PCG64(sequence).state))


def thinning(draws: int) -> int:
    """Return the stride at which w is kept. It doubles as a chain grows, so earlier choices stay valid."""
    return 1 << (max(draws - 1, 0) // _MOST_FIELD_DRAWS).bit_length()


class ChainRunner:
    """A prepared model, which can advance any of its chains."""

    def __init__(self, model: Model, method: str) -> None:
        self.sampler = SAMPLERS[method](model)
        self.tally = new_tally(model, self.sampler.coordinates)
        self.width = trace_width(model)
        self.fresh = _copied(self.sampler.arrays())
        self.sums = {field.name: getattr(self.tally, field.name) for field in dataclasses.fields(Moments)}

    def advance(self, state: ChainState, until: int, seconds: float) -> Segment:
        """Run to iteration `until`, or for about this many seconds, whichever comes first."""
        sampler, warmup, done = self.sampler, state.warmup, state.done
        cpu_start, deadline = time.process_time(), time.monotonic() + seconds
        self._load(state)
        lines, field_draws = [], {}
        while done < until:
            if done in (warmup // 2, warmup):
                self._clear_sums()
            sampler.step(done, warmup)
            lines.append(line := np.empty(self.width))
            record(self.tally, *sampler.draw(), line)
            if (draw := done - warmup) >= 0 and draw % thinning(draw + 1) == 0:
                field_draws[draw] = self.tally.w_now.copy()
            done += 1
            if time.monotonic() > deadline:
                break
        generator = dict(sampler.rng.bit_generator.state)
        moments = Moments(**_copied(self.sums))
        state = ChainState(warmup, done, generator, _copied(sampler.arrays()), moments, sampler.failures)
        return Segment(state, np.array(lines).reshape(-1, self.width), field_draws, time.process_time() - cpu_start)

    def _load(self, state: ChainState) -> None:
        sampler = self.sampler
        sampler.rng.bit_generator.state = state.generator
        for name, values in sampler.arrays().items():
            values[...] = (state.arrays or self.fresh)[name]
        if state.moments is None:
            self._clear_sums()
            sampler.start(state.warmup)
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
