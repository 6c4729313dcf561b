"""What the tests of runs share."""

import time

import numpy as np

from lma_engine.runs.starting import start_run


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def ended(run):
    assert run.wait(300)
    assert run.error is None, run.error
    return run


def whole_run(analysis, executor, out=None, cross_validate=False, **options):
    return ended(start_run(analysis, executor, out, cross_validate, **options))


def assert_same_draws(first, second):
    """Compare two jobs: their traces, the sums behind their maps, and the fields that they kept."""
    for field in first.problem.models:
        one, other = first.posterior(field), second.posterior(field)
        np.testing.assert_array_equal(one.draws, other.draws)
        np.testing.assert_array_equal(one.predictor, other.predictor)
        np.testing.assert_array_equal(one.kept[1], other.kept[1])
