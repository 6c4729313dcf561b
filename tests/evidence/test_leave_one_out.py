"""Leave-one-out scores, against ArviZ and against refitting without each row."""

import dataclasses
import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr

import lma_engine as lma
from lma_engine.preparation.problem import Fold, prepare
from lma_engine.results.leave_one_out import leave_one_out
from lma_engine.results.scores import score_fold
from lma_engine.runs.job import Job
from tests.support import sample


@pytest.fixture(scope="module", params=["collapsed", "quick"])
def columbus(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("columbus")
    return lma.fit(sample("columbus", method=request.param), out=folder), folder


def test_arviz_reads_our_files_and_finds_our_scores(columbus):
    fits, folder = columbus
    trees = {field: xr.load_datatree(folder / f"{field}.nc", engine="h5netcdf") for field in fits}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*[Pp]areto")
        found = {field: az.loo(tree, pointwise=True, reff=1.0) for field, tree in trees.items()}
        ranked = az.compare(found, round_to="none")
        assert az.compare(trees).index.tolist() == ranked.index.tolist()
    for field, theirs in found.items():
        ours = leave_one_out(fits[field]._posterior.assessed())
        np.testing.assert_allclose(ours.log_densities, theirs.elpd_i, atol=0.01)
        assert fits.evidence().elpd_loo[field] == pytest.approx(ranked.elpd[field], abs=0.2)
        assert fits.evidence().elpd_loo_error[field] == pytest.approx(theirs.se, rel=0.01)
        if not fits[field].approximate:
            np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k, atol=0.01)


def refitted_without(problem, rows, pool):
    """Return each field's log density of each of these rows, from chains that never saw it, under the same priors."""
    found = {field: [] for field in problem.models}
    for row in rows:
        without = problem.without(Fold(row, np.arange(len(problem.rows)) == row), problem.analysis.warmup)
        for field, model in without.models.items():
            whole = problem.models[field]
            without.models[field] = dataclasses.replace(
                model, priors=whole.priors, coefficient_prior=whole.coefficient_prior
            )
        job = Job(without, pool)
        job.wait()
        for field in found:
            found[field].append(-score_fold(job.posterior(field)).rows.log_score.item())
    return {field: np.array(each) for field, each in found.items()}


@pytest.mark.parametrize(
    ("name", "step"),
    [("columbus", 8), *(pytest.param(name, 1, marks=pytest.mark.slow) for name in ("columbus", "nc_sids"))],
)
def test_leaving_one_out_agrees_with_refitting_without_each_row(name, step, pool, record_property):
    problem = prepare(sample(name, draws=500, chains=2 if step > 1 else 4))
    rows = range(0, len(problem.rows), step)
    expected = refitted_without(problem, rows, pool)
    for method in ("collapsed", "quick"):
        fits = lma.fit(sample(name, method=method))
        for field, fit in fits.items():
            scores = leave_one_out(fit._posterior.assessed())
            gaps = scores.log_densities[rows] - expected[field]
            trusted = gaps[~scores.is_unreliable[rows]]
            figures = (
                f"{expected[field].sum():.1f} by refitting; gap {gaps.sum():.2f}, largest {np.abs(gaps).max():.2f}"
            )
            figures += f"; {len(gaps) - len(trusted)} flagged, largest of the rest {np.abs(trusted).max():.2f}"
            record_property("figure", f"leave-one-out, {name}, {len(gaps)} rows, {method}, {field}: {figures}")
            assert np.abs(trusted).max() < 0.5
            assert abs(trusted.sum()) < 1.5
