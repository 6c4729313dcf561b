"""What a move provides."""

from abc import ABC, abstractmethod

from lma_engine.arrays import Floats
from lma_engine.sampling.target import Target
from lma_engine.sampling.warmup import Stage


class Move(ABC):
    """A Markov kernel for the target, and its tuning.

    All that a move remembers from one iteration to the next lives in the arrays of `tuning`, which are
    saved with the chain. `tune` is called in warm-up only, so the kernel is fixed from then on.
    """

    heritable: tuple[str, ...] = ()  # the tuning that a chain on other rows can start from

    def __init__(self, target: Target) -> None:
        self.target = target
        self.tuning: dict[str, Floats] = {}

    @abstractmethod
    def run(self) -> None: ...

    def tune(self, stage: Stage) -> None:  # noqa: B027 (many moves have nothing to tune)
        """Learn from the run that has just been made."""

    def remember(self, name: str, values: Floats) -> Floats:
        self.tuning[name] = values
        return values
