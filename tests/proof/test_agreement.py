"""Posteriors that must agree within Monte Carlo error."""

import numpy as np
import pytest

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.draws import ChainDraws
from lma_engine.results.posterior import Posterior
from lma_engine.sampling.chain import ChainRunner, first_state
from lma_engine.sampling.tally import record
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


@pytest.mark.parametrize("field", ["grf", "lma"])
def test_independent_runs_of_the_two_samplers_agree(field, record_property):
    # At the paper's small κ the intercept wanders against the field. Near κ = 1 its sampler mixes in CI's time.
    analysis = sample("columbus", priors={"preset": "columbus", "kappa": "gamma(400, 400)"})
    ours = posterior_of(analysis, field, 5000)
    papers = posterior_of(analysis.replace(method="gibbs", warmup=1000), field, 10_000)
    gaps = gaps_between(ours, papers, ours.diagnostics.names)
    record_property("figure", f"independent runs, Columbus, {field}: largest gap {max(gaps.values())} standard errors")
    assert {name: gap for name, gap in gaps.items() if not gap < LIMIT} == {}
    assert np.median(papers.diagnostics.ess_bulk) > 300, "too few effective draws to tell"


def hand_over(ours, papers):
    """Put the paper's sampler at the collapsed sampler's current draw."""
    point, state, (_, origin, transform, order) = ours.target.current, papers.state, ours.coordinates
    state.theta[:], state.w[order] = point.theta, point.x[: len(order)]
    state.beta[:] = origin + transform @ point.x[len(order) :]
    state.log_mixing[:] = point.log_u + 2 * np.log(state.scale(state.values))
    if ours.target.system.data.nugget:
        state.nugget[:] = point.eta - state.predictor()


def trace_of(runner, iterations, warmup=0):
    lines = np.empty((iterations, runner.width))
    for done, line in enumerate(lines):
        runner.sampler.step(done, warmup)
        record(runner.tally, *runner.sampler.draw(), line, runner.latent_draws[0])
    return lines


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("field", ["grf", "lma"])
@pytest.mark.parametrize("study", ["columbus", "slovenia", "gambia"])
def test_the_papers_sampler_stays_in_the_collapsed_posterior(study, field, record_property):
    """Many Gibbs chains start from collapsed draws, and must not drift from their law.

    One long Gibbs chain would not do: on Slovenia it has 3 effective draws of the intercept in 100,000, and so
    no usable standard error. These chains are independent, whatever their mixing.
    """
    problem = prepare(lma.Analysis.from_toml(SHARED / "cases" / f"{study}.toml"))
    ours, papers = (ChainRunner(problem.models[field], method) for method in ("collapsed", "gibbs"))
    ours.advance(first_state(1, field, 0, 500), 500, np.inf)
    hand_over(ours.sampler, papers.sampler)
    trace_of(papers, 2000, warmup=2000)
    collapsed, gibbs = [], []
    for _ in range(60):
        collapsed.append(trace_of(ours, 100))
        hand_over(ours.sampler, papers.sampler)
        gibbs.append(trace_of(papers, 1500))
    names, exact = (
        Posterior(problem, field, (ChainDraws(first_state(1, field, 0, 0)),)).names,
        np.sort(np.vstack(collapsed), axis=0),
    )
    gaps, remembered = {}, []
    for column, name in enumerate(names):
        first, second = (
            np.searchsorted(exact[:, column], np.array(each)[..., column]) / len(exact) for each in (collapsed, gibbs)
        )
        paired = [
            function(second).mean(axis=1) - function(first).mean(axis=1)
            for function in (np.asarray, lambda u: np.abs(u - 0.5))
        ]
        gaps[name] = max(abs(each.mean()) / each.std(ddof=1) * len(each) ** 0.5 for each in paired)
        remembered += [name] * bool(np.corrcoef(second[:, 0], second[:, -1])[0, 1] > 0.5)
    record_property(
        "figure",
        f"Gibbs from collapsed draws, {study}, {field}: largest gap {max(gaps.values()):.1f} standard errors "
        f"in {len(gaps)} quantities; still tied to their start: {remembered}",
    )
    assert {name: gap for name, gap in gaps.items() if not gap < LIMIT} == {}
    assert len(remembered) < len(names) / 3, "chains that do not move would pass trivially"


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
