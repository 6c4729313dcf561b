"""Posteriors that must agree within Monte Carlo error."""

import numpy as np
import pytest

import lma_engine as lma
from tests.support import SHARED, disagreement, draws_of, needs_shared, posterior_of, sample, survey_analysis

LIMIT = 4.5


def test_the_papers_columbus_table():
    """Mean and 95% interval, from Walder and Hanks. They swap the two slopes' labels, which are put right here."""
    paper = {
        "grf": {
            "xi": (4.125, 3.536, 4.676),
            "sigma": (3.370, 3.191, 3.550),
            "INC": (-0.981, -1.247, -0.716),
            "HOVAL": (-0.321, -0.391, -0.252),
        },
        "lma": {
            "lambda": (4.582, 4.086, 5.040),
            "sigma": (2.803, 2.541, 3.050),
            "INC": (-1.057, -1.351, -0.755),
            "HOVAL": (-0.235, -0.327, -0.149),
        },
    }
    fits = lma.fit(sample("columbus", priors={"preset": "columbus"}, draws=6000))
    for field, rows in paper.items():
        summary = fits[field].summary()
        for name, (mean, low, high) in rows.items():
            ours = summary.loc[name]
            # The paper's figures have Monte Carlo error of their own.
            assert ours["mean"] == pytest.approx(mean, abs=0.12 * ours["sd"]), (field, name)
            assert (ours["q025"], ours["q975"]) == pytest.approx((low, high), abs=0.2 * ours["sd"]), (field, name)


def gaps_between(first, second, names):
    return {name: round(disagreement(draws_of(first, name), draws_of(second, name)), 1) for name in names}


def shared_case(name):
    return lambda: lma.Analysis.from_toml(SHARED / "cases" / f"{name}.toml")


SLOW = [pytest.mark.slow, pytest.mark.timeout(3600), needs_shared]


@pytest.mark.parametrize("field", ["grf", "lma"])
@pytest.mark.parametrize(
    ("study", "gibbs_draws"),
    [
        # At the paper's small κ the intercept wanders against the field. Near κ = 1 it mixes in CI's time.
        pytest.param(
            lambda: sample("columbus", priors={"preset": "columbus", "kappa": "gamma(400, 400)"}), 10_000, id="quick"
        ),
        pytest.param(shared_case("columbus"), 400_000, id="columbus", marks=SLOW),
        pytest.param(shared_case("slovenia"), 50_000, id="slovenia", marks=SLOW),
        pytest.param(shared_case("gambia"), 60_000, id="gambia", marks=SLOW),
    ],
)
def test_the_two_samplers_agree(study, gibbs_draws, field, record_property, request):
    ours = posterior_of(study(), field, 5000)
    papers = posterior_of(study().replace(method="gibbs", warmup=gibbs_draws // 10), field, gibbs_draws)
    gaps = gaps_between(ours, papers, ours.diagnostics.names)
    least = papers.diagnostics.ess_bulk.argmin()
    record_property(
        "figure",
        f"samplers on {request.node.callspec.id}: largest gap {max(gaps.values())} standard errors "
        f"in {len(gaps)} quantities; "
        f"Gibbs has {papers.diagnostics.ess_bulk[least]:.0f} effective draws of {papers.diagnostics.names[least]} "
        f"in 2 × {gibbs_draws:,}, and {np.median(papers.diagnostics.ess_bulk):.0f} of the median quantity",
    )
    assert {name: gap for name, gap in gaps.items() if not gap < LIMIT} == {}
    assert np.median(papers.diagnostics.ess_bulk) > 300, "too few effective draws to tell"


def test_the_lma_tends_to_the_grf_as_spikiness_vanishes(record_property):
    frame = survey_analysis().data
    frame.loc[7, "value"] += 4  # so that a spiky field would differ
    gaussian = posterior_of(survey_analysis(frame), "grf", 6000)
    names = ["range", "sd", "sigma", "depth", *gaussian.names[-12:]]
    gaps = {}
    for spikiness in (10, 0.001):
        heavy = posterior_of(survey_analysis(frame, priors={"spikiness": f"fixed({spikiness})"}), "lma", 4000)
        gaps[spikiness] = max(gaps_between(gaussian, heavy, names).values())
    record_property("figure", f"LMA against GRF, largest gap in standard errors by spikiness: {gaps}")
    assert gaps[10] > 2 * LIMIT
    assert gaps[0.001] < LIMIT
