"""How an iteration's CPU time, and a worker's memory, grow with nodes, rows and draws.

    .venv/bin/python -m benchmarks.scaling [quick]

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

from benchmarks.made_up import made_up_model
from lma_engine.approximation.quick_fit import quick_fit
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.kernels import load_kernels

NODES, ROWS = (2000, 10_000, 50_000), (10_000, 100_000)


class Cost(NamedTuple):
    seconds: list[float]  # of one iteration for each field, or of a whole quick fit
    gigabytes: float


def _cost(draws: dict[str, int], family: str, nodes: int, rows: int, warmup: int) -> Cost:
    """`draws` is by field. All their runners are kept to the end, as a worker keeps them."""
    load_kernels()
    runners, seconds = [], []
    for field, count in draws.items():
        runners.append(runner := ChainRunner(made_up_model(field, family, nodes, rows), "collapsed"))
        state, total = runner.advance(first_state(1, field, 0, warmup), warmup, math.inf).state, 0.0
        while state.draws < count:
            segment = runner.advance(state, warmup + count, 20.0)
            state, total = segment.state, total + segment.cpu_seconds
        seconds.append(total / count)
    return Cost(seconds, _peak_gigabytes())


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def cost(draws: dict[str, int], family: str, nodes: int, rows: int, warmup: int) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_cost, draws, family, nodes, rows, warmup).result()


def _quick_cost(field: str, nodes: int, rows: int) -> Cost:
    load_kernels()
    fit = quick_fit(made_up_model(field, "gaussian", nodes, rows), 1, field, 4, None)
    return Cost([sum(chain.cpu_seconds for chain in fit.chains)], _peak_gigabytes())


def quick_fits() -> None:
    print("| nodes | field | quick fit, CPU s | GB |\n| --- | --- | --- | --- |")
    for nodes in NODES[::2]:
        for field in ("grf", "lma"):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                (seconds,), gigabytes = process.submit(_quick_cost, field, nodes, 5000).result()
            print(f"| {nodes:,} | {field.upper()} | {seconds:.1f} | {gigabytes:.2f} |", flush=True)


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| nodes | GRF, ms | LMA, ms | GB, with both |\n| --- | --- | --- | --- |")
    costs = []
    for nodes in NODES:
        costs.append(found := cost({"grf": 2_000_000 // nodes, "lma": 200_000 // nodes}, "gaussian", nodes, 5000, 8))
        print(f"| {nodes:,} | {1000 * found.seconds[0]:.3g} | {1000 * found.seconds[1]:,.0f} | {found.gigabytes:.2f} |")
    grf, lma = np.log(np.divide(costs[-1].seconds, costs[0].seconds)) / np.log(NODES[-1] / NODES[0])
    print(f"| power of nodes | {grf:.2f} | {lma:.2f} | |", flush=True)

    print(f"\n| on 900 nodes, from {ROWS[0]:,} rows to {ROWS[1]:,} | GRF, ms | ratio | LMA, ms | ratio |")
    print("| --- " * 5 + "|")
    for family in ("gaussian", "student_t", "poisson", "binomial", "negative_binomial"):
        draws = {"grf": 2000 if family == "gaussian" else 200, "lma": 100}
        few, many = (1000 * np.array(cost(draws, family, 900, rows, 150).seconds) for rows in ROWS)
        cells = [f"{a:.2g} to {b:.3g} | {b / a:.1f}" for a, b in zip(few, many, strict=True)]
        print(f"| {family} | {' | '.join(cells)} |", flush=True)

    print("\n| Gaussian fit | GB |\n| --- | --- |")
    found = cost({"grf": 10, "lma": 10}, "gaussian", 2000, 10**6, 16)
    print(f"| both fields, 1,000,000 rows, 2,000 nodes | {found.gigabytes:.2f} |")
    for count in (500, 5000):
        found = cost({"grf": count}, "gaussian", 2000, 5000, 50)
        print(f"| GRF, 2,000 nodes, {count:,} draws | {found.gigabytes:.2f} |")


if __name__ == "__main__":
    if sys.argv[1:] == ["quick"]:
        quick_fits()
    else:
        main()
