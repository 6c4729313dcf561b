"""The sampler's work for an effective draw, counted in evaluations of M, which no machine's speed changes."""

import numpy as np
import pytest

from lma_engine.preparation.problem import prepare
from lma_engine.results.effective_draws import bulk_ess
from lma_engine.sampling.chain import ChainRunner, first_state
from tests.support import sample, survey_analysis

CHAINS = 4
WARMUP = 500
DRAWS = 1000
ANALYSES = {
    "mesh, Gaussian": survey_analysis(),
    "mesh, counts": survey_analysis(formula="count ~ depth", exposure="effort"),
    "graph, Gaussian": sample("columbus"),
    "graph, counts": sample("nc_sids"),
}


def evaluations_for_an_effective_draw(analysis, field):
    """Count those after the warm-up, and divide by the least bulk effective sample size of any traced quantity."""
    runner = ChainRunner(prepare(analysis.replace(fields=[field])).models[field], "collapsed")
    system = runner.sampler.target.system
    evaluations = 0
    traces = []
    for chain in range(CHAINS):
        warm = runner.advance(first_state(analysis.seed, field, chain, WARMUP), WARMUP, np.inf).state
        system.factorisations = 0
        traces.append(runner.advance(warm, WARMUP + DRAWS, np.inf).trace)
        evaluations += system.factorisations
    assert evaluations >= CHAINS * DRAWS
    draws = np.moveaxis(traces, 2, 0)
    return evaluations / bulk_ess(draws[np.ptp(draws, axis=(1, 2)) > 0]).min()


# Each bound is 1.5 times the median that was measured over eight seeds.
@pytest.mark.parametrize(
    ("name", "field", "bound"),
    [
        ("mesh, Gaussian", "grf", 4.3),
        ("mesh, Gaussian", "lma", 45),
        ("mesh, counts", "grf", 4.4),
        ("mesh, counts", "lma", 42),
        ("graph, Gaussian", "grf", 9.5),
        ("graph, Gaussian", "lma", 31),
        ("graph, counts", "grf", 4.0),
        ("graph, counts", "lma", 12),
    ],
)
def test_an_effective_draw_takes_few_evaluations_of_the_marginal_likelihood(name, field, bound, record_property):
    # Another CPU rounds otherwise and so makes other draws, and about one run in thirty is unlucky.
    runs = [evaluations_for_an_effective_draw(ANALYSES[name].replace(seed=seed), field) for seed in (1, 2, 3)]
    record_property("figure", f"evaluations of M for an effective draw: {name}, {field}: {np.median(runs):.1f}")
    assert np.median(runs) < bound
