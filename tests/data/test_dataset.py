import numpy as np
import pytest

from lma_engine import InputError
from lma_engine.preparation.problem import prepare
from tests.support import survey, survey_analysis


def changed(row, **cells):
    frame = survey().astype({"count": float, "effort": float, "found": float})
    frame.loc[row, list(cells)] = list(cells.values())
    return frame


def test_terms_have_formulaics_names_and_columns_are_matched_loosely():
    frame = survey().rename(columns={"depth": "Depth (m)"})
    data = prepare(
        survey_analysis(frame, formula="VALUE ~ log(`depth (m)` + 9) + kind + C(effort > 4) + I(x / 2)")
    ).dataset
    assert data.coefficient_names == [
        "Intercept",
        "log(`depth (m)` + 9)",
        "kind[T.fen]",
        "kind[T.marsh]",
        "C(effort > 4)[T.True]",
        "I(x / 2)",
    ]
    np.testing.assert_allclose(
        data.design[:, [1, 2, 5]].T, [np.log(frame["Depth (m)"] + 9), frame.kind == "fen", frame.x / 2]
    )


def test_powers_cross_brackets_and_are_arithmetic_inside_calls():
    terms = prepare(survey_analysis(formula="value ~ (x + depth)^2 + I((depth / 9)**5)")).dataset.coefficient_names
    assert set(terms) == {"Intercept", "x", "depth", "x:depth", "I((depth / 9) ** 5)"}


def test_whole_numbers_name_their_levels_plainly():
    assert prepare(survey_analysis(formula="value ~ C(effort)")).dataset.coefficient_names[1] == "C(effort)[T.3]"


def test_missing_responses_are_predicted_and_missing_covariates_dropped():
    frame = changed(2, count=np.nan)
    frame.loc[4, "depth"], frame.loc[6, "x"], frame.loc[8, ["count", "effort"]] = np.nan, np.nan, 0
    problem = prepare(survey_analysis(frame, formula="count ~ depth", exposure="effort"))
    data, notes = problem.dataset, " ".join(problem.notes)
    assert (set(range(40)) - set(data.kept), data.kept[~data.fitted].tolist()) == ({4, 6}, [2, 8])
    assert problem.facts()["rows_used"] == 36
    assert problem.facts()["means"]["depth"] == pytest.approx(frame.depth.drop([2, 4, 6, 8]).mean())
    for phrase in ("no location: row 7", "no value of depth: row 5", "no response: row 3", "no exposure: row 9"):
        assert phrase in notes


def test_yes_and_no_make_a_binary_response():
    frame = survey().assign(seen=lambda rows: np.where(rows.value > 0, "Yes", "no"))
    problem = prepare(survey_analysis(frame, formula="seen ~ depth"))
    assert (problem.analysis.family, problem.analysis.link) == ("binomial", "logit")
    np.testing.assert_array_equal(problem.dataset.response, frame.value > 0)
    assert any("1 for Yes" in note for note in problem.notes)


def test_suspicious_values_are_noted():
    assert any("-9999 in row 4" in note for note in prepare(survey_analysis(changed(3, depth=-9999))).notes)
    assert any("depth separates" in note for note in prepare(survey_analysis(formula="I(depth > 5) ~ depth")).notes)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (changed(3, count=-1), {"formula": "count ~ 1", "family": "poisson"}, "row 4: the response is negative"),
        (changed(3, count=1.5), {"formula": "count ~ 1", "family": "poisson"}, "row 4: .* not a whole number"),
        (changed(3, count=2, effort=0), {"formula": "count ~ 1", "exposure": "effort"}, "row 4: .* exposure is zero"),
        (changed(3, found=99), {"formula": "found ~ 1", "trials": "effort"}, "row 4: .* more successes"),
        (changed(3, effort=0), {"formula": "log(effort) ~ 1"}, r"log\(effort\) is not a finite number in row 4"),
        (survey().assign(flat=0), {"formula": "value ~ 0 + flat"}, "every term is zero"),
        (survey().assign(flat=2), {"formula": "flat ~ 1"}, "is 2 in every row"),
        (survey(), {"formula": "depth ~ I(2 * depth)"}, "give the response exactly"),
        (survey(), {"formula": "kind ~ 1"}, "holds words"),
        (survey(), {"formula": "value ~ dpeth"}, "Did you mean 'depth'"),
        (survey(), {"formula": "value"}, "one ~"),
        (survey(), {"formula": "value ~ depth + depth^2"}, r"Write I\(depth\*\*2\)"),
        (survey(), {"formula": "value ~ log(effort)**2"}, "crosses terms"),
        (survey(), {"formula": "value ~ ."}, "Name the covariates"),
        (survey().assign(name=[f"site {i}" for i in range(40)]), {"formula": "value ~ name"}, "differs in every row"),
        (survey(), {"formula": "value ~ depth +"}, "cannot be read"),
        (survey(), {"formula": "poly(value, 2) ~ 1"}, "must be one column"),
        (survey(), {"formula": "value ~ (1 | knid)"}, "Did you mean 'kind'"),
        (survey(2), {}, "At least 3"),
    ],
)
def test_bad_rows_and_formulas_are_named(frame, options, message):
    with pytest.raises(InputError, match=message):
        prepare(survey_analysis(frame, **options))


@pytest.mark.parametrize(
    "term",
    [
        "open({path!r}, 'w')",
        "I(depth.to_csv({path!r}))",
        "{{depth.to_csv({path!r})}}",
        "np.savetxt({path!r}, depth)",
        "I([open({path!r}, 'w') for _ in [1]])",
        "C(kind, levels=open({path!r}, 'w'))",
        "I('`' == open({path!r}, 'w') == '`')",
    ],
)
def test_a_formula_cannot_run_code(tmp_path, term):
    with pytest.raises(InputError, match="In the formula"):
        prepare(survey_analysis(formula="value ~ " + term.format(path=str(tmp_path / "written"))))
    assert not (tmp_path / "written").exists()


@pytest.mark.parametrize("term", ["I(depth + 9**9**9)", "poly(depth, 1000000)", "(x + y + depth)**99"])
def test_a_formula_cannot_ask_for_unbounded_work(term):
    with pytest.raises(InputError, match="In the formula"):
        prepare(survey_analysis(formula=f"value ~ {term}"))
