import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lma_engine import InputError
from lma_engine.preparation.problem import Fold, prepare
from lma_engine.results.new_rows import new_rows
from tests.data.datasets import dataset, notes_of
from tests.support import survey, survey_analysis


@pytest.mark.parametrize("term", ["`forêt %`", "foret", "I(`Forêt %` + 0)", "`fore\u0302t_%`"])
def test_a_name_with_signs_and_accents_is_usable(term):
    frame = survey().rename(columns={"depth": " Forêt % "})
    np.testing.assert_array_equal(dataset(f"value ~ {term}", frame).design[:, 1], survey().depth)


def test_the_fitted_basis_and_coding_are_reused_for_new_rows():
    frame = survey(60)
    problem = prepare(
        survey_analysis(frame, formula="value ~ poly(depth, 2) + bs(x, df=4) + scale(y) + kind + C(effort)")
    )
    some = np.flatnonzero(frame.kind == "marsh")[:4]
    retyped = frame.iloc[some].assign(kind="Marsh", effort=frame.effort.astype(float))
    np.testing.assert_allclose(new_rows(problem, retyped).rows.design, problem.dataset.design[some], atol=1e-12)
    with pytest.raises(InputError, match="'kind' is 'swamp' in row 1, which the model has not seen"):
        new_rows(problem, frame[:1].assign(kind="swamp"))


def test_a_level_that_only_held_out_rows_have_gets_its_prior():
    frame = survey()
    frame.loc[:1, "kind"] = "swamp"
    problem = prepare(survey_analysis(frame, formula="value ~ kind", fields=["grf"]))
    model = problem.without(Fold(0, np.arange(40) < 5), 10).models["grf"]
    assert (model.rows.design[:, -1].sum(), model.held_out.design[:, -1].sum()) == (0, 2)
    assert 0 < model.coefficient_prior.sd[-1] < np.inf


@pytest.mark.parametrize("gap", ["NA", "NaN", "#N/A", "", " "])
def test_each_spelling_of_a_gap_is_predicted_as_a_response_and_dropped_as_a_covariate(gap):
    frame = survey().astype(str)
    frame.loc[1, "value"] = frame.loc[2, "depth"] = gap
    data = dataset("value ~ depth", frame)
    assert (2 in data.kept, data.kept[~data.fitted].tolist()) == (False, [1])


@pytest.mark.parametrize(("yes", "no"), [("TRUE", "FALSE"), ("y", "N"), (True, False)])
def test_truth_is_a_binary_response_with_a_note(yes, no):
    frame, notes = survey().assign(seen=lambda rows: [yes if value > 0 else no for value in rows.value]), []
    data = dataset("seen ~ 1", frame, notes)
    assert (data.family.name, data.response.tolist()) == ("binomial", (frame.value > 0).tolist())
    assert f"read as 1 for {yes}" in notes[0]


def test_a_response_can_say_for_itself_which_word_is_1():
    frame = survey().assign(seen=lambda rows: np.where(rows.value > 0, "yes", "no"))
    np.testing.assert_array_equal(dataset("I(seen == 'no') ~ 1", frame).response, frame.value <= 0)


def test_no_trials_and_no_cases_is_predicted_with_a_note():
    frame = survey()
    frame.loc[5, ["found", "effort"]] = 0
    assert "did not fit, 1 row with no trials: row 6" in notes_of("found ~ 1", frame, trials="effort")


def test_a_missing_value_code_is_noted_even_beside_large_values():
    frame = survey().assign(income=lambda rows: rows.x * 9000)
    frame.loc[3, "income"] = -9999
    assert "'income' holds -9999 in row 4" in notes_of("value ~ income", frame)
    assert "holds" not in notes_of("value ~ income", frame.replace({-9999: 9999}))


def test_separation_by_several_terms_or_by_the_first_level_is_named():
    frame = survey(400)
    assert "Together, x and y separate" in notes_of("I(x > y) ~ x + y", frame)
    frame["seen"] = (frame.value > 0) & (frame.kind != "bog")
    assert "No trial is a success where kind is bog" in notes_of("seen ~ depth + kind", frame)
    assert "separate" not in notes_of("I(value > 0) ~ depth + x + kind", frame)


