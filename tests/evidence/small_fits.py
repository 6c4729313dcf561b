"""Tiny models fitted in this process, by chains or quickly."""

import math

import numpy as np

from lma_engine.evidence.from_chains import ChainSample, assess_chains
from lma_engine.results.draws import ChainDraws
from lma_engine.sampling.chain import ChainRunner, first_state

WARMUP = 300


def chains_of(model, draws=1000, seed=1, method="collapsed"):
    runner = ChainRunner(model, method)
    starts = [first_state(seed, model.field.name, chain, WARMUP) for chain in range(4)]
    return tuple(ChainDraws(start).extended(runner.advance(start, WARMUP + draws, math.inf)) for start in starts)


def assessed(model, chains, seed=1):
    numbers = sorted(chains[0].kept_draws)
    traces = np.array([np.concatenate(chain.pieces)[WARMUP:] for chain in chains])
    latent = np.array([[chain.kept_draws[number] for number in numbers] for chain in chains])
    return assess_chains(model, ChainSample(traces, np.array(numbers), latent), seed)
