"""Terms in the predictor, in predictions, on maps, in cross-validation and in simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import lma_engine as lma
from lma_engine.preparation.problem import prepare
from lma_engine.results.checks import run_checks
from lma_engine.results.effects import effect_table
from lma_engine.results.folds import make_folds
from lma_engine.results.layers import expected_responses
from lma_engine.results.new_rows import new_rows
from lma_engine.results.prediction import JointDraws, predict
from lma_engine.results.transect import Transect
from lma_engine.results.unseen_levels import unseen_level_notes
from tests.runs.helpers import whole_run
from tests.support import draws_of, posterior_of
from tests.term_data import YEARS, at_points, grouped_survey, in_areas

TERMS = [
    "(1 | lake/plot)",
    "(0 + z | lake)",
    "(z | lake)",
    "s(depth)",
    "s(depth, period=4)",
    "rw1(year)",
    "rw2(date)",
    "ar1(year)",
    "spatial(z)",
]
FAMILIES = [
    ("value", {"family": "gaussian"}),
    ("value", {"family": "student_t"}),
    ("count", {"exposure": "effort", "nugget": True}),
    ("count", {"family": "negative_binomial"}),
    ("found", {"trials": "effort"}),
    ("found", {"trials": "effort", "link": "probit"}),
]
FIELDS = ["grf", "lma", "nig", "none"]
# Each term meets every family, every field and both kinds of place.
PAIRS = [(term, j, FIELDS[(i + j) % 4], (i // 2 + j // 2) % 2) for i, term in enumerate(TERMS) for j in range(6)]
ROWS = grouped_survey()


def predicted(posterior, rows=None, grid=None):
    return predict(posterior, new_rows(posterior.problem, rows, grid), None)


@pytest.mark.parametrize(("term", "family", "field", "areal"), PAIRS)
def test_the_predictor_holds_every_term_in_every_model(term, family, field, areal):
    response, options = FAMILIES[family]
    analysis = (in_areas if areal else at_points)(f"{response} ~ {term}", **options)
    posterior = posterior_of(analysis, field, draws=30, chains=1)
    # So few draws are not thinned, and the sums over all draws must equal the kept ones.
    from_draws = predicted(posterior, analysis.data)
    np.testing.assert_allclose(posterior.predictor[0], from_draws.predictor_mean, atol=1e-5)
    np.testing.assert_allclose(posterior.predictor[1], from_draws.predictor_sd, rtol=1e-4)
    assert (effect_table(posterior)["sd"] > 0).all()
    assert np.isfinite(expected_responses(posterior)).all()


@pytest.mark.parametrize(
    ("places", "options"),
    [
        (at_points, {"alpha": 1}),
        (at_points, {"alpha": 3}),
        (in_areas, {"order": 0, "priors": {"kappa": "fixed(0)"}}),
        (in_areas, {"order": 2}),
    ],
)
def test_all_terms_go_together_at_any_smoothness(places, options):
    formula = "value ~ (z | lake) + (1 | plot) + s(depth) + rw1(year) + rw2(year) + ar1(year) + spatial(z)"
    posterior = posterior_of(places(formula, **options), "grf", draws=20, chains=1)
    np.testing.assert_allclose(posterior.predictor[1], predicted(posterior).predictor_sd, rtol=1e-4)
    assert all(check.text for check in run_checks(posterior))


def _walk_scale():
    """Return the variance of a year's step, at which a centred walk over the years has a mean variance of 1."""
    return 2 / np.abs(YEARS[:, None] - YEARS).mean()


def _same(rows, *columns):
    return np.all([rows[column].to_numpy()[:, None] == rows[column].to_numpy() for column in columns], axis=0)


def _gaps(rows):
    return np.abs(rows.year.to_numpy()[:, None] - rows.year.to_numpy())


def _centred_walk(rows):
    to_years = np.abs(rows.year.to_numpy()[:, None] - YEARS).mean(axis=1)
    return _walk_scale() / 2 * (to_years[:, None] + to_years - _gaps(rows)) - 1


def _intercepts_and_slopes(rows):
    z = rows.z.to_numpy()
    return _same(rows, "lake") * (1 + 0.25 * np.outer(z, z) - 0.3 * (z[:, None] + z))


