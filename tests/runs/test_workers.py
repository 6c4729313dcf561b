"""The pool, against real worker processes whose sampler is swapped for a line of Python."""

import dataclasses
import sys
import threading

import filelock
import pytest

from lma_engine.errors import SamplingError
from lma_engine.runs.execution import pool, watchdog
from lma_engine.runs.execution.watchdog import Patience

WORKER = """
import os, sys, time
from lma_engine.runs.execution import worker
def answer(request):
    {answer}
    return "done"
{before}
worker.main()
"""


@dataclasses.dataclass
class Errand:
    model: object = None
    load: object = b""


@pytest.fixture(autouse=True)
def lock(monkeypatch, tmp_path):
    """The lock of compilation, in a folder that no other test's workers use."""
    monkeypatch.setattr("lma_engine.compiled.cache_folder", lambda: tmp_path)
    return filelock.FileLock(tmp_path / "lock")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(watchdog, "LOOK_SECONDS", 0.01)
    monkeypatch.setattr(watchdog, "MOST_IDLE_LOOKS", 40)
    monkeypatch.setattr(watchdog, "_LEAST_CPU_SECONDS", 0.005)


@pytest.fixture
def ask(monkeypatch):
    def ask(answer="pass", before="worker._loaded = lambda: answer", load=b""):
        monkeypatch.setattr(pool, "_COMMAND", [sys.executable, "-c", WORKER.format(answer=answer, before=before)])
        with pool.WorkerPool(1) as workers:
            return workers.submit(Errand(load=load)).result(120)

    return ask


def test_standard_input_is_the_null_device_and_prints_do_no_harm(ask):
    before = "print('a site hook', end='', flush=True); worker._loaded = lambda: answer"
    answer = "print('stray', flush=True); return os.path.samestat(os.fstat(0), os.stat(os.devnull)), os.read(0, 1)"
    assert ask(answer, before) == (True, b"")


@pytest.mark.parametrize(
    "worker",
    [{"answer": "time.sleep(1000)"}, {"before": "time.sleep(1000)", "load": bytes(10**6)}],
    ids=["in a task", "before it reads a task too large for the pipe"],
)
def test_a_worker_that_never_answers_ends_in_an_error(ask, impatient, worker):
    with pytest.raises(SamplingError, match="stopped answering"):
        ask(**worker)


def test_a_worker_that_is_stuck_once_is_replaced(ask, impatient, tmp_path):
    mark = repr(str(tmp_path / "mark"))
    assert ask(f"if not os.path.exists({mark}): os.mkdir({mark}); time.sleep(1000)") == "done"


def test_a_busy_worker_is_left_alone_though_it_holds_the_gil(ask, impatient):
    assert ask("sys.setswitchinterval(100)\n    while time.process_time() < 1.5: pass") == "done"


def looks_until_spent(cpu_seconds_per_look, most=5000):
    patience = Patience(0.0)
    return next((look for look in range(1, most) if patience.is_spent(look * cpu_seconds_per_look)), None)


def test_patience_is_counted_in_looks_and_renewed_by_work():
    assert looks_until_spent(0.0) == looks_until_spent(0.001) == watchdog.MOST_IDLE_LOOKS
    assert looks_until_spent(0.01, most=500) is None


def test_a_worker_may_wait_for_another_to_compile_but_not_for_ever(lock):
    with lock:
        assert looks_until_spent(0.0) == watchdog.MOST_LOOKS_AT_COMPILATION


def test_the_watched_lock_is_the_one_that_compilation_holds(monkeypatch, tmp_path):
    from lma_engine.sampling import kernels

    seen = []
    monkeypatch.setattr(kernels, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(kernels, "_load", lambda: seen.append(watchdog._kernels_are_locked()))
    kernels.load_kernels()
    assert (seen, watchdog._kernels_are_locked()) == ([True], False)


def test_a_worker_that_cannot_load_says_why(ask):
    with pytest.raises(SamplingError, match=r"could not load the sampler: .*numpy"):
        ask(before="sys.modules['numpy'] = None")


def test_a_task_that_cannot_be_sent_ends_in_an_error(ask):
    with pytest.raises(TypeError, match="cannot pickle"):
        ask(load=threading.Lock())


def test_a_task_for_a_closed_pool_ends_in_an_error():
    with pool.WorkerPool(1) as workers:
        pass
    with pytest.raises(SamplingError, match="shut down"):
        workers.submit(Errand()).result(120)
