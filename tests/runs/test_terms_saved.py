"""A run with terms is saved, opened and resumed, and other programs read its effects."""

import shutil

import arviz
import numpy as np
import pandas as pd
import pytest

import lma_engine as lma
from tests.runs.helpers import assert_same_draws, whole_run
from tests.term_data import YEARS, at_points, grouped_survey, in_areas

pytestmark = pytest.mark.filterwarnings("ignore::lma_engine.ConvergenceWarning")

FORMULA = "count ~ (z | lake) + (1 | lake:plot) + s(depth / 10) + ar1(date) + spatial(z)"
OPTIONS = {"exposure": "effort", "fields": ["lma", "none"], "chains": 2, "draws": 20}


@pytest.fixture(scope="module", params=[at_points, in_areas])
def saved(request, pool, tmp_path_factory):
    analysis = request.param(FORMULA, priors={"Lake.rho": "fixed(0.3)"}, **OPTIONS)
    folder = tmp_path_factory.mktemp("run")
    return analysis, folder, whole_run(analysis, pool, folder)


def test_an_opened_run_has_the_same_effects_and_predictions(saved):
    analysis, folder, run = saved
    rows = analysis.data.head(3).assign(date="2021-01-01")
    for field, opened in lma.open_run(folder).items():
        fresh = lma.Fit(run.fit.posterior(field))
        pd.testing.assert_frame_equal(opened.effects(), fresh.effects())
        pd.testing.assert_frame_equal(opened.predict(rows), fresh.predict(rows))


def test_the_table_of_effects_labels_each_level_date_and_node(saved):
    _, folder, run = saved
    table = pd.read_csv(folder / "lma.effects.csv")
    terms = dict(list(table.groupby("term", sort=False)))
    assert list(terms) == ["lake", "lake.z", "lake:plot", "s(I(depth / 10))", "ar1(date)", "spatial(z)"]
    assert terms["lake.z"].level.tolist() == sorted(set(grouped_survey().lake))
    assert terms["ar1(date)"].level.tolist() == grouped_survey().date[: len(YEARS)].tolist()
    assert terms["s(I(depth / 10))"].value.max() == pytest.approx(grouped_survey().depth.max() / 10)
    assert len(terms["spatial(z)"]) == run.problem.geography.nodes
    assert ((table.q025 < table["median"]) & (table["median"] < table.q975)).all()


def test_the_effects_add_up_to_the_predictor(pool):
    frame = grouped_survey()
    analysis = at_points("value ~ (z | lake) + rw2(year)", fields=["none"], chains=1, draws=20)
    fit = lma.Fit(whole_run(analysis, pool).fit.posterior("none"))
    terms = dict(list(fit.effects().groupby("term")))
    intercepts, slopes = (frame.lake.map(terms[name].set_index("level")["mean"]) for name in ("lake", "lake.z"))
    walk = frame.year.map(terms["rw2(year)"].set_index("value")["mean"])
    total = fit.summary().loc["Intercept", "mean"] + intercepts + slopes * frame.z + walk
    np.testing.assert_allclose(fit.rows().predictor_mean, total, atol=1e-5)


@pytest.mark.filterwarnings("ignore:invalid value")  # a fixed parameter has no R-hat
def test_arviz_opens_the_parameters_the_effects_and_the_samplers_statistics(saved):
    _, folder, _ = saved
    tree = arviz.from_netcdf(folder / "lma.nc")
    assert {"lake.z.sd", "lake:plot.sd", "s(I(depth ÷ 10)).sd", "ar1(date).rho"} <= set(arviz.summary(tree).index)
    effects = arviz.summary(tree, group="effects", kind="stats", round_to=8)
    np.testing.assert_allclose(effects["mean"], pd.read_csv(folder / "lma.effects.csv")["mean"], atol=1e-5)
    assert tree.sample_stats["diverging"].shape == (2, 20)
    assert 0 < tree.sample_stats["acceptance_rate_marginal_hmc"].mean() <= 1


def test_drawing_more_gives_the_draws_of_an_unbroken_run(saved, pool, tmp_path):
    analysis, folder, _ = saved
    longer = analysis.replace(draws=35)
    resumed = whole_run(longer, pool, shutil.copytree(folder, tmp_path / "run"), resume=True)
    assert_same_draws(resumed.fit, whole_run(longer, pool).fit)
