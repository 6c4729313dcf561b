import numpy as np
import pytest

from lma_engine.results.checks import run_checks
from tests.support import posterior_of, sample, survey, survey_analysis

FRAME = survey(150)
SPIKED = FRAME.assign(value=FRAME.value + 9 * (FRAME.index == 3))
NOISE = FRAME.assign(value=np.random.default_rng(1).normal(size=150))


def failures(analysis, field):
    checks = run_checks(posterior_of(analysis, field, 300))
    return {check.name: check.text for check in checks if not check.passed and check.name != "Convergence"}


@pytest.mark.parametrize(
    "analysis", [sample("nc_sids"), sample("hot_spots", mesh={"max_edge": 5})], ids=["areas", "points"]
)
def test_a_sound_fit_passes(analysis):
    assert failures(analysis, "grf") == {}


@pytest.mark.parametrize(
    ("analysis", "field", "name", "remedy"),
    [
        (survey_analysis(FRAME, priors={"range": "fixed(1)"}), "grf", "Mesh against range", "(max_edge) to 0.25"),
        (survey_analysis(FRAME, priors={"range": "fixed(50)"}), "grf", "Range against domain", "trend"),
        (sample("columbus", priors={"preset": "columbus"}), "grf", "Priors", "sigma far into the prior's tail"),
        (
            survey_analysis(
                FRAME, formula="I(value + depth) ~ depth", priors={"beta": "normal(0, 0.1)", "sigma": "fixed(0.5)"}
            ),
            "none",
            "Priors",
            "depth far into",
        ),
        (survey_analysis(NOISE, priors={"sd": "fixed(0.001)"}), "grf", "Priors", "range only repeats"),
        (survey_analysis(FRAME), "none", "Residual correlation", "Add a field"),
        (sample("boston"), "none", "Residual correlation", "Add a field"),
        (survey_analysis(SPIKED), "none", "Simulated data", "largest value"),
        (survey_analysis(SPIKED.assign(value=SPIKED.value**3)), "none", "Simulated data", "interquartile range"),
        (sample("hot_spots"), "none", "Simulated data", "spread"),
    ],
)
def test_each_fault_is_found_and_has_a_remedy(analysis, field, name, remedy):
    assert remedy in failures(analysis, field)[name]
