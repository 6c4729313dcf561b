import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from lma_engine.results.diagnostics import diagnose


@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (2, 301), (3, 40), (1, 500)])
def test_the_diagnostics_are_arvizs(chains, length):
    noise = np.random.default_rng(length).standard_normal((chains, length))
    series = [lfilter([1], [1, -memory], noise) for memory in (-0.6, 0, 0.5, 0.9, 0.999)]
    # Repeated values, chains that disagree in level, and chains that disagree in spread.
    apart = np.arange(1, chains + 1)[:, None]
    draws = np.array([*series, np.repeat(noise, 3, axis=1)[:, :length], noise + apart, noise * apart])
    found = diagnose(draws.transpose(1, 2, 0), list("abcdefgh"))
    np.testing.assert_allclose(found.ess_bulk, array_stats.ess(draws, method="bulk"), rtol=1e-9)
    np.testing.assert_allclose(found.ess_tail, array_stats.ess(draws, method="tail", prob=(0.05, 0.95)), rtol=1e-9)
    np.testing.assert_allclose(found.r_hat, array_stats.rhat(draws.reshape(8, max(chains, 2), -1)), rtol=1e-9)


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_quantity_that_never_moved_or_is_undefined_is_unsettled(value):
    draws = np.random.default_rng(0).standard_normal((4, 1000, 2))
    draws[..., 1] = value
    assert diagnose(draws, ["free", "stuck"]).unsettled == ["stuck"]
