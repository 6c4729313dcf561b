"""Against a real Dask cluster on loopback, started as the docs say. Its processes share no folder with the run.

Its scheduler lacks the package, which only the workers need.
"""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys

import distributed
import pytest

import lma_engine as lma
from lma_engine.runs.execution.cluster import Cluster
from lma_engine.runs.starting import start_run
from lma_engine.runs.storage.saved import read_run
from tests.runs.helpers import assert_same_draws, ended, wait_until, whole_run
from tests.support import ROOT, SAMPLES, command, sample, survey_analysis

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")


@contextlib.contextmanager
def dask(folder, *arguments, installed=True):
    source = ROOT
    if not installed:
        source = folder / "nothing"
        source.mkdir(exist_ok=True)
        (source / "sitecustomize.py").write_text("import sys; sys.modules['lma_engine'] = None")
    line = [
        sys.executable,
        "-m",
        "dask",
        *map(str, arguments),
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with subprocess.Popen(
        line, cwd=folder, env=os.environ | {"PYTHONPATH": str(source)}, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def failure_on(cluster):
    run = start_run(sample("columbus", chains=1, fields=["grf"]), cluster, None, False)
    assert run.wait(120)
    assert isinstance(run.error, lma.SamplingError)
    return str(run.error)


def test_a_cluster_gives_the_local_draws_though_a_worker_is_lost(tmp_path, pool, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with contextlib.ExitStack() as stack:
        arguments = ("scheduler", "--port", 0, "--scheduler-file", "address.json")
        scheduler = stack.enter_context(dask(elsewhere, *arguments, installed=False))
        wait_until(lambda: (file := elsewhere / "address.json").exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads((elsewhere / "address.json").read_text())["address"]
        cluster = stack.enter_context(Cluster(address))
        with dask(elsewhere, "worker", address, "--nthreads", 1, "--no-nanny", installed=False) as lacking:
            assert re.fullmatch("A worker .* cannot load LMA Explorer: .* on every worker.", failure_on(cluster))
            assert lacking.poll() is None
        wait_until(lambda: cluster.obstacle)
        analysis = survey_analysis(formula="count ~ depth", exposure="effort", draws=2500)
        run = start_run(analysis, cluster, None, False)
        assert cluster.obstacle == "Waiting for a worker to join the cluster"
        doomed, _ = (
            stack.enter_context(dask(elsewhere, "worker", address, "--nthreads", n, "--no-nanny")) for n in (1, 2)
        )
        client = stack.enter_context(distributed.Client(address, set_as_default=False))

        def is_working():
            lone = [name for name, threads in client.nthreads().items() if threads == 1]
            return run.progress("lma").done and lone and client.processing()[lone[0]]

        wait_until(is_working)
        doomed.kill()
        assert run.running
        assert_same_draws(ended(run).fit, whole_run(analysis, pool).fit)

        with monkeypatch.context() as patch:
            patch.setattr("lma_engine.runs.execution.cluster._release", lambda: "0.0.1")
            assert re.fullmatch(r"A worker has LMA Explorer .*, and this is 0.0.1. Install .*", failure_on(cluster))

        quick = sample("columbus", draws=60, folds=2)
        local = whole_run(quick, pool, None, True)
        assert lma.cross_validate(quick, client=client).rows().equals(local.comparison.row_table())
        done = command(
            "fit", SAMPLES / "columbus/analysis.toml", "--out", tmp_path / "run", "--draws", 60, "--scheduler", address
        )
        assert (done.returncode, "LMA: Not converged" in done.stderr) == (0, True)
        assert_same_draws(read_run(tmp_path / "run").fit, local.fit)

        approximate = sample("columbus", method="quick", draws=20)
        here, there = lma.fit(approximate), lma.fit(approximate, client=client)
        assert there.evidence().equals(here.evidence())
        assert there.power(1, client=client).equals(here.power(1))

        run = start_run(sample("columbus", draws=10**6), cluster, tmp_path / "cut", False)
        wait_until(run.fit.drawn)
        scheduler.kill()
        assert run.wait(120)
        assert "scheduler was lost" in str(run.error)
        assert read_run(tmp_path / "cut").fit.drawn()


@pytest.mark.slow
def test_an_address_at_which_nothing_listens_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(lma.InputError, match="No Dask scheduler answers"):
            Cluster(f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
