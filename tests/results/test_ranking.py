"""Ranking fits of the same rows, and refusing others."""

import json
import math
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lma_engine as lma
from lma_engine.results.ranking import rank
from lma_engine.runs.starting import start_run
from lma_engine.runs.storage.archive import zipped
from tests.runs.helpers import ended, wait_until
from tests.support import ROOT, command, posterior_of, sample, survey, survey_analysis

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
FRAME = survey().assign(amount=lambda frame: np.exp(2 * frame["value"]), more=lambda frame: frame["effort"] + 1)


def quick(formula, frame=FRAME, **changes):
    changes = {"fields": ["none"], "method": "quick", "draws": 50} | changes
    return lma.fit(survey_analysis(frame, formula=formula, **changes))


@pytest.fixture(scope="module")
def logged():
    return quick("log(amount) ~ depth", fields=["none", "grf"])


@pytest.fixture(scope="module")
def plain():
    return quick("amount ~ depth")


def test_a_transformed_responses_evidence_is_the_lognormal_density():
    fits = quick("log(amount) ~ 0 + depth", priors={"sigma": "fixed(1.5)", "beta": "normal(0, 2)"})
    depth, logs = FRAME["depth"].to_numpy(), np.log(FRAME["amount"].to_numpy())
    law = stats.multivariate_normal(np.zeros(len(depth)), 4 * np.outer(depth, depth) + 1.5**2 * np.eye(len(depth)))
    assert fits.evidence()["log_evidence"]["none"] == pytest.approx(law.logpdf(logs) - logs.sum())


def test_a_change_of_unit_changes_neither_score(plain):
    table = lma.compare(plain, quick("I(amount / 1000) ~ depth"))
    np.testing.assert_allclose(table[["log_bayes_factor", "elpd_difference"]], 0, atol=0.1)
    assert "cannot tell" in table.attrs["verdict"]


def test_the_true_transform_and_field_come_first(logged, plain):
    table = lma.compare({"plain": plain, "log": logged})
    assert table.index.tolist() == ["GRF (log)", "No field (log)", "No field (plain)"]
    assert table["log_bayes_factor"].iloc[0] == table["elpd_difference"].iloc[0] == 0
    assert (table["log_bayes_factor"].diff().iloc[1:] < -5).all()
    assert "very strong evidence for GRF (log) over the next best, No field (log)" in table.attrs["verdict"]
    assert table["evidence_is_approximate"].all()
    assert "approximate" in table.attrs["cautions"][0]


def test_the_standard_error_is_that_of_the_paired_difference(logged):
    import arviz_stats

    of_arviz = [arviz_stats.loo(logged[field].to_datatree(), pointwise=True, reff=1) for field in ("none", "grf")]
    gaps = (of_arviz[0].elpd_i - of_arviz[1].elpd_i).to_numpy()
    line = lma.compare(logged).loc["No field"]
    assert line["elpd_difference"] == pytest.approx(gaps.sum(), rel=0.01)
    assert line["elpd_difference_error"] == pytest.approx(math.sqrt(len(gaps)) * gaps.std(ddof=1), rel=0.01)


