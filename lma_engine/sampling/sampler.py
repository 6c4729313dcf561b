"""What a sampler provides to the chain that drives it."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lma_engine.arrays import Floats, Matrix
from lma_engine.model.model import Model
from lma_engine.sampling.tally import Tally, record
from lma_engine.sampling.target.coordinates import Coordinates

if TYPE_CHECKING:
    from lma_engine.sampling.target.density import Target


class Draw(NamedTuple):
    """One joint draw. The arrays may be overwritten by the next step."""

    values: Floats  # the hyperparameters, as `hyperparameters.place` writes them
    x: Floats  # the coordinates of the latent vector, and then of the coefficients
    spikes: Floats  # z_i = t_i / √((1 + γ²) E V_i)


class Sampler(ABC):
    """A Markov chain for one model. It can be reused for any chain, by loading that chain's arrays."""

    coordinates: Coordinates
    move_names: list[str]

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rng = np.random.default_rng(0)

    @abstractmethod
    def arrays(self) -> dict[str, Floats]:
        """Return the live arrays that, with the generator, determine every later draw."""

    @abstractmethod
    def start(self, warmup: int, inherited: dict[str, Floats] | None = None) -> None:
        """Choose starting values, on arrays that are as they were when the sampler was made.

        `inherited` are the arrays of a chain for the same model on other rows, whose tuning may be of use.
        """

    @abstractmethod
    def resume(self, done: int, warmup: int) -> None:
        """Rebuild all that is cached, after the arrays have been loaded."""

    @abstractmethod
    def step(self, done: int, warmup: int) -> None:
        """Do one iteration, after `done` earlier ones. Adapt only within the warm-up."""

    def run(self, done: int, warmup: int, tally: Tally, lines: Matrix, latent_draws: Matrix, statistics: Matrix) -> int:
        """Do at least one iteration, and at most as many as there are lines. Record each, and return their number."""
        self.step(done, warmup)
        record(tally, *self.draw(), lines[0], latent_draws[0])
        statistics[0] = self.statistics()
        return 1

    @abstractmethod
    def statistics(self) -> Floats:
        """Return each move's acceptance rate in the last iteration, or NaN if it sat out, and then the divergences."""

    @abstractmethod
    def draw(self) -> Draw: ...

    @abstractmethod
    def as_target(self) -> "Target":
        """Return a collapsed target whose current point is this draw. It must not be changed."""

    @property
    @abstractmethod
    def failures(self) -> int:
        """The number of proposals that were rejected because a matrix would not factorise."""
