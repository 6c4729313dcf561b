import subprocess
import sys

import numpy as np
import psutil
import pytest

from lma_engine.preparation.problem import prepare
from lma_engine.runs.execution.pool import WorkerPool
from lma_engine.runs.job import Job
from tests.runs.helpers import assert_same_draws, wait_until
from tests.support import sample, survey_analysis


def finished(analysis, executor, **options):
    job = Job(prepare(analysis), executor, **options)
    assert job.wait(300)
    assert job.error is None
    return job


def test_the_same_seed_gives_the_same_draws_on_one_worker_and_on_two(pool, pool_of_size):
    for analysis in (
        sample("nc_sids", chains=2),
        survey_analysis(warmup=100, draws=150),
        sample("columbus", method="gibbs", draws=100),
    ):
        assert_same_draws(finished(analysis, pool_of_size(1)), finished(analysis, pool, segment_seconds=0.01))
    seeds = [finished(sample("columbus", draws=20, seed=seed), pool).posterior("lma").draws for seed in (1, 2)]
    assert not np.array_equal(*seeds)


def test_without_draws_sampling_goes_on_until_the_diagnostics_pass(pool):
    posterior = finished(sample("boston", fields=["lma"]), pool).posterior("lma")
    assert posterior.draws_per_chain > 500
    assert posterior.diagnostics.r_hat.max() < 1.01
    assert posterior.diagnostics.least_ess.min() > 400


def test_at_the_cap_the_run_ends_and_says_that_it_has_not_converged(pool):
    posterior = finished(sample("columbus", method="gibbs", max_draws=700, fields=["grf"]), pool).posterior("grf")
    assert posterior.draws_per_chain == 700
    assert posterior.cautions[0].startswith("Not converged")


def test_a_stopped_job_keeps_its_draws(pool):
    job = Job(prepare(sample("columbus", draws=10**6)), pool)
    wait_until(lambda: job.progress("lma").phase == "sampling")
    job.stop()
    assert job.wait(30)
    assert job.progress("lma").phase == "stopped"
    assert 0 < job.posterior("lma").draws_per_chain < 10**6


def test_a_dead_worker_is_replaced_and_the_draws_are_unchanged(pool):
    analysis = sample("columbus", draws=2000)
    with WorkerPool(1) as fragile:
        job = Job(prepare(analysis), fragile, segment_seconds=0.02)
        wait_until(lambda: job.progress("lma").done)
        (victim,) = fragile.process_ids
        psutil.Process(victim).kill()
        assert job.wait(300)
        assert fragile.process_ids != [victim]
    assert_same_draws(job, finished(analysis, pool))


def test_a_worker_ends_when_its_parent_is_killed():
    script = "from lma_engine.runs.execution.pool import WorkerPool; pool = WorkerPool(1)"
    script += "; print('started', flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        assert parent.stdout.readline().strip() == b"started"
        parent.kill()
        # The worker shares the parent's standard error, so that pipe closes only once both have gone.
        assert parent.communicate(timeout=60) == (b"", b"")


def test_a_model_that_cannot_start_fails_with_a_remedy(pool):
    job = Job(prepare(survey_analysis(alpha=4, priors={"kappa": "fixed(1e-25)", "sd": "fixed(1)"})), pool)
    assert job.wait(300)
    with pytest.raises(Exception, match=r"cannot be factorised.*priors"):
        raise job.error