# Each has its fixed parameters, and the covariance between any rows that they give.
CLOSED_FORMS = {
    "(1 | lake/plot)": (
        {"lake.sd": 1, "lake:plot.sd": 0.5},
        lambda rows: _same(rows, "lake") + 0.25 * _same(rows, "lake", "plot"),
    ),
    "(0 + z | lake)": ({"lake.z.sd": 0.5}, lambda rows: 0.25 * _same(rows, "lake") * np.outer(rows.z, rows.z)),
    "(z | lake)": ({"lake.sd": 1, "lake.z.sd": 0.5, "lake.rho": -0.6}, _intercepts_and_slopes),
    "rw1(year)": ({"rw1(year).sd": 1}, _centred_walk),
    "ar1(year)": ({"ar1(year).sd": 1, "ar1(year).rho": -0.7}, lambda rows: (-0.7) ** _gaps(rows)),
}
NEW = ROWS.head(5).assign(
    lake=["Erie", "Erie", "Ness", "Ness", "Mead"], plot=[1, 9, 1, 1, 2], year=[2002, 2006, 2012, 1999, 2004]
)


def with_known_parameters(term, **changes):
    priors = {name: f"fixed({value})" for name, value in CLOSED_FORMS[term][0].items()}
    priors |= {"sigma": "fixed(0.8)", "beta": "normal(0, 2)"}
    return at_points(f"value ~ {term}", priors=priors, fields=["none"], **changes)


def kriged(term, fitted, new):
    """Return the mean and sd of the predictor at new rows."""
    count = len(fitted)
    covariance = 4 + CLOSED_FORMS[term][1](pd.concat([fitted, new]))
    weights = np.linalg.solve(covariance[:count, :count] + 0.64 * np.eye(count), covariance[:count, count:]).T
    return weights @ fitted.value, np.sqrt(np.diag(covariance[count:, count:] - weights @ covariance[:count, count:]))


