"""The engine's Cholesky factorisation beside CHOLMOD's, on the precision of a Matérn field (α = 2). One thread each.

    .venv/bin/python -m benchmarks.cholesky    # needs the cholmod extra

CHOLMOD is supernodal, picks its own order, and keeps its analysis. Each figure is the best of several repeats.
"""

import os

os.environ["OMP_THREAD_LIMIT"] = "1"  # CHOLMOD asks for four threads by name, which this alone overrules

import time

import numpy as np
import scipy.sparse as sp
from sksparse import cholmod
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.made_up import square_mesh
from lma_engine.linalg.cholesky import factorise
from lma_engine.linalg.ordering import fill_reducing_order
from lma_engine.linalg.pattern import analyse, values_on
from lma_engine.space.elements import mesh_operator


def seconds_each(nodes: int) -> tuple[float, float]:
    root = mesh_operator(square_mesh(nodes), 2).at(10.0)
    precision = sp.csc_matrix(root.T @ root)
    pattern, theirs = analyse(precision, fill_reducing_order(precision)), cholmod.analyze(precision, mode="supernodal")
    matrix, factor, repeats = values_on(pattern, precision), values_on(pattern, precision), []
    for _ in range(max(5, 50_000 // nodes)):
        start = time.process_time()
        factor[:] = matrix
        log_determinant = factorise(pattern, factor)
        middle = time.process_time()
        theirs.cholesky_inplace(precision)
        repeats.append((middle - start, time.process_time() - middle))
    if not np.isclose(log_determinant, theirs.logdet(), rtol=1e-6):
        raise RuntimeError("the two factors differ")
    ours, peer = np.min(repeats, axis=0)
    return ours, peer


def main() -> None:
    print("BLAS:", *{f"{each['internal_api']} {each['version']}" for each in threadpool_info() if each["version"]})
    print("| nodes | ours, ms | CHOLMOD, ms | ours ÷ CHOLMOD |\n| --- | --- | --- | --- |")
    for nodes in (300, 3000, 20_000, 50_000):
        ours, peer = seconds_each(nodes)
        print(f"| {nodes:,} | {1000 * ours:.3g} | {1000 * peer:.3g} | {ours / peer:.2f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
