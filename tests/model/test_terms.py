"""Each term against its definition, and its parameters' priors."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from scipy.interpolate import CubicSpline

import lma_engine as lma
from lma_engine.model.rows import Rows
from lma_engine.model.terms.precisions import Precisions, evaluate_precisions
from lma_engine.preparation.problem import prepare
from tests.small_terms import walk_covariance
from tests.term_data import at_points, grouped_survey, term_of

X = np.random.default_rng(0).gamma(3, 2, 80)
TIMES = np.array([0.0, 1, 2, 4, 7, 8, 15, 16, 18])


def basis_at(term, x):
    return term.loadings(Rows(None, x, x, x, {term.call.number: x})).toarray()


def covariance_at_rows(term, problem, *values):
    precisions = Precisions([term], problem.models["none"].scales)
    evaluate_precisions(precisions, np.array(values, float))
    precision = sum(c * matrix.toarray() for c, matrix in zip(precisions.coefficients, term.matrices, strict=True))
    loadings = term.loadings(problem.rows).toarray()
    return loadings @ np.linalg.solve(precision, loadings.T)


def roughness(term, low, high):
    """Return ∫ f_i″ f_j″, by differences."""
    bends = np.diff(basis_at(term, np.linspace(low, high, 20_001)), 2, axis=0)
    return bends.T @ bends


@pytest.mark.parametrize(("options", "size"), [("", 9), (", k=3", 2), (", k=25", 24), (", period=5", 9)])
def test_a_spline_is_centred_on_the_fitted_rows(options, size):
    value = np.where(np.arange(80) < 10, np.nan, np.sin(X))
    term, _ = term_of(f"s(t{options})", t=X, value=value)
    assert term.size == size
    np.testing.assert_allclose(basis_at(term, X[10:]).mean(axis=0), 0, atol=1e-10)


@pytest.mark.parametrize(("formula", "low", "high"), [("t + s(t)", X.min(), X.max()), ("s(t, period=5)", 0, 5)])
def test_a_splines_prior_is_the_penalty_on_its_second_derivative(formula, low, high):
    term, _ = term_of(formula, t=X)
    penalty = roughness(term, low, high)
    np.testing.assert_allclose(penalty / penalty[0, 0], np.eye(term.size), atol=2e-3)


def test_a_spline_of_full_rank_is_the_natural_cubic_spline():
    term, _ = term_of("s(t, k=9)", t=TIMES)
    between = np.linspace(0, 18, 50)
    expected = CubicSpline(TIMES, basis_at(term, TIMES), bc_type="natural")(between)
    assert np.linalg.matrix_rank(basis_at(term, TIMES)) == 8
    np.testing.assert_allclose(basis_at(term, between), expected, atol=2e-3)


@pytest.mark.parametrize(("end", "outwards"), [(X.min(), -1), (X.max(), 1)])
def test_a_spline_goes_straight_on_beyond_its_range(end, outwards):
    term, _ = term_of("s(t)", t=X)
    inside, at_end = basis_at(term, end - outwards * np.array([1e-5, 0]))
    distances = np.array([0.5, 3, 100])
    expected = at_end + distances[:, None] * (at_end - inside) / 1e-5
    np.testing.assert_allclose(basis_at(term, end + outwards * distances), expected, rtol=1e-5, atol=1e-6)


def test_a_cyclic_spline_repeats_and_is_reported_over_one_period():
    term, _ = term_of("s(t, period=5)", t=X)
    np.testing.assert_allclose(basis_at(term, X - 35), basis_at(term, X), atol=1e-10)
    before, at_zero, after = basis_at(term, np.array([-1e-4, 0, 1e-4]))
    np.testing.assert_allclose(after - at_zero, at_zero - before, atol=1e-7)
    assert np.ptp(term.effects()[0].coordinates) == pytest.approx(5)


@pytest.mark.parametrize("formula", ["t + s(t)", "s(t, period=5)"])
def test_a_splines_sd_is_the_root_mean_square_of_its_departure(formula):
    covariance = covariance_at_rows(*term_of(formula, t=X), 0.7)
    assert covariance.diagonal().mean() == pytest.approx(0.7**2)
    if "period" not in formula:
        np.testing.assert_allclose(covariance @ X, 0, atol=1e-8)


@pytest.mark.parametrize("function", ["s", "rw2"])
def test_the_line_within_a_curve_has_the_prior_of_a_slope(function):
    term, problem = term_of(f"{function}(t)", t=TIMES)
    line = problem.models["none"].scales.coefficient_sd * (TIMES - TIMES.mean()) / TIMES.std()
    bends = covariance_at_rows(*term_of(f"t + {function}(t)", t=TIMES), 0.7)
    np.testing.assert_allclose(covariance_at_rows(term, problem, 0.7), bends + np.outer(line, line), atol=1e-8)


@pytest.mark.parametrize("k", [10, 40])
@pytest.mark.parametrize("seed", range(3))
def test_a_very_skewed_covariate_has_a_spline(k, seed):
    t = np.random.default_rng(seed).lognormal(0, 2.5, 300)
    covariance = covariance_at_rows(*term_of(f"t + s(t, k={k})", t=t), 1.0)
    assert covariance.diagonal().mean() == pytest.approx(1)


def test_a_spline_does_not_depend_on_its_covariates_unit_or_origin():
    first, second = (covariance_at_rows(*term_of("s(t)", t=t), 0.7) for t in (X, 1e6 + 1000 * X))
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize(("formula", "order"), [("rw1(t)", 1), ("t + rw2(t)", 2)])
def test_a_walk_counts_its_gaps_sums_to_zero_and_has_its_sd_on_average(formula, order):
    covariance = covariance_at_rows(*term_of(formula, t=1990 + TIMES / 4), 0.7)
    np.testing.assert_allclose(covariance, 0.7**2 * walk_covariance(TIMES, order), atol=1e-9)


def test_a_first_order_walks_steps_have_variances_in_proportion_to_their_gaps():
    steps = np.diff(np.eye(len(TIMES)), axis=0)
    covariance = steps @ covariance_at_rows(*term_of("rw1(t)", t=TIMES), 1.0) @ steps.T
    np.testing.assert_allclose(covariance / covariance[0, 0], np.diag(np.diff(TIMES)), atol=1e-9)


@pytest.mark.parametrize(("times", "rho"), [(TIMES, 0.8), (TIMES, -0.6), (TIMES / 3, 0.4)])
def test_an_autoregression_decays_with_the_gap(times, rho):
    expected = 0.7**2 * rho ** np.abs(times[:, None] - times)
    np.testing.assert_allclose(covariance_at_rows(*term_of("ar1(t)", t=times), 0.7, rho), expected, atol=1e-12)


@pytest.mark.parametrize("function", ["s", "rw1", "rw2", "ar1"])
@pytest.mark.parametrize("as_text", [False, True])
def test_dates_count_as_days(function, as_text):
    dates = pd.Timestamp("2020-02-20") + pd.to_timedelta(TIMES, "D")
    values = (0.7, 0.9) if function == "ar1" else (0.7,)
    found = covariance_at_rows(*term_of(f"{function}(t)", t=dates.strftime("%d/%m/%Y") if as_text else dates), *values)
    np.testing.assert_allclose(found, covariance_at_rows(*term_of(f"{function}(t)", t=TIMES), *values), atol=1e-8)


@pytest.mark.parametrize("function", ["rw1", "rw2", "ar1"])
def test_times_that_differ_by_rounding_are_one(function):
    term, _ = term_of(f"{function}(t)", t=np.array([0.1, 0.3, 0.1 + 0.2, 0.4, 0.6, 0.7]))
    loadings = basis_at(term, np.array([0.3, 0.1 + 0.2]))
    assert len(term.times) == 5
    np.testing.assert_array_equal(*loadings)


def test_slopes_are_on_the_covariate_as_it_is_given():
    groups, t = np.repeat(["a", "b", "c"], 3), TIMES
    same = linalg.block_diag(*[np.ones((3, 3))] * 3)
    slopes = covariance_at_rows(*term_of("(0 + t | g)", t=t, g=groups), 0.2)
    both = covariance_at_rows(*term_of("(t | g)", t=t, g=groups), 0.7, 0.2, -0.5)
    np.testing.assert_allclose(slopes, same * 0.04 * np.outer(t, t), atol=1e-12)
    np.testing.assert_allclose(both, slopes + same * (0.49 - 0.5 * 0.7 * 0.2 * (t[:, None] + t)), atol=1e-12)


def test_each_sd_has_the_fields_default_prior_and_a_slopes_is_per_sd_of_its_covariate():
    model = prepare(at_points("value ~ (z | lake) + s(depth) + rw1(year) + ar1(date) + spatial(z)")).models["grf"]
    usual = model.priors["xi"].quantile(0.95)
    for name in ("lake.sd", "s(depth).sd", "rw1(year).sd", "ar1(date).sd"):
        assert model.priors[name].quantile(0.95) == pytest.approx(usual)
    for name in ("lake.z.sd", "spatial(z).sd"):
        assert model.priors[name].quantile(0.95) == pytest.approx(usual / grouped_survey().z.std(ddof=0))
    # The dates are usually a week apart, and the correlation over that gap is uniform.
    assert model.priors["ar1(date).rho"].quantile([0.1, 0.6]) ** 7 == pytest.approx([0.1, 0.6])


def from_file(folder, right, priors):
    frame = grouped_survey()
    columns = {"Lake": frame.lake, "sjö": frame.lake, "range": frame.lake, "my lake": frame.lake, "T": frame.z}
    frame.drop(columns="lake").assign(**columns, t=frame.depth).to_csv(folder / "rows.csv", index=False)
    lines = ["[data]", 'path = "rows.csv"', 'crs = "none"', "[Priors]", *priors, "[mesh]", "max_edge = 4", "cutoff = 2"]
    lines += ["[model]", f'formula = "value ~ {right}"', 'fields = ["grf"]']
    (folder / "analysis.toml").write_text("\n".join(lines), encoding="utf-8")
    return prepare(lma.Analysis.from_toml(folder / "analysis.toml"))


@pytest.mark.parametrize(
    ("right", "key", "name"),
    [
        ("(1 | Lake)", "Lake.sd", "Lake.sd"),
        ("(1 | Lake)", '"Lake.sd"', "Lake.sd"),
        ("(1 | Lake)", "'LAKE.SD'", "Lake.sd"),
        ("(1 | lake)", "Lake.sd", "lake.sd"),
        ("(z | Lake)", "Lake.z.sd", "Lake.z.sd"),
        ("(z | Lake)", "Lake.rho", "Lake.rho"),
        ("(1 | Lake/plot)", "plot:Lake.sd", "Lake:plot.sd"),
        ("(1 | sjö)", "sjö.sd", "sjö.sd"),
        ("(1 | range)", "range.sd", "range.sd"),
        ("(1 | `my lake`)", "my lake.sd", "my lake.sd"),
        ("(1 | `my lake`)", "`my lake`.sd", "my lake.sd"),
        ("(1 | `my lake`)", '"my lake".sd', "my lake.sd"),
        ("s(T) + s(t)", "s(T).sd", "s(T).sd"),
        ("s(T) + s(t)", "s(t).sd", "s(t).sd"),
        ("s(I(depth/10))", "s(I(depth/10)).sd", "s(I(depth / 10)).sd"),
        ("ar1(year)", "ar1(year).rho", "ar1(year).rho"),
        ("spatial(z)", "spatial(z).range", "spatial(z).range"),
    ],
)
def test_a_parameters_name_is_its_key_in_the_analysis_file(right, key, name, tmp_path):
    problem = from_file(tmp_path, right, ['RANGE = "pc(2, 0.05)"', f'{key} = "fixed(0.25)"  # a comment'])
    (tmp_path / "written.toml").write_text(problem.analysis.to_toml(), encoding="utf-8")
    for each in (problem, prepare(lma.Analysis.from_toml(tmp_path / "written.toml"))):
        assert [key for key, prior in each.models["grf"].priors.items() if prior.fixed] == [name]


@pytest.mark.parametrize(
    ("right", "priors", "message"),
    [
        ("(1 | Lake)", ['lak.sd = "pc(1, 0.05)"'], "Did you mean 'Lake.sd'?"),
        ("depth", ['Lake.sd = "pc(1, 0.05)"'], "no such term"),
        ("(1 | Lake)", ['Lake.sd = "fixed(1)"', 'lake.sd = "fixed(2)"'], "given twice"),
        ("s(T) + s(t)", ['S(T).sd = "fixed(1)"'], "s(T).sd or s(t).sd"),
        ("(1 | Lake)", ['Lake.sd = "fixed(0)"'], "fixed at a positive value"),
        ("(1 | Lake)", ['Lake.sd = "beta(1, 1)"'], "for a correlation or a share"),
        ("(z | Lake)", ['Lake.rho = "fixed(1)"'], "between -1 and 1"),
        ("(z | Lake)", ['Lake.rho = "pc(0.5, 0.1)"'], "beta, uniform, normal or fixed"),
        ("ar1(year / 2)", ['ar1(I(year/2)).rho = "fixed(-0.5)"'], "between 0 and 1"),
    ],
)
def test_a_prior_that_suits_no_parameter_is_explained(right, priors, message, tmp_path):
    with pytest.raises(lma.InputError, match=re.escape(message)):
        from_file(tmp_path, right, priors)


def test_the_papers_sampler_refuses_terms():
    with pytest.raises(lma.InputError, match=r'groups, smooths or other such terms\. Use method = "collapsed"'):
        prepare(at_points("value ~ (1 | lake)", method="gibbs"))
