"""The move that switches spikes on and off, and passes them between nodes, on a mesh.

Where a is small, a U_i that holds a spike is cut off from its other values by a region of low density, which HMC seldom
crosses. So this move goes to the nodes at which the data have much leverage for the size of a.
"""

import math

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints
from lma_engine.compiled import compiled, inlined
from lma_engine.compiled.lanes import entry
from lma_engine.compiled.randomness import uniform
from lma_engine.linalg.rows import SparseRows
from lma_engine.linalg.structure import structure_of
from lma_engine.model.fields.base import MixingLaw
from lma_engine.sampling.adaptation.leverage import Leverage
from lma_engine.sampling.moves.base import Move, record_acceptance, rests_in_warmup
from lma_engine.sampling.moves.cavity import Patch, open_patch, update_node, update_pair
from lma_engine.sampling.target.density import Target, propose_current
from lma_engine.sampling.target.perturbation import Perturbation, decide_perturbed, draw_perturbation

_TARGET_ACCEPTANCE = 0.5
_SMALLEST_PATCH = 4
_LARGEST_PATCH = 192
_SHARE_OF_PAIRS = 0.5
_SHARE_OF_FAR_PAIRS = 0.3
_USUAL_PATCH = 24
_MOST_PATCHES = 6
_UPDATES_PER_NODE = 6
_SMALLEST_ROOM = 32
_ROOM_PER_ROOT_NODE = 4
# A node's need is its leverage over this multiple of its mixing mean.
_LEVERAGE_PER_MEAN = 4.0
_LEAST_LEVERAGE = 1e-3
_LEAST_MEAN = 0.025
_NEIGHBOURS_SHARE = 0.65
_POWER_OF_NEED = 4  # where the need is well under 1, HMC switches spikes on and off more cheaply
_NEED_BOUNDS = (0.3, 8.0)


class PatchGibbs(Move):
    """Collapsed random-scan Gibbs on a few patches of nodes in turn, as a surrogate transition (Liu, 2001).

    Each of `moves.cavity`'s updates is reversible under the surrogate, and their places are drawn independently, so
    their sequence is too. After one fresh factorisation, a patch is accepted with min(1, exp(r′ − r)).
    """

    patch: Patch
    leverage: Leverage
    perturbation: Perturbation
    neighbours: SparseRows
    tour: Ints  # the nodes in the order of their way up the elimination tree, which keeps near ones together
    nodes: Ints  # of the patch
    position: Ints  # each node's in the patch, or -1
    cumulative: Floats  # along the tour, the probabilities of being taken into a patch that passes
    appeal: Floats  # the updates that each node can expect in a patch
    cumulative_appeal: Floats  # within the patch
    log_size: Floats
    patches: Floats  # one number: how many there are in an iteration, on average

    name = "patch_gibbs"
    saved = heritable = ("cumulative", "appeal", "log_size", "patches")

    def __init__(self, target: Target, mixing: MixingLaw, leverage: Leverage, perturbation: Perturbation) -> None:
        count = len(target.current.log_u)
        links = sp.triu(structure_of(target.model.operator.stiffness), k=1)
        # At this size, opening a patch and updating it each cost about as much as the factorisation that follows.
        most = min(max(round(_ROOM_PER_ROOT_NODE * math.sqrt(count)), _SMALLEST_ROOM), _LARGEST_PATCH, count)
        rows = target.system.field.rows
        links = sp.csr_array(links + links.T)
        super().__init__(
            target,
            _patch_gibbs,
            patch=Patch(target.system, target.random, mixing.coefficients.copy(), most),
            leverage=leverage,
            perturbation=perturbation,
            neighbours=SparseRows(links),
            tour=np.argsort(rows.columns[rows.starts[:-1]], kind="stable"),
            nodes=np.zeros(most),
            position=np.full(count, -1),
            cumulative=np.arange(1.0, count + 1),
            appeal=np.full(count, _UPDATES_PER_NODE / 2),
            cumulative_appeal=np.zeros(most),
            log_size=np.log([float(most)]),
            patches=np.ones(1),
        )

    def end_window(self, last: bool) -> None:
        """A node whose need is 1 or more is in every patch that passes it. Its neighbours share in its need."""
        if not self.leverage.count:
            return
        mixing_means = np.exp(self.leverage.log_tau) * self.target.system.field.weights
        need = np.maximum(self.leverage.shares, _LEAST_LEVERAGE) / (_LEVERAGE_PER_MEAN * (mixing_means + _LEAST_MEAN))
        starts = self.neighbours.starts[:-1].astype(np.int64)
        need = np.maximum(need, _NEIGHBOURS_SHARE * np.maximum.reduceat(need[self.neighbours.columns], starts))
        probabilities = np.minimum(need**_POWER_OF_NEED, 1)
        # A small patch costs about as much as one of the usual size, so it is made larger and rarer.
        size = np.clip(probabilities.sum(), min(_USUAL_PATCH, len(self.nodes)), len(self.nodes))
        self.patches[:] = min(probabilities.sum() / size, _MOST_PATCHES)
        self.cumulative[:] = np.cumsum(np.minimum(probabilities / min(self.patches[0], 1), 1)[self.tour])
        self.appeal[:] = _UPDATES_PER_NODE * np.clip(need, *_NEED_BOUNDS)


