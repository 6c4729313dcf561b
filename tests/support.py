"""Paths, small data sets and ways to run chains, for all the tests."""

import contextlib
import io
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

from lma_engine import Analysis
from lma_engine.preparation.problem import prepare
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.space.mesh import Mesh
from lma_explorer.cli import main

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_data"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference data in ../shared")


def sample(name, **changes):
    return Analysis.from_toml(SAMPLES / name / "analysis.toml").replace(**changes)


def command(*arguments, cwd="."):
    """Run the command line in this process, which saves the seconds that a new one spends on its imports."""
    line = ["lma-explorer", *map(str, arguments)]
    stdout = io.StringIO()
    stderr = io.StringIO()
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.enter_context(contextlib.chdir(cwd))
        stack.enter_context(mock.patch.multiple(sys, argv=line, stdout=stdout, stderr=stderr))
        with pytest.raises(SystemExit) as ended:
            main()
    return subprocess.CompletedProcess(line, ended.value.code, stdout.getvalue(), stderr.getvalue())


def command_in_a_subprocess(*arguments, **options):
    """For what only a process of its own can show."""
    line = [sys.executable, "-m", "lma_explorer", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=900, **options)


def printed_by(script, folder):
    """Run a script in this process."""
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(script, {"__name__": "__main__"})
    return printed.getvalue()


def survey(rows=40, seed=0):
    """Return points with a covariate and a response of each kind."""
    rng = np.random.default_rng(seed)
    east, north, depth = rng.uniform(0, 10, rows), rng.uniform(0, 8, rows), rng.normal(5, 2, rows)
    level = np.sin(east / 2) + 0.2 * (depth - 5)
    columns = {"x": east, "y": north, "depth": depth, "value": level + rng.normal(0, 0.4, rows)}
    columns |= {"effort": rng.integers(2, 9, rows), "kind": rng.choice(["bog", "fen", "marsh"], rows)}
    columns["count"] = rng.poisson(columns["effort"] * np.exp(level))
    columns["found"] = rng.binomial(columns["effort"], 1 / (1 + np.exp(-level)))
    return pd.DataFrame(columns).round(4)


def survey_analysis(frame=None, **changes):
    arguments = {"formula": "value ~ depth", "crs": "none", "mesh": {"max_edge": 3.0, "cutoff": 1.0}}
    return Analysis(data=survey() if frame is None else frame, **arguments | changes)


def grid_mesh(cells, side=1.0, jitter=0.0):
    """Return a square cut into cells × cells, each of two triangles."""
    x, y = np.meshgrid(*[np.linspace(0, side, cells + 1)] * 2)
    vertices = np.column_stack([x.ravel(), y.ravel()])
    vertices += np.random.default_rng(0).uniform(-1, 1, vertices.shape) * jitter * side / cells
    corner = (np.arange(cells)[:, None] * (cells + 1) + np.arange(cells)).ravel()
    offsets = np.array([[0, 1, cells + 2], [0, cells + 2, cells + 1]])
    return Mesh(vertices, (corner[:, None, None] + offsets).reshape(-1, 3))


def posterior_of(analysis, field, draws, chains=2):
    """Run chains in this process."""
    problem = prepare(analysis.replace(fields=[field]))
    runner, warmup = ChainRunner(problem.models[field], analysis.method), analysis.warmup
    states = [first_state(analysis.seed, field, chain, warmup) for chain in range(chains)]
    return Posterior(
        problem, field, tuple(ChainDraws(s).extended(runner.advance(s, warmup + draws, np.inf)) for s in states)
    )


def draws_of(posterior, name):
    return posterior.draws[..., posterior.names.index(name)]


def disagreement(first, second):
    """Return the largest gap, in standard errors, between two sets of chains' shares below three quantiles."""
    gaps = []
    for level in (0.1, 0.5, 0.9):
        cut = np.quantile(np.r_[first.ravel(), second.ravel()], level)
        below = [(draws <= cut).astype(float) for draws in (first, second)]
        error = np.sqrt(level * (1 - level) * sum(1 / array_stats.ess(each, method="mean") for each in below))
        gaps.append(abs(below[0].mean() - below[1].mean()) / error)
    return float(np.max(gaps))
