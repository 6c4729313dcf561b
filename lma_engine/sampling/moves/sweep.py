"""The move that mixes U on a mesh, where U given the field barely moves.

A pass makes cavity updates at nodes that are drawn independently. Each update is reversible, so the pass
is reversible under the surrogate, and one Metropolis test of r after a fresh factorisation makes it exact.
"""

import math

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import compiled, copy_into
from lma_engine.linalg.structure import structure_of
from lma_engine.model.fields.base import MixingLaw
from lma_engine.sampling.marginal import Point
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.cavity import CavityWork, swap_nodes, update_node
from lma_engine.sampling.target import Target
from lma_engine.sampling.warmup import Stage

_TRIES_PER_VISIT = 6
_SHARE_OF_SWAPS = 0.3
_MOST_PASSES = 4
_AIM = 0.6


class Sweep(Move):
    heritable = ("cumulative", "log_length", "visits", "activity")

    def __init__(self, target: Target, mixing: MixingLaw) -> None:
        super().__init__(target)
        self.mixing = mixing
        nodes, size = len(target.current.log_u), target.system.pattern.size
        links = sp.triu(structure_of(target.model.operator.stiffness), k=1)
        self.neighbours = sp.csr_array(links + links.T)
        self.work = CavityWork(
            system=target.system,
            random=target.random,
            law=mixing.coefficients.copy(),
            vector=np.zeros(size),
            path=np.zeros(size),
            other_path=np.zeros(size),
            visits=self.remember("visits", np.zeros(nodes)),
            activity=self.remember("activity", np.zeros(nodes)),
        )
        # A visit costs about 1/√nodes of a factorisation, so this keeps an iteration to a few of those.
        self.visits = max(round(min(nodes / 4, 5 * math.sqrt(nodes))), 4)
        self.cumulative = self.remember("cumulative", np.linspace(0, 1, nodes + 1)[1:])
        self.log_length = self.remember("log_length", np.log([float(self.visits)]))
        self.chance = 1.0

    def run(self) -> None:
        target, rng, starts = self.target, self.target.rng, self.neighbours.indptr
        length = round(math.exp(self.log_length[0]))
        passes, self.chance = min(round(self.visits / length), _MOST_PASSES), 0.0
        for _ in range(passes):
            nodes = np.searchsorted(self.cumulative, rng.random(length))
            partners = self.neighbours.indices[rng.integers(starts[nodes], starts[nodes + 1])].astype(np.int64)
            partners[rng.random(length) >= _SHARE_OF_SWAPS] = -1
            shapes = np.repeat(target.shapes(target.current)[nodes, None], _TRIES_PER_VISIT, axis=1)
            proposal = target.propose_current()
            log_prior = target.place(proposal)
            gain = _run_pass(self.work, target.current, proposal, nodes, partners, self.mixing.draw_log(rng, shapes))
            target.failures += math.isnan(gain)
            # The pass has already accounted for its own change in M.
            self.chance += target.decide(log_prior, -gain) / passes

    def tune(self, stage: Stage) -> None:
        step = (self.chance - _AIM) * 2 / math.sqrt(stage.done + 10)
        self.log_length[0] = np.clip(self.log_length[0] + step, math.log(2), math.log(self.visits))
        if stage.ends_window:
            # Nodes are visited more often where the data have a say.
            weights = np.cumsum(np.sqrt(0.05 + (self.work.activity + 0.1) / (self.work.visits + 1)))
            self.cumulative[:] = weights / weights[-1]


@compiled
def _run_pass(
    work: CavityWork, current: Point, scratch: Point, nodes: Ints, partners: Ints, prior_draws: Floats
) -> float:
    copy_into(scratch.factor, current.factor)
    copy_into(scratch.whitened, current.whitened)
    gain = 0.0
    for visit in range(len(nodes)):
        if partners[visit] < 0:
            gain += update_node(work, scratch, nodes[visit], prior_draws[visit])
        else:
            gain += swap_nodes(work, scratch, nodes[visit], partners[visit])
        if math.isnan(gain):
            break
    return gain
