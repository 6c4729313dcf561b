import arviz_stats
import numpy as np
import pytest

from lma_engine.results.diagnostics import diagnose
from lma_engine.results.spikes import strongest_spikes
from lma_engine.results.tables import parameter_table, row_table
from lma_engine.space.operator import at_each_node
from tests.support import draws_of, posterior_of, sample, survey, survey_analysis

GAPPY = survey()
GAPPY.loc[3, "value"], GAPPY.loc[5, "depth"] = np.nan, np.nan


@pytest.mark.parametrize(
    "analysis",
    [
        survey_analysis(GAPPY, warmup=50, skew=True),
        sample("columbus", warmup=50, order=2),
        sample("columbus", warmup=50, method="gibbs"),
    ],
    ids=["mesh", "graph", "gibbs"],
)
def test_streamed_summaries_equal_those_of_the_draws(analysis):
    posterior = posterior_of(analysis, "lma", 100)
    problem, model = posterior.problem, posterior.model
    w = np.array([chain.kept_draws[draw] for chain in posterior.chains for draw in range(100)])
    beta = np.column_stack([draws_of(posterior, term).ravel() for term in problem.dataset.coefficient_names])
    predictor = w @ problem.projection.T + beta @ problem.dataset.design.T
    np.testing.assert_allclose(posterior.predictor, [predictor.mean(axis=0), predictor.std(axis=0)], rtol=1e-6)
    np.testing.assert_allclose(
        posterior.draws[..., -1].ravel(), predictor[:, problem.dataset.fitted][:, model.watched_rows[-1]]
    )
    centred = w - (w @ model.rows.projection.T).mean(axis=1, keepdims=True)
    np.testing.assert_allclose(posterior.field, [centred.mean(axis=0), centred.std(axis=0)], rtol=1e-6)

    kappa, scale = (draws_of(posterior, name).ravel() for name in ("kappa", "lambda"))
    factor = draws_of(posterior, "tau") * (1 + draws_of(posterior, "skew") ** 2) if analysis.skew else np.array(2.0)
    t = np.array([model.operator.at(each) @ field for each, field in zip(kappa, w, strict=True)])
    z = t / np.sqrt(np.outer(scale**2 * factor.ravel(), model.operator.weights))
    np.testing.assert_allclose(posterior.spikes, [z.mean(axis=0), (np.abs(z) > 3).mean(axis=0)], atol=1e-8)


def test_the_row_table_has_every_input_row_in_order():
    rows = row_table(posterior_of(survey_analysis(GAPPY, warmup=50), "grf", 50))
    assert rows.row.tolist() == list(range(40))
    assert rows.status[2:6].tolist() == ["fitted", "predicted", "fitted", "dropped"]
    assert rows.predictor_mean.isna().tolist() == [row == 5 for row in range(40)]


@pytest.mark.parametrize(
    ("priors", "constant"),
    [
        ({"range": "fixed(3)"}, {"range", "kappa"}),
        ({"spikiness": "fixed(1)", "sd": "fixed(1)"}, {"spikiness", "sd", "lambda"}),
        (
            {"kappa2": "fixed(1)", "tau": "fixed(1)", "sd": "fixed(1)", "sigma": "fixed(1)"},
            {"range", "kappa", "tau", "spikiness", "sd", "lambda", "sigma"},
        ),
    ],
)
def test_fixed_quantities_are_reported_and_not_diagnosed(priors, constant):
    posterior = posterior_of(survey_analysis(warmup=50, priors=priors), "lma", 60)
    table = parameter_table(posterior)
    assert set(table.index[table.r_hat.isna()]) == set(table.index[table.sd < 1e-12]) == constant
    assert not np.isnan(posterior.diagnostics.r_hat).any()


def test_diagnostics_are_those_of_arviz():
    draws = np.random.default_rng(0).normal(size=(4, 500, 1))
    found = diagnose(draws, ["a"])
    assert (found.r_hat[0], found.ess_bulk[0]) == pytest.approx(
        (float(arviz_stats.rhat(draws[..., 0])), float(arviz_stats.ess(draws[..., 0])))
    )
    assert found.converged
    assert diagnose(draws.reshape(1, -1, 1), ["a"]).converged


@pytest.mark.parametrize("fault", ["apart", "few", "tiny", "stuck"])
def test_chains_that_cannot_be_trusted_say_so(fault):
    draws = np.random.default_rng(0).normal(size=(4, 500, 1))
    faulty = {
        "apart": draws + np.arange(4)[:, None, None],
        "few": draws[:, :50],
        "tiny": draws[:, :3],
        "stuck": 0 * draws,
    }[fault]
    found = diagnose(faulty, ["tau"])
    assert not found.converged
    assert found.verdict().startswith("Not converged")


def test_a_spikes_flanks_are_left_out_of_the_ranking():
    path = np.array([[i, i + 1] for i in range(5)])
    groups = strongest_spikes(np.array([-4.0, 9, 7, -5, 0.1, -2]), at_each_node(6), path, 6, 3)
    assert [(site, flanks.tolist()) for site, flanks in groups.items()] == [(1, [0]), (2, [3]), (5, [4])]
