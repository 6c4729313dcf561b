"""The answer, from a whole fit: its Bayes factor, its spikes, and what is written of it."""

import json
import math

import numpy as np
import pytest
import scipy.sparse as sp

import lma_engine as lma
from lma_engine.evidence import from_chains
from lma_engine.results.bayes_factors import odds
from lma_engine.results.spikes import likely_spikes
from tests.support import SHARED, needs_shared, posterior_of, sample, survey, survey_analysis


def summary_of(analysis, folder):
    lma.fit(analysis, out=folder)
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@needs_shared
@pytest.mark.parametrize("method", ["collapsed", "quick"])
def test_columbus_has_the_reference_bayes_factor(method, tmp_path):
    summary = summary_of(
        lma.Analysis.from_toml(SHARED / "cases/columbus_defaults.toml").replace(method=method), tmp_path
    )
    pair = summary["evidence"]["lma_over_grf"]
    assert pair["log_bayes_factor"] == pytest.approx(0.70, abs=3 * math.hypot(pair["error"], 0.03))
    assert pair["error"] < 0.08
    assert pair["better"] is None
    assert ("approximate" in pair["verdict"]) == (method == "quick")
    fields = summary["fields"]
    assert fields["lma"]["log_evidence"] - fields["grf"]["log_evidence"] == pytest.approx(pair["log_bayes_factor"])
    for each in fields.values():
        assert (each["method"], each["evidence_is_approximate"], each["converged"]) == (method, method == "quick", True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
@pytest.mark.parametrize("method", ["collapsed", "quick"])
@pytest.mark.parametrize("name", ["columbus", "nc_sids", "points"])
def test_the_stated_error_is_the_spread_over_seeds(name, method, record_property):
    analysis = survey_analysis(with_a_spike(1.5)) if name == "points" else sample(name)
    tables = [lma.fit(analysis.replace(seed=seed, method=method)).evidence() for seed in range(24)]
    for field in ("grf", "lma"):
        values, errors = np.array([table.loc[field, ["log_evidence", "log_evidence_error"]] for table in tables]).T
        spread, stated = values.std(ddof=1), math.sqrt(np.mean(errors**2))
        record_property("figure", f"error, {name}, {method}, {field}: spread {spread:.3f}, stated {stated:.3f}")
        assert 0.5 < spread / stated < 1.6


def with_a_spike(height):
    frame = survey(60)
    frame.loc[7, "value"] += height
    return frame


@pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
@pytest.mark.parametrize("method", ["collapsed", "quick"])
def test_a_planted_spike_is_found_and_survives_saving(method, tmp_path):
    analysis = survey_analysis(with_a_spike(12), mesh={"max_edge": 3.0, "cutoff": 0.2}, method=method, draws=300)
    fits = lma.fit(analysis.replace(fields=["lma", "grf"]), out=tmp_path)
    assert fits["lma"].likely_spikes().nearest_row.iloc[0] == 7
    answer = fits.answer()
    assert "Are the tails heavy? Yes." in answer and "near row 8" in answer and "three times as wide" in answer
    assert ("quick fits" in answer) == (method == "quick")
    opened = lma.open_run(tmp_path)
    assert opened["lma"]._posterior.assessment is not None
    assert opened.answer() == answer
    assert json.loads((tmp_path / "summary.json").read_text())["evidence"]["lma_over_grf"]["better"] == "lma"


def test_nodes_that_were_added_by_hand_get_a_caution():
    mesh = {"max_edge": 3.0, "cutoff": 1.0, "add_nodes": [[4.1, 3.3]]}
    assert "If the response chose their places" in lma.fit(survey_analysis(mesh=mesh, method="quick")).answer()


def test_one_model_has_an_evidence_and_no_answer(tmp_path):
    summary = summary_of(survey_analysis(fields=["grf"], method="quick"), tmp_path)
    assert math.isfinite(summary["fields"]["grf"]["log_evidence"])
    assert "evidence" not in summary
    with pytest.raises(lma.InputError, match="compares models"):
        lma.open_run(tmp_path).answer()


def test_with_an_intrinsic_lma_the_answer_says_why_there_is_no_factor(tmp_path):
    summary = summary_of(sample("columbus", priors={"kappa": "fixed(0)"}, order=0, method="quick"), tmp_path)
    pair = summary["evidence"]["lma_over_grf"]
    assert (pair["log_bayes_factor"], pair["better"]) == (None, None)
    assert "constant is unknown" in pair["verdict"]
    assert "Leaving out each row" in summary["answer"][2]["sentences"][0]


def test_where_the_bridge_has_too_little_overlap_the_approximate_evidence_is_given(monkeypatch):
    exact = posterior_of(sample("columbus"), "lma", 300).assessed()
    monkeypatch.setattr(from_chains, "_LARGEST_ERROR", 1e-3)
    fallback = posterior_of(sample("columbus"), "lma", 300).assessed()
    assert fallback.is_approximate and not exact.is_approximate
    assert "overlap too little" in fallback.remark
    assert fallback.log_evidence.value == pytest.approx(exact.log_evidence.value, abs=0.7)


def test_a_quick_fit_whose_sites_cycle_says_so_and_offers_the_chains():
    with pytest.warns(lma.ConvergenceWarning, match="did not settle.*Run the chains"):
        fits = lma.fit(sample("sic2004", method="quick", draws=50))
    assert fits["grf"].converged and not fits["lma"].converged


@pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
def test_where_spikes_have_rivals_a_quick_fit_does_not_overstate_the_evidence():
    """Converged chains give 46.4 ± 0.15, and EP's own evidence gives 49.5."""
    evidence = lma.fit(sample("hot_spots", method="quick", draws=10)).evidence().log_evidence
    assert 44.4 < evidence["lma"] - evidence["grf"] < 47.4


def test_rivals_for_one_spike_are_one_group_with_the_probability_of_either():
    # Noises 0 and 1 take turns. 2 is a spike of its own beside them, 3 is its flank, and 9 is unlikely.
    draws = np.zeros((100, 10), bool)
    draws[:45, 0] = draws[45:85, 1] = draws[:, 2] = draws[:70, 3] = draws[:30, 9] = True
    z = np.array([2.0, 1.9, 6.0, -3.2, 0, 0, 0, 0, 0, 1.5])
    links = sp.csr_array(([1, 1, 1], ([0, 0, 2], [1, 4, 3])), (10, 10))
    groups = likely_spikes(z, np.packbits(draws, axis=1), sp.csr_array(links + links.T))
    assert [(each.leader, each.members.tolist(), each.probability) for each in groups] == [
        (2, [2, 3], 1.0),
        (0, [0, 1, 4], 0.85),
    ]


def test_a_peak_that_two_nodes_share_leads_the_surer_spike_that_flanks_it():
    beyond = np.packbits([[1, 0, 1]] * 7 + [[0, 1, 1]] * 3, axis=1)
    groups = likely_spikes(np.array([22.0, 11.0, -6.0]), beyond, sp.csr_array(np.ones((3, 3))))
    assert [(each.leader, each.members.tolist(), each.probability) for each in groups] == [(0, [0, 1, 2], 1.0)]


def test_a_factor_is_written_to_two_digits():
    assert [odds(math.log(x)) for x in (1.04, 9.96, 1234, 1e40)] == ["1.0", "10", "1,200", "about 10^40"]