@pytest.mark.parametrize("term", CLOSED_FORMS)
def test_unseen_levels_and_times_are_predicted_from_the_terms_law(term):
    posterior = posterior_of(with_known_parameters(term), "none", draws=250, chains=8)
    found = predicted(posterior, NEW)
    mean, sd = kriged(term, ROWS, NEW)
    np.testing.assert_allclose((found.predictor_mean - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(found.predictor_sd, sd, rtol=0.06)
    np.testing.assert_allclose(found.q975 - found.q025, 2 * 1.96 * np.hypot(sd, 0.8), rtol=0.06)
    assert sd[2] > 1.2 * kriged(term, ROWS, ROWS.iloc[[2]])[1]
    for name, value in CLOSED_FORMS[term][0].items():
        np.testing.assert_allclose(draws_of(posterior, name), value)


@pytest.mark.parametrize("year", [2010, 2012, 2000, 1997])
def test_a_second_order_walk_is_forecast_in_steps_like_its_last(year):
    posterior = posterior_of(at_points("value ~ rw2(year)"), "none", draws=5, chains=1)
    draws, (term,) = JointDraws.of(posterior), posterior.model.terms
    mean, variance = draws.of_terms(new_rows(posterior.problem, ROWS.head(1).assign(year=year)).rows)
    walk = (draws.latent[:, posterior.model.latent_slices[0]] @ term.basis.T)[:, :: 1 if year > 2005 else -1]
    steps = min(abs(year - YEARS))
    np.testing.assert_allclose(mean[:, 0], walk[:, -1] + steps * (walk[:, -1] - walk[:, -2]), atol=1e-6)
    # The first two years are a year apart too, so the walk's second difference over 2001 to 2003 is one step's.
    bend = np.array([1, -2, 1]) @ term.basis[:3, :-1].toarray()
    one_step = bend @ np.linalg.solve(term.matrices[0].toarray()[:-1, :-1], bend) * draws.values["rw2(year).sd"] ** 2
    np.testing.assert_allclose(variance, one_step * sum(j**2 for j in range(1, steps + 1)))


def test_new_rows_find_their_levels_and_dates_however_they_are_typed():
    frame = ROWS.assign(plot=ROWS["plot"] - 2)
    posterior = posterior_of(at_points("value ~ (1 | lake:plot) + ar1(date)", frame), "grf", draws=10, chains=1)
    rows = frame.head(12)
    dates = pd.to_datetime(rows.date).dt.strftime("%d %b %Y")
    retyped = new_rows(posterior.problem, rows.assign(lake=rows.lake.str.upper(), plot=rows["plot"] * 1.0, date=dates))
    assert retyped.notes == []
    pd.testing.assert_frame_equal(predict(posterior, retyped, None), predicted(posterior, rows))


def test_a_new_row_needs_each_number_and_no_group():
    posterior = posterior_of(at_points("value ~ (1 | lake) + s(depth)"), "grf", draws=10, chains=1)
    rows = ROWS.head(3).assign(lake=["Ness", None, "Erie"], depth=[4, 4, np.nan])
    notes = new_rows(posterior.problem, rows).notes
    assert notes[0] == "Left 1 row blank, since a value is missing: row 3."
    assert notes[1].startswith("The fit has not seen the lake of rows 1 and 2")
    pd.testing.assert_frame_equal(predicted(posterior, rows.drop(columns="lake")), predicted(posterior, rows))
    with pytest.raises(lma.InputError, match="no column 'depth'"):
        predicted(posterior, rows.drop(columns="depth"))


@pytest.mark.parametrize("group", ["(1 | lake)", "(z | lake)", "(z || lake)"])
def test_a_grid_is_of_new_levels_at_the_average_covariate_and_follows_the_coordinates(group):
    posterior = posterior_of(
        at_points(f"value ~ {group} + s(sin(pi * x / 20)) + spatial(depth)"), "grf", draws=10, chains=1
    )
    grid = new_rows(posterior.problem, grid=3.0)
    as_rows = grid.frame.assign(lake="Ness", z=ROWS.z.mean(), depth=ROWS.depth.mean())
    pd.testing.assert_frame_equal(predict(posterior, grid, None), predicted(posterior, as_rows))
    assert "A grid takes each point to be of a new lake." in grid.notes


def test_maps_and_transects_hold_each_term_at_its_average():
    posterior = posterior_of(at_points("value ~ (z | lake) + s(depth) + rw1(year)"), "none", draws=20, chains=1)
    average = posterior.predictor[0].mean()
    np.testing.assert_allclose(expected_responses(posterior).mean(axis=0), average, atol=1e-5)
    transect = Transect.through_the_extreme(posterior.problem)
    near = transect.data(posterior)
    residuals = ROWS.value - posterior.predictor[0]
    np.testing.assert_allclose(near.value, average + residuals[near.row], atol=1e-5)
    assert np.ptp(transect.band(posterior), axis=1) == pytest.approx([0, 0, 0], abs=1e-9)


def test_an_area_is_mapped_at_the_average_of_its_own_rows():
    posterior = posterior_of(in_areas("value ~ (1 | lake) + spatial(z)"), "grf", draws=20, chains=1)
    expected = pd.Series(posterior.predictor[0]).groupby(posterior.problem.projection.indices).mean()
    np.testing.assert_allclose(expected_responses(posterior).mean(axis=0), expected, atol=1e-5)


@pytest.mark.parametrize(("term", "by"), [("(z | lake)", "lake"), ("(1 | lake/plot)", "row"), ("rw1(year)", "year")])
def test_held_out_levels_and_times_are_scored_as_unseen(term, by, pool):
    analysis = with_known_parameters(term, by=by, folds=3, chains=1, draws=10)
    run = whole_run(analysis, pool, cross_validate=True)
    scored = run.comparison.row_table()
    for _, fold in scored.groupby("fold"):
        held, others = ROWS.loc[fold.row], ROWS.drop(fold.row)
        assert by == "row" or set(held[by]).isdisjoint(others[by])
        mean, sd = kriged(term, others, held)
        expected = -stats.norm(mean, np.hypot(sd, 0.8)).logpdf(held.value)
        np.testing.assert_allclose(fold["none_log_score"], expected, atol=1e-4)


def test_counts_of_a_held_out_level_are_scored_over_the_groups_law(pool):
    priors = {"lake.sd": "fixed(0.7)", "beta": "normal(0, 0.0001)"}
    options = {"exposure": "effort", "fields": ["none"], "by": "lake", "chains": 1, "draws": 10}
    run = whole_run(at_points("count ~ (1 | lake)", priors=priors, **options), pool, cross_validate=True)
    scored = run.comparison.row_table().set_index("row").sort_index()
    effects = stats.norm(0, 0.7).ppf((np.arange(20_000)[:, None] + 0.5) / 20_000)
    chances = stats.poisson(ROWS.effort.to_numpy() * np.exp(effects)).pmf(ROWS["count"].to_numpy())
    np.testing.assert_allclose(scored["none_log_score"], -np.log(chances.mean(axis=0)), atol=0.02)


def test_counts_of_a_fitted_level_are_scored_over_its_posterior(pool):
    priors = {"lake.sd": "fixed(0.7)", "beta": "normal(0, 0.0001)"}
    options = {"exposure": "effort", "fields": ["none"], "folds": 2, "chains": 2, "draws": 250}
    run = whole_run(at_points("count ~ (1 | lake)", priors=priors, **options), pool, cross_validate=True)
    scored = run.comparison.row_table().set_index("row").sort_index()
    effects = stats.norm(0, 0.7).ppf((np.arange(2000)[:, None] + 0.5) / 2000)
    log_chances = stats.poisson(ROWS.effort.to_numpy() * np.exp(effects)).logpmf(ROWS["count"].to_numpy())
    is_fitted_beside = _same(ROWS, "lake") & ~_same(scored, "fold")
    weights = special.softmax(log_chances @ is_fitted_beside, axis=0)
    expected = -np.log(np.sum(weights * np.exp(log_chances), axis=0))
    assert np.median(np.abs(scored["none_log_score"] - expected)) < 0.03


def test_a_group_called_site_is_told_from_the_rule_of_that_name():
    frame = ROWS.assign(site=ROWS.lake)
    by_rule, by_column = (prepare(at_points("value ~ (1 | site)", frame, by=by)) for by in ("site", "Site"))
    (note,) = unseen_level_notes(by_rule, make_folds(by_rule))
    assert note.endswith('To hold out whole levels, write "Site".')
    assert (frame.groupby(make_folds(by_column).fold_of).site.nunique() == 1).all()


def test_a_level_that_is_typed_in_two_ways_is_held_out_whole():
    frame = ROWS.assign(lake=ROWS.lake.where(ROWS.index < 40, ROWS.lake.str.lower()))
    folds = make_folds(prepare(at_points("value ~ (1 | lake)", frame, by="lake")))
    assert (ROWS.groupby(folds.fold_of).lake.nunique() == 1).all()
    assert len(folds) == 5


def test_a_simulation_is_the_sum_of_its_terms_and_can_be_fitted():
    frame = ROWS.drop(columns="value").assign(field=ROWS.lake, **{"Solar.R": ROWS.depth})
    formula = "value ~ z:Solar.R + (1 | field) + s(depth) + rw2(date) + spatial(z)"
    analysis = at_points(formula, frame, priors={"FIELD.sd": "pc(1, 0.05)"})
    given = {"Intercept": 1, "z": 2, "z:Solar.R": 3, "field.sd": 4, "range": 8, "spatial(z).range": 5, "sigma": 1e-3}
    simulation = lma.simulate(analysis, "grf", given)
    data = simulation.data
    terms = data[["true_field", "true_field_effect", "true_s(depth)", "true_rw2(date)", "true_spatial(z)"]]
    np.testing.assert_allclose(data.value, 1 + 2 * data.z + 3 * data.z * data.depth + terms.sum(axis=1), atol=0.01)
    assert {name: simulation.parameters[name] for name in given} == pytest.approx(given)
    assert data.groupby("field").true_field_effect.nunique().tolist() == [1] * 5
    assert len(prepare(simulation.analysis).terms) == 4
    with pytest.raises(lma.InputError, match=r"Did you mean 'field\.sd'"):
        lma.simulate(analysis, "grf", {"feld.sd": 1})


def test_simulated_terms_have_their_parameters():
    level = np.arange(4000) // 2
    frame = grouped_survey(4000).assign(lake=level, z=np.arange(4000) % 2, year=level)
    given = {"lake.sd": 2, "lake.z.sd": 0.5, "lake.rho": -0.6, "ar1(year).sd": 3, "ar1(year).rho": 0.5}
    data = lma.simulate(at_points("value ~ (z | lake) + ar1(year)", frame), "none", given).data
    intercepts, at_one = data.true_lake.to_numpy().reshape(-1, 2).T
    slopes, series = at_one - intercepts, data["true_ar1(year)"][::2]
    found = [intercepts.std(), slopes.std(), np.corrcoef(intercepts, slopes)[0, 1], series.std(), series.autocorr()]
    assert found == pytest.approx(list(given.values()), rel=0.1)
