"""Each fault is caused for real, and the resumed run must equal one that was never broken."""

import contextlib
import json
import shutil
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest

import lma_engine as lma
from lma_engine.runs.starting import start_run
from lma_engine.runs.storage.checkpoint import read_chains
from lma_engine.runs.storage.folder import RunFolder
from lma_engine.runs.storage.saved import read_run
from tests.runs.helpers import assert_same_draws, ended, wait_until, whole_run
from tests.support import SAMPLES, command, sample, survey_analysis

COUNTS = SAMPLES / "nc_sids/analysis.toml"
ENDLESS = ("--fields", "lma", "--chains", "2", "--workers", "1", "--draws", "5000000")


@contextlib.contextmanager
def fitting(out):
    line = [sys.executable, "-m", "lma_explorer", "fit", COUNTS, "--out", out, *ENDLESS]
    listen = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a background shell ignores it)
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=listen
    ) as process:
        try:
            wait_until((out / "checkpoint/lma.npz").exists)
            problem = read_run(out).problem
            wait_until(lambda: min(c.state.draws for c in read_chains(out / "checkpoint/lma.npz", problem, "lma").each))
            yield process
        finally:
            process.kill()


def assert_resumes(out, pool):
    """Go a little beyond what was saved, and compare with one run to that length."""
    draws = max(chain.state.draws for chain in read_run(out).fit.chains["lma"].each) + 50
    analysis = sample("nc_sids", fields=["lma"], chains=2, draws=draws)
    assert_same_draws(whole_run(analysis, pool, out, resume=True).fit, whole_run(analysis, pool).fit)
    assert json.loads((out / "summary.json").read_text())["fields"]["lma"]["draws"] == draws


def test_after_ctrl_c_the_draws_are_saved_and_the_run_resumes(tmp_path, pool):
    with fitting(tmp_path) as process:
        for _ in range(3):  # an impatient user's
            process.send_signal(signal.SIGINT)
        assert "Saved the draws so far" in process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert len(pd.read_csv(tmp_path / "lma.rows.csv")) == 100
    assert_resumes(tmp_path, pool)


def test_a_killed_process_leaves_a_checkpoint_no_worker_and_no_lock(tmp_path, pool):
    with fitting(tmp_path) as process:
        for options in ({"resume": True}, {"overwrite": True}):
            with pytest.raises(lma.InputError, match="Another process is writing"):
                start_run(sample("nc_sids"), pool, tmp_path, False, **options)
        workers = psutil.Process(process.pid).children()
        process.kill()
    assert workers
    wait_until(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in workers))
    assert not (tmp_path / "summary.json").exists()
    assert_resumes(tmp_path, pool)


def test_a_full_disk_is_named_and_the_last_checkpoint_resumes(tmp_path, pool):
    """The disk is a small one of this test's own, in a mount namespace of its own. It is filled in mid-run."""
    (disk := tmp_path / "disk").mkdir()
    mount = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=24m none "$0" && exec "$@"', disk]
    if not shutil.which("unshare") or subprocess.run([*mount, "true"], capture_output=True).returncode:
        pytest.skip("this system does not let a process mount a disk of its own")
    script = """
        "$@" &
        until find disk -name lma.npz -size +20k | grep -q .; do kill -0 $! || break; sleep 0.1; done
        cat /dev/zero > disk/filler 2> /dev/null
        wait $!; status=$?; cp -r disk/run rescued; exit $status
    """
    line = [
        *mount,
        "sh",
        "-c",
        script,
        "sh",
        sys.executable,
        "-m",
        "lma_explorer",
        "fit",
        COUNTS,
        "--out",
        "disk/run",
        *ENDLESS,
    ]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 1
    assert "No space left on device" in done.stderr
    assert "--resume" in done.stderr
    assert "Traceback" not in done.stderr
    assert read_run(tmp_path / "rescued").fit.progress("lma").done > 0
    assert_resumes(tmp_path / "rescued", pool)


@pytest.mark.parametrize("stop_at", [1, 900])
def test_a_run_until_converged_resumes_from_warm_up_or_sampling_to_the_same_end(tmp_path, pool, stop_at):
    frame = survey_analysis().data.assign(lon=lambda rows: 5 + rows.x / 7, lat=lambda rows: 52 + rows.y / 9)
    analysis = lma.Analysis(data=frame, formula="count ~ depth", x="lon", y="lat", exposure="effort", chains=2)
    analysis = analysis.replace(mesh={"max_edge": 40.0, "cutoff": 15.0}, warmup=300, max_draws=1500)
    run = start_run(analysis, pool, tmp_path, False)
    wait_until(lambda: run.progress("lma").done >= stop_at)
    run.stop()
    ended(run)
    assert_same_draws(whole_run(analysis, pool, tmp_path, resume=True).fit, whole_run(analysis, pool).fit)


def test_a_cross_validation_keeps_its_finished_folds(tmp_path, pool):
    analysis = sample("columbus", draws=100, warmup=100, chains=2, folds=8)
    run = start_run(analysis, pool, tmp_path, True)
    wait_until(lambda: run.comparison)
    run.stop()
    kept = ended(run).comparison.scored
    assert len(kept) < 8
    resumed = whole_run(analysis, pool, tmp_path, True, resume=True).comparison
    assert all(resumed.scored[fold]["lma"].cpu_seconds == scores["lma"].cpu_seconds for fold, scores in kept.items())
    pd.testing.assert_frame_equal(
        resumed.row_table(), whole_run(analysis, pool, None, True).comparison.row_table(), check_exact=True
    )


def test_resuming_takes_the_runs_own_options_and_refuses_another_analysis(tmp_path, pool):
    whole_run(sample("columbus", draws=20, seed=7, warmup=30), pool, tmp_path)
    for changes, message in (
        ({"formula": "CRIME ~ 1"}, "formula is CRIME ~ 1, and was"),
        ({"draws": 10}, "20 draws a chain already"),
    ):
        with pytest.raises(lma.InputError, match=message):
            start_run(sample("columbus", seed=7, warmup=30, **changes), pool, tmp_path, False, resume=True)
    RunFolder(tmp_path).release()  # a refusal gives the lock back
    done = command(
        "fit", SAMPLES / "columbus/analysis.toml", "--out", tmp_path, "--resume", "--draws", 45, "--workers", 1
    )
    assert "The run keeps its own seed, 7." in done.stderr
    assert_same_draws(read_run(tmp_path).fit, whole_run(sample("columbus", draws=45, seed=7, warmup=30), pool).fit)
