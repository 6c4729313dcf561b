"""The collapsed sampler: which moves make up an iteration."""

import math

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.compiled import compiled
from lma_engine.linalg.rows import multiply
from lma_engine.model.hyperparameters import SKEW, TAU, starting_region
from lma_engine.model.model import Model
from lma_engine.sampling.marginal import Point, noise_scale
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.islands import Islands, island_noises
from lma_engine.sampling.moves.mixing import MixingGivenField
from lma_engine.sampling.moves.noise import FreshNoise, Hamiltonian
from lma_engine.sampling.moves.row_weights import RowWeights
from lma_engine.sampling.moves.sweep import Sweep
from lma_engine.sampling.moves.theta import Independence, RandomWalk, collapsed_coordinates
from lma_engine.sampling.sampler import Draw, Sampler
from lma_engine.sampling.surrogate import Surrogate
from lma_engine.sampling.system import System
from lma_engine.sampling.target import Target
from lma_engine.sampling.warmup import Stage, settling_length

_FIRST_NEWTON_STEPS = 4


class CollapsedSampler(Sampler):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.target = target = Target(model, self.rng)
        self.coordinates = target.coordinates
        self.surrogate = Surrogate(target, target.discrete) if target.discrete else None
        self.moves = _moves(target) + ([self.surrogate] if self.surrogate else [])
        self.spikes = np.zeros(len(model.operator.sites))

    def arrays(self) -> dict[str, Floats]:
        target, data = self.target, self.target.system.data
        arrays = {"theta": target.current.theta, "log_u": target.current.log_u, "noise": target.noise}
        arrays["failures"] = target.failures
        if self.model.family.name != "gaussian":
            arrays |= {"target": data.target, "weight": data.weight, "damping": data.damping}
        for position, move in enumerate(self.moves):
            arrays |= {f"move{position}.{name}": values for name, values in move.tuning.items()}
        return arrays

    def start(self, warmup: int, inherited: dict[str, Floats] | None = None) -> None:
        target, point = self.target, self.target.current
        centre, spread = starting_region(self.model)
        point.theta[:] = centre + spread * self.rng.standard_normal(len(centre))
        if inherited:
            # U and the field start afresh: they are what would remember a held-out spike.
            point.theta[:] = inherited["theta"]
            for position, move in enumerate(self.moves):
                for name in move.heritable:
                    move.tuning[name][...] = inherited[f"move{position}.{name}"]
        if target.place(point) == -math.inf:
            point.theta[:] = centre
            target.place(point)
        point.log_u[:] = np.log(target.shapes(point))
        if self.surrogate:
            self.surrogate.expand_at_centre()
            for _ in range(_FIRST_NEWTON_STEPS):
                target.recover()
                self.surrogate.newton_step()
        self.resume(0, warmup)

    def resume(self, done: int, warmup: int) -> None:
        if self.model.family.name != "gaussian":
            self.target.data_changed()
        self.target.corrected = self.surrogate is None or done >= settling_length(warmup)
        self.target.recover()

    def step(self, done: int, warmup: int) -> None:
        for move in self.moves:
            move.run()
        if done < warmup:
            stage = Stage(done + 1, warmup)
            for move in self.moves:
                move.tune(stage)

    def draw(self) -> Draw:
        point = self.target.current
        if len(self.spikes):
            _standardised_noise(self.target.system, point, self.spikes)
        return Draw(point.values, point.x, self.spikes)

    def as_target(self) -> Target:
        return self.target

    @property
    def failures(self) -> int:
        return int(self.target.failures[0])


def _moves(target: Target) -> list[Move]:
    model, mixing = target.model, target.model.field.mixing
    moves: list[Move] = []
    if collapsed_coordinates(target):
        moves += [RandomWalk(target), Independence(target)]
    if mixing and model.operator.continuous:
        moves.append(Sweep(target, mixing))
        # U pins θ more tightly here, so that fewer independent proposals are accepted.
        moves += [RandomWalk(target) for _ in range(2 if collapsed_coordinates(target) else 0)]
    moves.append(Hamiltonian(target) if target.discrete else FreshNoise(target))
    if target.discrete and len(island_noises(target.system)):
        moves.append(Islands(target, target.discrete))
    if model.family.shape == "df":
        moves.append(RowWeights(target))
    if mixing:
        moves.append(MixingGivenField(target, mixing))
    return moves


@compiled
def _standardised_noise(system: System, point: Point, out: Floats) -> None:
    field, values = system.field, point.values
    multiply(field.rows, point.k_values, point.x, out)
    variance, weights = noise_scale(field, values) ** 2 * values[TAU] * (1 + values[SKEW] ** 2), field.weights
    for i in range(len(out)):
        out[i] /= math.sqrt(variance * weights[i])