def test_count_families_compare_and_other_covariates_get_a_caution():
    runs = [quick("count ~ 1", family="poisson"), quick("count ~ depth", family="negative_binomial", exposure="effort")]
    table = lma.compare(runs)
    assert table["family"].tolist() == ["negative_binomial", "poisson"]
    assert table.index[0] == "No field (run 2)"
    assert any("other covariates" in caution for caution in table.attrs["cautions"])


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {"formula": "depth ~ 1"}, "other responses, value and depth"),
        ({}, {"frame": FRAME.head(30)}, "other rows, 40 and 30"),
        ({}, {"frame": FRAME.assign(value=FRAME["value"].mask(FRAME.index == 4, 9))}, "value differs in row 5"),
        ({}, {"frame": FRAME[::-1].reset_index(drop=True)}, "in another order"),
        ({"formula": "count ~ 1"}, {"formula": "count ~ 1", "family": "poisson"}, "poisson family gives each count"),
        ({"formula": "found ~ 1", "trials": "effort"}, {"formula": "found ~ 1", "trials": "more"}, "trials differ"),
        ({"formula": "x ~ 1"}, {"formula": "round(x) ~ 1"}, "smooth and one-to-one"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused_by_their_cause(first, second, cause):
    runs = [quick(**{"formula": "value ~ 1", "draws": 2} | changes) for changes in (first, second)]
    with pytest.raises(lma.InputError, match=rf"No field \(run 1\) and No field \(run 2\) cannot be .*{cause}"):
        lma.compare(*runs)


def test_rows_are_judged_by_their_values_and_not_by_their_file(plain, tmp_path):
    unusable = FRAME.head(2).assign(amount=np.nan)
    pd.concat([unusable, FRAME]).rename(columns={"amount": "mass"}).to_csv(tmp_path / "other.csv", index=False)
    table = lma.compare(plain["none"], quick("mass ~ depth", tmp_path / "other.csv"))
    assert table["log_bayes_factor"].tolist() == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize(("runs", "message"), [((), "given none"), ((3,), "not a int"), (("absent",), "not a run")])
def test_what_is_no_set_of_runs_is_refused(runs, message):
    with pytest.raises(lma.InputError, match=message):
        lma.compare(*runs)


def test_a_model_with_no_evidence_is_ranked_by_leave_one_out_alone():
    intrinsic = lma.fit(sample("columbus", method="quick", draws=50, priors={"kappa": "fixed(0)"}))
    table = lma.compare(intrinsic)
    assert table["log_evidence"].isna().to_dict() == {"GRF": False, "LMA": True}
    assert table["elpd_difference"].notna().all()
    assert table.attrs["verdict"].startswith("The evidence cannot rank these models. Leaving out each row")
    assert any("intrinsic LMA has no evidence" in text and "alone" in text for text in table.attrs["cautions"])


@pytest.mark.parametrize("name", ["areas", "points"])
def test_the_releases_runs_are_ranked_from_a_folder_or_a_zip(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests/runs/released/version_1" / name, tmp_path / "old")
    (tmp_path / "sent.zip").write_bytes(zipped(folder))
    done = command("compare", folder, tmp_path / "sent.zip", "--json")
    models = json.loads(done.stdout)["models"]
    assert sorted(models) == ["GRF (old)", "GRF (sent)", "LMA (old)", "LMA (sent)"]
    assert models["LMA (old)"]["log_evidence"] == models["LMA (sent)"]["log_evidence"] < 0
    assert all(math.isfinite(line["elpd_loo"]) for line in models.values())


def test_the_papers_sampler_and_stopped_chains_give_the_same_evidence_as_a_quick_fit(pool):
    analysis = sample("columbus", fields=["grf"])
    run = start_run(analysis.replace(draws=10**6, chains=2), pool, None, False)
    wait_until(lambda: run.fit.posterior("grf").draws_per_chain > 300)
    run.stop()
    posteriors = {
        "stopped": ended(run).fit.posterior("grf"),
        "gibbs": posterior_of(analysis.replace(method="gibbs"), "grf", 1500),
        "quick": ended(start_run(analysis.replace(method="quick"), pool, None, False)).fit.posterior("grf"),
    }
    assert posteriors["stopped"].assessment is None
    ranking = rank(posteriors)
    assert ranking.table["log_bayes_factor"].min() > -0.4
    assert ranking.table["evidence_is_approximate"].to_dict() == {"stopped": False, "gibbs": False, "quick": True}
    assert ranking.cautions[0].startswith("The figures of quick are approximate")


@pytest.mark.parametrize("draws", [1, 3, 12])
def test_chains_that_were_stopped_after_a_few_draws_are_ranked_with_a_caution(draws):
    analysis = sample("columbus", warmup=30)
    ranking = rank({field: posterior_of(analysis, field, draws) for field in ("grf", "lma")})
    assert len(ranking.table) == 2
    assert sum("have not converged" in caution for caution in ranking.cautions) == 2
