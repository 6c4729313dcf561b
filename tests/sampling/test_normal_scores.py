import numpy as np
import pytest
from scipy import stats

from lma_engine.model.fields import FIELDS
from lma_engine.sampling.target.normal_scores import NormalScores, find_scores, log_prior, place_scores

NODES = 2000
WEIGHTS = np.exp(np.random.default_rng(0).uniform(-0.5, 0.5, NODES))


def placed(field, tau, values):
    scores = NormalScores(FIELDS[field].mixing, WEIGHTS)
    scores.values[:] = values
    place_scores(scores, tau)
    return scores


@pytest.mark.parametrize("tau", [0.05, 1.0, 300.0])
def test_scores_give_scipys_quantiles(tau):
    values = np.linspace(-3, 5, NODES)
    means = tau * WEIGHTS
    tails = stats.norm.sf(values)
    assert placed("lma", tau, values).log_u == pytest.approx(np.log(stats.gamma.isf(tails, means)), rel=1e-3, abs=1e-3)
    of_nig = stats.invgauss.sf(np.exp(placed("nig", tau, values).log_u), 1 / means, scale=means**2)
    assert stats.norm.isf(of_nig) == pytest.approx(values, abs=3e-3)


@pytest.mark.parametrize("field", ["lma", "nig"])
@pytest.mark.parametrize("tau", [1e-9, 1e-4, 0.03, 1.0, 30.0, 1e6, 1e15, 1e40])
def test_scores_are_standard_normal_at_every_mixing_mean(field, tau):
    """What is left over adds up across the nodes, and counts against every move of τ."""
    values = np.random.default_rng(1).standard_normal(NODES)
    assert log_prior(placed(field, tau, values)) == pytest.approx(-values @ values / 2, abs=0.5)


@pytest.mark.parametrize("field", ["lma", "nig"])
def test_the_table_rises_everywhere_and_is_undone_by_its_inverse(field):
    """Moves are reversible only if that is so, within the table and beyond its edges."""
    values = np.sinh(np.linspace(-3.2, 6.5, NODES))
    for tau in np.exp(np.arange(-45.0, 30.0, 0.37)):
        scores = placed(field, tau, values)
        assert (scores.by_score > 0).all()
        find_scores(scores, tau, scores.log_u.copy())
        assert scores.values == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize("field", ["lma", "nig"])
@pytest.mark.parametrize("tau", [1e-3, 1.0, 1e3])
def test_the_derivatives_match_differences(field, tau):
    values = np.linspace(-4, 12, NODES)
    step = 1e-5
    here = placed(field, tau, values)
    by_score = placed(field, tau, values + step).log_u - placed(field, tau, values - step).log_u
    by_log_tau = placed(field, tau * np.exp(step), values).log_u - placed(field, tau / np.exp(step), values).log_u
    assert here.by_score == pytest.approx(by_score / (2 * step), rel=1e-5)
    assert here.by_log_tau == pytest.approx(by_log_tau / (2 * step), rel=1e-5, abs=1e-6)
