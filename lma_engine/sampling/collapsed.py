"""The collapsed sampler: how a chain starts, tunes itself and runs."""

import math
import zlib
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from lma_engine.arrays import Floats, Ints, Matrix
from lma_engine.compiled import compiled
from lma_engine.errors import SamplingError
from lma_engine.linalg.rows import multiply
from lma_engine.model.families.base import DiscreteFamily
from lma_engine.model.fields.parameters import SCALE, SKEW, TAU
from lma_engine.model.hyperparameters import free_parameters, starting_region
from lma_engine.model.model import Model
from lma_engine.sampling.adaptation.mixing_regression import MixingRegression
from lma_engine.sampling.adaptation.mode import climb
from lma_engine.sampling.adaptation.student_mixture import StudentMixture
from lma_engine.sampling.adaptation.surrogate import Surrogate
from lma_engine.sampling.adaptation.windows import climb_length, window_ends
from lma_engine.sampling.moves.base import Move, calls_of, run_moves
from lma_engine.sampling.moves.schedule import moves_for
from lma_engine.sampling.moves.theta import marginal_coordinates
from lma_engine.sampling.sampler import Draw, Sampler
from lma_engine.sampling.tally import Tally, record
from lma_engine.sampling.target.density import Target, data_changed

_FIRST_NEWTON_STEPS = 4
_ADAPTATION_DELAY = 10  # iterations, which keep the first changes of the tuning small


class CollapsedSampler(Sampler):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.target = target = Target(model, self.rng)
        self.coordinates = target.coordinates
        names = free_parameters(model)[: marginal_coordinates(model)]
        self.mixture = StudentMixture(np.array([model.parameters[name].may_vanish for name in names], bool))
        on_graph = model.field.mixing is not None and not model.operator.continuous
        self.regression = MixingRegression(model.field.mixing, len(target.current.log_u) if on_graph else 0)
        self.surrogate = Surrogate(target, model.family) if isinstance(model.family, DiscreteFamily) else None
        self.use(moves_for(target, self.mixture, self.regression) + ([self.surrogate] if self.surrogate else []))
        self.move_names = target.move_names
        self.spikes = np.zeros(len(model.operator.spike_nodes))
        self._rewrites_data = not model.family.conjugate or model.family.has_row_weights
        self._has_early_windows = model.field.mixing is not None and model.operator.continuous
        self.climbing = np.zeros(1)
        # Whether CHOLMOD factorises, and a checksum of the elimination order, on which the normals' meaning rests.
        self.checksum = zlib.crc32(target.system.pattern.order.tobytes())
        self.cholesky = np.array([0.0, self.checksum])

    def use(self, moves: Sequence[Move]) -> None:
        """Make an iteration of these moves."""
        self.moves, self._calls = moves, calls_of(moves)
        self._tuned = list(dict.fromkeys(moves))

    def arrays(self) -> dict[str, Floats]:
        target = self.target
        data = self.target.system.data
        arrays = {"theta": target.current.theta, "log_u": target.current.log_u, "normals": target.normals}
        arrays |= {"failures": target.failures, "climbing": self.climbing, "cholesky": self.cholesky}
        if self._rewrites_data:
            arrays |= {"target": data.target, "weight": data.weight, "means": data.means}
        arrays |= {f"mixture.{name}": getattr(self.mixture, name) for name in StudentMixture.SAVED}
        arrays |= {f"regression.{name}": getattr(self.regression, name) for name in MixingRegression.SAVED}
        for position, move in enumerate(self._tuned):
            arrays |= {f"move{position}.{name}": attrgetter(name)(move) for name in move.saved}
        return arrays

    def start(self, warmup: int, inherited: dict[str, Floats] | None = None) -> None:
        target = self.target
        point = self.target.current
        self.cholesky[0] = target.system.back_ends.prefers_cholmod
        centre, spread = starting_region(self.model)
        point.theta[:] = centre + spread * self.rng.standard_normal(len(centre))
        self.climbing[0] = len(self.mixture.origin) > 0 and not inherited
        if inherited:
            # U and the field start afresh: they are what would remember a held-out spike.
            names = [f"move{i}.{name}" for i, move in enumerate(self._tuned) for name in move.heritable]
            arrays = self.arrays()
            for name in ["theta", *names, *(f"mixture.{name}" for name in StudentMixture.FITTED)]:
                arrays[name][...] = inherited[name]
        if target.place(point) == -math.inf:
            point.theta[:] = centre
            target.place(point)
        point.log_u[:] = np.log(target.mixing_means(point))
        if self.surrogate:
            self.surrogate.expand_at_centre()
            for _ in range(_FIRST_NEWTON_STEPS):
                self.resume(0, warmup)
                self.surrogate.newton_step()
        self.resume(0, warmup)

    def resume(self, done: int, warmup: int) -> None:
        if self.cholesky[1] != self.checksum:
            raise SamplingError(
                "This chain began with its matrix in another order, so it cannot go on here. "
                "Give every machine of a run the same versions of scipy and pymetis."
            )
        self.target.system.back_ends.use_cholmod(bool(self.cholesky[0]))
        if self._rewrites_data:
            data_changed(self.target)
        self.target.recover()

    def step(self, done: int, warmup: int) -> None:
        if done < climb_length(warmup):
            _clear_statistics(self.target)
            self._climb()
        else:
            _iterate(self.target, self._calls, done, warmup)
        self._end_window(done + 1, warmup)

    def run(self, done: int, warmup: int, tally: Tally, lines: Matrix, latent_draws: Matrix, statistics: Matrix) -> int:
        if done < climb_length(warmup):
            return super().run(done, warmup, tally, lines, latent_draws, statistics)
        count = min([len(lines), *(end - done for end in window_ends(warmup, self._has_early_windows) if end > done)])
        _run(self.target, self._calls, done, warmup, tally, self.spikes, lines[:count], latent_draws, statistics)
        self._end_window(done + count, warmup)
        return count

    def _climb(self) -> None:
        """Take a Newton step of θ, and one of the surrogate. The normals stay at zero meanwhile."""
        target = self.target
        if self.climbing[0]:
            covariance, done = climb(target, len(self.mixture.origin))
            self.climbing[0] = not done
            if covariance is not None:
                self.mixture.start_at(target.current.theta[: len(covariance)], covariance)
                for move in self._tuned:
                    move.start_from(covariance)
            target.recover()
        if self.surrogate:
            self.surrogate.newton_step()
            target.recover()

    def _end_window(self, done: int, warmup: int) -> None:
        if done in window_ends(warmup, self._has_early_windows):
            if len(self.mixture.origin):
                self.mixture.refit(done == warmup)
                self.regression.refit()
            for move in self._tuned:
                move.end_window(done == warmup)

    def statistics(self) -> Floats:
        line = np.zeros(len(self.move_names) + 1)
        _write_statistics(self.target, line)
        return line

    def draw(self) -> Draw:
        point = self.target.current
        _standardise_noise(self.target, self.spikes)
        return Draw(point.values, point.x, self.spikes)

    def as_target(self) -> Target:
        return self.target

    @property
    def failures(self) -> int:
        return int(self.target.failures[0])


