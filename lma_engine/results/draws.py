"""All that the chains of one model have produced so far."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.sampling.chain import ChainState, Segment
from lma_engine.sampling.tally import Moments


@dataclass(frozen=True)
class ChainDraws:
    """Immutable, so that a reader in another thread always sees a whole segment."""

    state: ChainState
    pieces: tuple[Floats, ...] = ()
    kept_draws: dict[int, Floats] = dataclasses.field(default_factory=dict)
    cpu_seconds: float = 0.0
    statistic_pieces: tuple[dict[str, Floats], ...] = ()  # one for each of `pieces`

    def extended(self, segment: Segment) -> "ChainDraws":
        kept_draws = {
            draw: w for draw, w in (self.kept_draws | segment.kept_draws).items() if draw % segment.stride == 0
        }
        return ChainDraws(
            segment.state,
            (*self.pieces, segment.trace),
            kept_draws,
            self.cpu_seconds + segment.cpu_seconds,
            (*self.statistic_pieces, segment.statistics),
        )

    def statistics(self) -> dict[str, Floats]:
        """Return a value for every iteration. It is NaN for those of a release that did not record it."""
        joined = {}
        for name in dict.fromkeys(name for piece in self.statistic_pieces for name in piece):
            pieces = zip(self.statistic_pieces, self.pieces, strict=True)
            joined[name] = np.concatenate(
                [piece[name] if name in piece else np.full(len(trace), np.nan, np.float32) for piece, trace in pieces]
            )
        return joined

    def trace(self, width: int) -> Floats:
        """Return a line for every iteration, from the first of the warm-up."""
        return np.concatenate([np.zeros((0, width)), *self.pieces])


def pooled_moments(chains: tuple[ChainDraws, ...]) -> Moments | None:
    """Add up the chains' sums. Those of a warm-up count only until some chain has finished its own."""
    states = [chain.state for chain in chains if chain.state.draws] or [chain.state for chain in chains]
    parts = [state.moments for state in states if state.moments is not None]
    if not parts:
        return None
    sums = {field.name: sum(getattr(part, field.name) for part in parts) for field in dataclasses.fields(Moments)}
    return Moments(**sums | {"origin": parts[0].origin})  # type: ignore[arg-type]
