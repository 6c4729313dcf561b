"""A run keeps what it was fitted with, even where a later release reads its inputs, or sets its priors, otherwise."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.runs.storage.folder import FORMAT_VERSION, read_record
from lma_engine.runs.storage.saved import read_run
from tests.runs.helpers import whole_run

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")
POINTS, AREAS = (Path(__file__).parent / "with_faults" / name for name in ("points", "areas"))


def afresh(folder):
    return prepare(lma.Analysis.from_toml(folder / "analysis.toml"))


def test_the_predictors_sd_is_corrected_on_a_mesh_of_right_angles():
    fit = lma.open_run(POINTS)["grf"]
    saved, of_draws = pd.read_csv(POINTS / "grf.rows.csv"), fit.predict()
    assert np.abs(saved.predictor_sd / of_draws.predictor_sd - 1).max() > 0.5
    np.testing.assert_allclose(fit.rows().predictor_sd, of_draws.predictor_sd, rtol=1e-6)
    np.testing.assert_allclose(fit.rows().predictor_mean, saved.predictor_mean)


def test_it_keeps_its_priors():
    saved = json.loads((POINTS / "summary.json").read_text(encoding="utf-8"))["fields"]["grf"]["priors"]
    kept, new = read_run(POINTS).problem.models["grf"], afresh(POINTS).models["grf"]
    assert {name: prior.text for name, prior in kept.priors.items()} == saved
    assert not kept.coefficient_prior.mean.any()
    assert new.priors["sigma"].text != saved["sigma"]
    assert new.coefficient_prior.mean.any()


def test_an_intrinsic_lma_keeps_its_sd_and_says_how_far_that_is_from_its_spread():
    run = read_run(AREAS)
    ratio = afresh(AREAS).operator.laplace_variance_ratio
    assert run.problem.models["lma"].variance_factor == 2
    assert ratio < 0.9
    assert f"{ratio**-0.5:.2f} times the field's actual prior spread" in run.problem.notes[-1]


@pytest.mark.parametrize("folder", [POINTS, AREAS], ids=["points", "areas"])
def test_it_stays_in_version_1_when_it_draws_more_and_is_saved_again(folder, pool, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "run")
    whole_run(lma.Analysis.from_toml(copy / "analysis.toml").replace(draws=50), pool, copy, resume=True)
    lma.open_run(copy).save(tmp_path / "again")
    assert read_record(tmp_path / "again")["version"] == 1
    (before,), (after,) = (read_run(each).fit.drawn().values() for each in (folder, tmp_path / "again"))
    np.testing.assert_array_equal(after.draws[:, :30], before.draws)
    assert after.draws_per_chain == 50


def test_its_analysis_is_fitted_afresh_in_the_present_version(pool, tmp_path):
    run = whole_run(lma.Analysis.from_toml(AREAS / "analysis.toml"), pool, tmp_path)
    assert read_record(tmp_path)["version"] == FORMAT_VERSION
    assert read_run(tmp_path).problem.operator.laplace_variance_ratio == run.problem.operator.laplace_variance_ratio < 1
