"""Where an iteration of the collapsed sampler goes, in units of one evaluation of M: a factorisation and a solve.

.venv/bin/python -m benchmarks.moves ANALYSIS.toml ...
"""

import argparse
import math
import time
from collections import Counter
from pathlib import Path

from threadpoolctl import threadpool_limits

from lma_engine import Analysis
from lma_engine.model.model import Model
from lma_engine.preparation.problem import prepare
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.collapsed import CollapsedSampler
from lma_engine.sampling.moves.base import calls_of, run_moves
from lma_engine.sampling.target.density import log_posterior

WARMUP, ITERATIONS = 500, 300


def costs_of(model: Model) -> dict[str, float]:
    """Each call from Python adds a microsecond or two, so the smallest models are overstated."""
    runner, nanoseconds, unit = ChainRunner(model, "collapsed"), Counter[str](), 0
    runner.advance(first_state(1, model.field.name, 0, WARMUP), WARMUP + 1, math.inf)
    sampler = runner.sampler
    assert isinstance(sampler, CollapsedSampler)
    calls = [(type(move).__name__, calls_of([move])) for move in sampler.moves]
    for _ in range(ITERATIONS):
        for name, call in calls:
            start = time.thread_time_ns()
            run_moves(call)
            nanoseconds[name] += time.thread_time_ns() - start
        start = time.thread_time_ns()
        log_posterior(sampler.target, sampler.target.current)
        unit += time.thread_time_ns() - start
    return {name: spent / unit for name, spent in nanoseconds.most_common()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analyses", nargs="+", type=Path)
    print("| analysis | field | an iteration | its moves |\n| --- | --- | --- | --- |")
    for path in parser.parse_args().analyses:
        for field, model in prepare(Analysis.from_toml(path)).models.items():
            costs = costs_of(model)
            parts = ", ".join(f"{name} {cost:.1f}" for name, cost in costs.items() if cost >= 0.1)
            print(f"| {path.stem} | {field.upper()} | {sum(costs.values()):.1f} | {parts} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
