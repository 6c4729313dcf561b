"""The ranked table of spikes."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lma_engine.arrays import Floats, Ints

_LIKELY = 0.5
_LEAST_LEADING_PROBABILITY = 0.15


class SpikeGroup(NamedTuple):
    leader: int  # its strongest noise
    members: Ints
    probability: float


def strongest_spikes(z: Floats, spike_nodes: Ints, edges: Ints, nodes: int, most: int) -> dict[int, Ints]:
    """Return the noises with the largest |z|, each with the weaker ones that merely flank it.

    A peak narrower than the range shows as one spike in a ring of weaker ones of the other sign. A
    neighbour of the same sign is a spike of its own, and stays.
    """
    near = neighbouring_noises(spike_nodes, edges, nodes)
    chosen: dict[int, Ints] = {}
    flank = np.zeros(len(z), bool)
    for site in np.argsort(-np.abs(z), kind="stable"):
        if len(chosen) == most:
            break
        if not flank[site]:
            around = near.indices[near.indptr[site] : near.indptr[site + 1]]
            chosen[int(site)] = around[(z[around] * z[site] < 0) & ~flank[around]]
            flank[chosen[int(site)]] = True
    return chosen


def likely_spikes(z: Floats, beyond: NDArray[np.uint8], near: sp.csr_array) -> list[SpikeGroup]:
    """Return the groups of noises that more likely than not hold a spike, the surest first.

    Neighbouring noises can each explain one spike, and then none need be likely by itself. So a group is a noise with
    its neighbours, and its probability is that of any of them passing the threshold, in the same draw. `beyond` has a
    line for each draw, and eight noises to a byte.
    """
    probabilities = np.zeros(len(z))
    for line in beyond:
        probabilities += np.unpackbits(line, count=len(z)) / len(beyond)
    is_free = np.ones(len(z), bool)
    groups = []
    # The strongest lead. A peak that two nodes share is less sure at either than the weak spike that flanks it.
    candidates = np.flatnonzero(probabilities >= _LEAST_LEADING_PROBABILITY)
    for leader in candidates[np.argsort(-np.abs(z[candidates]), kind="stable")]:
        if not is_free[leader]:
            continue
        around = near.indices[near.indptr[leader] : near.indptr[leader + 1]]
        is_its_own = (probabilities[around] > _LIKELY) & (z[around] * z[leader] > 0)
        members = np.union1d(around[is_free[around] & ~is_its_own], leader)
        probability = float(((beyond[:, members // 8] >> (7 - members % 8)) & 1).any(axis=1).mean())
        if probability > _LIKELY:
            is_free[members] = False
            groups.append(SpikeGroup(int(leader), members, probability))
    return sorted(groups, key=lambda group: (-round(group.probability, 2), -abs(z[group.leader])))


def neighbouring_noises(spike_nodes: Ints, edges: Ints, nodes: int) -> sp.csr_array:
    touches = sp.csr_array(
        (np.ones(spike_nodes.size), (np.repeat(np.arange(len(spike_nodes)), 2), spike_nodes.ravel())),
        (len(spike_nodes), nodes),
    )
    links = sp.csr_array((np.ones(len(edges)), tuple(edges.T)), (nodes, nodes))
    return sp.csr_array(touches @ (links + links.T) @ touches.T)