@compiled
def _standardise_noise(target: Target, spikes: Floats) -> None:
    field = target.system.field
    point = target.current
    if len(spikes):
        multiply(field.rows, point.k_values, point.x, spikes)
        values = point.values
        variance = target.table.field.variance_factor * values[SCALE] ** 2 * values[TAU] * (1 + values[SKEW] ** 2)
        for i in range(len(spikes)):
            spikes[i] /= math.sqrt(variance * field.weights[i])


@compiled
def _clear_statistics(target: Target) -> None:
    target.acceptances.fill(0.0)
    target.divergences = 0


@compiled
def _write_statistics(target: Target, line: Floats) -> None:
    for i in range(len(line) - 1):
        line[i] = target.acceptances[i, 0] / target.acceptances[i, 1]
    line[len(line) - 1] = target.divergences


@compiled
def _iterate(target: Target, calls: Ints, done: int, warmup: int) -> None:
    target.adaptation_rate = 1 / math.sqrt(done + _ADAPTATION_DELAY) if done < warmup else 0.0
    _clear_statistics(target)
    run_moves(calls)


@compiled
def _run(
    target: Target,
    calls: Ints,
    done: int,
    warmup: int,
    tally: Tally,
    spikes: Floats,
    lines: Matrix,
    latent_draws: Matrix,
    statistics: Matrix,
) -> None:
    for i in range(len(lines)):
        _iterate(target, calls, done + i, warmup)
        _standardise_noise(target, spikes)
        record(tally, target.current.values, target.current.x, spikes, lines[i], latent_draws[i])
        _write_statistics(target, statistics[i])
