"""R's spellings, against what R itself makes of them: see r_designs/write.R."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lma_engine import Analysis, InputError
from lma_engine.data.formula.expression_syntax import parse_expression
from lma_engine.preparation.problem import prepare
from lma_engine.results.new_rows import new_rows
from tests.data.datasets import dataset, notes_of
from tests.support import survey, survey_analysis

FOLDER = Path(__file__).with_name("r_designs")
ROWS = FOLDER / "rows.csv"
DESIGNS = dict(list(pd.read_csv(FOLDER / "designs.csv").groupby("formula", sort=False)))


@pytest.mark.parametrize("formula", DESIGNS)
def test_the_response_size_and_design_are_those_of_glm(formula):
    lines = DESIGNS[formula]
    data = dataset(formula, ROWS)
    ours = np.column_stack([data.response, data.size, data.design])[data.fitted]
    theirs = np.array([values.split() for values in lines["values"]], float).T
    assert data.family.name == lines.family.iloc[0]
    np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8)


def test_each_spelling_is_noted_and_names_its_term_as_ours_does():
    data = dataset("v ~ I(depth^2) + as.factor(wet) + log(e) + I( (a*e) / 2 )", ROWS, notes := [])
    assert data.coefficient_names == dataset("v ~ I(depth**2) + C(wet) + log(e) + I(a * e / 2)", ROWS).coefficient_names
    assert [note for note in notes if note.startswith("Read")] == [
        "Read I(depth^2) as I(depth ** 2).",
        "Read as.factor(wet) as C(wet).",
    ]
    assert "Read I(a > 0 & e > 2) as I((a > 0) & (e > 2))." in notes_of("v ~ I(a > 0 & e > 2)", ROWS)
    assert "Read offset(log(e)) as an exposure of e." in notes_of("k ~ offset(log(e))", ROWS)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("cbind(k, n - k) ~ a", {}),
        ("k | trials(n) ~ a", {}),
        ("k | trials(n) ~ a", {"trials": "n"}),
        ("share ~ a", {"trials": "n"}),
        ("round(share, 2) ~ a", {"trials": "n"}),
        ("k / n ~ a", {"trials": "n"}),
    ],
)
def test_each_spelling_of_trials_gives_the_successes(formula, options):
    rows, data = pd.read_csv(ROWS), dataset(formula, ROWS, notes := [], **options)
    assert (data.family.name, data.response.tolist(), data.size.tolist()) == ("binomial", list(rows.k), list(rows.n))
    assert "trials" in " ".join(notes)


def test_offsets_and_trials_reach_new_rows_and_a_saved_analysis(tmp_path):
    survey().to_csv(path := tmp_path / "rows.csv", index=False)
    new = survey()[:3].drop(columns=["count", "found"]).assign(effort=[10, 20, 30])
    for formula, family, sizes in (
        ("count ~ I(depth^2) + offset(log(effort)) + offset(x / 9)", "nbinom2()", new.effort * np.exp(new.x / 9)),
        ("cbind(found, effort - found) ~ factor(kind)", 'binomial(link = "probit")', new.effort),
    ):
        problem = prepare(survey_analysis(path, formula=formula, family=family, fields=["grf"]))
        np.testing.assert_allclose(new_rows(problem, new).rows.size, sizes)
        assert "effort is taken as 1" in " ".join(new_rows(problem, new.drop(columns="effort")).notes)
        (saved := tmp_path / "analysis.toml").write_text(problem.analysis.to_toml())
        again = prepare(Analysis.from_toml(saved)).dataset
        assert (again.family, again.coefficient_names) == (problem.dataset.family, problem.dataset.coefficient_names)
        np.testing.assert_array_equal(again.size, problem.dataset.size)


def test_a_simulated_response_keeps_the_formulas_trials():
    formula = dataset("cbind(k, n - k) ~ a", ROWS).formula.with_response("deaths.female")
    assert formula == "`deaths.female` | trials(n) ~ a"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("v ~ f(plot, model = 'iid')", {}, r"Write \(1 \| plot\)"),
        ("v ~ a + offset(e)", {}, r"Take it off the response, as in I\(v - \(e\)\)"),
        ("k ~ offset(log(e))", {"trials": "n"}, r"logit link. Write I\(log\(e\)\) as a covariate"),
        ("k ~ a:offset(log(e))", {}, "out of place"),
        ("k ~ a - offset(log(e))", {}, "added by itself"),
        ("k ~ offset(log(e))", {"exposure": "e"}, "count twice"),
        ("k ~ offset(depth * 100)", {}, r"write offset\(log\(depth \* 100\)\)"),
        ("cbind(k, n - k) ~ a", {"family": "poisson"}, "need the family binomial"),
        ("cbind(k, n - k) ~ a", {"trials": "year"}, "Keep one"),
        ("cbind(n, k - n) ~ a", {}, "more successes than trials"),
        ("k | weights(n) ~ a", {}, r"only trials\(n\)"),
        ("share ~ a", {"trials": "deaths.female"}, "not a whole number of successes"),
        ("share ~ a", {"family": "binomial"}, "name the column of its trials"),
        ("I(100 * share) ~ a", {"trials": "n"}, "divide it by 100"),
        ("v ~ I(0 < a < 1)", {}, "cannot be chained"),
        ("v ~ I(kind = 'bog')", {}, "needs a column"),
        ("v ~ relevel(kind, ref = 'swamp')", {}, "no level 'swamp'"),
        ("v ~ as.numeric(kind)", {}, "needs numbers, and meets 'bog'"),
        ("v ~ ifelse(is.na(a), 0, a)", {}, "is.na has nothing to find"),
    ],
)
def test_what_cannot_mean_the_same_here_is_told_why(formula, options, message):
    with pytest.raises(InputError, match=message):
        dataset(formula, ROWS, **options)


def test_as_numeric_numbers_a_factors_levels_as_r_does_and_says_so():
    rows = pd.read_csv(ROWS).astype({"year": "category"})
    data = dataset("v ~ as.numeric(year) + I(year == 2003)", rows, notes := [])
    assert data.design[:4, 1:].T.tolist() == [[1, 2, 3, 4], [0, 0, 1, 0]]
    assert "as.numeric(as.character(year))" in " ".join(notes)
    assert dataset("v ~ as.numeric(as.character(year))", rows).design[:2, 1].tolist() == [2001, 2002]


def test_backticks_and_quotes_go_together():
    rows = pd.read_csv(ROWS).rename(columns={"kind": "it's kind"}).replace({"bog": "b)`~g"})
    np.testing.assert_array_equal(dataset("v ~ I(`it's kind` == 'b)`~g')", rows).design[:, 1], rows.bog)


def test_a_run_of_version_1_keeps_its_arithmetic():
    rows, formula = pd.read_csv(ROWS), "v ~ I((a > 0) + (depth > 50)) + I(-(e > 5)) + I((a > 0) & k == 0)"
    old = dataset(formula, rows, as_version_1=True).design[:, 1:].T
    np.testing.assert_array_equal(old, [(rows.a > 0) | (rows.depth > 50), rows.e <= 5, ~((rows.a > 0) & (rows.k != 0))])


@pytest.mark.parametrize(
    ("typed", "family", "link"),
    [
        ("nbinom2", "negative_binomial", None),
        ('sdmTMB::nbinom2(link = "log")', "negative_binomial", "log"),
        ("student()", "student_t", None),
        ("poisson()", "poisson", None),
        ("binomial(link='probit')", "binomial", "probit"),
        ("binomial(probit)", "binomial", "probit"),
    ],
)
def test_rs_names_of_families_are_read_with_a_note(typed, family, link):
    analysis = pickle.loads(pickle.dumps(survey_analysis(family=typed))).replace(seed=2)
    assert (analysis.family, analysis.link) == (family, link)
    assert f"Read the family {typed} as {family}" in notes_of("I(k > 3) ~ 1", ROWS, family=typed)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        *((name, "does not exist here yet") for name in ("tweedie()", 'Gamma(link = "log")', "nbinom1", "delta_gamma")),
        ("binomial(link = 'cloglog')", "does not exist here yet"),
        ("student(df = 3)", r"fixed\(3\)"),
        ("poison", "Did you mean 'poisson'"),
    ],
)
def test_a_family_that_does_not_exist_is_told_so(typed, message):
    with pytest.raises(InputError, match=message):
        survey_analysis(family=typed)


@given(st.text("binomal_tsu2(),='\" .:", max_size=24))
def test_any_family_is_read_or_refused(typed):
    try:
        assert survey_analysis(family=typed).family in ("binomial", "negative_binomial", "student_t")
    except InputError as error:
        assert "model." in str(error)


@given(
    st.recursive(
        st.sampled_from(["a", "b", "2", "0.5", "1e-3"]),
        lambda inner: (
            st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "//", "%", "**"]), inner)
            | st.builds(str.format, st.sampled_from(["-{}", "({})", "f({}, k=[1, 'x'])", "({} > 1)"]), inner)
        ),
    )
)
def test_pythons_arithmetic_is_parsed_as_python_parses_it(text):
    assert ast.unparse(parse_expression(text)) == ast.unparse(ast.parse(text, mode="eval"))
