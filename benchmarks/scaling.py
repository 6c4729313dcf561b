"""How an iteration's CPU time, and a worker's memory, grow with nodes, rows and draws.

    .venv/bin/python benchmarks/scaling.py

Each model runs in a new process, which holds the model and does what a worker does. Memory is its peak resident size.
"""

import math
import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from made_up import made_up_model

from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.kernels import load_kernels

NODES, ROWS = (2000, 10_000, 50_000), (10_000, 100_000)


class Cost(NamedTuple):
    seconds: float  # of one iteration
    gigabytes: float


def _cost(field: str, family: str, nodes: int, rows: int, warmup: int, draws: int) -> Cost:
    load_kernels()
    runner = ChainRunner(made_up_model(field, family, nodes, rows), "collapsed")
    state, seconds = runner.advance(first_state(1, field, 0, warmup), warmup, math.inf).state, 0.0
    while state.draws < draws:
        segment = runner.advance(state, warmup + draws, 10.0)
        state, seconds = segment.state, seconds + segment.cpu_seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(seconds / draws, peak / 1e9)


def cost(field: str, family: str, nodes: int, rows: int, warmup: int, draws: int) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_cost, field, family, nodes, rows, warmup, draws).result()


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"| field | ms at {', '.join(f'{nodes:,}' for nodes in NODES)} nodes | power of nodes | GB at the last |")
    print("| --- | --- | --- | --- |")
    for field, draws in (("grf", 30), ("lma", 5)):
        costs = [cost(field, "gaussian", nodes, 5000, 8, draws) for nodes in NODES]
        power = np.log(costs[-1].seconds / costs[0].seconds) / np.log(NODES[-1] / NODES[0])
        times = ", ".join(f"{1000 * each.seconds:,.4g}" for each in costs)
        print(f"| {field.upper()} | {times} | {power:.2f} | {costs[-1].gigabytes:.2f} |", flush=True)

    print(f"\n| family, on 900 nodes | ms at {ROWS[0]:,} rows | at {ROWS[1]:,} | ratio |\n| --- | --- | --- | --- |")
    for family in ("gaussian", "student_t", "poisson", "binomial", "negative_binomial"):
        few, many = (
            cost("grf", family, 900, rows, 100, 2000 if family == "gaussian" else 150).seconds for rows in ROWS
        )
        print(f"| {family} | {1000 * few:.3g} | {1000 * many:.3g} | {many / few:.1f} |", flush=True)

    print("\n| Gaussian fit | GB |\n| --- | --- |")
    print(f"| LMA, 1,000,000 rows, 2,000 nodes | {cost('lma', 'gaussian', 2000, 10**6, 16, 10).gigabytes:.2f} |")
    for draws in (500, 5000):
        print(f"| GRF, 2,000 nodes, {draws:,} draws | {cost('grf', 'gaussian', 2000, 5000, 50, draws).gigabytes:.2f} |")


if __name__ == "__main__":
    main()
