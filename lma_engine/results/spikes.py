"""The ranked table of spikes."""

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats, Ints


def strongest_spikes(z: Floats, spike_nodes: Ints, edges: Ints, nodes: int, most: int) -> dict[int, Ints]:
    """Return the noises with the largest |z|, each with the weaker ones that merely flank it.

    A peak narrower than the range shows as one spike in a ring of weaker ones of the other sign. A
    neighbour of the same sign is a spike of its own, and stays.
    """
    touches = sp.csr_array(
        (np.ones(spike_nodes.size), (np.repeat(np.arange(len(spike_nodes)), 2), spike_nodes.ravel())),
        (len(spike_nodes), nodes),
    )
    links = sp.csr_array((np.ones(len(edges)), tuple(edges.T)), (nodes, nodes))
    near = sp.csr_array(touches @ (links + links.T) @ touches.T)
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
