"""The move that mixes U on a mesh, where U given the field barely moves.

It opens a few patches of neighbouring nodes in turn, and makes cavity updates at places in each that are drawn
independently. Each update is reversible, so their sequence is reversible under the surrogate, and one Metropolis
test of r after a fresh factorisation makes it exact.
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
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.cavity import Patch, open_patch, sensitivity, update_node, update_pair
from lma_engine.sampling.target import Target, decide, propose_current

_AIM = 0.5
_SMALLEST_PATCH, _LARGEST_PATCH = 4, 192
_PATCHES = 2
_UPDATES_PER_NODE, _SHARE_OF_PAIRS, _SHARE_OF_FAR_PAIRS = 6, 0.5, 0.3


class Sweep(Move):
    patch: Patch
    neighbours: SparseRows
    tour: Ints  # the nodes in elimination order, in which those that are near each other mostly lie together
    nodes: Ints  # of the patch
    position: Ints  # each node's in the patch, or -1
    cumulative: Floats  # along the tour, the chance of being a patch's centre
    appeal: Floats  # each node's weight, when a place in its patch is drawn
    cumulative_appeal: Floats  # within the patch
    log_size: Floats
    seen: Floats
    activity: Floats  # the sum over visits of log(1 + qV): how far the data, and not the prior, decide t_i
    log_noticed: Floats  # a running mean of the log of the variance that the data begin to notice

    saved = heritable = ("cumulative", "appeal", "log_size", "seen", "activity", "log_noticed")

    def __init__(self, target: Target, mixing: MixingLaw) -> None:
        count, links = len(target.current.log_u), sp.triu(structure_of(target.model.operator.stiffness), k=1)
        # At this size, opening a patch and updating it each cost about as much as the factorisation that follows.
        most = min(max(round(4 * math.sqrt(count)), 32), _LARGEST_PATCH, count)
        super().__init__(
            target,
            _sweep,
            patch=Patch(target.system, target.random, mixing.coefficients.copy(), most),
            neighbours=SparseRows(sp.csr_array(links + links.T)),
            tour=target.coordinates.order,
            nodes=np.zeros(most),
            position=np.full(count, -1),
            cumulative=np.linspace(0, 1, count + 1)[1:],
            appeal=np.ones(count),
            cumulative_appeal=np.zeros(most),
            log_size=np.log([float(most)]),
            seen=np.zeros(count),
            activity=np.zeros(count),
            log_noticed=np.full(count, -100.0),
        )

    def end_window(self, last: bool) -> None:
        """Nodes are visited more often where the data have a say."""
        importance = 0.002 + (self.activity + 0.1) / (self.seen + 1)
        weights = np.cumsum(importance[self.tour])
        self.cumulative[:], self.appeal[:] = weights / weights[-1], np.sqrt(importance)
        if self.seen.any():
            self.log_noticed[self.seen == 0] = np.quantile(self.log_noticed[self.seen > 0], 0.25)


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
def _grow_patch(move: Sweep, chance: float, most: int) -> int:
    """Take the nodes nearest to a centre, by links. Return how many there are."""
    nodes, position, starts, columns = move.nodes, move.position, move.neighbours.starts, move.neighbours.columns
    nodes[0], size, done = move.tour[_locate(move.cumulative, chance)], 1, 0
    position[nodes[0]] = 0
    while done < size < most:
        for p in range(starts[nodes[done]], starts[nodes[done] + 1]):
            if position[columns[p]] < 0 and size < most:
                nodes[size], position[columns[p]] = columns[p], 0
                size += 1
        done += 1
    # In the order of their paths up the elimination tree, nodes that are solved for together share most of the way.
    rows = move.target.system.field.rows
    for i in range(1, size):
        node, j = nodes[i], i
        while j > 0 and rows.columns[rows.starts[nodes[j - 1]]] > rows.columns[rows.starts[node]]:
            nodes[j], j = nodes[j - 1], j - 1
        nodes[j] = node
    for i in range(size):
        position[nodes[i]] = i
    return size


@inlined
def _any_neighbour(move: Sweep, node: int) -> int:
    first, end = np.int64(move.neighbours.starts[node]), np.int64(move.neighbours.starts[node + 1])
    return entry(move.neighbours.columns, first + int(uniform(move.target.random) * (end - first)))


@compiled
def _learn(move: Sweep, nodes: Ints) -> None:
    patch = move.patch
    for i in range(len(nodes)):
        node, log_noticed = nodes[i], -math.log(sensitivity(patch, i) + 1e-40)
        if abs(log_noticed) < 100:
            move.seen[node] += 1
            move.activity[node] -= math.log(max(1e-6, min(1.0, 1 - patch.variance[i] * patch.curvature[i, i])))
            move.log_noticed[node] += (log_noticed - move.log_noticed[node]) / min(move.seen[node], 40.0)


@compiled
def _update_patch(move: Sweep, nodes: Ints) -> float:
    """Return the chance that the result was accepted."""
    target, patch, random, total = move.target, move.patch, move.target.random, 0.0
    open_patch(patch, target.current, nodes)
    if target.learning:
        _learn(move, nodes)
    for i in range(len(nodes)):
        total += move.appeal[nodes[i]]
        move.cumulative_appeal[i] = total
    for _ in range(_UPDATES_PER_NODE * len(nodes)):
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
    target.failures[0] += math.isnan(patch.gain)
    # The updates have already accounted for their own change in M.
    return decide(target, -patch.gain)


@compiled
def _sweep(move: Sweep) -> None:
    target, offset = move.target, uniform(move.target.random)
    for turn in range(_PATCHES):
        size = _grow_patch(move, (turn + offset) / _PATCHES, min(round(math.exp(move.log_size[0])), len(move.nodes)))
        chance = _update_patch(move, move.nodes[:size])
        log_size = move.log_size[0] + target.learning * (chance - _AIM)
        move.log_size[0] = min(max(log_size, math.log(_SMALLEST_PATCH)), math.log(len(move.nodes)) + 0.2)
