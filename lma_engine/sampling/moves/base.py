"""What a move provides."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import Record, compiled, inlined
from lma_engine.compiled.randomness import uniform
from lma_engine.compiled.records import bound, run_bound
from lma_engine.sampling.target.density import Target


class Move(Record):
    """A Markov kernel for the target, and its tuning.

    All that a move remembers from one iteration to the next lives in the arrays that `saved` names, which are saved
    with the chain. It changes them only during the warm-up, so the kernel is fixed afterwards.
    """

    target: Target
    number: int  # its row of the target's `acceptances`
    call: tuple[int, int]  # how compiled code runs it

    name: ClassVar[str] = ""  # in `sample_stats`. Blank for one that only adapts.
    saved: ClassVar[tuple[str, ...]] = ()
    heritable: ClassVar[tuple[str, ...]] = ()  # the tuning that a chain on other rows can start from

    def __init__(self, target: Target, kernel: Callable[[Any], None], **members: Any) -> None:
        if self.name and self.name not in target.move_names:
            target.move_names.append(self.name)
        number = target.move_names.index(self.name) if self.name else -1
        super().__init__(target=target, number=number, **members)
        self.call = bound(kernel, self)

    def start_from(self, covariance: Floats) -> None:
        """Take a first scale from θ's curvature at a mode."""

    def end_window(self, last: bool) -> None:
        """Refit what rests on many draws."""


@inlined
def rests_in_warmup(target: Target) -> bool:
    """Return whether a dear move of U sits this iteration out. Its tuning needs far fewer than a warm-up has."""
    return target.adaptation_rate > 0 and uniform(target.random) > target.share_of_dear_moves[0]


@inlined
def record_acceptance(move: Any, acceptance: float) -> None:
    """Add the acceptance probability of one decision to the iteration's statistics."""
    move.target.acceptances[move.number, 0] += acceptance
    move.target.acceptances[move.number, 1] += 1


def calls_of(moves: Sequence[Move]) -> Ints:
    """Return what `run_moves` needs. The caller must keep the moves alive."""
    return np.array([move.call for move in moves], np.int64).ravel()


@compiled
def run_moves(calls: Ints) -> None:
    for i in range(0, len(calls), 2):
        run_bound(calls[i], calls[i + 1])