def test_a_factor_of_one_level_and_short_codes_in_two_cases_are_named():
    assert "kind has one level" in notes_of("value ~ kind", survey().assign(kind="bog"))
    frame = survey().replace({"bog": "AA", "fen": "Aa", "marsh": "aa"})
    assert len(dataset("value ~ kind", frame).coefficient_names) == 3
    assert "Kept labels of 'kind' apart" in notes_of("value ~ kind", frame)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(kind * 99999999999)", "must hold numbers"),
        ("I(depth + I(9) ** I(9) ** I(9))", "not valid arithmetic|too large"),
        ("I(I('a') * 99999999999 == kind)", "only arithmetic"),
        ("I((([x] == [x]) + 8) ** 9 ** 9)", "only arithmetic"),
        ("poly(depth, 400 * 400)", "plain numbers"),
        ("poly(poly(depth, 30), 30)", "several columns"),
        ("exp(depth, x)", "takes one value"),
        ("log(depth, 2, x)", "takes one value"),
        ("I(ifelse(x > 5, 'a', 'b') * 99999999999)", "only arithmetic"),
        ("I(ifelse(x > 5, kind, kind) * 99999999999)", "must hold numbers"),
        ("I(as.character(kind) * 99999999999)", "must hold numbers"),
        ("I(c(1, 2) * 99999999999 + x)", "only arithmetic"),
        ("I(x %in% 1:99999999999)", "1,000 at most"),
        ("I(x + 9^9^9)", "not valid arithmetic|too large"),
        ("round(x, 99999999999)", "15 at most"),
        ("offset(open('x'))", "not allowed"),
        ("I(" + "(" * 5000 + "x" + ")" * 5000 + ")", "not valid arithmetic"),
        ("C(kind, levels=['bog', 'fen'])", "leave out marsh"),
        ("*".join(f"I(x + {i})" for i in range(40)), "500 design columns"),
        ("C(x * 2):C(y * 2)", "500 design columns"),
        ("poly(x, 30):poly(y, 30)", "500 design columns"),
        ("x + " * 6000 + "y", "20,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_unbounded_or_misleading_work_is_refused_before_it_starts(term, message):
    with pytest.raises(InputError, match=message):
        dataset(f"value ~ {term}")


def test_500_design_columns_are_allowed_and_501_are_not():
    rng = np.random.default_rng(0)
    cell = np.arange(1000) % 500
    frame = pd.DataFrame({"value": rng.random(1000), "z": rng.random(1000), "a": cell // 20, "b": cell % 20})
    assert len(dataset("value ~ C(a) * C(b)", frame).coefficient_names) == 500
    with pytest.raises(InputError, match="500 design columns"):
        dataset("value ~ C(a) * C(b) + z", frame)


_ATOMS = st.sampled_from(["x", "depth", "kind", "effort", "`y`", "0", "1", "2", "0.5", "1e400", "'bog'", "TRUE", "np"])
_CALLS = ["I", "C", "log", "np.exp", "poly", "bs", "cr", "scale", "minimum", "eval", "", "!", "c", "factor"]
_CALLS += ["as.numeric", "as.Date", "as.character", "ifelse", "offset", "cbind", "trials", "relevel", "round", "pmax"]
_SIGNS = ["+", "-", "*", ":", "/", "**", "^", "==", ">", "|", "&", "%", ",", " in ", ".", "%in%", "%%", "&&", "="]
EXPRESSIONS = st.recursive(
    _ATOMS,
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(_CALLS), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(_SIGNS), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(
    st.builds("value ~ {}".format, EXPRESSIONS | st.text("xy +*:()`'{}[]~1.\\", max_size=12) | st.text(max_size=8))
    | st.builds("{} ~ x".format, EXPRESSIONS)
)
def test_any_formula_gives_a_design_of_full_rank_or_a_message(formula):
    try:
        data = dataset(formula)
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert data.design.shape == (40, len(data.coefficient_names))
        assert np.isfinite(data.response).all()
        assert np.linalg.matrix_rank(data.design / np.abs(data.design).max(axis=0)) == len(data.coefficient_names) > 0