@compiled
def _locate(cumulative: Floats, value: float) -> int:
    """Return the first place at which a rising sequence passes the value, or else the last."""
    low, length = 0, len(cumulative)
    while length > 1:
        half = length // 2
        low += half if cumulative[low + half - 1] <= value else 0
        length -= half
    return low


@compiled
def _gather_patch(move: PatchGibbs, start: float, most: int) -> int:
    """Take nodes along the tour by systematic sampling, from a share of the way round. Return how many there are."""
    cumulative, size = move.cumulative, 0
    for i in range(min(int(cumulative[-1]), most)):
        node = move.tour[_locate(cumulative, (start * cumulative[-1] + i) % cumulative[-1])]
        if move.position[node] < 0:
            move.nodes[size], move.position[node] = node, size
            size += 1
    return size


@inlined
def _any_neighbour(move: PatchGibbs, node: int) -> int:
    first = np.int64(move.neighbours.starts[node])
    end = np.int64(move.neighbours.starts[node + 1])
    return entry(move.neighbours.columns, first + int(uniform(move.target.random) * (end - first)))


@compiled
def _update_patch(move: PatchGibbs, nodes: Ints) -> float:
    """Return the acceptance probability."""
    target = move.target
    patch = move.patch
    random = move.target.random
    total = 0.0
    open_patch(patch, target.current, nodes)
    for i in range(len(nodes)):
        total += move.appeal[nodes[i]]
        move.cumulative_appeal[i] = total
    for _ in range(int(total)):
        i = _locate(move.cumulative_appeal[: len(nodes)], uniform(random) * total)
        if uniform(random) >= _SHARE_OF_PAIRS:
            update_node(patch, i)
            continue
        partner = _any_neighbour(move, nodes[i])
        j = move.position[_any_neighbour(move, partner) if uniform(random) < _SHARE_OF_FAR_PAIRS else partner]
        if j >= 0 and j != i:
            update_pair(patch, i, j)
    propose_current(target)
    for i in range(len(nodes)):
        target.proposal.log_u[nodes[i]], move.position[nodes[i]] = patch.log_u[i], -1
    if math.isnan(patch.gain):
        target.failures[0] += 1
    # The updates have already accounted for their own change in M.
    return decide_perturbed(target, move.perturbation, -patch.gain)


@compiled
def _patch_gibbs(move: PatchGibbs) -> None:
    target = move.target
    if rests_in_warmup(target):
        return
    offset = uniform(move.target.random)
    patches = int(move.patches[0] + uniform(target.random))
    if patches:
        draw_perturbation(target, move.perturbation)
    for i in range(patches):
        size = _gather_patch(move, (i + offset) / patches, min(round(math.exp(move.log_size[0])), len(move.nodes)))
        acceptance = _update_patch(move, move.nodes[:size])
        record_acceptance(move, acceptance)
        log_size = move.log_size[0] + target.adaptation_rate * (acceptance - _TARGET_ACCEPTANCE)
        move.log_size[0] = min(max(log_size, math.log(_SMALLEST_PATCH)), math.log(len(move.nodes)) + 0.2)
